// Small pieces that many pages share.
/** @import {Child} from '../lib/dom.js' */
/** @import {Overview, Source} from '../lib/types.js' */
import { level } from '../lib/cluster.js';
import { h } from '../lib/dom.js';
import { decimal } from '../lib/format.js';
import { href, setParams } from '../lib/route.js';
import { icon } from './icons.js';
import { table } from './table.js';

/** @param {string} section @param {string} [name] @param {string} [id] */
export const link = (section, name, id = name) => name ? h('a.name', { href: href(section, id), title: name }, name) : '–';

/** A name that leads nowhere. @param {string} name */
export const label = name => h('span.name', { title: name }, name);

/** @param {string} text @param {''|'info'|'warn'|'critical'} [tone] */
export const badge = (text, tone = '') => h('span.badge', { class: tone }, text);

/** A yield as a colour and a number. @param {number} [ratio] @param {string} [mark] goes before the number */
export const yieldMark = (ratio, mark = '') => h('span.yield', null, h('i.swatch', { class: level(ratio) }), mark + decimal(ratio));

/** @param {number} ratio @param {string} [className] */
export const meter = (ratio, className) =>
  h('span.meter', null, h('i', { class: className, style: `width:${100 * Math.min(1, ratio || 0)}%` }));

/** @param {Child} title @param {Child} subtitle @param {Child} [controls] */
export const heading = (title, subtitle, controls) => h('div.heading', null,
  h('div', null, h('h1', null, title), h('p', null, subtitle)), h('div.controls', null, controls));

/** @param {string} title @param {Child} controls @param {...Child} body */
export const card = (title, controls, ...body) =>
  h('section.card', { 'aria-label': title }, h('header', null, h('h2', null, title), h('div.controls', null, controls)), ...body);

/** @param {string} label @param {Child} value @param {...Child} notes */
export const stat = (label, value, ...notes) =>
  h('div.card.stat', null, h('h2', null, label), h('div.figure', null, value), h('div.note', null, ...notes));

/** @param {string} title @param {Child} [hint] */
export const empty = (title, hint) => h('div.empty', null, h('b', null, title), h('p', null, hint));

/** @param {string[]} [messages] */
export const warnings = (messages = []) => messages.length > 0 &&
  h('ul.warnings', null, messages.map(message => h('li', null, icon('warning'), h('span', null, message))));

const mostAlerts = 3;

/** The most urgent alerts. @param {Overview} overview */
export function alerts({ namedAlerts = [], moreAlerts = 0 }) {
  const more = moreAlerts + Math.max(0, namedAlerts.length - mostAlerts);
  return namedAlerts.length > 0 && h('ul.warnings.whole', null,
    namedAlerts.slice(0, mostAlerts).map(({ name, severity, subject = '', message }) => h('li', null,
      icon('warning'), h('span', null, h('b', null, `${name} ${subject}`.trim()), ` (${severity}): ${message}`))),
    more > 0 && h('li', null, h('a', { href: href('alerts') }, `and ${more} more`)));
}

/** Where the values of a VM or a host come from. @param {Source[]} [all] */
export const sources = all => all && card('Set by the policy and by commands', null, table(all, [
  ['Key', ({ key }) => h('b', null, key)], ['Value', ({ value }) => label(value ?? '')], ['From', ({ from }) => from, 'prose'],
], null));

/** Rows with no value are left out. @param {Record<string, Child>} rows */
export const facts = rows => h('dl.facts', null,
  Object.entries(rows).filter(([, value]) => value).map(([term, value]) => [h('dt', null, term), h('dd', null, value)]));

/** @param {string[]} lines */
export const explanation = lines => h('ul.explanation', null, lines.map(line => h('li', null, line)));

/** @param {string} label @param {{label: string, chosen: boolean, disabled?: boolean, choose: () => void}[]} options */
export const segmented = (label, options) => h('div.segmented', { role: 'group', 'aria-label': label },
  options.map(({ label, chosen, disabled, choose }) =>
    h('button', { 'aria-pressed': String(chosen), disabled, onclick: chosen ? undefined : choose }, label)));

/**
 * Chooses a parameter of the page. The option with the empty value is the default.
 * @param {URLSearchParams} params @param {string} name @param {[value: string, label: string][]} options
 */
export const chooser = (params, name, options) => segmented(name, options.map(([value, label]) =>
  ({ label, chosen: value === (params.get(name) ?? ''), choose: () => setParams({ [name]: value }) })));

/** @param {URLSearchParams} params @param {string} placeholder */
export const filterBox = (params, placeholder) => h('input.filter', {
  type: 'search', placeholder, 'aria-label': placeholder, spellcheck: 'false', value: params.get('q') ?? '',
  oninput: (/** @type {any} */ event) => setParams({ q: event.target.value, limit: '' }),
});
