// The hosts side by side: as cards when they are few, and otherwise as tiles.
/** @import {MapHost} from '../lib/cluster.js' */
/** @import {Migration} from '../lib/types.js' */
import { levelFloors } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { decimal } from '../lib/format.js';
import { redraw } from '../lib/route.js';
import { flights } from './flights.js';
import { hostCard, hostTile } from './hostcard.js';

export const mostCards = 16;
const mostNamedTiles = 160;
const previewWidth = 420;

/** The tile under the pointer or the focus. @type {{name: string, style: string}|undefined} */
let preview;
addEventListener('hashchange', () => preview = undefined);

/** @param {MapHost[]} hosts @param {Migration[]} migrations @param {boolean} [asCards] */
export function hostMap(hosts, migrations, asCards = hosts.length <= mostCards) {
  const previewed = !asCards && hosts.find(({ name }) => name === preview?.name);
  return h('div.map', null,
    asCards ? h('div.cards', { class: hosts.length <= 4 && 'few', steady: true }, hosts.map(host => hostCard(host, migrations))) : tiles(hosts, migrations),
    flights(asCards ? migrations : migrations.filter(({ phase }) => phase !== 'PHASE_QUEUED')),
    previewed && h('div.preview', { style: preview?.style, inert: true }, hostCard(previewed, migrations)),
    legend(asCards));
}

/** @param {MapHost[]} hosts @param {Migration[]} migrations */
function tiles(hosts, migrations) {
  const named = hosts.length <= mostNamedTiles;
  /** @param {'source'|'target'} end @param {string} name */
  const ids = (end, name) => migrations.filter(move => move[end] === name).map(move => move.id).join(' ') || undefined;
  return h('div.tiles', { class: named && 'named', steady: true, onpointerover: show, onpointerleave: hide, onkeydown: moveFocus },
    hosts.map((host, i) => hostTile(host, named, {
      key: host.name, 'data-host': host.name, 'data-from': ids('source', host.name), 'data-to': ids('target', host.name),
      tabindex: i ? -1 : 0, onfocus: show, onblur: hide,
    })));
}

/** @param {Event} event */
function show({ target }) {
  if (!(target instanceof HTMLElement) || !target.dataset.host) return;
  const left = Math.max(0, Math.min(target.offsetLeft, (target.parentElement?.offsetWidth ?? 0) - previewWidth));
  const top = target.getBoundingClientRect().top > innerHeight / 2
    ? `${target.offsetTop - 8}px;translate:0 -100%` : `${target.offsetTop + target.offsetHeight + 8}px`;
  preview = { name: target.dataset.host, style: `width:${previewWidth}px;left:${left}px;top:${top}` };
  redraw();
}

function hide() {
  preview = undefined;
  redraw();
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const grid = /** @type {HTMLElement} */ (event.currentTarget);
  const columns = getComputedStyle(grid).gridTemplateColumns.split(' ').length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  if (!step) return;
  event.preventDefault();
  const all = [...grid.querySelectorAll('a')];
  all[all.findIndex(tile => tile === event.target) + step]?.focus();
}

/** @param {boolean} asCards */
const legend = asCards => h('div.legend', null,
  h('span', null, 'Yield'),
  levelFloors.map((floor, n) => h('span', null, h('i.swatch', { class: `level${n}` }),
    !n ? 'satisfied' : floor ? `${decimal(floor)}–${decimal(levelFloors[n - 1])}` : `under ${decimal(levelFloors[n - 1])}`)),
  h('span', null, h('i.stroke.flight'), 'migration'),
  !asCards && [
    h('span', null, h('i.swatch.closed'), 'takes no VMs'),
    h('span', null, h('i.swatch.silent'), 'silent'),
    h('span.when', null, 'Each tile is a host: CPU above, memory below'),
  ]);
