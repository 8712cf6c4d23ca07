// The overview's words and figures.
/** @import {Overview} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { count, decimal, integer, seconds, size, span } from '../lib/format.js';
import { icon } from './icons.js';
import { meter, stat } from './widgets.js';

/** @param {Overview} overview */
const reporting = ({ hosts = 0, staleHosts = 0, standbyHosts = 0 }) => hosts - staleHosts - standbyHosts;

/** Is the cluster fair? @param {Overview} overview */
export function verdict(overview) {
  const { vms, starvedVms, staleHosts } = overview;
  if (!reporting(overview)) return [icon('warning'), 'No host is reporting'];
  if (!vms) return [icon('ok'), 'No VM is running'];
  if (starvedVms) return [icon('warning'), `${integer(starvedVms)} of ${count(vms, 'VM')} ${starvedVms === 1 ? 'is' : 'are'} short of CPU`];
  if (staleHosts) return [icon('warning'), `${count(staleHosts, 'host')} ${staleHosts === 1 ? 'is' : 'are'} silent; no VM on the others is short of CPU`];
  return [icon('ok'), 'Every VM gets the CPU it needs'];
}

/** What is vcsched doing about it? @param {Overview} overview */
export function activity({ leader, migrations, lastRound: round }) {
  if (!leader) return 'With no leader nothing migrates, but each agent keeps sharing its host.';
  const plan = (/** @type {string} */ text) => h('a', { href: '#/plan' }, text);
  if (migrations?.length) return ['vcsched is moving ', plan(count(migrations.length, 'VM')), '.'];
  if (round?.adviceId) {
    return ['vcsched advises ', plan(count(round.moves?.length, 'migration')),
      `, to take the planned minimum yield from ${decimal(round.minYieldBefore)} to ${decimal(round.minYieldAfter)} for ${size(round.bytes)}.`];
  }
  return round ? [plan('Last round'), ` · ${round.reason}`] : 'No round has run yet.';
}

/** @param {Overview} overview */
export function budgetStat({ budgetLeft = '0', settings = {} }) {
  if (Number(budgetLeft) < 0) return stat('Budget left', 'No limit', 'on the bytes migrated');
  return stat('Budget left', size(budgetLeft), meter(Number(budgetLeft) / Number(settings.budget)),
    `of ${size(settings.budget)} in any ${span(seconds(settings.budgetWindow))}`);
}

/** @param {Overview} overview */
export function yieldStats(overview) {
  const { minYield = 0, avgYield = 0, bound } = overview;
  if (!reporting(overview)) return [stat('Minimum yield', '–'), stat('Average yield', '–')];
  return [
    stat('Minimum yield', decimal(minYield), meter(minYield), `against a bound of ${decimal(bound)}${overview.unmeasuredVms ? `; ${count(overview.unmeasuredVms, 'need')} estimated` : ''}`),
    stat('Average yield', decimal(avgYield), meter(avgYield, 'second'), `${count(overview.vms, 'VM')} on ${count(overview.hosts, 'host')}`),
  ];
}

/** @param {Overview} overview */
export function health(overview) {
  const { leader, controllers = [], hosts = 0, staleHosts, standbyHosts = 0, hostHoursSaved, powerAdvice, redundancy } = overview;
  const spare = overview.settings?.spareHosts ?? 1;
  const unit = overview.settings?.nPlusOneZones ? 'zone' : 'host';
  const up = controllers.filter(({ reachable }) => reachable).length;
  /** @param {string} name @param {boolean|undefined} well @param {string} text @param {string} [title] */
  const row = (name, well, text, title) =>
    h('li', { title }, icon(well === undefined ? 'unknown' : well ? 'ok' : 'warning'), h('b', null, name), h('span', null, text));
  return h('div.card.stat', null, h('h2', null, 'Health'), h('ul.health', null,
    row('Quorum', Boolean(leader) && up === controllers.length, leader ? `${up} of ${controllers.length} up, ${leader} leads` : 'no leader',
      controllers.map(({ name, reachable }) => `${name}: ${reachable ? 'up' : 'unreachable'}`).join('\n')),
    row('Agents', Boolean(hosts) && !staleHosts, `${integer(reporting(overview))} of ${integer(hosts - standbyHosts)} reporting`),
    Boolean(standbyHosts || hostHoursSaved || powerAdvice) &&
      row('Standby', true, `${count(standbyHosts, 'host')}, ${decimal(hostHoursSaved ?? 0)} host-hours saved${powerAdvice ? `; advice: ${powerAdvice}` : ''}`),
    row(`N+${spare}`, redundancy && Boolean(redundancy.holds),
      !redundancy ? 'not checked' : redundancy.holds ? `any ${spare > 1 ? count(spare, unit) : `one ${unit}`} may fail`
        : redundancy.uncoveredHosts ? `${count(redundancy.uncoveredHosts.length, 'host')} not covered` : 'does not hold',
      redundancy?.reason)));
}
