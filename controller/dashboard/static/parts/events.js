/** @import {ClusterEvent} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { clock } from '../lib/format.js';
import { table } from './table.js';
import { badge, empty, link } from './widgets.js';

/** The section that shows an event's subject, by the first word of its kind. @type {Record<string, string>} */
const sectionOf = { host: 'hosts', power: 'hosts', vm: 'vms', task: 'vms', migration: 'vms', job: 'jobs' };

/** Newest first. @param {{limit?: number, subject?: string}} request @returns {Promise<ClusterEvent[]>} */
export const loadEvents = async request => (await askLeader('ListEvents', request)).events?.reverse() ?? [];

/** @param {ClusterEvent} event */
function subject({ kind, subject }) {
  const section = sectionOf[kind.split('.')[0]];
  return section ? link(section, subject) : subject ?? '–';
}

/** @param {ClusterEvent[]} events */
export const eventTable = events => table(events, [
  ['Time', event => clock(event.time), 'muted'],
  ['Event', event => badge(event.kind, /fail|lost|down|fence|unknown|stale/.test(event.kind) ? 'warn' : '')],
  ['Subject', subject],
  ['What happened', event => event.message, 'prose'],
  ['By', event => event.actor, 'muted'],
], empty('No events'));
