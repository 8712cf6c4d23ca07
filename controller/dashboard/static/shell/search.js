// Finds a host, a job or a VM by name, or a VM by UUID.
/** @import {Job, VM} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { loadMap } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { count, word } from '../lib/format.js';
import { href } from '../lib/route.js';
import { openDialog } from '../parts/dialog.js';
import { yieldMark } from '../parts/widgets.js';

/** @typedef {{kind: string, name: string, href: string, note: string, yield?: number}} Result */

const mostResults = 10;

/** Whatever has a name. @returns {Promise<Result[]>} */
async function loadNames() {
  const [hosts, { jobs = [] }] = await Promise.all([loadMap(), askLeader('ListJobs')]);
  return [
    ...hosts.map(host => ({ kind: 'Host', name: host.name, href: href('hosts', host.name), note: count(host.vms.length, 'VM'), yield: host.yield })),
    ...jobs.map((/** @type {Job} */ job) => ({ kind: 'Job', name: job.name, href: href('jobs', job.name), note: word(job.state) })),
    ...hosts.flatMap(host => host.vms.map(vm => vmResult(vm, vm.id))),
  ];
}

/** @param {{name: string, host?: string, yield?: number}} vm @param {string} id @returns {Result} */
const vmResult = (vm, id) => ({ kind: 'VM', name: vm.name, href: href('vms', id), note: vm.host ?? '', yield: vm.yield ?? 0 });

/** Whole names first, then beginnings. @param {Result[]} names @param {string} query @returns {Promise<Result[]>} */
async function find(names, query) {
  const rank = (/** @type {Result} */ { name }) => name.length === query.length ? 0 : name.toLowerCase().startsWith(query) ? 1 : 2;
  const found = names.filter(({ name }) => name.toLowerCase().includes(query)).sort((a, b) => rank(a) - rank(b));
  if (found.length) return found.slice(0, mostResults);
  const { vms = [] } = await askLeader('ListVMs', { search: query, limit: mostResults });
  return vms.map((/** @type {VM} */ vm) => vmResult(vm, vm.uuid));
}

export function openSearch() {
  const dialog = openDialog('Search', 'search');
  const names = loadNames();
  /** @type {Result[]} */
  let results = [];
  let query = '';
  let note = 'Loading…';
  let chosen = 0;
  let searching = Promise.resolve();

  /** @param {string} text */
  async function search(text) {
    query = text;
    const [answer] = await Promise.allSettled([names.then(all => find(all, text.trim().toLowerCase()))]);
    if (text !== query) return;
    results = answer.status === 'fulfilled' ? answer.value : [];
    note = answer.status === 'fulfilled' ? 'Nothing has that name.' : `Cannot search: ${answer.reason.message}`;
    chosen = 0;
    draw();
  }

  /** @param {KeyboardEvent} event */
  async function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: results.length - 1, Enter: 0 }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    await searching;
    if (!results.length) return;
    chosen = (chosen + step) % results.length;
    if (event.key !== 'Enter') return draw();
    dialog.close();
    location.hash = results[chosen].href;
  }

  const draw = () => dialog.draw(
    h('input', {
      autofocus: true, placeholder: 'Find a host, a VM or a job', spellcheck: 'false', role: 'combobox',
      'aria-label': 'Search', 'aria-expanded': 'true', 'aria-controls': 'results', 'aria-activedescendant': `result${chosen}`,
      oninput: (/** @type {any} */ event) => { searching = search(event.target.value); }, onkeydown,
    }),
    h('div', { id: 'results', role: 'listbox' }, results.map((result, i) =>
      h('a', { id: `result${i}`, href: result.href, role: 'option', tabindex: -1, 'aria-selected': String(i === chosen), onclick: dialog.close },
        h('span.kind', null, result.kind), h('b', null, result.name), h('span.muted', null, result.note),
        result.yield !== undefined && yieldMark(result.yield)))),
    !results.length && h('p.muted', null, note));

  draw();
  searching = search('');
}
