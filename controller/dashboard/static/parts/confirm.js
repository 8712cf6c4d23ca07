// The dialog that comes before every change.
/** @import {ApiError} from '../lib/api.js' */
/** @import {Child} from '../lib/dom.js' */
/** @import {Values} from './fields.js' */
import { h } from '../lib/dom.js';
import { reload } from '../lib/route.js';
import { openDialog, tell, toast } from './dialog.js';
import { culprit, valuesOf, withProblem } from './fields.js';

/**
 * What an action would do. It cannot be confirmed if it is `refused`.
 * @typedef {{body: Child[], refused?: boolean}} Preview
 */

/**
 * `run` is also given the texts of the fields that were changed, so that saving them undoes nobody's change of the others.
 * An action with a `preview` runs only with the values whose preview is on show.
 * @typedef {{title: string, body: Child[], verb: string, done: string|((answer: any) => string), wide?: boolean,
 *   preview?: (values: Values) => Promise<Preview>,
 *   run: (values: Values, changed: Record<string, string>) => Promise<any>}} Action
 */

/** Asks before acting. If the action fails, the dialog keeps what was typed and says why. @param {Action} action */
export function confirm({ title, body, verb, done, wide, preview, run }) {
  const dialog = openDialog(title, wide ? 'wide' : '');
  /** Each change of a field begins a new state, so that a late preview lands in an old one. @type {{busy?: string, shown?: Preview, message?: string, field?: string}} */
  let state = {};
  let running = false;

  const draw = () => dialog.draw(h('form', { onsubmit, oninput },
    h('h2', null, title), withProblem(body, state.message, state.field),
    preview && h('div.outcome', { 'aria-live': 'polite' }, state.busy === 'preview' && h('p.muted', null, 'Working out what would happen…'), ...state.shown?.body ?? []),
    h('footer', null,
      h('button', { type: 'button', onclick: dialog.close }, running ? 'Close' : 'Cancel'),
      // The second click of a double click must not confirm what the first has previewed.
      h('button.primary', { type: 'submit', 'aria-disabled': String(Boolean(state.busy || state.shown?.refused)), onclick: (/** @type {MouseEvent} */ event) => event.detail < 2 },
        preview && !state.shown ? 'Preview' : verb))));
  draw();
  const form = /** @type {HTMLFormElement} */ (dialog.element.firstChild);
  const opened = valuesOf(form);
  const changes = () => Object.entries(valuesOf(form)).filter(([name, value]) => value !== opened[name]);
  // Enter confirms from any field, so one that is not for typing leaves the focus to Cancel.
  /** @type {HTMLElement} */ (form.querySelector('[type=text], textarea, footer button')).focus();
  if (preview && form.checkValidity() && !form.querySelector('textarea')) look();

  /** @param {Event} event */
  function oninput({ target }) {
    // A stray click beside the dialog would lose what was typed.
    dialog.element.setAttribute('closedby', 'closerequest');
    if (running) return;
    state = {};
    const typed = target instanceof Element && !target.matches('select, [type=checkbox]');
    if (preview && !typed && form.checkValidity()) look();
    else draw();
  }

  /** @param {SubmitEvent} event */
  function onsubmit(event) {
    event.preventDefault();
    if (state.busy || state.shown?.refused) return;
    if (preview && !state.shown) look();
    else act();
  }

  async function look() {
    const asked = state = /** @type {typeof state} */ ({ busy: 'preview' });
    draw();
    try {
      const shown = await preview?.(valuesOf(form));
      if (state !== asked) return;
      state = { shown };
      draw();
      form.querySelector('.outcome')?.scrollIntoView({ block: 'nearest' });
    } catch (error) {
      if (state === asked) fail(/** @type {ApiError} */ (error));
    }
  }

  async function act() {
    state.busy = 'run';
    running = true;
    draw();
    try {
      const answer = await run(valuesOf(form), Object.fromEntries(changes().map(([name, value]) => [name, String(value)])));
      const outcome = typeof done === 'string' ? done : done(answer);
      dialog.close();
      if (answer?.warnings?.length) tell(outcome, answer.warnings);
      else toast(outcome);
    } catch (error) {
      running = false;
      fail(/** @type {ApiError} */ (error));
      if (!dialog.element.open) tell(title, [state.message ?? '']);
    }
    reload();
  }

  /** @param {ApiError} error */
  function fail(error) {
    const message = error.code === 'unauthenticated'
      ? "Your login has ended. Run 'vcsched dashboard', open its link in another tab, and then try again here." : error.message;
    state = { message, field: culprit(error, Object.fromEntries(changes())) };
    draw();
    /** @type {HTMLElement|null} */ (form.querySelector('[aria-invalid]'))?.focus();
    form.querySelector('.problem')?.scrollIntoView({ block: 'nearest' });
  }
}
