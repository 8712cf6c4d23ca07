// Creating, starting, stopping and deleting VMs, for administrators. The API checks the role again.
/** @import {VM} from '../lib/types.js' */
/** @import {Values} from './fields.js' */
import { tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { href } from '../lib/route.js';
import { confirm } from './confirm.js';
import { button } from './dialog.js';
import { checkbox, field, fileText, items, p } from './fields.js';

const hostField = () => field('Host', 'host', { placeholder: 'the best one' });

/** @param {{vm: VM}} answer */
const starting = ({ vm }) => `${vm.name} is starting on ${vm.host}.`;

/** @param {string} method @param {object} request */
async function previewStart(method, request) {
  const { vm, reason } = await tellLeader(method, { ...request, dryRun: true });
  return {
    refused: !reason,
    body: [p(reason ? [h('b', null, vm.name), ' would start on ', h('b', null, vm.host), `: ${reason}.`] : `${vm.name} is on ${vm.host} already.`)],
  };
}

/** @param {Values} values */
const creation = ({ config, name, host, tags }) => ({ config, name: name.trim(), host: host.trim(), tags: items(tags) });

export const create = () => confirm({
  title: 'Create a VM', verb: 'Create', done: starting, wide: true,
  body: [
    fileText('Config', 'config', { hint: 'An xl.cfg, or libvirt’s domain XML. The disks that it names must exist.' }),
    field('Name', 'name', { placeholder: 'as in the config' }), hostField(), field('Tags', 'tags', { placeholder: 'none' }),
  ],
  preview: values => previewStart('CreateVM', creation(values)),
  async run(values) {
    const answer = await tellLeader('CreateVM', creation(values));
    location.hash = href('vms', answer.vm.uuid);
    return answer;
  },
});

/** @param {VM} vm */
const start = vm => confirm({
  title: `Start ${vm.name}?`, verb: 'Start', done: starting, body: [hostField()],
  preview: ({ host }) => previewStart('StartVM', { vm: vm.uuid, host: host.trim() }),
  run: ({ host }) => tellLeader('StartVM', { vm: vm.uuid, host: host.trim() }),
});

const forceBox = () => checkbox('Destroy it at once, and lose what it has not written', 'force');

/** @param {VM} vm */
const stop = vm => confirm({
  title: `Stop ${vm.name}?`, verb: 'Stop', done: `${vm.name} is being stopped.`,
  body: [
    p('It is asked to shut down. It stays listed, and is not restarted.'),
    !vm.hasConfig && p(h('b', null, 'vcsched has no config for it, and so could not start it again.')), forceBox(),
  ],
  run: ({ force }) => tellLeader('StopVM', { vm: vm.uuid, force }),
});

/** @param {VM} vm */
const reboot = vm => confirm({
  title: `Reboot ${vm.name}?`, verb: 'Reboot', done: `${vm.name} is being rebooted.`,
  body: [p('It is shut down, and started again from the config that vcsched has.'), forceBox()],
  run: ({ force }) => tellLeader('RebootVM', { vm: vm.uuid, force }),
});

/** @param {VM} vm */
const remove = vm => confirm({
  title: `Delete ${vm.name}?`, verb: 'Delete', done: `${vm.name} is deleted.`,
  body: [p('vcsched forgets it, with its config and its settings. No disk is touched.')],
  async run() {
    await tellLeader('DeleteVM', { vm: vm.uuid });
    location.hash = href('vms');
  },
});

/** @param {VM} vm */
export function lifeControls(vm) {
  const off = vm.stopped || vm.stage === 'STAGE_LOST';
  return [
    off && vm.hasConfig && button('Start', () => start(vm)),
    !off && !vm.stage && vm.hasConfig && button('Reboot', () => reboot(vm)),
    !off && button('Stop', () => stop(vm)),
    off && button('Delete', () => remove(vm)),
  ];
}
