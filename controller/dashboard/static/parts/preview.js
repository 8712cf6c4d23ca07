/** @import {Preview} from '../lib/types.js' */
import { count, decimal } from '../lib/format.js';
import { table } from './table.js';
import { badge, card, empty, link, yieldMark } from './widgets.js';

/** Who would gain and who would lose if caps were set. Only observe mode has one. @param {Preview} [preview] */
export const previewCard = preview => preview && card('If caps were set',
  `${count(preview.gainers, 'VM')} would gain, and ${count(preview.losers, 'VM')} would lose`,
  table(preview.shifts ?? [], [
    ['VM', shift => link('vms', shift.vmName, shift.vmUuid)],
    ['Host', shift => link('hosts', shift.host)],
    ['Yield now', shift => yieldMark(shift.yield), 'number'],
    ['Planned', shift => yieldMark(shift.plannedYield), 'number'],
    ['Change', ({ yield: now = 0, plannedYield = 0 }) =>
      plannedYield > now ? badge(`+${decimal(plannedYield - now)}`, 'info') : badge(`−${decimal(now - plannedYield)}`, 'warn'), 'number'],
  ], empty('Little would change', "No VM's yield is known to change by as much as 0.05.")));
