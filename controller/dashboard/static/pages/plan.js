/** @import {Context, Migration} from '../lib/types.js' */
import { askLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, count, decimal, seconds, size, span } from '../lib/format.js';
import { applyAdvice, clusterControls } from '../parts/clusteractions.js';
import { icon } from '../parts/icons.js';
import { journey, migrationTable, movedVM } from '../parts/migrations.js';
import { previewCard } from '../parts/preview.js';
import { budgetStat } from '../parts/summary.js';
import { limitOf, more, table } from '../parts/table.js';
import { card, empty, explanation, heading, stat } from '../parts/widgets.js';

export async function load() {
  const [{ lines = [] }, { migrations = [] }] = await Promise.all([askLeader('Explain'), askLeader('ListMigrations')]);
  return { lines: /** @type {string[]} */ (lines), migrations: /** @type {Migration[]} */ (migrations).reverse() };
}

/** @param {Awaited<ReturnType<load>>} data @param {Context} context */
export function view({ lines, migrations }, context) {
  const { overview, admin, params } = context;
  const round = overview.lastRound ?? {};
  const { moves = [], minYieldBefore: before = 0, minYieldAfter: after = 0 } = round;
  const gain = Number(decimal(after)) - Number(decimal(before));
  // A line for each move follows the first, and the table tells of those already.
  const reasons = lines.filter((_, i) => i === 0 || i > moves.length);
  return [
    heading('Plan', round.time ? `From the round at ${clock(round.time)}, which took ${span(seconds(round.took))}.` : 'No round has run yet.',
      clusterControls(context)),
    round.time && h('div.stats', null,
      stat('Planned minimum yield', moves.length ? [decimal(before), icon('arrow'), decimal(after)] : decimal(before),
        `from ${round.surge ? 'the latest needs, in a surge' : 'smoothed needs'}; the bound is ${decimal(overview.bound)}`),
      stat('Gain', moves.length ? `${gain < 0 ? '−' : '+'}${decimal(Math.abs(gain))}` : 'None', 'of minimum yield'),
      stat('Cost', size(round.bytes), `in ${count(moves.length, 'migration')}`),
      budgetStat(overview)),
    h('div.split', null,
      card(round.committed ? 'Committed moves' : 'Advised moves',
        round.adviceId && (admin ? h('button.primary', { onclick: () => applyAdvice(round) }, 'Apply plan') : 'An administrator can apply them'),
        table(moves, [
          ['VM', movedVM], ['Hosts', journey], ['Cost', move => size(move.bytes), 'number'], ['Why', move => move.reason, 'prose'],
        ], empty('Nothing to move'))),
      card('Why', null, explanation(reasons))),
    round.ownerCommands && card('Moves that only another toolstack can make', null, h('pre', { tabindex: 0 }, round.ownerCommands.join('\n'))),
    previewCard(overview.preview),
    card('Migrations', null, migrationTable(migrations.slice(0, limitOf(params)), admin), more(params, migrations.length)),
  ];
}
