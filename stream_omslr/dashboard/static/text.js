// Numbers and times as text, and the one way text gets into the page: never as markup.

export const byId = (id) => document.getElementById(id);
export const ARROWS = { up: "▲", down: "▼", flat: "■" };
export const DAY = 86_400_000;

export function setText(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const cents = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const digits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 6 });
const fewDigits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 5 });
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
const powers = new Intl.NumberFormat("en-US", { notation: "scientific", maximumSignificantDigits: 4 });
const written = (format, value) => (Math.abs(value) >= 1e13 ? powers : format).format(value);

export const money = (value) => written(cents, value);
export const signedMoney = (value) => `${value < 0 ? "−" : "+"}${written(Math.abs(value) >= 1e9 ? compact : cents, Math.abs(value))}`;
export const signed = (value, decimals) => `${value < 0 ? "−" : "+"}${decimals ? Math.abs(value).toFixed(decimals) : Math.abs(value)}`;
export const price = (value) => written(Math.abs(value) >= 1000 ? cents : Math.abs(value) < 0.001 ? fewDigits : digits, value);
export const amount = (value) => written(Math.abs(value) >= 10_000 ? compact : digits, value);
export const counted = (count, noun) => `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
export const toneOf = (change) => (change < 0 ? "down" : change > 0 ? "up" : "flat");

export function percent(share, decimals) {
  if (share === null) return "";
  const size = Math.abs(100 * share);
  decimals ??= size >= 10 ? 1 : size >= 0.1 || !size ? 2 : size >= 0.01 ? 3 : 4;
  return `${share < 0 ? "−" : "+"}${size >= 10_000 ? written(compact, size) : size.toFixed(decimals)}%`;
}

export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** What the viewer's clock shows, read as if it were UTC. A date alone is the same date everywhere. */
export const onTheWall = (time, isDate) => (isDate ? time : time - 60_000 * new Date(time).getTimezoneOffset());

export function moment(time, index, isDate) {
  if (time === null || Number.isNaN(time)) return `#${index}`;
  return new Date(onTheWall(time, isDate)).toISOString().slice(0, isDate ? 10 : 19).replace("T", " ");
}

/** Midnight UTC is a date only for a symbol whose ticks are dates. */
export function momentOf({ time, index }, hasDates) {
  return moment(Date.parse(time), index, hasDates && Date.parse(time) % DAY === 0);
}
