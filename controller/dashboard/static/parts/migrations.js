/** @import {Migration, Move} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { clock, seconds, size, span, word } from '../lib/format.js';
import { icon } from './icons.js';
import { table } from './table.js';
import { cancelButton } from './vmactions.js';
import { badge, empty, link, meter } from './widgets.js';

/** @param {Move} move */
export const movedVM = move => link('vms', move.vmName, move.vmUuid);

/** @param {Move} move */
export const journey = move => h('span.journey', null, link('hosts', move.source), icon('arrow'), link('hosts', move.target));

/** @param {Migration} migration */
function progress({ phase, cancelled, bytes = '0', estimate, copyTime, downtime }) {
  if (phase === 'PHASE_COPYING') return h('span.gauge', null, meter(Number(bytes) / Number(estimate)), `${size(bytes)} of ${size(estimate)}`);
  const troubled = ['PHASE_FAILED', 'PHASE_UNKNOWN', 'PHASE_ROLLING_BACK'].includes(phase);
  const state = phase === 'PHASE_FAILED' && cancelled ? badge('cancelled')
    : badge(word(phase), troubled ? 'warn' : phase === 'PHASE_DONE' ? '' : 'info');
  return h('span.row', null, state, phase === 'PHASE_DONE' && cancelled && badge('cancelled too late', 'warn'), bytes !== '0' && size(bytes),
    copyTime && ` in ${span(seconds(copyTime))}`, downtime && `, ${span(seconds(downtime))} down`);
}

/** @param {Migration[]} migrations @param {boolean} admin */
export const migrationTable = (migrations, admin) => table(migrations, [
  ['Committed', migration => clock(migration.committedAt), 'muted'],
  ['VM', movedVM],
  ['Hosts', journey],
  ['State', progress],
  ['Why', migration => migration.error || migration.reason, 'prose'],
  ['', migration => admin && cancelButton(migration)],
], empty('No migrations', 'None is under way, and none counts against the budget.'));
