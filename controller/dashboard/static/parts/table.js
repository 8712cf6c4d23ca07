/** @import {Child} from '../lib/dom.js' */
import { h } from '../lib/dom.js';
import { integer } from '../lib/format.js';
import { setParams } from '../lib/route.js';

/**
 * A column's style is "number" (to the right), "prose" (wraps, takes the spare width), "muted" or "extra" (left out where room is short).
 * @template T
 * @typedef {[title: string, cell: (row: T) => Child, style?: string]} Column
 */

/** What tells a row from the others, from one refresh to the next. @param {any} row @param {number} place */
const identity = (row, place) => row.id ?? row.uuid ?? row.vmUuid ?? row.name ?? place;

/** @template T @param {T[]} rows @param {Column<T>[]} columns @param {Child} whenEmpty */
export const table = (rows, columns, whenEmpty) => !rows.length ? whenEmpty : h('div.scroll', null,
  h('table', { class: columns.some(([, , style]) => style === 'prose') && 'wordy' },
    h('thead', null, h('tr', null, columns.map(([title, , style]) => h('th', { class: style, scope: 'col' }, title)))),
    h('tbody', { steady: true }, rows.map((row, place) => h('tr', { key: identity(row, place) },
      columns.map(([title, cell, style]) => h('td', { class: style, 'data-title': title }, cell(row))))))));

const pageSize = 100;
const mostRows = 2000;

/** How many rows of a long list to show. @param {URLSearchParams} params */
export const limitOf = params => Math.min(mostRows, Math.max(pageSize, parseInt(params.get('limit') ?? '') || 0));

/** @param {URLSearchParams} params @param {number} total */
export function more(params, total) {
  const limit = limitOf(params);
  return total > limit && h('footer.more', null, `${integer(limit)} of ${integer(total)}`,
    limit < mostRows ? h('button', { onclick: () => setParams({ limit: 2 * limit }) }, 'Show more') : '; filter to see the rest');
}
