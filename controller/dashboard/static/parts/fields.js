// The fields of a dialog's form. What is typed goes to the server as text, and only the server reads it.
/** @import {Child} from '../lib/dom.js' */
import { h } from '../lib/dom.js';

/** @param {Child} text */
export const p = text => h('p', null, text);

/** @param {string} label @param {string} name @param {Record<string, any>} [props] */
export const field = (label, name, props) =>
  h('label.field', null, h('span', null, label), h('input', { name, spellcheck: 'false', autocomplete: 'off', ...props }));

/** @param {string} label @param {string} name @param {[value: string, label: string][]} options @param {string} [chosen] */
export const choice = (label, name, options, chosen) => h('label.field', null, h('span', null, label),
  h('select', { name }, options.map(([value, text]) => h('option', { value, selected: value === chosen }, text))));

/** @param {string} label @param {string} name @param {boolean} [checked] */
export const checkbox = (label, name, checked) => h('label', null, h('input', { type: 'checkbox', name, checked }), label);
