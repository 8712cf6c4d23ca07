/** @import {Child} from '../lib/dom.js' */
/** @import {Context, Route} from '../lib/types.js' */
import { empty } from '../parts/widgets.js';
import * as alerts from './alerts.js';
import * as capacity from './capacity.js';
import * as events from './events.js';
import * as host from './host.js';
import * as hosts from './hosts.js';
import * as job from './job.js';
import * as jobs from './jobs.js';
import * as map from './map.js';
import * as overview from './overview.js';
import * as plan from './plan.js';
import * as policy from './policy.js';
import * as rules from './rules.js';
import * as settings from './settings.js';
import * as vm from './vm.js';
import * as vms from './vms.js';

/**
 * A page loads its data, again and again, and says how it looks.
 * @typedef {{load: (route: Route) => Promise<object>, view: (data: any, context: Context) => Child}} Page
 */

/** @type {{path: string, title: string, key: string, page: Page, detail?: Page}[]} */
export const sections = [
  { path: '', title: 'Overview', key: '1', page: overview },
  { path: 'map', title: 'Map', key: '2', page: map },
  { path: 'hosts', title: 'Hosts', key: '3', page: hosts, detail: host },
  { path: 'vms', title: 'VMs', key: '4', page: vms, detail: vm },
  { path: 'jobs', title: 'Jobs', key: '5', page: jobs, detail: job },
  { path: 'plan', title: 'Plan', key: '6', page: plan },
  { path: 'alerts', title: 'Alerts', key: 'a', page: alerts },
  { path: 'events', title: 'Events', key: '7', page: events },
  { path: 'capacity', title: 'Capacity', key: 'c', page: capacity },
  { path: 'rules', title: 'Rules', key: '8', page: rules },
  { path: 'policy', title: 'Policy', key: 'p', page: policy },
  { path: 'settings', title: 'Settings', key: '9', page: settings },
];

/** @type {Page} */
const missing = { load: async () => ({}), view: () => empty('Nothing to show', 'No page has this address.') };

/** @param {Route & {section: string}} route */
export function pageFor({ section, name }) {
  const found = sections.find(({ path }) => path === section);
  return (name ? found?.detail : found?.page) ?? missing;
}
