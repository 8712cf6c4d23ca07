/** @import {Alert, Context} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count, sentence } from '../lib/format.js';
import { href, matches } from '../lib/route.js';
import { limitOf, more, table } from '../parts/table.js';
import { badge, empty, filterBox, heading, label, link } from '../parts/widgets.js';

export const load = () => askLeader('ListAlerts');

/** @param {Alert} alert */
function subject({ name, subject }) {
  if (!subject) return 'the cluster';
  if (name === 'RuleBroken') return h('a.name', { href: `${href('rules')}?${new URLSearchParams({ q: subject })}` }, subject);
  const section = /^(Host|Libvirt)/.test(name) ? 'hosts' : /^(VM|Migration|Restart)/.test(name) && 'vms';
  return section ? link(section, subject) : label(subject);
}

/** @param {{alerts?: Alert[]}} data @param {Context} context */
export function view({ alerts: all = [] }, { params }) {
  const alerts = all.filter(alert => matches(params, Object.values(alert))).map(alert => ({ ...alert, id: `${alert.name} ${alert.subject}` }));
  return [
    heading('Alerts', `${count(all.length, 'alert')}, the most urgent first. Each ends by itself when its cause does.`, filterBox(params, 'Filter alerts')),
    h('section.card', null, table(alerts.slice(0, limitOf(params)), [
      ['Severity', ({ severity }) => badge(severity, severity === 'critical' ? 'critical' : 'warn')],
      ['Alert', ({ name }) => h('b', null, name)],
      ['About', subject],
      ['What is wrong', ({ message }) => sentence(message), 'prose'],
    ], all.length ? empty('No alert matches') : empty('No alerts', 'Nothing needs an operator.')), more(params, alerts.length)),
  ];
}
