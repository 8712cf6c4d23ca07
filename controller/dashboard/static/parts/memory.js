// Memory given against memory needed. Only guests that say what they use have these cards.
/** @import {History, MemoryUse, VM} from '../lib/types.js' */
import { h } from '../lib/dom.js';
import { count, seconds, size, span } from '../lib/format.js';
import { chart, coreScale } from './chart.js';
import { card, facts } from './widgets.js';

/** @param {History} history @param {Parameters<facts>[0]} details */
const cards = (history, details) => h('div.split', null,
  card('Memory, in GiB', null,
    chart(history, coreScale, [['memory_needed', 'Used', 'main'], ['memory_given', 'Given', 'second'], ['memory_size', 'Full size', 'limit']])),
  card('Right size', null, facts(details)));

/** @param {number} bytes */
const saving = bytes => bytes < 0 ? `would take ${size(-bytes)} more` : `would free ${size(bytes)}`;

/** @param {VM} vm @param {History} history */
export const vmMemory = ({ report, memoryMin }, history) => report?.memoryDemand && cards(history, {
  Uses: `${size(report.memoryDemand)}, as it said ${span(seconds(report.memoryDemandAge))} ago`,
  Peak: `${size(report.memoryPeak)} in ${span(seconds(report.memoryWatched))}`,
  Advice: report.rightSize
    ? `${size(report.rightSize)}, which ${saving(Number(report.balloon?.size ?? report.memory) - Number(report.rightSize))}` : 'its size suits it',
  'May shrink to': memoryMin && size(memoryMin),
});

/** @param {MemoryUse|undefined} use @param {History} history */
export const summedMemory = (use, history) => use && cards(history, {
  Reporting: count(use.vms, 'VM'),
  Used: `${size(use.needed)} of ${size(use.given)}`,
  'Shrunk by': use.shrunk && size(use.shrunk),
  Advice: use.freeable ? `sizes that suit their peaks ${saving(Number(use.freeable))}` : 'their sizes suit them',
});
