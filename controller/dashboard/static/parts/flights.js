// Arrows over the map, from each migrating VM to the room that awaits it.
/** @import {Migration} from '../lib/types.js' */
import { h, render } from '../lib/dom.js';

/** Its parent marks the ends with data-from and data-to. @param {Migration[]} migrations */
export const flights = migrations => h('svg.flights', {
  'aria-hidden': 'true',
  drawn: (/** @type {Element} */ svg) => render(svg, migrations.map(migration => arrow(svg, migration))),
});

/** @param {Element} svg @param {Migration} migration */
function arrow(svg, { id, phase }) {
  const [from, to] = ['from', 'to'].map(end => svg.parentElement?.querySelector(`[data-${end}~="${CSS.escape(id)}"]`));
  if (!from || !to) return [];
  const origin = svg.getBoundingClientRect();
  const boxes = [from.getBoundingClientRect(), to.getBoundingClientRect()];
  // Each end is on the edge that faces the other, clear of the VM's name.
  const [a, b] = boxes.map((box, i) => ({
    x: box.left + box.width / 2 - origin.left,
    y: (boxes[1 - i].bottom < box.top ? box.top + 2 : box.bottom - 2) - origin.top,
  }));
  const sag = Math.min(64, 16 + Math.hypot(b.x - a.x, b.y - a.y) / 5);
  const sameRow = Math.abs(boxes[0].top - boxes[1].top) < 8;
  const bend = sameRow ? { x: (a.x + b.x) / 2, y: a.y + sag } : { x: b.x + sag * Math.sign(b.y - a.y), y: (a.y + b.y) / 2 };
  const d = `M${a.x},${a.y}Q${bend.x},${bend.y} ${b.x},${b.y}`;
  const degrees = Math.atan2(b.y - bend.y, b.x - bend.x) * 180 / Math.PI;
  return [
    h('path.halo', { d }),
    h('path.route', { d, class: phase === 'PHASE_QUEUED' && 'waiting' }),
    h('circle', { cx: a.x, cy: a.y, r: 3.5 }),
    h('path.head', { d: 'M3,0-8,5-8-5z', transform: `translate(${b.x},${b.y}) rotate(${degrees})` }),
  ];
}
