// What an administrator can do to a VM or a migration. The API checks the role again.
/** @import {Host, Migration, VM} from '../lib/types.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { cores, size, word } from '../lib/format.js';
import { confirm } from './confirm.js';
import { button, toast } from './dialog.js';
import { checkbox, choice, field, p } from './fields.js';
import { lifeControls } from './lives.js';

/** @param {VM} vm */
export const vmControls = vm => [
  vm.report && !vm.movingTo && button('Migrate', () => migrate(vm)),
  button(vm.pinned ? 'Unpin' : 'Pin', () => vm.pinned ? unpin(vm) : pin(vm)),
  button('Class and share', async () => tune(await latest(vm))),
  button('Placement', async () => place(await latest(vm))),
  ...lifeControls(vm),
];

/** A dialog sends what differs from the values that it opened with, so those must not be a refresh old. @param {VM} vm @returns {Promise<VM>} */
const latest = async ({ uuid }) => (await askLeader('GetVM', { vm: uuid })).vm;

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
    run: values => tellLeader('MigrateVM', { vm: vm.uuid, ...values }),
  });
}

/** @param {VM} vm */
const pin = vm => confirm({
  title: `Pin ${vm.name}?`, verb: 'Pin', done: `${vm.name} is pinned.`,
  body: [p('It will stay on its host.'), checkbox('Let a drain move it', 'exceptDrain')],
  run: ({ exceptDrain }) => tellLeader('UpdateVM', { vm: vm.uuid, pinned: true, exceptDrain }),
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
    field('Priority', 'priority', { value: vm.priority || 1, hint: 'Its weight against other VMs on a host that is short of CPU.' }),
    field('Guarantee', 'guarantee', { value: vm.guarantee ?? 0, hint: 'Cores that it gets whenever it wants them.' }),
    field('Need', 'stated_need', { value: vm.statedNeed ?? 0, hint: 'In cores. With 0, it is measured.' }),
    field('Least memory', 'memory_min', { value: size(vm.memoryMin), hint: 'How far it may be shrunk, like 2GiB. With 0, not at all.' }),
  ],
  run: (_, text) => tellLeader('UpdateVM', { vm: vm.uuid, text }),
});

/** @param {VM} vm */
const place = vm => confirm({
  title: `Placement of ${vm.name}`, verb: 'Save', done: `${vm.name} is changed.`,
  body: [
    field('Tags', 'tags', { value: vm.tags?.join(', ') ?? '', placeholder: 'none', hint: 'For the policy to match, like prod, web.' }),
    field('Preferred hosts', 'prefer', { value: vm.prefer?.join(', ') ?? '', placeholder: 'none', hint: 'Names, patterns like xen-*, or tag:ssd.' }),
    choice('In a drain', 'maintenance', [['migrate', 'it migrates'], ['stop', 'it stops until its host is back']], word(vm.maintenance)),
    field('Restart order', 'restart_order', { value: vm.restartOrder ?? 0, hint: 'After a failure, lower numbers start first, and 0 last.' }),
    checkbox('Restart it elsewhere if its host fails', 'restart', vm.restart),
    checkbox('Keep no room for it under N+1', 'expendable', vm.expendable),
  ],
  run: (_, text) => tellLeader('UpdateVM', { vm: vm.uuid, text }),
});

/** @param {Migration} migration */
export const cancelButton = ({ id, phase, vmName, source, target }) => ['PHASE_QUEUED', 'PHASE_PREPARING', 'PHASE_COPYING'].includes(phase) &&
  button('Cancel', () => confirm({
    title: `Stop the migration of ${vmName}?`, verb: 'Stop it',
    body: [p(`It stays on ${source}, unless it is past the point of no return. So does its together group, if it has one. The bytes sent so far are charged.`)],
    run: async () => ({ ...await tellLeader('CancelMigration', { id }), phase: await endOf(id) }),
    done: ({ phase }) => phase === 'PHASE_DONE' ? `Too late: ${vmName} has arrived on ${target}.`
      : phase === 'PHASE_FAILED' ? `${vmName} stays on ${source}.` : `It is not yet known where ${vmName} ends up; the Plan page follows it.`,
  }), { class: 'small' });

/** Waits some seconds for a migration to end, and returns the phase in which it did. @param {string} id */
async function endOf(id) {
  for (const deadline = Date.now() + 10000; Date.now() < deadline; await new Promise(wake => setTimeout(wake, 250))) {
    /** @type {{migrations?: Migration[]}} */
    const { migrations } = await askLeader('ListMigrations').catch(() => ({}));
    const phase = migrations?.find(migration => migration.id === id)?.phase;
    if (phase === 'PHASE_DONE' || phase === 'PHASE_FAILED') return phase;
  }
}
