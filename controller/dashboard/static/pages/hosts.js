/** @import {Context, Host} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { level, silent } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { byName, cores, count, integer, seconds, size, span, word } from '../lib/format.js';
import { matches } from '../lib/route.js';
import { cycleCard, loadCycle, startCycle } from '../parts/cycle.js';
import { button } from '../parts/dialog.js';
import { hostBadges } from '../parts/hostcard.js';
import { limitOf, more, table } from '../parts/table.js';
import { badge, chooser, empty, filterBox, heading, link, meter, warnings, yieldMark } from '../parts/widgets.js';

export async function load() {
  const [{ hosts = [] }, cycle] = await Promise.all([askLeader('ListHosts'), loadCycle()]);
  return { all: /** @type {Host[]} */ (hosts), cycle };
}

/** Silent hosts come before any yield. @param {Host} host */
const wellness = host => silent(host) ? -1 : host.minYield ?? 0;

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ all, cycle }, { params, admin, overview: { redundancy } }) {
  const hosts = all.filter(host => matches(params, [host.name, word(host.state), silent(host) ? 'silent' : '']))
    .sort((a, b) => (params.get('order') === 'name' ? 0 : wellness(a) - wellness(b)) || byName(a.name, b.name));
  return [
    heading('Hosts', count(hosts.length, 'host'),
      [filterBox(params, 'Filter by name or state'), chooser(params, 'order', [['', 'Worst first'], ['name', 'By name']]),
        admin && button('Cycle hosts', () => startCycle())]),
    warnings(redundancy && !redundancy.holds ? [`N+1 does not hold: ${redundancy.reason}`] : []),
    cycleCard(cycle, admin),
    h('section.card', null, table(hosts.slice(0, limitOf(params)), [
      ['Host', host => h('span.row', null, link('hosts', host.name), hostBadges({ ...host, state: word(host.state) }),
        host.problems && badge(count(host.problems.length, 'problem'), 'warn'))],
      ['Lowest yield', host => host.stale || !host.vms ? '–' : yieldMark(host.minYield)],
      ['Need, in cores', host => h('span.gauge', null,
        meter((host.need ?? 0) / (host.load?.cpu ?? 0), level(host.minYield)), `${cores(host.need)} of ${cores(host.load?.cpu)}`)],
      ['Memory', host => h('span.gauge', null,
        meter(Number(host.memoryUsed) / Number(host.memory), 'level0'), `${size(host.memoryUsed)} of ${size(host.memory)}`), 'extra'],
      ['VMs', host => integer(host.vms), 'number extra'],
      ['Report age', host => host.reportAge ? span(seconds(host.reportAge)) : 'no report', 'number muted extra'],
    ], empty('No hosts')), more(params, hosts.length)),
  ];
}
