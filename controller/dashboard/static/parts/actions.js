// What an administrator can do. The API checks the role again.
/** @import {Context, Host, Round} from '../lib/types.js' */
import { tellLeader, tellMaintenance } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count, decimal, seconds, size, span, word } from '../lib/format.js';
import { confirm } from './dialog.js';
import { checkbox, field, p } from './fields.js';
import { icon } from './icons.js';
import { badge, segmented } from './widgets.js';

const modes = {
  MODE_OBSERVE: 'vcsched will only measure and advise. The caps and weights that it set go back to yours.',
  MODE_CAPS: 'vcsched will set caps and weights, and only advise migrations.',
  MODE_FULL: 'vcsched will set caps and weights, and migrate VMs on its own within the budget.',
};

/** The mode and the pause, which viewers see and administrators change. @param {Context} context */
export function clusterControls({ overview, admin }) {
  const current = overview.settings?.mode;
  return [
    overview.paused && badge(overview.pauseLeft ? `paused, ${span(seconds(overview.pauseLeft))} left` : 'paused', 'warn'),
    h('span.muted', null, 'Mode'),
    segmented('Mode', Object.entries(modes).map(([mode, meaning]) => ({
      label: word(mode), chosen: mode === current, disabled: !admin,
      choose: () => confirm({
        title: `Switch to ${word(mode)} mode?`, body: [p(meaning)], verb: 'Switch mode', done: `The mode is now ${word(mode)}.`,
        run: () => tellLeader('UpdateSettings', { settings: { mode } }),
      }),
    }))),
    admin && (overview.paused
      ? h('button', { onclick: resume }, icon('play'), 'Resume')
      : h('button', { onclick: pause }, icon('pause'), 'Pause')),
  ];
}

const pause = () => confirm({
  title: 'Pause migrations?', verb: 'Pause', done: 'Migrations are paused.',
  body: [
    p('No new migration will start. Hosts keep sharing their CPU fairly.'),
    h('label', null, 'For', h('select', { name: 'duration' },
      h('option', { value: '' }, 'until resumed'),
      [900, 3600, 4 * 3600, 12 * 3600].map(time => h('option', { value: `${time}s` }, span(time))))),
  ],
  run: form => tellLeader('Pause', { duration: form.get('duration') || undefined }),
});

const resume = () => confirm({
  title: 'Resume migrations?', body: [p('Migrations may start again with the next round.')],
  verb: 'Resume', done: 'Migrations are resumed.', run: () => tellLeader('Resume'),
});

/** Applies the round that was on the page at the click, never a later one. @param {Round} round */
export const applyAdvice = round => confirm({
  title: `Start ${count(round.moves?.length, 'migration')}?`, verb: 'Apply plan', done: 'The plan is committed.',
  body: [p(`This sends about ${size(round.bytes)}, and should take the planned minimum yield from ` +
    `${decimal(round.minYieldBefore)} to ${decimal(round.minYieldAfter)}.`)],
  run: () => tellLeader('ApplyAdvice', { adviceId: round.adviceId }),
});

/** @param {Host} host */
export function hostControls({ name, state, vms, drain, zone = '', reservedMemory = '0' }) {
  /** @param {string} verb @param {string} to @param {...import('../lib/dom.js').Child} body */
  const button = (verb, to, ...body) => h('button', {
    onclick: () => confirm({
      title: `${verb} ${name}?`, body, verb, done: `${name} is ${word(to)}.`,
      run: form => tellLeader('SetHostState', { host: name, state: to, ignoreBudget: form.has('ignoreBudget'), returnVms: form.has('returnVms'), partial: form.has('partial') }),
    }),
  }, verb);
  const edit = () => confirm({
    title: `Zone and reserve of ${name}`, verb: 'Save', done: `${name} is changed.`,
    body: [field('Zone', 'zone', { value: zone, placeholder: 'none' }), field('Reserve, like 8GiB', 'reserved_memory', { value: size(reservedMemory) })],
    run: (_, text) => tellMaintenance('UpdateHost', { host: name, text }),
  });
  const closed = state === 'HOST_STATE_CORDONED' || state === 'HOST_STATE_DRAINING';
  return [
    closed && button('Uncordon', 'HOST_STATE_UP', p('VMs may be placed on it again.'), drain && checkbox('Bring its own VMs home', 'returnVms')),
    state === 'HOST_STATE_UP' && button('Cordon', 'HOST_STATE_CORDONED', p('It will take no more VMs.')),
    // A drain that waits can still be told to pass the budget.
    state !== 'HOST_STATE_DOWN' && state !== 'HOST_STATE_STANDBY' && (!drain || drain.stuck) && button('Drain', 'HOST_STATE_DRAINING',
      p(`Its ${count(vms, 'VM')} will migrate to other hosts, and it will take no more.`), checkbox('Do not wait for the budget', 'ignoreBudget'),
      checkbox('Begin even if some VMs cannot leave', 'partial')),
    h('button', { onclick: edit }, 'Zone and reserve'),
  ];
}
