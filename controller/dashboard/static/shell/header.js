/** @import {Overview, Status} from '../lib/types.js' */
/** @import {ApiError} from '../lib/api.js' */
import { post } from '../lib/api.js';
import { h } from '../lib/dom.js';
import { clock, sentence } from '../lib/format.js';
import { href } from '../lib/route.js';
import { sections } from '../pages/index.js';
import { tell } from '../parts/dialog.js';
import { icon } from '../parts/icons.js';
import { showKeys } from './keys.js';
import { openSearch } from './search.js';
import { toggleTheme } from './theme.js';

/** @param {string} current @param {Status|undefined} status @param {Overview|undefined} overview @param {boolean} stale */
export function header(current, status, overview, stale) {
  /** @type {Record<string, number|undefined>} */
  const waiting = {
    jobs: overview?.queuedJobs, plan: overview?.lastRound?.adviceId ? overview.lastRound.moves?.length : 0,
    alerts: (overview?.namedAlerts?.length ?? 0) + (overview?.moreAlerts ?? 0),
  };
  return h('header.top', null,
    h('button.skip', { onclick: () => document.querySelector('main')?.focus() }, 'Skip to content'),
    h('a.brand', { href: '#/' }, h('img', { src: 'static/icon.svg', alt: '' }), 'vcsched'),
    h('nav', { 'aria-label': 'Sections' }, sections.map(({ path, title }) =>
      h('a', { href: href(path), 'aria-current': path === current && 'page' },
        title, Boolean(waiting[path]) && h('span.count', { class: path }, waiting[path])))),
    h('button.find', { onclick: openSearch, 'aria-label': 'Search' }, icon('search'), h('span', null, 'Search'), h('kbd', null, '/')),
    h('span.live', { class: stale && 'stale', title: status && `From controller ${status.controller}` }, stale ? 'Stale' : 'Live'),
    iconButton('theme', 'Switch between light and dark', toggleTheme),
    iconButton('keyboard', 'Keyboard shortcuts', showKeys),
    status && h('span.user', null, h('b', null, status.user), status.role),
    // Only `vcsched dev` speaks plain HTTP, and it has no login.
    location.protocol === 'https:' && iconButton('leave', 'Sign out', signOut));
}

const signOut = () => post('logout').then(() => location.reload(), error => tell('You are still signed in', [error.message]));

/** @param {Parameters<typeof icon>[0]} name @param {string} label @param {() => void} onclick */
const iconButton = (name, label, onclick) => h('button.plain', { onclick, title: label, 'aria-label': label }, icon(name));

/** @param {ApiError|undefined} error @param {number} freshAt @param {Status|undefined} status */
export function staleBanner(error, freshAt, status) {
  const others = status?.overview?.controllers?.filter(({ name, address }) => address && name !== status.controller) ?? [];
  return h('div.banner', { role: 'alert' }, icon('warning'),
    h('b', null, `Stale: last complete update at ${clock(freshAt)}.`),
    h('span', null, error ? sentence(error.message).replace(/\.?$/, '.') : 'The controller is slow to answer.', ' Trying again…'),
    error?.code === 'unreachable' && location.protocol === 'https:' && others.map(({ name, address }) =>
      h('a', { href: `https://${address}/${location.hash}` }, `Open ${name}`)));
}
