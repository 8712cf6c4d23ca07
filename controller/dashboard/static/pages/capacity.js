/** @import {ApiError} from '../lib/api.js' */
/** @import {Capacity, Context, Route, WhatIf} from '../lib/types.js' */
import { askCapacity } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, cores, decimal, integer, sentence, size } from '../lib/format.js';
import { redraw, setParams } from '../lib/route.js';
import { culprit, field, valuesOf, withProblem } from '../parts/fields.js';
import { table } from '../parts/table.js';
import { card, heading, stat } from '../parts/widgets.js';

/** @type {[name: string, label: string, placeholder: string][]} */
const fields = [
  ['memory', 'Memory', 'like 8GiB'], ['cpu', 'Need, in cores', 'its vCPUs'], ['vcpus', 'vCPUs', 'automatic'],
  ['like', 'Like the VM', 'none'], ['spare_hosts', 'Hosts that may fail', 'as set'],
];

/** The question is in the page's address. @param {URLSearchParams} params @returns {Record<string, string>} */
function question(params) {
  const given = [...params].filter(([name]) => fields.some(([known]) => known === name));
  return given.length ? Object.fromEntries(given) : { memory: '4GiB' };
}

/** A count costs the leader much, so it is not repeated with each refresh. @type {{asked: string, answer?: Capacity, error?: ApiError, time?: number}|undefined} */
let latest;
addEventListener('hashchange', () => latest = undefined);

/** @param {Route} route */
export async function load({ params }) {
  const text = question(params);
  if (latest?.asked !== JSON.stringify(text)) {
    const mine = latest = /** @type {NonNullable<typeof latest>} */ ({ asked: JSON.stringify(text) });
    askCapacity('GetCapacity', { text }).then(answer => Object.assign(mine, { answer, time: Date.now() }), error => mine.error = error).then(redraw);
  }
  return {};
}

/** @param {SubmitEvent} event */
function onsubmit(event) {
  event.preventDefault();
  latest = undefined;
  setParams(valuesOf(/** @type {HTMLFormElement} */ (event.target)));
}

/** @param {object} _ @param {Context} context */
export function view(_, { params }) {
  const text = question(params);
  const { answer, error, time } = latest ?? {};
  return [
    heading('Capacity', 'How many more VMs of one size would be admitted, within the rules and with no VM moved.'),
    h('form.card.question', { onsubmit, 'aria-label': 'Each new VM' },
      withProblem(fields.map(([name, label, placeholder]) => field(label, name, { value: text[name] ?? '', placeholder })),
        error?.message, error && culprit(error, text)),
      h('button.primary', { type: 'submit' }, 'Count')),
    answer ? figures(answer, time) : !error && h('p.loading', null, 'Counting…'),
    answer?.whatIfs && card('What if', null, table(answer.whatIfs, [
      ['The cluster', change],
      ['More that fit', ({ fit, overfull }) => overfull ? 'none, and the present VMs lack room' : integer(fit), 'prose'],
    ], null)),
  ];
}

/** @param {number} [spareHosts] */
const keeping = spareHosts => spareHosts ? `with N+${spareHosts}` : 'without N+1';

/** @param {WhatIf} whatIf */
const change = ({ change, host, spareHosts }) =>
  ({ add_host: `With another host like ${host}`, remove_host: `Without ${host}` })[change] ?? sentence(keeping(spareHosts));

/** @type {Record<string, string>} */
const limits = { memory: 'Memory', rules: 'Rules', redundancy: 'N+1', cpu: 'CPU' };

/** @param {Capacity} answer @param {number} [time] */
const figures = ({ fit = 0, fitAtFullYield = 0, limit, reason, spareHosts, footprint, cpu, minYield }, time) => h('div.stats', null,
  stat('More that fit', `${limit ? '' : 'at least '}${integer(fit)}`, `${keeping(spareHosts)}, as counted at ${clock(time)}`),
  stat('Not short of CPU', integer(fitAtFullYield), fitAtFullYield < fit ? `with all ${integer(fit)}, the lowest yield is ${decimal(minYield)}` : 'CPU does not run out first'),
  stat('The limit', limit ? limits[limit] ?? limit : 'None found', reason),
  stat('Each VM takes', size(footprint), `with Xen’s overhead, and ${cores(cpu)} cores`));
