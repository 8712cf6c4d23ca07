// Keeps the current page loaded and drawn.
/** @import {Overview, Status} from './lib/types.js' */
/** @import {ApiError} from './lib/api.js' */
import { askLeader, askLocal } from './lib/api.js';
import { h, render } from './lib/dom.js';
import { sentence } from './lib/format.js';
import { currentRoute, redraw, wishes } from './lib/route.js';
import { loosely } from './lib/steady.js';
import { pageFor } from './pages/index.js';
import { followLoginLink, login } from './pages/login.js';
import { empty } from './parts/widgets.js';
import { header, staleBanner } from './shell/header.js';
import { onKey } from './shell/keys.js';

const pollInterval = 2000;
const staleAfter = 8000;

/**
 * The last answers that came. They stay on the page, marked, while newer ones fail.
 * @type {{status?: Status, leaders?: Overview, data?: any, freshAt: number, error?: ApiError}}
 */
const known = { freshAt: Date.now() };
// The address changes before its event comes, and known.data must stay with the page that loaded it.
let route = currentRoute();
let latestLoad = 0;
let timer = 0;

async function load() {
  clearTimeout(timer);
  const thisLoad = ++latestLoad;
  /** Shows an answer as soon as it comes. @param {'status'|'leaders'|'data'} part @param {Promise<any>} request */
  const take = async (part, request) => {
    const answer = await request;
    if (thisLoad === latestLoad) known[part] = answer;
    redraw();
  };
  const [status, leaders, data] = await Promise.allSettled([
    take('status', askLocal('GetStatus')),
    take('leaders', askLeader('GetOverview').then(answer => answer.overview)),
    take('data', pageFor(route).load(route)),
  ]);
  if (thisLoad !== latestLoad) return;

  known.error = [status, leaders, data].find(answer => answer.status === 'rejected')?.reason;
  // With no leader, this controller's own overview is the fresher one.
  if (leaders.status === 'rejected' && status.status === 'fulfilled') known.leaders = undefined;
  if (refusal() || signedOut()) known.data = undefined;
  if (!known.error || refusal()) known.freshAt = Date.now();
  redraw();
  if (!document.hidden && !signedOut()) timer = setTimeout(load, pollInterval);
}

/** An error about the page's subject, rather than about the connection. */
const refusal = () => ['not_found', 'invalid_argument', 'failed_precondition'].includes(known.error?.code ?? '');
const signedOut = () => known.error?.code === 'unauthenticated';

function draw() {
  const app = /** @type {Element} */ (document.getElementById('app'));
  if (signedOut()) return render(app, login(Boolean(known.status)));

  const page = pageFor(route);
  const { status, data, error, freshAt } = known;
  const overview = known.leaders ?? status?.overview;
  const stale = Boolean(error && !refusal()) || Date.now() - freshAt > staleAfter;
  const context = status && overview && { ...route, overview, user: status.user, role: status.role, admin: status.role === 'administrator' };
  render(app,
    header(route.section, status, overview, stale),
    stale && staleBanner(error, freshAt, status),
    h('main', { key: `${route.section}/${route.name}`, tabindex: -1, class: stale && 'stale', 'aria-busy': String(!(data && context) && !error) },
      refusal() ? empty('Nothing to show', sentence(error?.message))
        : data && context ? page.view(data, context)
          : h('p.loading', null, 'Loading…')));
  document.title = `${document.querySelector('h1')?.textContent ?? 'Cluster'} · vcsched`;
}

let drawing = false;
wishes.addEventListener('draw', () => {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    draw();
  });
});
/** Loads at the user's wish, so lists change even under the pointer. */
const refresh = () => loosely(() => load().then(draw));
wishes.addEventListener('load', refresh);
wishes.addEventListener('params', () => {
  route.params = currentRoute().params;
  redraw();
  refresh();
});

async function navigate() {
  await followLoginLink();
  route = currentRoute();
  known.data = undefined;
  if (refusal()) known.error = undefined;
  draw();
  scrollTo(0, 0);
  document.querySelector('main')?.focus({ preventScroll: true });
  load();
}

addEventListener('hashchange', navigate);
addEventListener('keydown', onKey);
addEventListener('resize', redraw);
// A list that was held catches up as soon as it is left.
for (const type of ['pointerout', 'focusout']) addEventListener(type, () => document.querySelector('[data-held]') && redraw());
document.addEventListener('visibilitychange', () => document.hidden || load());
// Data goes stale while a request hangs, too.
setInterval(() => Date.now() - known.freshAt > staleAfter && redraw(), 1000);

navigate();
