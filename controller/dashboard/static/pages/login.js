import { post } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { sentence } from '../lib/format.js';
import { redraw, reload } from '../lib/route.js';

let problem = '';

/** @param {SubmitEvent} event */
async function onsubmit(event) {
  event.preventDefault();
  const token = String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get('token')).trim();
  try {
    await post('login', { body: new URLSearchParams({ token }) });
    problem = '';
    reload();
  } catch (error) {
    problem = sentence(/** @type {Error} */ (error).message);
    redraw();
  }
}

export const login = () => h('main.login', null, h('form.card', { onsubmit },
  h('img', { src: 'static/icon.svg', alt: '' }),
  h('h1', null, 'Sign in to vcsched'),
  h('p', null, 'Run ', h('code', null, 'vcsched login token'), ' where you use the command line, and paste what it prints.'),
  h('input', { name: 'token', type: 'password', required: true, autofocus: true, autocomplete: 'off', placeholder: 'Token', 'aria-label': 'Token' }),
  problem && h('p.problem', { role: 'alert' }, problem),
  h('button.primary', { type: 'submit' }, 'Sign in')));
