// Keeps the items of a list in their places while the user points at it, so that a click lands on what was meant.
/** @import {View} from './dom.js' */

/** How many refreshes that the user asked for are under way. Those may change any list. */
let asked = 0;

/** Lets every list change until some work has ended. @param {() => Promise<void>} work */
export async function loosely(work) {
  asked++;
  await work().finally(() => asked--);
}

// A finger leaves :hover behind, long after it has gone.
let touched = false;
for (const type of ['pointerdown', 'pointermove']) addEventListener(type, event => touched = /** @type {PointerEvent} */ (event).pointerType === 'touch');

/** An open dialog counts, since the focus goes back to the row that opened it. @param {Element} list */
const inUse = list => list.matches(touched ? ':active' : ':hover') || list.matches(':has(:focus-visible)') || document.querySelector('dialog[open]');

/**
 * The items to draw in a list. While it is in use they are the old ones in the old order, with their
 * new contents: one that has gone is dimmed, and a new one waits. The list then has the attribute `data-held`.
 * @param {Element} list @param {View[]} old @param {View[]} fresh each with a key
 */
export function steadied(list, old, fresh) {
  const same = old.length === fresh.length && old.every((item, i) => item.props.key === fresh[i].props.key);
  const held = !same && old.length > 0 && !asked && !list.closest('dialog') && Boolean(inUse(list));
  list.toggleAttribute('data-held', held);
  if (!held) return fresh;
  const byKey = new Map(fresh.map(item => [item.props.key, item]));
  return old.map(item => byKey.get(item.props.key) ?? { ...item, props: { ...item.props, 'data-gone': true } });
}
