// What an administrator can do to the whole cluster. The API checks the role again.
/** @import {Context, Round} from '../lib/types.js' */
import { tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count, decimal, seconds, size, span, word } from '../lib/format.js';
import { confirm } from './confirm.js';
import { choice, p } from './fields.js';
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
    overview.resting && badge('balancing rests, by the policy', 'info'),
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
    choice('For', 'duration', [['', 'until resumed'], ['900s', '15 min'], ['3600s', '1 h'], ['14400s', '4 h'], ['43200s', '12 h']]),
  ],
  run: ({ duration }) => tellLeader('Pause', { duration: duration || undefined }),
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
