// What an administrator can do to a VM or a migration. The API checks the role again.
/** @import {Host, Migration, VM} from '../lib/types.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { cores, size, word } from '../lib/format.js';
import { confirm, toast } from './dialog.js';
import { checkbox, choice, field, p } from './fields.js';

/** @param {VM} vm */
export const vmControls = vm => [
  vm.report && !vm.movingTo && h('button', { onclick: () => migrate(vm).catch(error => toast(error.message)) }, 'Migrate'),
  h('button', { onclick: () => vm.pinned ? unpin(vm) : pin(vm) }, vm.pinned ? 'Unpin' : 'Pin'),
  h('button', { onclick: () => tune(vm) }, 'Class and share'),
];

/** @param {VM} vm */
async function migrate(vm) {
  /** @type {{hosts?: Host[]}} */
  const { hosts = [] } = await askLeader('ListHosts');
  const open = hosts.filter(host => host.name !== vm.host && host.state === 'HOST_STATE_UP' && !host.stale);
  if (!open.length) return toast('No other host takes VMs.');
  const spare = (/** @type {Host} */ host) => (host.load?.cpu ?? 0) - (host.need ?? 0);
  const free = (/** @type {Host} */ host) => Math.max(0, Number(host.memory ?? 0) - Number(host.memoryUsed ?? 0) - Number(host.reservedMemory ?? 0));
  confirm({
    title: `Migrate ${vm.name}?`, verb: 'Migrate', done: 'The migration is committed.',
    body: [
      choice('To', 'target', open.sort((a, b) => spare(b) - spare(a))
        .map(host => [host.name, `${host.name}: ${cores(Math.max(0, spare(host)))} cores, ${size(free(host))} free`])),
      checkbox('Do not wait for the budget', 'ignoreBudget'), p('Its together group, if it has one, goes along.'),
    ],
    run: form => tellLeader('MigrateVM', { vm: vm.uuid, target: form.get('target'), ignoreBudget: form.has('ignoreBudget') }),
  });
}

/** @param {VM} vm */
const pin = vm => confirm({
  title: `Pin ${vm.name}?`, verb: 'Pin', done: `${vm.name} is pinned.`,
  body: [p('It will stay on its host.'), checkbox('Let a drain move it', 'exceptDrain')],
  run: form => tellLeader('UpdateVM', { vm: vm.uuid, pinned: true, exceptDrain: form.has('exceptDrain') }),
});

/** @param {VM} vm */
const unpin = vm => confirm({
  title: `Unpin ${vm.name}?`, verb: 'Unpin', done: `${vm.name} may move again.`, body: [p('It may be migrated again.')],
  run: () => tellLeader('UpdateVM', { vm: vm.uuid, pinned: false }),
});

/** @param {VM} vm */
const tune = vm => confirm({
  title: `Class and share of ${vm.name}`, verb: 'Save', done: `${vm.name} is changed.`,
  body: [
    choice('Class', 'class', [
      ['auto', 'auto: no worse than plain Xen'], ['service', 'service: served first'], ['batch', 'batch: at equal yield'],
    ], word(vm.class)),
    field('Priority', 'priority', { value: vm.priority ?? 1 }),
    field('Guarantee, in cores', 'guarantee', { value: vm.guarantee ?? 0 }),
    field('Need; 0 measures it', 'stated_need', { value: vm.statedNeed ?? 0 }),
  ],
  run: (_, text) => tellLeader('UpdateVM', { vm: vm.uuid, text }),
});

/** @param {Migration} migration */
export const cancelButton = ({ id, phase, vmName, source }) => ['PHASE_QUEUED', 'PHASE_PREPARING', 'PHASE_COPYING'].includes(phase) &&
  h('button.small', {
    onclick: () => confirm({
      title: `Stop the migration of ${vmName}?`, verb: 'Stop it', done: 'The migration is being cancelled.',
      body: [p(`It stays on ${source}, unless it is past the point of no return. The bytes sent so far are charged.`)],
      run: () => tellLeader('CancelMigration', { id }),
    }),
  }, 'Cancel');
