/** @import {VM} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { cores, size, word } from '../lib/format.js';
import { table } from './table.js';
import { badge, empty, link, yieldMark } from './widgets.js';

/** The mark before a need or a yield that is only an estimate. @param {VM} vm */
export const estimated = vm => vm.report?.needAtMost ? '~' : '';

/** @param {VM} vm */
export const vmBadges = vm => [
  vm.stopped && badge('stopped'),
  vm.stage && badge(word(vm.stage), vm.stage === 'STAGE_LOST' ? 'warn' : 'info'),
  vm.report?.state && vm.report.state !== 'VM_STATE_RUNNING' && badge(word(vm.report.state)),
  vm.movingTo && badge(`moving to ${vm.movingTo}`, 'info'),
  vm.stale && badge('stale', 'warn'),
  vm.report?.shortOfMemory && badge('short of memory', 'warn'),
  vm.report?.balloon?.shrunk && badge('shrunk', 'info'),
  vm.class === 'CLASS_SERVICE' && badge('service'),
  vm.pinned && badge(vm.exceptDrain ? 'pinned except for drains' : 'pinned'),
  vm.ignored && badge('ignored'),
];

/** A cap in cores. @param {number} [capPercent] */
export const cap = capPercent => capPercent ? cores(capPercent / 100) : 'none';

/** @param {VM[]} vms @param {'Host'|'Job'} [without] the column that would say the same in each row */
export function vmTable(vms, without) {
  /** @type {import('./table.js').Column<VM>[]} */
  const columns = [
    ['VM', vm => h('span.row', null, link('vms', vm.name, vm.uuid), vmBadges(vm))],
    ['Host', vm => link('hosts', vm.host)],
    ['Job', vm => link('jobs', vm.job), 'extra'],
    ['Yield', vm => vm.report ? yieldMark(vm.yield, estimated(vm)) : '–', 'number'],
    ['Need', vm => vm.report ? estimated(vm) + cores(vm.report.need) : '–', 'number'],
    ['Use', vm => vm.report ? cores(vm.report.use) : '–', 'number extra'],
    ['Cap', vm => vm.report ? cap(vm.report.cap) : '–', 'number extra'],
    ['Memory', ({ report }) => report ? `${report.memoryDemand ? `${size(report.memoryDemand)} of ` : ''}${size(report.memory)}` : '–', 'number extra'],
  ];
  return table(vms, columns.filter(([title]) => title !== without), empty('No VMs'));
}
