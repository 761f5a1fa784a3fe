// The scan of all symbols. Rows are updated in place, so that focus and scrolling survive.

import { ARROWS, byId, counted, percent, price, setText, signed, toneOf } from "./text.js";

const ROWS_AT_A_TIME = 100;
const NEW_BEND = 5; // Points.
const HEALTH = { live: "●", stale: "◌", down: "✕", dropping: "!", stored: "▤", waiting: "○" };
const body = byId("symbols");
const scroller = body.closest(".scroll");
const hasMouse = matchMedia("(hover: hover)").matches;
let [room, last, order] = [ROWS_AT_A_TIME, null, {}];

/** Slope and age are the current line's where one is kept, and else the trend's. */
export function scanned(row) {
  const [rate, age, slope] = "line_age" in row ? [row.line_rate, row.line_age, row.line_slope] : [row.slope_share, row.age, row.slope];
  const steepness = rate === null ? null : Math.abs(rate);
  return { ...row, rate, steepness, scan_age: age, scan_slope: slope, line_distance: row.line_distance ?? null, bend_age: row.bend_age ?? null };
}

/** Of a symbol that is listed, and has had no price. */
export const unseenRow = (symbol) => scanned({ symbol, price: null, trend: null, slope_share: null, age: null, slope: null, off_peak: null, health: "waiting" });

export const slopeText = ({ rate, scan_slope }) => (rate !== null ? percent(rate) : scan_slope !== null ? signed(Number(scan_slope.toPrecision(3))) : "");
export const trendText = (row) => (row.trend ? `${ARROWS[row.trend]} ${row.trend}` : "–");

function compare(a, b, key, sign) {
  if (a[key] === b[key]) return a.symbol < b.symbol ? -1 : 1;
  if (a[key] === null || b[key] === null) return a[key] === null ? 1 : -1;
  return a[key] < b[key] ? -sign : sign;
}

function showThumbnail(svg, { thumbnail, scan_slope }) {
  const { prices = [], line = [] } = thumbnail ?? {};
  const paths = [prices.flatMap((height, at) => [Math.round((100 * at) / Math.max(prices.length - 1, 1)), height]).join(" "), line.join(" ")];
  paths.forEach((path, at) => svg.children[at].getAttribute("points") !== path && svg.children[at].setAttribute("points", path));
  svg.setAttribute("class", toneOf(scan_slope));
}

function showRow(line, row, view) {
  const [name, last, trend, picture, slope, age, distance, peak, health] = line.cells;
  if (line.dataset.symbol !== row.symbol) line.dataset.symbol = row.symbol;
  line.classList.toggle("chosen", row.symbol === view.symbol);
  setText(name.firstChild, row.symbol);
  line.title = view.hits?.get(row.symbol) ?? "";
  setText(last, row.price === null ? "no price" : price(row.price), row.price === null ? "stale" : "");
  setText(trend, trendText(row), row.trend ?? "muted");
  showThumbnail(picture.firstChild, row);
  picture.title = row.bend_age === null ? "" : `Bent ${counted(row.bend_age, row.every ? "bar" : "point")} ago`;
  picture.classList.toggle("bent", row.bend_age !== null && row.bend_age < NEW_BEND);
  setText(slope, slopeText(row), toneOf(row.scan_slope));
  setText(age, row.scan_age?.toLocaleString("en-US") ?? "");
  setText(distance, row.line_distance === null ? "" : signed(row.line_distance, 1));
  setText(peak, percent(row.off_peak ?? null, 1).replace(/^.0\.0%$/, "0%"));
  const state = view.health ?? row.health;
  setText(health, HEALTH[state], state);
  health.title = health.ariaLabel = state;
}

/** Returns the rows that match the search. */
export function showSymbols(all, view) {
  last = [all, view];
  const [wanted, asked] = [view.search.trim().toLowerCase(), `${view.sort} ${view.descending} ${view.every} ${view.search}`];
  const found = all.filter((row) => row.symbol.toLowerCase().includes(wanted) && (view.hits?.has(row.symbol) ?? true));
  if (asked !== order.asked) [room, scroller.scrollTop] = [ROWS_AT_A_TIME, 0];
  // Rows keep their places while they are pointed at, so that a click picks what was aimed at.
  const isHeld = asked === order.asked && ((hasMouse && body.matches(":hover")) || body.querySelector(":focus-visible"));
  const placeOf = (row) => order.places.get(row.symbol) ?? all.length;
  found.sort((a, b) => (isHeld && placeOf(a) - placeOf(b)) || compare(a, b, view.sort, view.descending ? -1 : 1));
  order = { asked, places: new Map(found.map((row, at) => [row.symbol, at])) };
  const rows = found.slice(0, room);
  while (body.rows.length > rows.length) body.lastChild.remove();
  rows.forEach((row, at) => showRow(body.rows[at] ?? body.appendChild(byId("symbol-row").content.firstChild.cloneNode(true)), row, view));
  body.parentNode.classList.toggle("no-lines", !all.some((row) => "line_age" in row));
  const more = found.length > rows.length ? `${(found.length - rows.length).toLocaleString("en-US")} more…` : "";
  const narrowed = view.hits ? `It holds for ${view.hits.size.toLocaleString("en-US")} of ${counted(all.length, "symbol")}. ` : "";
  setText(byId("symbols-note"), !all.length ? "Waiting for the first tick…" : found.length ? `${narrowed}${more}` : narrowed || "No symbol matches.");
  for (const button of document.querySelectorAll("[data-sort]")) {
    button.parentNode.setAttribute("aria-sort", button.dataset.sort !== view.sort ? "none" : view.descending ? "descending" : "ascending");
  }
  return found;
}

scroller.onscroll = () => {
  if (body.rows.length < room || scroller.scrollTop + 3 * scroller.clientHeight < scroller.scrollHeight) return;
  room += ROWS_AT_A_TIME;
  showSymbols(...last);
};
body.onkeydown = (event) => {
  const line = event.target.closest("tr");
  const next = { ArrowDown: line.nextSibling, ArrowUp: line.previousSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button").focus();
  next.click();
};
