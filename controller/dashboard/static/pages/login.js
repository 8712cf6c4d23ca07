import { post } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { sentence } from '../lib/format.js';
import { reload } from '../lib/route.js';

let problem = '';

/** Trades a token, or a link that ends with one, for a session cookie. @param {string} text */
async function signIn(text) {
  try {
    await post('login', { body: new URLSearchParams({ token: text.trim().replace(/^.*#token=/, '') }) });
    problem = '';
  } catch (error) {
    problem = sentence(/** @type {Error} */ (error).message);
  }
}

/** Signs in if the page's address has a token, and takes the token out of the address. */
export async function followLoginLink() {
  const { hash } = location;
  if (!hash.startsWith('#token=')) return;
  history.replaceState(null, '', '#/');
  await signIn(hash);
}

/** @param {SubmitEvent} event */
async function onsubmit(event) {
  event.preventDefault();
  await signIn(String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get('token')));
  reload();
}

/** @param {boolean} ended whether this page has been signed in before */
export const login = ended => h('main.login', null, h('form.card', { onsubmit },
  h('img', { src: 'static/icon.svg', alt: '' }),
  h('h1', null, ended ? 'Your login has ended' : 'Sign in to vcsched'),
  h('p', null, 'Run ', h('code', null, 'vcsched dashboard'), ' and open the link that it prints, or paste it here.'),
  h('input', { name: 'token', type: 'password', required: true, autofocus: true, autocomplete: 'off', placeholder: 'Login link', 'aria-label': 'Login link' }),
  problem && h('p.problem', { role: 'alert' }, problem),
  h('button.primary', { type: 'submit' }, 'Sign in')));
