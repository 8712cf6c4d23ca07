/** @import {Child} from '../lib/dom.js' */
/** @import {Context} from '../lib/types.js' */
import { tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { seconds, size, span, word } from '../lib/format.js';
import { clusterControls } from '../parts/actions.js';
import { confirm } from '../parts/dialog.js';
import { checkbox, choice, field, namesIn, numberField, p } from '../parts/fields.js';
import { table } from '../parts/table.js';
import { heading } from '../parts/widgets.js';

/**
 * How a type of setting is shown, edited in a field named "value", and read back.
 * @typedef {{show: (value: any) => string, edit: (value: any) => Child, read: (form: FormData) => unknown}} Type
 */

/** @type {Type} */
const number = { show: String, edit: value => numberField('Value', 'value', value), read: form => form.get('value') };
/** @type {Type} */
const flag = { show: value => value ? 'yes' : 'no', edit: value => checkbox('On', 'value', value), read: form => form.has('value') };
/** @type {Type} */
const duration = {
  show: value => span(seconds(value)), edit: value => numberField('Seconds', 'value', seconds(value)), read: form => `${Number(form.get('value'))}s`,
};
/** @type {Type} */
const paths = {
  show: value => value?.paths?.join(', ') ?? 'none', read: form => ({ paths: namesIn(form, 'value') }),
  edit: value => field('Paths', 'value', { value: value?.paths?.join(', ') ?? '', placeholder: '/srv/vm, /dev/san' }),
};
/** @type {Type} */
const sharing = {
  show: word, read: form => form.get('value'),
  edit: value => choice('Sharing', 'value', [['SHARING_PROTECTIVE', 'protective'], ['SHARING_EQUAL', 'equal']], value),
};

/** @type {Type} */
const power = {
  show: word, read: form => form.get('value'),
  edit: value => choice('Power', 'value', [['POWER_OFF', 'off'], ['POWER_ADVISE', 'advise'], ['POWER_ON', 'on']], value),
};

/** @param {string} unit @param {number} scale @param {string} unlimited the value that means no limit @returns {Type} */
const bytes = (unit, scale, unlimited) => ({
  show: value => value === unlimited ? 'unlimited' : size(value),
  edit: value => field(unit, 'value', { type: 'number', min: 0, step: 'any', placeholder: 'unlimited', value: value === unlimited ? '' : String(value / scale) }),
  read: form => form.get('value') ? BigInt(Math.round(Number(form.get('value')) * scale)).toString() : unlimited,
});

/** @type {[name: string, type: Type, meaning: string][]} */
const settings = [
  ['sharing', sharing, 'Protective leaves whole each guest that plain Xen would satisfy; equal gives all one yield'],
  ['strict', flag, 'Cap guests on hosts that have CPU to spare, too'],
  ['budget', bytes('GiB', 2 ** 30, '-1'), 'The bytes that migrations may send in any window; 0 forbids them'],
  ['budget_window', duration, 'That window'],
  ['bandwidth', bytes('MiB a second', 2 ** 20, '0'), 'The most that one migration sends in a second'],
  ['round_interval', duration, 'The time between plans'],
  ['min_gain', number, 'The least rise in yield that is worth a move'],
  ['hold_time', duration, 'How long a gain must last before it is acted on'],
  ['cooldown', duration, 'How long a VM stays after a move'],
  ['smoothing', duration, 'The time constant of the needs that placement uses'],
  ['headroom', number, "The standard deviations of a host's load that placement allows for"],
  ['max_moves_per_round', number, 'The moves of one plan; 0 is no limit'],
  ['max_moves_per_host', number, 'Migrations at once, into or out of one host'],
  ['max_moves_per_cluster', number, 'Migrations at once, in all'],
  ['migration_deadline', duration, 'How long a migration may take'],
  ['idle_timeout', duration, 'How long a migration may be silent'],
  ['shared_disks', paths, 'Disks that are the same storage on every host'],
  ['yield_floor', number, 'The least minimum yield with which a job is admitted'],
  ['n_plus_one', flag, "Keep and restore the room to restart any one host's VMs"],
  ['n_plus_one_zones', flag, 'N+1 is about the failure of a whole zone'],
  ['stale_after', duration, 'The age at which a report freezes its host'],
  ['fence_after', duration, 'The silence before a fence'],
  ['power', power, 'Whether spare hosts that have opted in are emptied and switched off'],
  ['standby_after', duration, 'How long a host must have been spare first'],
];

/** The API's answers spell a setting in camel case. @param {string} name */
const camel = name => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

/** @param {(typeof settings)[number]} setting @param {unknown} value */
const change = ([name, type, meaning], value) => confirm({
  title: `Change ${name}`, verb: 'Save', done: `${name} is changed.`,
  body: [p(`${meaning}.`), type.edit(value), checkbox('Go back to the default instead', 'default')],
  run: form => tellLeader('UpdateSettings', form.has('default') ? { defaults: [name] } : { settings: { [name]: type.read(form) } }),
});

// The overview has them.
export const load = async () => ({});

/** @param {object} _ @param {Context} context */
export function view(_, context) {
  const values = /** @type {Record<string, unknown>} */ (context.overview.settings ?? {});
  return [
    heading('Settings', 'A change takes effect at once, in the whole cluster.', clusterControls(context)),
    h('section.card', null, table(settings, [
      ['Setting', ([name]) => h('b', null, name)],
      ['Value', ([name, type]) => type.show(values[camel(name)])],
      ['Meaning', ([, , meaning]) => meaning, 'prose'],
      ['', setting => context.admin &&
        h('button.small', { 'aria-label': `Change ${setting[0]}`, onclick: () => change(setting, values[camel(setting[0])]) }, 'Change')],
    ], null)),
  ];
}
