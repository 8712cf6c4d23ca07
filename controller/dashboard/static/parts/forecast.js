// What a preview says of the moves that an action would make.
/** @import {Forecast, Move} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { decimal, integer, seconds, size, span } from '../lib/format.js';
import { icon } from './icons.js';
import { table } from './table.js';
import { label } from './widgets.js';

/** @param {number} moves @param {Forecast} plan @param {number} [lowest] the planned minimum yield at its lowest */
export const forecast = (moves, { bytes, time, budgetWait, minYieldBefore }, lowest) => h('dl.figures', null, [
  ['Moves', integer(moves)],
  ['To send', size(bytes)],
  ['Time', [span(seconds(time)), seconds(budgetWait) > 0 && h('small', null, `${span(seconds(budgetWait))} of it waiting for the budget`)]],
  ['Lowest yield', [decimal(minYieldBefore), icon('arrow'), decimal(lowest)]],
].map(([term, value]) => h('div', null, h('dt', null, term), h('dd', null, value))));

/** Its names are no links, which would lead away under the dialog. @param {Move[]} moves */
export const moveTable = moves => table(moves, [
  ['VM', move => label(move.vmName)],
  ['Hosts', move => h('span.journey', null, label(move.source), icon('arrow'), label(move.target))],
  ['Sends', move => size(move.bytes), 'number'],
], null);
