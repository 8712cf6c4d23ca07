// The fields of a form. What is typed goes to the server as text, and only the server reads it.
/** @import {ApiError} from '../lib/api.js' */
/** @import {Child, View} from '../lib/dom.js' */
import { h } from '../lib/dom.js';
import { sentence } from '../lib/format.js';

/** What a form holds, by the fields' names. A checkbox holds a boolean. @typedef {Record<string, any>} Values */

/** @param {Child} text */
export const p = text => h('p', null, text);

/** @param {string} label @param {View} control @param {string} [hint] */
const labelled = (label, control, hint) =>
  h('label.field', { class: control.tag === 'textarea' && 'tall' }, h('span', null, label), control, hint && h('small', null, hint));

const verbatim = { spellcheck: 'false', autocomplete: 'off', autocapitalize: 'off', autocorrect: 'off' };

/** @param {string} label @param {string} name @param {Record<string, any>} [props] attributes, and a `hint` to show below */
export const field = (label, name, { hint, ...props } = {}) => labelled(label, h('input', { name, type: 'text', ...verbatim, ...props }), hint);

/** A field for the text of a file, and a way to read it from one. @param {string} label @param {string} name @param {Record<string, any>} [props] */
export const fileText = (label, name, { hint, ...props } = {}) => [
  labelled(label, h('textarea', { name, rows: 8, wrap: 'off', required: true, ...verbatim, ...props }), hint),
  h('input', {
    type: 'file', 'aria-label': `${label} from a file`,
    async onchange(/** @type {any} */ { target: { files: [file], form } }) {
      if (!file) return;
      form.elements[name].value = await file.text();
      form.dispatchEvent(new Event('input'));
    },
  }),
];

/** @param {string} label @param {string} name @param {[value: string, label: string][]} options @param {string} [chosen] */
export const choice = (label, name, options, chosen) =>
  labelled(label, h('select', { name }, options.map(([value, text]) => h('option', { value, selected: value === chosen }, text))));

/** @param {string} label @param {string} name @param {boolean} [checked] */
export const checkbox = (label, name, checked) => h('label.check', null, h('input', { type: 'checkbox', name, checked }), label);

/** The items of a list that was typed. No name of a host or a tag has a comma or a space. @param {string} text */
export const items = text => text.split(/[\s,]+/).filter(Boolean);

/** @param {HTMLFormElement} form @returns {Values} */
export const valuesOf = form => Object.fromEntries(/** @type {HTMLInputElement[]} */ ([...form.elements])
  .filter(({ name }) => name).map(({ name, type, checked, value }) => [name, type === 'checkbox' ? checked : value]));

/** The fields that hold a file's text, in which any word may occur. */
const files = ['config', 'text'];

/** The field that a refusal is about, if the refusal singles one out. @param {ApiError} error @param {Values} suspects those that were typed in */
export function culprit({ code, message }, suspects) {
  if (!['invalid_argument', 'not_found', 'failed_precondition'].includes(code)) return undefined;
  const names = Object.keys(suspects).filter(name => typeof suspects[name] === 'string');
  const words = message.split(/[\s:;,"]+/);
  /** From the surest to the least sure. @type {((name: string) => boolean)[]} */
  const signs = [
    name => files.includes(name) ? /\bline \d/.test(message) : words[0] === name,
    name => message.includes(`"${suspects[name].trim()}"`),
    name => !files.includes(name) && items(suspects[name]).some(item => words.includes(item)),
    name => message.includes(name.replaceAll('_', ' ')),
    () => true,
  ];
  return signs.map(sign => names.filter(sign)).find(found => found.length === 1)?.[0];
}

/** @param {string} message */
const problem = message => h('p.problem', { id: 'problem', role: 'alert' }, sentence(message));

/** A form's parts, with a message at the field of that name, or else after them all. @param {Child[]} parts @param {string} [message] @param {string} [name] */
export function withProblem(parts, message, name) {
  let placed = false;
  const marked = parts.flat().map(part => {
    const [label, control, hint] = /** @type {View[]} */ (/** @type {View} */ (part)?.children ?? []);
    if (!message || !name || control?.props?.name !== name) return part;
    placed = true;
    const invalid = { ...control, props: { ...control.props, 'aria-invalid': 'true', 'aria-describedby': 'problem' } };
    return { .../** @type {View} */ (part), children: [label, invalid, hint, problem(message)] };
  });
  return [...marked, message && !placed && problem(message)];
}
