/** @import {Applied, Context} from '../lib/types.js' */
/** @import {Values} from '../parts/fields.js' */
import { askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { count } from '../lib/format.js';
import { confirm } from '../parts/confirm.js';
import { button } from '../parts/dialog.js';
import { checkbox, fileText, p } from '../parts/fields.js';
import { moveTable } from '../parts/forecast.js';
import { card, empty, explanation, heading, warnings } from '../parts/widgets.js';

export const load = () => askLeader('GetPolicy');

/** @param {Values} values @param {boolean} dryRun @returns {Promise<Applied>} */
const apply = ({ text, prune }, dryRun) => tellLeader('ApplyPolicy', { name: 'policy', text, prune, dryRun });

/** @param {string} title @param {string[]} lines */
const list = (title, lines) => lines.length ? [h('h3', null, title), explanation(lines)] : [];

async function change() {
  const { yaml = '' } = await load();
  /** What the preview of each form said. @type {Map<string, string>} */
  const previewed = new Map();
  confirm({
    title: 'Change the policy', verb: 'Apply', done: 'The policy is in force.', wide: true,
    body: [
      fileText('Policy', 'text', { value: yaml, rows: 12, hint: 'YAML or JSON. It takes the place of the last policy file, whole or not at all.' }),
      checkbox('Also drop the rules and values that only commands have set', 'prune'),
    ],
    async preview(values) {
      const { changes = [], kept = [], moves = [], reason, configFiles, warnings: notes = [] } = await apply(values, true);
      previewed.set(JSON.stringify(values), changes.join('\n'));
      if (configFiles) notes.push(`The page cannot read the files that the key config names, so it changes no config of ${count(configFiles.length, 'VM')}.`);
      return {
        refused: !changes.length,
        body: [
          warnings(notes),
          ...changes.length ? list(count(changes.length, 'change'), changes) : [p('This policy is in force already, so nothing would change.')],
          ...list('Set by commands, and kept', kept), ...list('The next round', reason ? [reason] : []), moveTable(moves),
        ],
      };
    },
    async run(values) {
      // The file is applied whole, so it would undo what somebody else has changed since the preview.
      const { changes = [] } = await apply(values, true);
      if (changes.join('\n') !== previewed.get(JSON.stringify(values))) throw new Error('The cluster has changed since the preview, so nothing was applied. Preview it again.');
      return apply(values, false);
    },
  });
}

/** @param {{yaml?: string}} data @param {Context} context */
export const view = ({ yaml = '' }, { admin }) => [
  heading('Policy', 'The last policy file, with what commands and this dashboard have set since.', admin && button('Change the policy', change)),
  card('In force', null, yaml.trim() ? h('pre', { tabindex: 0 }, yaml) : empty('No policy', 'Every setting, host and VM has its defaults.')),
];
