// Dialogs and toasts. They are outside the page, so that its refreshes leave them alone.
/** @import {Child} from '../lib/dom.js' */
import { h, render } from '../lib/dom.js';
import { sentence } from '../lib/format.js';

/** Returns a modal dialog, which shows when first drawn. @param {string} label @param {string} [className] */
export function openDialog(label, className = '') {
  const element = Object.assign(document.createElement('dialog'), { className, ariaLabel: label });
  let shown = false;
  element.setAttribute('closedby', 'any');
  element.onclose = () => element.remove();
  document.body.append(element);
  return {
    element,
    close: () => element.close(),
    /** @param {...Child} children */
    draw(...children) {
      render(element, ...children);
      if (!shown) element.showModal();
      shown = true;
    },
  };
}

/** Says something until it is dismissed. @param {string} title @param {string[]} lines */
export function tell(title, lines) {
  const { draw, close } = openDialog(title);
  draw(h('form', null, h('h2', null, title), lines.map(line => h('p', null, sentence(line))),
    h('footer', null, h('button.primary', { type: 'button', autofocus: true, onclick: close }, 'Close'))));
}

let toastTimer = 0;

/** @param {string} message */
export function toast(message) {
  const element = /** @type {Element} */ (document.getElementById('toast'));
  element.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.textContent = '', 4000);
}

/** A button for an action that may have to ask the server first. @param {string} label @param {() => unknown} act @param {Record<string, any>} [props] */
export const button = (label, act, props) => h('button', {
  ...props,
  async onclick() {
    try {
      await act();
    } catch (error) {
      toast(sentence(/** @type {Error} */ (error).message));
    }
  },
}, label);
