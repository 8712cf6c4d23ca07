// Builds and updates the page. Strings only ever become text, never markup.
import { steadied } from './steady.js';

/** @typedef {{tag: string, props: Record<string, any>, children: (View|string)[]}} View */
/** @typedef {View|string|number|boolean|null|undefined} Leaf */
/** @typedef {Leaf|(Leaf|Leaf[])[]} Child */

/** Characters with which a name could reverse the text around it. */
const reorders = /[\u202a-\u202e\u2066-\u2069]/g;

const svgTags = new Set(['svg', 'path', 'circle']);

/** @type {WeakMap<Node, View>} */
const drawn = new WeakMap();

/**
 * Describes an element. Props are attributes, except: `onX` handlers, `value`,
 * `style` (set through the CSSOM, as the content policy demands), `key` (a new key
 * makes a new element), `steady` (its children keep their places while it is in use) and `drawn` (called with the element after each update).
 * @param {string} selector a tag and classes, like "a.button"
 * @param {Record<string, any>|null} [props]
 * @param {...Child} children
 * @returns {View}
 */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split('.');
  const className = [...classes, props?.class].filter(Boolean).join(' ');
  return { tag, props: { ...props, class: className || undefined }, children: flatten(children) };
}

/** An absent child keeps its place as empty text, so that its siblings keep their elements. @param {Child[]} children */
function flatten(children) {
  return children.flat(2).map(child => {
    if (child == null || typeof child === 'boolean') return '';
    return typeof child === 'object' ? child : String(child).replace(reorders, '\ufffd');
  });
}

/**
 * Makes parent hold these children, keeping elements (and so focus) where it can.
 * @param {Element} parent
 * @param {...Child} children
 */
export function render(parent, ...children) {
  patchChildren(parent, flatten(children));
}

/** @param {Element} parent @param {(View|string)[]} children */
function patchChildren(parent, children) {
  let node = parent.firstChild;
  for (const child of children) {
    const kept = node && fits(node, child) ? node : create(child);
    if (!node) parent.append(kept);
    else if (kept !== node) node.replaceWith(kept);
    if (typeof child !== 'string') patch(/** @type {HTMLElement} */ (kept), child);
    else if (kept.nodeValue !== child) kept.nodeValue = child;
    node = kept.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

/** @param {Node} node @param {View|string} child */
function fits(node, child) {
  const old = drawn.get(node);
  return typeof child === 'string' ? !old : old?.tag === child.tag && old.props.key === child.props.key;
}

/** @param {View|string} child */
function create(child) {
  if (typeof child === 'string') return document.createTextNode(child);
  if (svgTags.has(child.tag)) return document.createElementNS('http://www.w3.org/2000/svg', child.tag);
  return document.createElement(child.tag);
}

/** @param {HTMLElement} element @param {View} view */
function patch(element, view) {
  const { props: old = {}, children = [] } = drawn.get(element) ?? {};
  if (view.props.steady) view = { ...view, children: steadied(element, /** @type {View[]} */ (children), /** @type {View[]} */ (view.children)) };
  drawn.set(element, view);
  for (const name in { ...old, ...view.props }) {
    const value = view.props[name];
    if (value === old[name] || ['key', 'steady', 'drawn'].includes(name)) continue;
    if (name.startsWith('on') || name === 'value') Reflect.set(element, name, value ?? null);
    else if (name === 'style') element.style.cssText = value ?? '';
    else if (value == null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? '' : value);
  }
  // An element with a `drawn` hook fills itself.
  if (view.props.drawn) queueMicrotask(() => view.props.drawn(element));
  else patchChildren(element, view.children);
}
