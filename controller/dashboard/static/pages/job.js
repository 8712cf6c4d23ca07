/** @import {Context, Job, Route, VM} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, cores, count } from '../lib/format.js';
import { chart, coreScale, loadHistory, spanChooser, yieldScale } from '../parts/chart.js';
import { eventTable, loadEvents } from '../parts/events.js';
import { jobControls } from '../parts/jobactions.js';
import { limitOf, more } from '../parts/table.js';
import { vmTable } from '../parts/vmtable.js';
import { card, facts, heading, link, warnings } from '../parts/widgets.js';
import { jobBadge } from './jobs.js';

/** @param {Route} route */
export async function load({ name, params }) {
  const [{ detail }, history, events] = await Promise.all([
    /** @type {Promise<{detail: {job: Job, tasks?: VM[]}}>} */ (askLeader('GetJob', { name })),
    loadHistory(params, { job: name }), loadEvents({ subject: name, limit: 20 }),
  ]);
  return { ...detail, history, events };
}

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export const view = ({ job, tasks = [], history, events }, context) => [
  heading([job.name, jobBadge(job)], [link('jobs', 'Jobs', ''), ` / ${count(job.tasks, 'task')}`], jobControls(job, tasks, context)),
  warnings(job.reason ? [job.reason] : []),
  history.series && h('div.split.even', null,
    card('CPU of all tasks, in cores', spanChooser(context.params),
      chart(history, coreScale, [['use', 'Use', 'main'], ['need', 'Need', 'second'], ['allocation', 'Allocation', 'limit']])),
    card('Yield', null, chart(history, yieldScale, [['yield', 'Lowest of its tasks', 'main']]))),
  h('div.split', null,
    card('Tasks', null, vmTable(tasks.slice(0, limitOf(context.params)), 'Job'), more(context.params, tasks.length)),
    card('Details', null, facts({
      Owner: job.owner, Submitted: clock(job.submittedAt), Template: job.template,
      Need: job.need ? `${cores(job.need)} cores for each task` : 'measured', Priority: job.priority, Guarantee: job.guarantee,
    }))),
  card('Events', null, eventTable(events)),
];
