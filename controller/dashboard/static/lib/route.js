// Every view has an address: #/SECTION/NAME?PARAMS.

/** Tells the app to "draw" again, to "load" and draw, or that the page's "params" have changed. */
export const wishes = new EventTarget();
export const redraw = () => void wishes.dispatchEvent(new Event('draw'));
export const reload = () => void wishes.dispatchEvent(new Event('load'));

export function currentRoute() {
  const [path, ...query] = location.hash.replace(/^#\/?/, '').split('?');
  const [section, ...rest] = path.split('/');
  let name = rest.join('/');
  try {
    name = decodeURIComponent(name);
  } catch {
    // A name typed with a bare % stands for itself.
  }
  return { section, name, params: new URLSearchParams(query.join('?')) };
}

/** @param {string} section @param {string} [name] */
export const href = (section, name) => `#/${section}${name ? `/${encodeURIComponent(name)}` : ''}`;

/** Changes the current page's parameters; an empty value removes one. @param {Record<string, string|number>} changes */
export function setParams(changes) {
  const { section, name, params } = currentRoute();
  for (const [key, value] of Object.entries(changes)) {
    if (value === '') params.delete(key);
    else params.set(key, String(value));
  }
  history.replaceState(null, '', href(section, name) + (params.size ? `?${params}` : ''));
  wishes.dispatchEvent(new Event('params'));
}

/** Whether any of the texts holds the page's filter. @param {URLSearchParams} params @param {(string|undefined)[]} texts */
export function matches(params, texts) {
  const query = params.get('q')?.trim().toLowerCase();
  return !query || texts.some(text => text?.toLowerCase().includes(query));
}
