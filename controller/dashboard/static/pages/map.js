/** @import {MapHost} from '../lib/cluster.js' */
/** @import {Context} from '../lib/types.js' */
import { loadMap } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { matches } from '../lib/route.js';
import { hostMap, mostCards } from '../parts/hostmap.js';
import { migrationTable } from '../parts/migrations.js';
import { limitOf, more } from '../parts/table.js';
import { card, chooser, empty, filterBox, heading } from '../parts/widgets.js';

export const load = loadMap;

/** @param {MapHost[]} all @param {Context} context */
export function view(all, { params, overview, admin }) {
  const migrations = overview.migrations ?? [];
  const hosts = all.filter(host => matches(params, [host.name, ...host.vms.map(vm => vm.name)]));
  if (params.get('order') === 'yield') hosts.sort((a, b) => a.yield - b.yield || b.need * a.cpu - a.need * b.cpu);
  const asCards = hosts.length <= mostCards || params.get('detail') === 'vms';
  return [
    heading('Map', `${count(hosts.length, 'host')}, filled with their VMs by CPU given and by memory.`, [
      filterBox(params, 'Filter by host or VM'),
      chooser(params, 'order', [['', 'By name'], ['yield', 'Worst first']]),
      all.length > mostCards && chooser(params, 'detail', [['', 'Compact'], ['vms', 'Every VM']]),
    ]),
    h('section.card', null,
      hosts.length ? hostMap(asCards ? hosts.slice(0, limitOf(params)) : hosts, migrations, asCards) : empty('No hosts'),
      asCards && more(params, hosts.length)),
    migrations.length > 0 && card('Migrations under way', null, migrationTable(migrations, admin)),
  ];
}
