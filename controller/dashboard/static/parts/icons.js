import { h } from '../lib/dom.js';

const ring = 'M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 1 0 0-12.5';

const outlines = {
  ok: `${ring}M5.3 8.2l1.9 1.9 3.5-3.9`,
  unknown: `${ring}M5.5 8h5`,
  warning: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1',
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9a4.5 4.5 0 1 0 0-9M10.5 10.5l3.5 3.5',
  theme: 'M13.5 9.5a5.8 5.8 0 1 1-7-7a4.8 4.8 0 0 0 7 7z',
  keyboard: 'M1.5 4h13v8.5h-13zM4.5 7h.1M8 7h.1M11.5 7h.1M5.5 10h5',
  leave: 'M6.5 2.5h-4v11h4M6.5 8h7.5M11 5l3 3-3 3',
  arrow: 'M2.5 8h11M9.5 4l4 4-4 4',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  play: 'M4.5 3l8 5-8 5z',
};

/** @param {keyof typeof outlines} name */
export const icon = name => h('svg.icon', { class: name, viewBox: '0 0 16 16', 'aria-hidden': 'true' }, h('path', { d: outlines[name] }));
