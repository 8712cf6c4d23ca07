/** @import {Context, Route, VM} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { button } from '../parts/dialog.js';
import { create } from '../parts/lives.js';
import { limitOf, more } from '../parts/table.js';
import { vmTable } from '../parts/vmtable.js';
import { chooser, filterBox, heading } from '../parts/widgets.js';

/** @param {Route} route */
export const load = ({ params }) =>
  askLeader('ListVMs', { search: params.get('q')?.trim(), byYield: params.get('order') !== 'name', limit: limitOf(params) });

/** @param {{vms?: VM[], total?: number}} data @param {Context} context */
export const view = ({ vms = [], total = 0 }, { params, admin }) => [
  heading('VMs', `${count(total, 'VM')}. Need, use and cap are in cores.`,
    [filterBox(params, 'Filter by name or UUID'), chooser(params, 'order', [['', 'Worst first'], ['name', 'By name']]),
      admin && button('Create a VM', create)]),
  h('section.card', null, vmTable(vms), more(params, total)),
];
