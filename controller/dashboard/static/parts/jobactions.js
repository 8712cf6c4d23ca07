// What submitters can do to their own jobs, and administrators to any. The API checks the role again.
/** @import {Context, Job, VM} from '../lib/types.js' */
import { tellLeader } from '../lib/api.js';
import { count } from '../lib/format.js';
import { confirm } from './confirm.js';
import { button, toast } from './dialog.js';
import { choice, field, p } from './fields.js';
import { addTemplate, loadTemplates } from './templates.js';

/** @param {Context} context */
export const submitButton = ({ role, admin }) => role !== 'viewer' && button('Submit a job', () => submit(admin));

/** @param {boolean} admin */
async function submit(admin) {
  const templates = await loadTemplates();
  if (!templates.length) return admin ? addTemplate() : toast('There is no template yet; an administrator must add one.');
  // The same id for each try, so that a lost answer starts no second job.
  const requestId = crypto.getRandomValues(new Uint32Array(4)).join('-');
  confirm({
    title: 'Submit a job', verb: 'Submit', done: 'The job is submitted.',
    body: [
      field('Name', 'name', { required: true }), choice('Template', 'template', templates.map(({ name }) => [name, name])),
      field('Tasks', 'tasks', { value: '1' }), field('Need', 'need', { value: '0', hint: 'In cores, for each task. With 0, it is measured.' }),
    ],
    run: text => tellLeader('SubmitJob', { text, requestId }),
  });
}

/** @param {Job} job @param {VM[]} tasks @param {Context} context */
export function jobControls({ name, state, owner, tasks: size = 1 }, tasks, { admin, role, user }) {
  const live = ['JOB_STATE_QUEUED', 'JOB_STATE_STARTING', 'JOB_STATE_RUNNING'].includes(state);
  if (!live || !(admin || role === 'submitter' && owner === user)) return null;
  const names = tasks.slice(0, 20).map(task => task.name).join(', ') + (tasks.length > 20 ? ' and more' : '');
  /** @param {string} verb @param {Omit<Parameters<typeof confirm>[0], 'title'|'verb'>} action */
  const control = (verb, action) => button(verb, () => confirm({ title: `${verb} job ${name}?`, verb, ...action }));
  return [
    state === 'JOB_STATE_RUNNING' && control('Scale', {
      body: [field('Tasks', 'tasks', { value: size }), p('With fewer, the last tasks are shut down.')], done: `${name} is being scaled.`,
      run: text => tellLeader('ScaleJob', { name, text }),
    }),
    admin && state === 'JOB_STATE_RUNNING' && control('Ungroup', {
      body: [p('The job ends, and its VMs keep running.')], done: `${name} has ended.`, run: () => tellLeader('StopJob', { name, keepVms: true }),
    }),
    control('Stop', {
      body: [p(tasks.length ? `This shuts down ${count(tasks.length, 'VM')}: ${names}.` : 'It leaves the queue.')], done: `${name} is stopping.`,
      run: () => tellLeader('StopJob', { name }),
    }),
  ];
}
