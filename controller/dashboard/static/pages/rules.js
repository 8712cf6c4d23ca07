/** @import {Context, Rule} from '../lib/types.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { matches } from '../lib/route.js';
import { confirm } from '../parts/dialog.js';
import { choice, field, p } from '../parts/fields.js';
import { limitOf, more, table } from '../parts/table.js';
import { empty, filterBox, heading, link } from '../parts/widgets.js';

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

export const load = () => askLeader('ListRules');

const add = () => confirm({
  title: 'Add a rule', verb: 'Add', done: 'The rule is added.',
  body: [
    field('Name', 'name', { required: true }), field('VMs', 'vms', { required: true, placeholder: 'db1, db2' }),
    choice('They run', 'sort', sorts.map(([text], i) => [String(i), text])), field('Those hosts', 'hosts', { placeholder: 'for the last choice only' }),
  ],
  run: form => tellLeader('AddRule', {
    rule: sorts[Number(form.get('sort'))][1], text: { name: form.get('name'), vms: form.get('vms'), hosts: form.get('hosts') },
  }),
});

/** @param {Rule} rule */
const remove = rule => confirm({
  title: `Remove rule ${rule.name}?`, verb: 'Remove', done: 'The rule is removed.', body: [p(`Its VMs need no longer run ${meaning(rule)}.`)],
  run: () => tellLeader('RemoveRule', { name: rule.name }),
});

/** @param {string} section @param {string[]} [names] */
const links = (section, names = []) => names.flatMap((name, i) => [i > 0 && ', ', link(section, name)]);

/** @param {{rules?: Rule[]}} data @param {Context} context */
export function view({ rules: all = [] }, { params, admin }) {
  const rules = all.filter(rule => matches(params, [rule.name, ...rule.vms ?? []]));
  return [
    heading('Rules', `${count(all.length, 'rule')} on where VMs run.`,
      [filterBox(params, 'Filter by rule or VM'), admin && h('button', { onclick: add }, 'Add a rule')]),
    h('section.card', null, table(rules.slice(0, limitOf(params)), [
      ['Rule', rule => h('b', null, rule.name)],
      ['They run', rule => [meaning(rule), rule.hosts && ': ', ...links('hosts', rule.hosts)]],
      ['VMs', rule => links('vms', rule.vms), 'prose'],
      ['', rule => admin && h('button.small', { onclick: () => remove(rule) }, 'Remove')],
    ], empty('No rules', 'Any VM may run on any host that is safe for it.')), more(params, rules.length)),
  ];
}
