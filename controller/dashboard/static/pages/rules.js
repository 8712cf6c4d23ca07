/** @import {Alert, Context, Rule} from '../lib/types.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { matches } from '../lib/route.js';
import { confirm } from '../parts/confirm.js';
import { button } from '../parts/dialog.js';
import { choice, field, p } from '../parts/fields.js';
import { limitOf, more, table } from '../parts/table.js';
import { badge, empty, filterBox, heading, label, link } from '../parts/widgets.js';

/** @type {[meaning: string, rule: Pick<Rule, 'kind'|'soft'|'zones'>][]} */
const sorts = [
  ['never on one host', { kind: 'RULE_KIND_APART' }],
  ['never in one zone', { kind: 'RULE_KIND_APART', zones: true }],
  ['spread over the hosts, if possible', { kind: 'RULE_KIND_APART', soft: true }],
  ['spread over the zones, if possible', { kind: 'RULE_KIND_APART', soft: true, zones: true }],
  ['together on one host', { kind: 'RULE_KIND_TOGETHER' }],
  ['only on certain hosts', { kind: 'RULE_KIND_ALLOWED' }],
];

/** @param {Rule} rule */
const meaning = ({ kind, soft, zones }) => sorts.find(([, sort]) => sort.kind === kind && sort.soft === soft && sort.zones === zones)?.[0];

export async function load() {
  const [{ rules = [] }, { alerts = [] }] = await Promise.all([askLeader('ListRules'), askLeader('ListAlerts')]);
  const broken = new Set(/** @type {Alert[]} */ (alerts).filter(({ name }) => name === 'RuleBroken').map(({ subject }) => subject));
  return { all: /** @type {Rule[]} */ (rules), broken };
}

const add = () => confirm({
  title: 'Add a rule', verb: 'Add', done: 'The rule is added.',
  body: [
    field('Name', 'name', { required: true }), field('VMs', 'vms', { required: true, placeholder: 'db1, db2' }),
    choice('They run', 'sort', sorts.map(([text], i) => [String(i), text])), field('Those hosts', 'hosts', { placeholder: 'for the last choice only' }),
  ],
  run: ({ sort, ...text }) => tellLeader('AddRule', { rule: sorts[sort][1], text }),
});

/** @param {Rule} rule */
const remove = rule => confirm({
  title: `Remove rule ${rule.name}?`, verb: 'Remove', done: 'The rule is removed.', body: [p(`Its VMs need no longer run ${meaning(rule)}.`)],
  run: () => tellLeader('RemoveRule', { name: rule.name }),
});

/** @param {string} section @param {string[]} [names] */
const links = (section, names = []) => names.flatMap((name, i) => [i > 0 && ', ', link(section, name)]);

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ all, broken }, { params, admin }) {
  const rules = all.filter(rule => matches(params, [rule.name, ...rule.vms ?? []]))
    .sort((a, b) => Number(broken.has(b.name)) - Number(broken.has(a.name)));
  return [
    heading('Rules', `${count(all.length, 'rule')} on where VMs run${broken.size ? `; ${broken.size} broken now` : ''}.`,
      [filterBox(params, 'Filter by rule or VM'), admin && button('Add a rule', add)]),
    h('section.card', null, table(rules.slice(0, limitOf(params)), [
      ['Rule', rule => label(rule.name)],
      ['Now', rule => broken.has(rule.name) ? badge('broken', 'warn') : badge(rule.soft ? 'a wish' : 'kept')],
      ['They run', rule => [meaning(rule), rule.hosts && ': ', ...links('hosts', rule.hosts)]],
      ['VMs', rule => links('vms', rule.vms), 'prose'],
      ['', rule => admin && button('Remove', () => remove(rule), { class: 'small', 'aria-label': `Remove ${rule.name}` })],
    ], empty('No rules', 'Any VM may run on any host that is safe for it.')), more(params, rules.length)),
  ];
}
