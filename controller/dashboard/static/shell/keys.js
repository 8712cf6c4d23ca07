import { h } from '../lib/dom.js';
import { href } from '../lib/route.js';
import { sections } from '../pages/index.js';
import { openDialog } from '../parts/dialog.js';
import { openSearch } from './search.js';
import { toggleTheme } from './theme.js';

const shortcuts = () => [
  ...sections.map(({ path, title, key }) => ({ key, does: title, run: () => void (location.hash = href(path)) })),
  { key: '/', does: 'Search', run: openSearch },
  { key: 't', does: 'Light or dark', run: toggleTheme },
  { key: '?', does: 'This list', run: showKeys },
];

/** @param {KeyboardEvent} event */
export function onKey(event) {
  const typing = event.target instanceof Element && event.target.closest('input, select, textarea, dialog[open]');
  const shortcut = shortcuts().find(({ key }) => key === event.key);
  if (!shortcut || typing || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  shortcut.run();
}

export function showKeys() {
  const rows = [...shortcuts(), { key: '← →', does: 'Move on the map, or along a chart' }, { key: 'Esc', does: 'Close' }];
  const { draw, close } = openDialog('Keyboard shortcuts');
  draw(h('h2', null, 'Keyboard shortcuts'),
    h('dl.keys', null, rows.map(({ key, does }) => [h('dt', null, h('kbd', null, key)), h('dd', null, does)])),
    h('footer', null, h('button', { onclick: close, autofocus: true }, 'Close')));
}
