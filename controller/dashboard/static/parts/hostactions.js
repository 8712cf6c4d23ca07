// What an administrator can do to a host. The API checks the role again.
/** @import {DrainPlan, Host} from '../lib/types.js' */
/** @import {Action} from './confirm.js' */
import { askLeader, askMaintenance, tellLeader, tellMaintenance } from '../lib/api.js';
import { count, size } from '../lib/format.js';
import { confirm } from './confirm.js';
import { startCycle } from './cycle.js';
import { button } from './dialog.js';
import { checkbox, field, p } from './fields.js';
import { forecast, moveTable } from './forecast.js';
import { warnings } from './widgets.js';

/** @param {Host} host */
export function hostControls(host) {
  const { name, state, away, drain, homecoming } = host;
  const open = state === 'HOST_STATE_UP';
  const closed = state === 'HOST_STATE_CORDONED' || state === 'HOST_STATE_DRAINING';
  return [
    closed && button('Uncordon', () => setState(host, 'HOST_STATE_UP', {
      title: `Uncordon ${name}?`, verb: 'Uncordon', done: `${name} takes VMs again.`,
      body: [p('VMs may be placed on it again.'), away && checkbox(`Bring its ${count(away, 'VM')} home`, 'returnVms')],
    })),
    open && away && !homecoming && button('Bring its VMs home', () => bringHome(host)),
    open && button('Cordon', () => setState(host, 'HOST_STATE_CORDONED', {
      title: `Cordon ${name}?`, verb: 'Cordon', done: `${name} is cordoned.`, body: [p('It will take no more VMs.')],
    })),
    // A drain that waits can still be told to pass the budget.
    (open || closed) && (!drain || drain.stuck) && button('Drain', () => startDrain(host)),
    (open || closed) && !host.step && button('Cycle', () => startCycle(name)),
    button('Edit', async () => edit((await askLeader('GetHost', { host: name })).host)),
  ];
}

/** The checkboxes have the names of the request's fields. @param {Host} host @param {string} state @param {Omit<Action, 'run'>} action @param {object} [more] */
const setState = ({ name }, state, action, more) =>
  confirm({ ...action, run: values => tellLeader('SetHostState', { host: name, state, ...values, ...more }) });

/** @param {Host} host */
const bringHome = host => setState(host, 'HOST_STATE_UP', {
  title: `Bring ${count(host.away, 'VM')} home to ${host.name}?`, verb: 'Bring them home', done: `The VMs of ${host.name} are coming home.`,
  body: [p('They were on it when its last drain began.'), checkbox('Do not wait for the budget', 'ignoreBudget')],
}, { returnVms: true });

/** @param {Host} host */
const startDrain = host => setState(host, 'HOST_STATE_DRAINING', {
  title: `Drain ${host.name}?`, verb: 'Drain', done: `${host.name} is draining.`, wide: true,
  body: [
    p('Its VMs move to other hosts, and it takes no more until it is uncordoned.'),
    checkbox('Do not wait for the budget', 'ignoreBudget'), checkbox('Begin even if some VMs cannot leave', 'partial'),
  ],
  async preview({ ignoreBudget, partial }) {
    /** @type {DrainPlan} */
    const plan = await askMaintenance('GetDrainPlan', { host: host.name, ignoreBudget });
    const { moves = [], stuck = [] } = plan;
    const refused = Boolean(plan.refusal) && !partial && !host.drain;
    return {
      refused,
      body: [
        warnings([
          ...stuck.map(({ vm, reason }) => `${vm} would stay: ${reason}.`), ...plan.warnings ?? [],
          ...refused ? ['To move only those that can leave, tick “Begin even if some VMs cannot leave”.'] : [],
        ]),
        forecast(moves.length, plan, plan.minYieldAfter),
        moves.length > 0 && [moveTable(moves), p(`The time is for ${size(plan.bytesPerSecond)}/s, which is ${plan.rateSource}.`)],
      ].flat(),
    };
  },
});

/** @param {Host} host */
const edit = ({ name, zone = '', reservedMemory, speed = 1, suggestedSpeed, tags = [] }) => confirm({
  title: `Edit ${name}`, verb: 'Save', done: `${name} is changed.`,
  body: [
    field('Zone', 'zone', { value: zone, placeholder: 'none', hint: 'Hosts that may fail together, like a rack.' }),
    field('Reserve', 'reserved_memory', { value: size(reservedMemory), hint: 'Memory that no guest is given, like 8GiB.' }),
    field('Speed', 'speed', { value: speed, hint: `The work that one of its cores does.${suggestedSpeed ? ` A short test suggests ${suggestedSpeed}.` : ''}` }),
    field('Tags', 'tags', { value: tags.join(', '), placeholder: 'none', hint: 'For the policy to match, like gpu, ssd.' }),
  ],
  run: (_, text) => tellMaintenance('UpdateHost', { host: name, text }),
});
