// Numbers for people. An absent value is zero, as it is in the API.

/** A yield, as the API's explanations write it. @param {number} [ratio] */
export const decimal = (ratio = 0) => ratio.toFixed(2);

/** @param {number} [value] */
export const cores = (value = 0) => value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0);

const grouping = new Intl.NumberFormat('en');

/** @param {number} [value] */
export const integer = (value = 0) => grouping.format(value);

/** @param {number|undefined} value @param {string} noun */
export const count = (value, noun) => `${integer(value)} ${noun}${value === 1 ? '' : 's'}`;

/** @param {string|number} [bytes] */
export function size(bytes = 0) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, Number(bytes))) / 10));
  const value = Number(bytes) / 1024 ** power;
  return `${Number(value.toFixed(value < 100 ? 1 : 0))} ${units[power]}`;
}

/** @param {string} [duration] like "1.5s" */
export const seconds = (duration = '0s') => parseFloat(duration);

/** @param {number} time in seconds */
export function span(time) {
  if (time > 0 && time < 1) return `${Math.ceil(time * 1000)} ms`;
  if (time < 59.5) return `${Math.round(time)} s`;
  if (time < 3570) return `${Math.round(time / 60)} min`;
  return time < 2 * 86400 ? `${Number((time / 3600).toFixed(1))} h` : `${Math.round(time / 86400)} days`;
}

const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const minuteOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'short', hourCycle: 'h23' });
const day = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });

/** The time of day, with the date unless it is today. @param {string|number} [time] */
export function clock(time, withSeconds = true) {
  if (!time) return '–';
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return (today ? '' : `${day.format(date)} `) + (withSeconds ? timeOfDay : minuteOfDay).format(date);
}

/** Turns "HOST_STATE_UP" into "up". @param {string} [name] */
export const word = (name = '') => name.replace(/^(\w+_STATE|MODE|PHASE|STAGE|STEP|CLASS|SHARING|POWER_STEP|POWER|MAINTENANCE)_/, '').replaceAll('_', ' ').toLowerCase();

/** Capitalises the API's messages, unless they may start with a name. @param {string} [text] */
export const sentence = (text = '') => text.replace(/^[a-z]+ /, first => first[0].toUpperCase() + first.slice(1));

export const byName = new Intl.Collator('en', { numeric: true }).compare;
