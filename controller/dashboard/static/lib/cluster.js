// The map's hosts and VMs, in cores and bytes.
/** @import {Host, VM} from './types.js' */
import { askLocal } from './api.js';
import { byName, decimal, word } from './format.js';

/**
 * @typedef {{name: string, id: string, host: string, need: number, yield: number, memory: number}} MapVM
 * @typedef {{name: string, state: string, stale: boolean, cpu: number, memory: number, vms: MapVM[],
 *   need: number, yield: number}} MapHost
 */

const MiB = 2 ** 20;

/** A VM with a lower yield is starved. */
export const satisfied = 0.99;

/** A host in standby sends no reports, and is not meant to. @param {{state?: string, stale?: boolean}} host */
export const silent = ({ state = '', stale }) => Boolean(stale) && !/standby$/i.test(state);

/** The lowest yield of each colour, from best to worst. */
export const levelFloors = [satisfied, 0.9, 0.75, 0.5, 0];

/** The class that colours a yield. Short of satisfied, yields that are written alike have one colour. @param {number} [ratio] */
export const level = (ratio = 0) => `level${levelFloors.findIndex((floor, n) => (n ? Number(decimal(ratio)) : ratio) >= floor)}`;

/** @returns {Promise<MapHost[]>} */
export async function loadMap() {
  /** @type {{hosts?: any[]}} */
  const { hosts = [] } = await askLocal('GetMap');
  return hosts.map(host => mapHost(host, host.cpu / 1000, host.memory * MiB,
    (host.vmNames ?? []).map((/** @type {string} */ name, /** @type {number} */ i) => ({
      name, id: host.vmUuids?.[i] ?? name, host: host.name,
      need: host.vmNeeds[i] / 1000, yield: host.vmYields[i] / 1000, memory: host.vmMemory[i] * MiB,
    })))).sort((a, b) => byName(a.name, b.name));
}

/** @param {Host} host @param {VM[]} vms */
export const toMapHost = (host, vms) => mapHost(host, host.load?.cpu, Number(host.memory),
  vms.filter(vm => vm.report).map(vm => ({
    name: vm.name, id: vm.uuid, host: host.name,
    need: vm.report?.need ?? 0, yield: vm.yield ?? 0, memory: Number(vm.report?.memory ?? 0),
  })));

/** @param {Host} host @param {number|undefined} cpu @param {number} memory @param {MapVM[]} vms @returns {MapHost} */
function mapHost(host, cpu, memory, vms) {
  return {
    name: host.name, state: word(host.state) || 'up', stale: Boolean(host.stale), cpu: cpu || 0, memory: memory || 0, vms,
    need: sum(vms, vm => vm.need), yield: vms.reduce((lowest, vm) => Math.min(lowest, vm.yield), 1),
  };
}

/** @template T @param {T[]} items @param {(item: T) => number} value */
export const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
