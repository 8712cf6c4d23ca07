// The configs from which submitters make jobs. Only administrators are sent their text.
/** @import {Template} from '../lib/types.js' */
import { ApiError, askLeader, tellLeader } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { confirm } from './confirm.js';
import { button } from './dialog.js';
import { field, fileText, p } from './fields.js';
import { table } from './table.js';
import { card, empty, label } from './widgets.js';

/** @returns {Promise<Template[]>} */
export const loadTemplates = async () => (await askLeader('ListTemplates')).templates ?? [];

/** @param {string} [value] */
const configField = value => fileText('Config', 'config', { value, hint: 'The xl.cfg or domain XML of one task. Any submitter may start it.' });

export const addTemplate = () => confirm({
  title: 'Add a template', verb: 'Add', done: 'The template is added.', wide: true,
  body: [field('Name', 'name', { required: true }), configField()],
  async run(values) {
    const name = values.name.trim();
    // The API would replace it without a word.
    if ((await loadTemplates()).some(other => other.name === name)) throw new ApiError('failed_precondition', `a template is named "${name}" already`);
    return tellLeader('PutTemplate', { template: { name, config: values.config } });
  },
});

/** @param {Template} template */
const edit = ({ name, config }) => confirm({
  title: `Edit template ${name}`, verb: 'Save', done: `${name} is changed.`, wide: true, body: [configField(config)],
  run: async (_, changed) => changed.config && tellLeader('PutTemplate', { template: { name, ...changed } }),
});

/** @param {Template} template */
const remove = ({ name }) => confirm({
  title: `Remove template ${name}?`, verb: 'Remove', done: 'The template is removed.', body: [p('Jobs that were made from it keep their config.')],
  run: () => tellLeader('RemoveTemplate', { name }),
});

/** @param {Template[]} templates @param {boolean} admin */
export const templateCard = (templates, admin) => card('Templates', admin && button('Add a template', addTemplate), table(templates, [
  ['Template', ({ name }) => label(name)],
  ['', template => admin && h('span.row', null,
    button('Edit', async () => edit((await loadTemplates()).find(({ name }) => name === template.name) ?? template), { class: 'small', 'aria-label': `Edit ${template.name}` }),
    button('Remove', () => remove(template), { class: 'small', 'aria-label': `Remove ${template.name}` })), 'number'],
], empty('No templates', 'A job’s tasks start from a template, which an administrator adds.')));
