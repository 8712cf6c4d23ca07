/** @import {MapHost} from '../lib/cluster.js' */
/** @import {ClusterEvent, Context, Route} from '../lib/types.js' */
import { level, loadMap, satisfied } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { cores, decimal } from '../lib/format.js';
import { redraw } from '../lib/route.js';
import { clusterControls } from '../parts/clusteractions.js';
import { chart, loadHistory, spanChooser, yieldScale } from '../parts/chart.js';
import { eventTable, loadEvents } from '../parts/events.js';
import { hostMap } from '../parts/hostmap.js';
import { summedMemory } from '../parts/memory.js';
import { migrationTable } from '../parts/migrations.js';
import { previewCard } from '../parts/preview.js';
import { activity, budgetStat, health, verdict, yieldStats } from '../parts/summary.js';
import { table } from '../parts/table.js';
import { alerts, card, empty, heading, link, meter } from '../parts/widgets.js';

const shortList = 6;

/** Only these need a leader, so the rest of the page does not wait for them. @type {ClusterEvent[]|undefined} */
let events;

/** @param {Route} route */
export async function load({ params }) {
  loadEvents({ limit: shortList }).then(latest => { events = latest; }, () => {}).then(redraw);
  const [hosts, history] = await Promise.all([loadMap(), loadHistory(params)]);
  return { hosts, history, starved: mostStarved(hosts) };
}

/** @param {MapHost[]} hosts */
const mostStarved = hosts => hosts.filter(host => !host.stale)
  .flatMap(host => host.vms.filter(vm => vm.yield < satisfied))
  .sort((a, b) => a.yield - b.yield || b.need - a.need).slice(0, shortList);

/** @param {string} href @param {string} text */
const seeAll = (href, text) => h('a', { href }, text);

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ hosts, history, starved }, context) {
  const { overview, params } = context;
  const migrations = overview.migrations ?? [];
  return [
    heading(verdict(overview), activity(overview), clusterControls(context)),
    alerts(overview),
    h('div.stats', null, yieldStats(overview), budgetStat(overview), health(overview)),
    h('div.split', null,
      card('Yield', spanChooser(params), chart(history, yieldScale,
        [['min_yield', 'Minimum', 'main'], ['avg_yield', 'Average', 'second'], ['bound', 'Bound', 'limit']])),
      card('Most starved', seeAll('#/vms', 'All VMs'), table(starved, [
        ['VM', vm => link('vms', vm.name, vm.id)],
        ['Host', vm => link('hosts', vm.host)],
        ['Need', vm => cores(vm.need), 'number'],
        ['Yield', vm => h('span.gauge', null, meter(vm.yield, level(vm.yield)), decimal(vm.yield)), 'number'],
      ], hosts.every(host => host.stale) ? empty('No reports')
        : empty('Nobody is starved', 'A VM is starved when it gets under 99% of the CPU it needs.')))),
    previewCard(overview.preview),
    card('Hosts', seeAll('#/map', 'Open the map'),
      hosts.length ? hostMap(hosts, migrations) : empty('No hosts yet', 'A host appears when its agent first reports.')),
    summedMemory(overview.memoryUse, history),
    migrations.length > 0 && card('Migrations under way', seeAll('#/plan', 'All migrations'), migrationTable(migrations.slice(0, shortList), context.admin)),
    events && card('Latest events', seeAll('#/events', 'All events'), eventTable(events)),
  ];
}
