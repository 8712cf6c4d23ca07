/** @import {Context, Drain, Host, Route, VM} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { toMapHost } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { cores, count, integer, seconds, size, span, word } from '../lib/format.js';
import { chart, coreScale, loadHistory, spanChooser, yieldScale } from '../parts/chart.js';
import { cycleCard, loadCycle } from '../parts/cycle.js';
import { eventTable, loadEvents } from '../parts/events.js';
import { hostControls } from '../parts/hostactions.js';
import { hostBadges, hostBars } from '../parts/hostcard.js';
import { summedMemory } from '../parts/memory.js';
import { vmTable } from '../parts/vmtable.js';
import { card, facts, heading, link, meter, sources, warnings } from '../parts/widgets.js';

/** @param {Route} route */
export async function load({ name, params }) {
  const [found, history, events, cycle] = await Promise.all([
    /** @type {Promise<{host: Host, vms?: VM[]}>} */ (askLeader('GetHost', { host: name })),
    loadHistory(params, { host: name }), loadEvents({ subject: name, limit: 20 }), loadCycle(),
  ]);
  return { ...found, history, events, cycle };
}

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ host, vms = [], history, events, cycle }, { params, overview, admin }) {
  const mapped = toMapHost(host, vms);
  const dom0 = host.load?.dom0;
  return [
    heading([host.name, ...hostBadges(mapped)], [link('hosts', 'Hosts', ''), ` / ${count(host.vms, 'VM')}, `,
      host.reportAge ? `reported ${span(seconds(host.reportAge))} ago` : 'no report'], admin && hostControls(host)),
    warnings(host.problems),
    warnings(host.standby?.failure ? [host.standby.failure] : []),
    warnings(host.stayed?.map(stayed => `Did not return: ${stayed}`)),
    host.step && cycleCard(cycle, admin),
    host.drain && movesCard('Drain', 'leave', host.drain),
    host.homecoming && movesCard('Return', 'return', host.homecoming),
    h('section.card', { class: host.stale && 'silent' }, hostBars(mapped, overview.migrations ?? [])),
    h('div.split.even', null,
      card('CPU, in cores', spanChooser(params),
        chart(history, coreScale, [['use', 'Use', 'main'], ['need', 'Need', 'second'], ['capacity', 'Capacity', 'limit']])),
      card('Yield', null, chart(history, yieldScale, [['yield', 'Lowest on this host', 'main']]))),
    h('div.split', null,
      card('VMs', null, vmTable(vms, 'Host')),
      card('Details', null, facts({
        Zone: host.zone, Reserved: host.reservedMemory && size(host.reservedMemory), Tags: host.tags?.join(', '),
        Speed: `${host.speed ?? 1}${host.suggestedSpeed && host.suggestedSpeed !== host.speed ? `; a short test suggests ${host.suggestedSpeed}` : ''}`,
        Standby: host.standby && (host.standby.step ? `${word(host.standby.step)}: ${host.standby.reason}`
          : host.standby.staysOn ? `stays on: ${host.standby.staysOn}` : 'when it is spare'),
        'Time in standby': seconds(host.standby?.total) > 0 ? span(seconds(host.standby?.total)) : '',
        Address: host.address, Agent: host.version, Xen: host.facts?.xenVersion, 'Driven by': host.facts?.backend,
        Scheduler: host.facts?.schedulers?.join(', '), CPU: host.facts?.cpuVendor, Bridges: host.facts?.bridges?.join(', '),
        libvirt: host.facts?.libvirt ?? host.facts?.libvirtTrouble,
        DRBD: host.mirrors?.map(({ resource, state }) => h('div', null, `${resource}: ${state}`)),
        dom0: dom0?.availableMemory && `uses ${cores(dom0.cpuUse)} cores, ${size(dom0.availableMemory)} free`,
        'N+1': host.state !== 'HOST_STATE_STANDBY' && overview.redundancy && (overview.redundancy.uncoveredHosts?.includes(host.name)
          ? 'not all of its VMs could be restarted' : 'its VMs could be restarted on the others'),
      }))),
    summedMemory(host.memoryUse, history),
    sources(host.sources),
    card('Events', null, eventTable(events)),
  ];
}

/** @param {string} title @param {string} verb @param {Drain} moves */
const movesCard = (title, verb, { total = 0, left = 0, moving, stuck = [], endsIn }) => card(title,
  left ? `${count(left, 'VM')} left of ${integer(total)}, ${integer(moving)} moving${endsIn ? `; about ${span(Math.max(1, seconds(endsIn)))} to go` : ''}`
    : verb === 'leave' ? 'The host is empty' : 'All are home',
  meter(left ? Math.max(0, 1 - left / total) : 1),
  stuck.length > 0 && h('ul.explanation', null, stuck.map(({ vm, reason }) => h('li', null, link('vms', vm), ` cannot ${verb}: ${reason}`))));
