// A cycle drains each of some hosts in turn, waits for its service, and brings its VMs home.
/** @import {Cycle, CyclePlan} from '../lib/types.js' */
/** @import {Values} from './fields.js' */
import { askMaintenance, tellMaintenance } from '../lib/api.js';
import { decimal, integer, seconds, size, span, word } from '../lib/format.js';
import { confirm } from './confirm.js';
import { button } from './dialog.js';
import { checkbox, field, items, p } from './fields.js';
import { forecast, moveTable } from './forecast.js';
import { table } from './table.js';
import { badge, card, label, link, warnings } from './widgets.js';

/** The one that runs, or else the last. @returns {Promise<Cycle|undefined>} */
export const loadCycle = async () => (await askMaintenance('GetCycle')).cycle;

/** The checkboxes have the names of the options. @param {Values} values */
const request = ({ hosts, ...options }) => ({ hosts: items(hosts), options });

/** @param {string} [hosts] */
export const startCycle = (hosts = '') => confirm({
  title: 'Cycle hosts', verb: 'Start the cycle', done: 'The cycle has begun.', wide: true,
  body: [
    p('Each host in turn is drained, serviced, and given its VMs back. The controllers’ maintenance command services it if they have one; otherwise the cycle waits for you.'),
    field('Hosts, in order', 'hosts', { value: hosts, required: true, placeholder: 'host1, host2' }),
    checkbox('Wait for me, even if there is a maintenance command', 'manual'),
    checkbox('The maintenance command reboots no host', 'noReboot'),
    checkbox('Do not wait for the budget', 'ignoreBudget'),
  ],
  async preview(values) {
    /** @type {CyclePlan} */
    const plan = await askMaintenance('GetCyclePlan', request(values));
    const { turns = [] } = plan;
    const moves = turns.flatMap(turn => turn.moves ?? []);
    return {
      refused: turns.some(turn => turn.refusal),
      body: [
        warnings([...turns.flatMap(({ host, refusal, stuck = [] }) => refusal ? `The cycle cannot start, since ${refusal}.`
          : stuck.map(({ vm, reason }) => `${vm} would stay on ${host}: ${reason}.`)), ...plan.warnings ?? []]),
        forecast(moves.length, plan, plan.minYield),
        table(turns, [
          ['Host', turn => label(turn.host)],
          ['Moves', turn => integer(turn.moves?.length), 'number'],
          ['Sends', turn => size(turn.bytes), 'number'],
          ['Time', turn => span(seconds(turn.time)), 'number'],
          ['Lowest yield', turn => decimal(turn.minYield), 'number extra'],
        ], null),
        moveTable(moves), p('The times leave out the service of each host.'),
      ],
    };
  },
  run: values => tellMaintenance('StartCycle', request(values)),
});

/** @param {string} host */
const proceed = host => confirm({
  title: `Is the work on ${host} done?`, verb: 'Continue', done: 'The cycle goes on.',
  body: [p('Its VMs come home as soon as it reports, so no reboot may still be due.')],
  run: () => tellMaintenance('ContinueCycle'),
});

const stop = () => confirm({
  title: 'Stop the cycle?', verb: 'Stop the cycle', done: 'The cycle is stopped.',
  body: [p('Each host is left as it is now.')], run: () => tellMaintenance('StopCycle'),
});

/** A cycle that has ended well has no card. @param {Cycle|undefined} cycle @param {boolean} admin */
export function cycleCard({ hosts = [], ended } = {}, admin) {
  if (!hosts.length || ended && !hosts.some(({ step }) => step === 'STEP_FAILED')) return null;
  const serviced = hosts.find(({ step }) => step === 'STEP_SERVICING');
  return card(ended ? 'Last cycle' : 'Cycle',
    admin && !ended && [serviced && button('Continue', () => proceed(serviced.host), { class: 'primary' }), button('Stop the cycle', stop)],
    table(hosts, [
      ['Host', ({ host }) => link('hosts', host)],
      ['Step', ({ step }) => badge(word(step), step === 'STEP_FAILED' ? 'warn' : /DONE|WAITING|SKIPPED/.test(step) ? '' : 'info')],
      ['Detail', ({ detail }) => detail, 'prose'],
    ], null));
}
