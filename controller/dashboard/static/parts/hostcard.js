// One host as two bars, CPU and memory, that its VMs fill.
/** @import {MapHost, MapVM} from '../lib/cluster.js' */
/** @import {Migration} from '../lib/types.js' */
import { level, levelFloors, silent, sum } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { cores, count, decimal, size } from '../lib/format.js';
import { href } from '../lib/route.js';
import { badge, link, yieldMark } from './widgets.js';

/** @param {MapVM} vm */
const allocation = vm => vm.need * vm.yield;
/** @param {MapVM} vm */
const memory = vm => vm.memory;

/** @param {{state: string, stale?: boolean}} host */
export const hostBadges = ({ state, stale }) => [
  state !== 'up' && badge(state, state === 'down' ? 'warn' : 'info'),
  silent({ state, stale }) && state !== 'down' && badge('silent', 'warn'),
];

/** @param {MapHost} host @param {Migration[]} migrations */
export function hostCard(host, migrations) {
  return h('article.host', { key: host.name, class: host.stale && 'silent' },
    h('header', null, link('hosts', host.name), h('span.muted', null, count(host.vms.length, 'VM')), hostBadges(host),
      !host.stale && host.vms.length > 0 && yieldMark(host.yield)),
    hostBars(host, migrations));
}

/** @param {MapHost} host @param {Migration[]} migrations */
export function hostBars(host, migrations) {
  const leaving = new Map(migrations.filter(({ source }) => source === host.name).map(move => [move.vmName, move]));
  const arriving = migrations.filter(({ target, vmName }) => target === host.name && !host.vms.some(vm => vm.name === vmName));

  /** @param {(vm: MapVM) => number} amount @param {number} capacity */
  const segments = (amount, capacity) => host.vms.map(vm => {
    const move = leaving.get(vm.name);
    return h('a', {
      class: `${level(vm.yield)}${move ? ' leaving' : ''}`, href: href('vms', vm.id), style: `width:${100 * amount(vm) / capacity}%`,
      // One stop for each VM is enough for the keyboard.
      tabindex: amount === allocation && -1, 'data-from': amount === memory && move?.id,
      title: `${vm.name}: yield ${decimal(vm.yield)}, needs ${cores(vm.need)} cores, ${size(vm.memory)}${move ? `, moving to ${move.target}` : ''}`,
    }, h('span', null, vm.name));
  });

  return h('div.bars', null,
    h('p', null, 'CPU', h('span', { class: host.need > host.cpu * 1.01 && 'over' }, `needs ${cores(host.need)} of ${cores(host.cpu)} cores`)),
    h('div.bar', null, segments(allocation, host.cpu)),
    h('p', null, 'Memory', h('span', null, `${size(sum(host.vms, memory))} of ${size(host.memory)}`)),
    h('div.bar', null, segments(memory, host.memory), arriving.map(move => h('a.arriving', {
      href: href('vms', move.vmUuid), style: `width:${100 * Number(move.footprint ?? 0) / host.memory}%`,
      'data-to': move.id, title: `${move.vmName}, arriving from ${move.source}`,
    }, h('span', null, move.vmName)))));
}

/**
 * The same in one small element. VMs of one colour are merged.
 * @param {MapHost} host @param {boolean} named @param {Record<string, any>} props
 */
export function hostTile(host, named, props) {
  const levels = host.vms.map(vm => level(vm.yield));
  /** @param {(vm: MapVM) => number} amount @param {number} capacity */
  const fill = (amount, capacity) => {
    let end = 0;
    const stops = levelFloors.map((_, n) => {
      const part = sum([...host.vms.entries()], ([i, vm]) => levels[i] === `level${n}` ? amount(vm) : 0);
      return part > 0 && capacity > 0 ? `var(--level${n}) 0 ${Math.round(end += 100 * part / capacity)}%,` : '';
    });
    return `linear-gradient(90deg,${stops.join('')}var(--track) 0 100%)`;
  };
  return h('a.tile', {
    ...props, href: href('hosts', host.name), class: silent(host) ? 'silent' : host.state !== 'up' && 'closed',
    style: `--cpu:${fill(allocation, host.cpu)};--memory:${fill(memory, host.memory)}`,
    'aria-label': `${host.name}, ${silent(host) ? 'silent' : host.state}, lowest yield ${decimal(host.yield)}`,
  }, named && host.name);
}
