// The list of symbols. Rows are updated in place, so that focus and scrolling survive.

import { ARROWS, byId, element, percent, price, setText } from "./text.js";

const MOST_ROWS = 200;
const HEALTH = { live: "●", stale: "◌", down: "✕", dropping: "!", stored: "▤" };
const body = byId("symbols");

function newRow() {
  return element("tr", "", element("td", "", element("button")), ...Array.from({ length: 5 }, () => element("td")));
}

function compare(a, b, key, sign) {
  if (a[key] === b[key]) return a.symbol < b.symbol ? -1 : 1;
  if (a[key] === null || b[key] === null) return a[key] === null ? 1 : -1;
  return a[key] < b[key] ? -sign : sign;
}

export const trendText = (row) => (row.trend ? `${ARROWS[row.trend]} ${row.trend}` : "–");

export function showSymbols(all, view) {
  const wanted = view.search.trim().toLowerCase();
  const found = all.filter((row) => row.symbol.toLowerCase().includes(wanted));
  const rows = found.sort((a, b) => compare(a, b, view.sort, view.descending ? -1 : 1)).slice(0, MOST_ROWS);
  while (body.rows.length > rows.length) body.lastChild.remove();
  rows.forEach((row, at) => {
    const line = body.rows[at] ?? body.appendChild(newRow());
    const [name, last, trend, age, slope, health] = line.cells;
    if (line.dataset.symbol !== row.symbol) line.dataset.symbol = name.title = row.symbol;
    line.classList.toggle("chosen", row.symbol === view.symbol);
    setText(name.firstChild, row.symbol);
    setText(last, price(row.price));
    setText(trend, trendText(row), row.trend ?? "muted");
    setText(age, `${row.age ?? ""}`);
    setText(slope, percent(row.slope_share));
    setText(health, HEALTH[row.health], row.health);
    health.title = health.ariaLabel = row.health;
  });
  const more = found.length > rows.length ? `${found.length - rows.length} more: search or sort to see them.` : "";
  setText(byId("symbols-note"), !all.length ? "Waiting for the first tick…" : found.length ? more : "No symbol matches.");
  for (const button of document.querySelectorAll("[data-sort]")) {
    const order = view.descending ? "descending" : "ascending";
    button.parentNode.setAttribute("aria-sort", button.dataset.sort === view.sort ? order : "none");
  }
}

body.onkeydown = (event) => {
  const line = event.target.closest("tr");
  const next = { ArrowDown: line.nextSibling, ArrowUp: line.previousSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button").focus();
  next.click();
};
