/** @import {Child} from '../lib/dom.js' */
import { h, render } from '../lib/dom.js';
import { sentence } from '../lib/format.js';
import { reload } from '../lib/route.js';

/** Returns a modal dialog, which shows when first drawn. @param {string} label @param {string} [className] */
export function openDialog(label, className = '') {
  const dialog = Object.assign(document.createElement('dialog'), { className, ariaLabel: label });
  let shown = false;
  dialog.setAttribute('closedby', 'any');
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  return {
    close: () => dialog.close(),
    fields: () => new FormData(dialog.querySelector('form') ?? undefined),
    /** @param {...Child} children */
    draw(...children) {
      render(dialog, ...children);
      if (!shown) dialog.showModal();
      shown = true;
    },
  };
}

/**
 * Asks before acting. If the action fails, the dialog stays and says why.
 * `run` is also given the fields that were changed, so that saving them undoes nobody's change of the others.
 * @param {{title: string, body: Child[], verb: string, done: string,
 *   run: (form: FormData, changed: Record<string, unknown>) => Promise<unknown>}} action
 */
export function confirm({ title, body, verb, done, run }) {
  const dialog = openDialog(title);

  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    const form = new FormData(/** @type {HTMLFormElement} */ (event.target));
    draw(true);
    try {
      const answer = await run(form, Object.fromEntries([...form].filter(([name, value]) => value !== opened.get(name))));
      dialog.close();
      const warnings = /** @type {{warnings?: string[]} | undefined} */ (answer)?.warnings;
      if (warnings?.length) warn(done, warnings);
      else toast(done);
    } catch (error) {
      draw(false, /** @type {Error} */ (error).message);
    }
    reload();
  }

  /** @param {boolean} busy @param {string} [problem] */
  const draw = (busy, problem) => dialog.draw(h('form', { onsubmit },
    h('h2', null, title), ...body,
    problem && h('p.problem', { role: 'alert' }, sentence(problem)),
    h('footer', null,
      h('button', { type: 'button', autofocus: true, onclick: dialog.close }, 'Cancel'),
      h('button.primary', { type: 'submit', disabled: busy }, verb))));
  draw(false);
  const opened = dialog.fields();
}

/** Says what an action undid, or will not do, until that is dismissed. @param {string} done @param {string[]} warnings */
function warn(done, warnings) {
  const dialog = openDialog(done);
  dialog.draw(h('form', { method: 'dialog' },
    h('h2', null, done), ...warnings.map(text => h('p', null, sentence(text))),
    h('footer', null, h('button.primary', { type: 'button', autofocus: true, onclick: dialog.close }, 'Close'))));
}

let toastTimer = 0;

/** @param {string} message */
export function toast(message) {
  const element = /** @type {Element} */ (document.getElementById('toast'));
  element.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.textContent = '', 4000);
}
