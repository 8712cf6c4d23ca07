/** @import {Context, Job, Route} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, count, integer, word } from '../lib/format.js';
import { matches } from '../lib/route.js';
import { chart, countScale, loadHistory, spanChooser } from '../parts/chart.js';
import { submitButton } from '../parts/jobactions.js';
import { limitOf, more, table } from '../parts/table.js';
import { loadTemplates, templateCard } from '../parts/templates.js';
import { badge, card, empty, filterBox, heading, link, yieldMark } from '../parts/widgets.js';

/** @param {Route} route */
export async function load({ params }) {
  const [{ jobs = [] }, history, templates] = await Promise.all([askLeader('ListJobs'), loadHistory(params), loadTemplates()]);
  return { jobs: /** @type {Job[]} */ (jobs), history, templates };
}

/** @param {Job} job */
export const jobBadge = ({ state }) =>
  badge(word(state), state === 'JOB_STATE_FAILED' ? 'warn' : state === 'JOB_STATE_STOPPED' ? '' : 'info');

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ jobs, history, templates }, context) {
  const { params } = context;
  const queue = jobs.filter(job => job.state === 'JOB_STATE_QUEUED');
  const shown = jobs.filter(job => matches(params, [job.name, job.owner, word(job.state)]));
  const [waiting, others] = [true, false].map(queued => shown.filter(job => (job.state === 'JOB_STATE_QUEUED') === queued));
  const ended = (/** @type {Job} */ job) => Number(['JOB_STATE_STOPPED', 'JOB_STATE_FAILED'].includes(job.state));
  others.sort((a, b) => ended(a) - ended(b));
  return [
    heading('Jobs', `${count(jobs.length, 'job')}, ${integer(queue.length)} in the queue. The tasks of a job get one yield.`,
      [filterBox(params, 'Filter by name, owner or state'), submitButton(context)]),
    h('div.split', null,
      card('Queue', null, table(waiting.slice(0, limitOf(params)), [
        ['Place', job => queue.indexOf(job) + 1, 'muted'],
        ['Job', job => link('jobs', job.name)],
        ['Owner', job => job.owner],
        ['Tasks', job => integer(job.tasks), 'number'],
        ['Why it waits', job => job.reason, 'prose'],
      ], empty('No job is waiting')), more(params, waiting.length)),
      card('Queue length', spanChooser(params), chart(history, countScale, [['queued_jobs', 'Waiting', 'main']]))),
    card('Running and ended', null, table(others.slice(0, limitOf(params)), [
      ['Job', job => link('jobs', job.name)],
      ['State', jobBadge],
      ['Owner', job => job.owner],
      ['Tasks', job => integer(job.tasks), 'number'],
      ['Yield', job => job.measuredYield === undefined ? '–' : yieldMark(job.measuredYield), 'number'],
      ['Submitted', job => clock(job.submittedAt), 'muted'],
      ['Note', job => job.reason, 'prose'],
    ], empty('No jobs')), more(params, others.length)),
    templateCard(templates, context.admin),
  ];
}
