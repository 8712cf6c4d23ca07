/** @import {Child} from '../lib/dom.js' */
/** @import {Context} from '../lib/types.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { seconds, size, span, word } from '../lib/format.js';
import { clusterControls } from '../parts/clusteractions.js';
import { confirm } from '../parts/confirm.js';
import { button } from '../parts/dialog.js';
import { checkbox, choice, field, p } from '../parts/fields.js';
import { table } from '../parts/table.js';
import { heading } from '../parts/widgets.js';

/**
 * How a type of setting is shown, and how the server's text for it is edited in a field named "value".
 * @typedef {{show: (value: any) => string, edit: (text: string) => Child}} Type
 */

/** @param {string} hint @param {Type['show']} show @returns {Type} */
const typed = (hint, show) => ({ show, edit: value => field('Value', 'value', { value, hint }) });

/** @param {Type['show']} show @param {...string} words @returns {Type} */
const oneOf = (show, ...words) => ({ show, edit: text => choice('Value', 'value', words.map(one => [one, one]), text) });

/** @param {string} hint @param {string} unlimited the value that means no limit @param {string} [per] */
const limit = (hint, unlimited, per = '') => typed(`${hint}, or unlimited.`, value => value === unlimited ? 'unlimited' : size(value) + per);

const number = typed('', String);
const flag = oneOf(String, 'true', 'false');
const duration = typed('Seconds, or a time like 30m or 2h.', value => span(seconds(value)));
const paths = typed('Paths, like /srv/vm, /dev/san.', value => value?.paths?.join(', ') ?? 'none');
const sharing = oneOf(word, 'protective', 'equal');
const power = oneOf(word, 'off', 'advise', 'on');

/** @type {[name: string, type: Type, meaning: string][]} */
const settings = [
  ['sharing', sharing, 'Protective leaves whole each guest that plain Xen would satisfy; equal gives all one yield'],
  ['strict', flag, 'Cap guests on hosts that have CPU to spare, too'],
  ['budget', limit('A size like 64GiB', '-1'), 'The bytes that migrations may send in any window; 0 forbids them'],
  ['budget_window', duration, 'That window'],
  ['bandwidth', limit('A rate like 1Gbit/s or 100MB/s', '0', '/s'), 'The most that one migration sends in a second'],
  ['algorithm', typed('', String), "What balances the cluster: auto, one of the paper's such as mcb8, or a program that the controllers have"],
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
  ['move_libvirt', flag, 'Move the guests of libvirt'],
  ['move_drbd', flag, 'Move guests on DRBD to their peer'],
  ['n_plus_one', flag, "Keep and restore the room to restart any one host's VMs"],
  ['spare_hosts', number, 'How many hosts may fail at once under N+1'],
  ['n_plus_one_zones', flag, 'N+1 is about the failure of a whole zone'],
  ['stale_after', duration, 'The age at which a report freezes its host'],
  ['fence_after', duration, 'The silence before a fence'],
  ['power', power, 'Whether spare hosts that have opted in are emptied and switched off'],
  ['standby_after', duration, 'How long a host must have been spare first'],
];

/** The API's answers spell a setting in camel case. @param {string} name */
const camel = name => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

/** @param {(typeof settings)[number]} setting */
async function change([name, type, meaning]) {
  const { text } = await askLeader('GetSettings');
  confirm({
    title: `Change ${name}`, verb: 'Save', done: `${name} is changed.`,
    body: [p(`${meaning}.`), type.edit(text[name]), checkbox('Go back to the default instead', 'default')],
    run: (values, { value }) => tellLeader('UpdateSettings', { text: { [name]: values.default ? 'default' : value } }),
  });
}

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
      ['', setting => context.admin && button('Change', () => change(setting), { class: 'small', 'aria-label': `Change ${setting[0]}` })],
    ], null)),
  ];
}
