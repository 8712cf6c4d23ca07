/** @import {Context, Route, VM} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { level } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { cores, count, decimal, size, word } from '../lib/format.js';
import { chart, coreScale, loadHistory, spanChooser, yieldScale } from '../parts/chart.js';
import { eventTable, loadEvents } from '../parts/events.js';
import { vmMemory } from '../parts/memory.js';
import { migrationTable } from '../parts/migrations.js';
import { vmControls } from '../parts/vmactions.js';
import { cap, estimated, vmBadges } from '../parts/vmtable.js';
import { card, explanation, facts, heading, link, meter, sources, stat, warnings } from '../parts/widgets.js';

/** @param {Route} route */
export async function load({ name, params }) {
  /** @type {{vm: VM}} */
  const { vm } = await askLeader('GetVM', { vm: name });
  const [{ lines = [] }, history, events] = await Promise.all([
    askLeader('Explain', { vm: vm.uuid }), loadHistory(params, { vmUuid: vm.uuid }), loadEvents({ subject: vm.name, limit: 20 }),
  ]);
  return { vm, lines, history, events };
}

/** @param {number} [value] */
const inCores = value => [cores(value), h('small', null, ' cores')];

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ vm, lines, history, events }, { params, overview, admin }) {
  const { report } = vm;
  const moves = overview.migrations?.filter(({ vmUuid }) => vmUuid === vm.uuid) ?? [];
  return [
    heading([vm.name, ...vmBadges(vm)],
      [link('vms', 'VMs', ''), vm.host ? [' / on ', link('hosts', vm.host)] : ' / on no host', vm.job && [', a task of ', link('jobs', vm.job)]], admin && vmControls(vm)),
    warnings(vm.stopped && vm.startError ? [`Its last start failed: ${vm.startError}`] : []),
    report && h('div.stats', null,
      stat('Yield', estimated(vm) + decimal(vm.yield), meter(vm.yield ?? 0, level(vm.yield)), 'what it has got of what it wanted'),
      stat('Need', [estimated(vm), ...inCores(report.need)], vm.statedNeed ? 'as stated'
        : report.needAtMost ? `not measured: from ${cores(report.use)} to ${cores(report.needAtMost)}` : `measured, with confidence ${decimal(report.confidence)}`),
      stat('Use', inCores(report.use), `its planned share is ${cores(report.allocation)}`),
      stat('Cap', report.cap ? inCores(report.cap / 100) : 'None', report.weight ? `weight ${report.weight}` : '')),
    moves.length > 0 && card('Migration', null, migrationTable(moves, admin)),
    h('div.split', null,
      card('CPU, in cores', spanChooser(params),
        chart(history, coreScale, [['use', 'Use', 'main'], ['need', 'Need', 'second'], ['cap', 'Cap', 'limit']])),
      card('Why', null, explanation(lines))),
    h('div.split', null,
      card('Yield', null, chart(history, yieldScale, [['yield', 'Yield', 'main']])),
      card('Details', null, facts({
        UUID: h('code', null, vm.uuid), Type: report?.facts?.type?.toUpperCase(),
        'Managed by': report?.facts?.owner, Class: word(vm.class), Tags: vm.tags?.join(', '), Prefers: vm.prefer?.join(', '),
        Size: report && `${count(report.vcpus, 'vCPU')}, ${size(report.memory)}${report.oversized ? ' (more than it uses)' : ''}`,
        'Smoothed need': report && `${cores(report.smoothedNeed)} cores`,
        'Your cap': report?.operatorCap && `${cap(report.operatorCap)} cores`,
        Priority: vm.priority, Guarantee: vm.guarantee,
        'A move sends': report && `about ${size(vm.moveBytes)}`, 'Dirtied in its last': vm.dirtyBytesPerSecond && `${size(vm.dirtyBytesPerSecond)}/s`,
        Migration: report && (vm.immovable || 'possible'), 'If its host dies': vm.restart ? 'restarted, once the host is fenced' : 'not restarted',
      }))),
    vmMemory(vm, history),
    sources(vm.sources),
    card('Events', null, eventTable(events)),
  ];
}
