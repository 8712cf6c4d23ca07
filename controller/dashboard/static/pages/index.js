/** @import {Child} from '../lib/dom.js' */
/** @import {Context, Route} from '../lib/types.js' */
import { empty } from '../parts/widgets.js';
import * as events from './events.js';
import * as host from './host.js';
import * as hosts from './hosts.js';
import * as job from './job.js';
import * as jobs from './jobs.js';
import * as map from './map.js';
import * as overview from './overview.js';
import * as plan from './plan.js';
import * as rules from './rules.js';
import * as settings from './settings.js';
import * as vm from './vm.js';
import * as vms from './vms.js';

/**
 * A page loads its data, again and again, and says how it looks.
 * @typedef {{load: (route: Route) => Promise<object>, view: (data: any, context: Context) => Child}} Page
 */

/** @type {{path: string, title: string, page: Page, detail?: Page}[]} */
export const sections = [
  { path: '', title: 'Overview', page: overview },
  { path: 'map', title: 'Map', page: map },
  { path: 'hosts', title: 'Hosts', page: hosts, detail: host },
  { path: 'vms', title: 'VMs', page: vms, detail: vm },
  { path: 'jobs', title: 'Jobs', page: jobs, detail: job },
  { path: 'plan', title: 'Plan', page: plan },
  { path: 'events', title: 'Events', page: events },
  { path: 'rules', title: 'Rules', page: rules },
  { path: 'settings', title: 'Settings', page: settings },
];

/** @type {Page} */
const missing = { load: async () => ({}), view: () => empty('Nothing to show', 'No page has this address.') };

/** @param {Route & {section: string}} route */
export function pageFor({ section, name }) {
  const found = sections.find(({ path }) => path === section);
  return (name ? found?.detail : found?.page) ?? missing;
}
