/** @import {ClusterEvent, Context} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { matches } from '../lib/route.js';
import { eventTable, loadEvents } from '../parts/events.js';
import { limitOf, more } from '../parts/table.js';
import { filterBox, heading } from '../parts/widgets.js';

export const load = () => loadEvents({});

/** @param {ClusterEvent[]} all @param {Context} context */
export function view(all, { params }) {
  const events = all.filter(event => matches(params, [event.kind, event.subject, event.message, event.actor]));
  return [
    heading('Events', 'Who or what did what, and why. Newest first.', filterBox(params, 'Filter events')),
    h('section.card', null, eventTable(events.slice(0, limitOf(params))), more(params, events.length)),
  ];
}
