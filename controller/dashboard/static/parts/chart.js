// Lines over time. They differ by dash as well as by colour.
/** @import {History} from '../lib/types.js' */
import { askLocal } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, cores, decimal, seconds } from '../lib/format.js';
import { redraw } from '../lib/route.js';
import { chooser } from './widgets.js';

/** @typedef {[series: string, label: string, style: 'main'|'second'|'limit']} Line */
/** @typedef {{format: (value: number) => string, range: (values: number[]) => number[]}} Scale */

const gridlines = [0, 0.25, 0.5, 0.75, 1];
// A young history is stretched, down to this many steps.
const fewestSteps = 21;

/** @type {Scale} */
export const yieldScale = { format: decimal, range: values => [[0.8, 0.6, 0.4].find(low => Math.min(...values) > low + 0.01) ?? 0, 1] };

/** @param {number} least @returns {(values: number[]) => number[]} */
const fromZero = least => values => {
  const quarter = Math.max(least, ...values) / 4;
  const magnitude = 10 ** Math.floor(Math.log10(quarter));
  return [0, 4 * magnitude * ([1, 2, 3, 4, 5].find(step => step * magnitude >= quarter) ?? 10)];
};

/** @type {Scale} */
export const coreScale = { format: cores, range: fromZero(0.04) };
/** @type {Scale} */
export const countScale = { format: value => String(Math.round(value)), range: fromZero(4) };

/** @type {Record<string, string>} */
const spans = { '1h': '3600s', '24h': '86400s', '7d': '604800s' };

/** It notes when it ends, since it stays on the page if the controller goes. @param {URLSearchParams} params @param {object} [subject] @returns {Promise<History>} */
export const loadHistory = async (params, subject) =>
  ({ ...await askLocal('GetHistory', { ...subject, span: spans[params.get('span') ?? ''] }), end: Date.now() });

/** @param {URLSearchParams} params */
export const spanChooser = params => chooser(params, 'span', [['', '5 min'], ['1h', '1 h'], ['24h', '24 h'], ['7d', '7 d']]);

/** Where the user points, in steps before now. All the charts of a page follow it. @type {number|undefined} */
let cursor;

/** @param {number} [stepsBack] */
function point(stepsBack) {
  cursor = stepsBack;
  redraw();
}
addEventListener('hashchange', () => cursor = undefined);

/** @param {History} history @param {Scale} scale @param {Line[]} lines */
export function chart(history, scale, lines) {
  const whole = lines.map(([name]) => history.series?.find(series => series.name === name)?.values ?? []);
  const first = whole[0].findIndex((_, i) => whole.some(values => values[i] >= 0));
  if (first < 0) return h('div.chart.empty', null, h('p', null, 'No measurements yet.'));

  const series = whole.map(values => values.slice(Math.min(first, values.length - fewestSteps)));
  const last = series[0].length - 1;
  const [low, high] = scale.range(series.flat().filter(value => value >= 0));
  const at = last - Math.min(last, cursor ?? 0);
  const x = (/** @type {number} */ i) => 100 * i / last;
  const y = (/** @type {number} */ value) => 100 * (high - value) / (high - low);
  const time = (/** @type {number} */ i) => clock(history.end - (last - i) * seconds(history.step) * 1000, seconds(history.step) < 60);
  const readings = lines.map((_, n) => series[n][at] >= 0 ? scale.format(series[n][at]) : 'none');

  return h('div.chart', null,
    h('div.legend', null,
      lines.map(([, label, style], n) => h('span', null, h('i.stroke', { class: style }), label, h('b', null, readings[n]))),
      h('span.when', null, cursor === undefined ? '' : time(at))),
    h('div.plot', {
      tabindex: 0, role: 'img', 'aria-label': lines.map(([, label], n) => `${label} ${readings[n]}`).join(', '), ...pointing(last),
    },
    gridlines.map(part => h('span.gridline', { style: `bottom:${100 * part}%` }, h('span', null, scale.format(low + part * (high - low))))),
    gridlines.map(part => h('span.tick', { style: `left:${100 * part}%;translate:${-100 * part}%` }, time(part * last))),
    h('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none' }, lines.map(([, , style], n) => {
      const runs = unbroken(series[n]).map(run => ({
        from: x(run[0]), to: x(run[run.length - 1]), points: run.map(i => `${x(i)},${y(series[n][i])}`).join(' '),
      }));
      return [
        style === 'main' && h('path.area', { d: runs.map(run => `M${run.from},100 ${run.points} ${run.to},100`).join('') }),
        h('path.stroke', { class: style, d: runs.map(run => `M${run.points}h0`).join('') }),
      ];
    })),
    cursor !== undefined && h('span.cursor', { style: `left:${x(at)}%` }),
    lines.map(([, , style], n) => style !== 'limit' && series[n][at] >= 0 &&
      h('span.dot', { class: style, style: `left:${x(at)}%;top:${y(series[n][at])}%` })).reverse()));
}

/** The indexes of the values, split at each gap. @param {number[]} values */
function unbroken(values) {
  /** @type {number[][]} */
  const runs = [];
  values.forEach((value, i) => {
    if (value < 0) return;
    if (values[i - 1] >= 0) runs[runs.length - 1].push(i);
    else runs.push([i]);
  });
  return runs;
}

/** @param {number} last */
function pointing(last) {
  /** @param {number} stepsBack */
  const within = stepsBack => point(Math.max(0, Math.min(last, stepsBack)));
  /** @param {any} event */
  const follow = ({ currentTarget, clientX }) => {
    const box = currentTarget.getBoundingClientRect();
    within(Math.round(last * (box.right - clientX) / box.width));
  };
  return {
    onpointerdown: follow,
    onpointermove: follow,
    onkeydown(/** @type {KeyboardEvent} */ event) {
      const step = { ArrowLeft: 1, ArrowRight: -1 }[event.key];
      if (step) within((cursor ?? 0) + step);
    },
    // A finger hides the reading until it is lifted, so the reading stays.
    onpointerleave: (/** @type {PointerEvent} */ event) => void (event.pointerType === 'touch' || point()),
    onpointercancel: () => point(),
    onblur: () => point(),
  };
}
