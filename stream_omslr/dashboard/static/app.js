// Polls the server and keeps the view in the address, so that a reload loses nothing.

import { showAccount } from "./account.js";
import { eventList } from "./alerts.js";
import { get, showFailure, showFeed } from "./api.js";
import { showOverlay } from "./chart.js";
import { showLines } from "./lines.js";
import { LiveChart } from "./live.js";
import { News } from "./news.js";
import { scanned, showSymbols, slopeText, trendText, unseenRow } from "./symbols.js";
import { ZONE, byId, counted, element, momentOf, price, setText, toneOf } from "./text.js";
import { hits, narrowBy } from "./where.js";
import { showWorkers } from "./workers.js";

const EARLIER_SORTS = { slope_share: "steepness", rate: "steepness", age: "scan_age" }; // Bookmarks may have these.

function viewOfAddress() {
  const saved = new URLSearchParams(location.hash.slice(1));
  const texts = { symbol: saved.get("symbol"), every: saved.get("every"), search: saved.get("search") ?? "", where: saved.get("where") ?? "", kind: saved.get("kind") };
  const switches = Object.fromEntries(["descending", "meet", "alone"].map((name) => [name, saved.has(name)]));
  const sort = saved.get("sort") ?? "symbol";
  return { ...texts, ...switches, k: Math.max(Math.floor(Number(saved.get("k"))), 0) || null, sort: EARLIER_SORTS[sort] ?? sort };
}

const view = viewOfAddress();
let state = { symbols: [], edition: "", timeframes: [], run: null };
let [bySymbol, matches, orders, isLost] = [new Map(), [], [], false];
let drawn = {}; // What the chart shows.

const chosenRow = () => bySymbol.get(view.symbol) ?? state.symbols[0];
const chosenFrame = () => view.every ?? state.timeframes[0];
const hasDates = (symbol) => bySymbol.get(symbol)?.has_dates;
const listFills = eventList(byId("fills"), goTo, hasDates);
const news = new News(goTo, hasDates, lose);
const chart = new LiveChart((isPast, inSight) => {
  news.follow(isPast, inSight);
  drawLines();
});

function lose() {
  isLost = true;
  showFailure();
  drawSymbols();
}

function drawLines() {
  if (!chart.newest) return;
  showLines(chart.newest, { k: view.k, meet: view.meet, run: drawn.run });
  showOverlay({ orders: orders.filter((order) => order.symbol === chart.newest.symbol && order.price !== null) });
  byId("final-key").hidden = !chart.newest.events.some((event) => event.event === "segment");
  byId("condition-key").hidden = !chart.newest.events.some((event) => event.event === "condition");
  byId("line-key").hidden = !chart.newest.line;
}

/** Of the chart that is drawn, which is not the one that was asked for while the server does not answer. */
function drawHeading() {
  const row = scanned(chart.newest.row);
  const unit = row.every ? "bar" : "point";
  const [hasLine, slope] = ["line_age" in row, `${slopeText(row)} a ${unit}`];
  const trend = row.trend ? `${trendText(row)} for ${counted(row.age, unit)}${hasLine ? "" : `, ${slope}`}` : "no trend";
  setText(byId("name"), row.symbol);
  setText(byId("last"), price(row.price));
  setText(byId("trend"), trend, row.trend ?? "muted");
  setText(byId("line"), hasLine && row.line_age !== null ? `line ${slope} for ${counted(row.line_age, unit)}` : "", toneOf(row.scan_slope));
  for (const button of byId("timeframes").children) button.setAttribute("aria-pressed", button.textContent === (row.every ?? "tick"));
  document.title = `${row.symbol} ${price(row.price)} · stream-omslr`;
}

function drawSymbols() {
  const health = isLost ? "down" : state.feed === "ended" ? "stored" : null;
  matches = showSymbols([...state.symbols, ...(state.unseen ?? []).map(unseenRow)], { ...view, symbol: chosenRow()?.symbol, health, hits });
  const why = state.unseen?.includes(view.symbol) ? `${view.symbol} has had no price yet.` : `This run has no ${view.symbol}.`;
  setText(byId("absent"), view.symbol && chosenRow() && !bySymbol.has(view.symbol) ? why : "");
}

async function loadChart() {
  const wanted = () => JSON.stringify([state.run, chosenRow()?.symbol, chosenFrame()]);
  const [row, asked] = [chosenRow(), wanted()];
  if (!row || (row.every ?? "tick") !== chosenFrame()) return;
  const [isNew, stamp] = [drawn.asked !== asked, `${row.points} ${row.offered} ${news.last}`];
  // A long list of symbols is refreshed seldom, so it cannot say whether this one has moved.
  if (!isNew && drawn.stamp === stamp && (state.symbols.length < 100 || state.feed !== "live")) return;
  const newest = await get("chart", { symbol: row.symbol, every: chosenFrame(), ...(isNew && { stored: 1 }) }).catch((error) => {
    if (![404, 503].includes(error.status)) throw error;
    setText(byId("absent"), `No chart of ${row.symbol}: ${error.status === 404 ? "it has no point yet" : error.message}.`);
  });
  if (!newest || asked !== wanted()) return;
  const isOpened = drawn.asked !== asked;
  if (!isOpened && !chart.update(newest)) return;
  drawn = { asked, stamp, run: state.run };
  if (isOpened) chart.open(newest);
  drawHeading();
  drawLines();
}

function drawCounts() {
  const { ticks, alerts, rejected } = state.counts;
  const counts = [counted(ticks, "tick"), counted(alerts, "alert")];
  if (rejected) counts.push(`${rejected.toLocaleString("en-US")} rejected`);
  let since = state.workers ? " in all" : "";
  if (state.counted_since) since = ` since ${momentOf({ time: state.counted_since }).slice(0, -3)}`;
  setText(byId("counts"), `${[counted(state.symbols.length, "symbol"), ...counts].join("  ·  ")}${since}`);
}

async function loadSymbols() {
  const [{ every }, held] = [view, state];
  const next = await get("symbols", { edition: held.edition, ...(every && { every }) }).catch((error) => {
    if (error.status === 404 && every) view.every = null; // The run no longer has it.
    else throw error;
  });
  if (every !== view.every) return loadSymbols();
  if (next.run !== state.run) {
    const buttons = next.timeframes.map((name) => Object.assign(element("button", "", name), { onclick: () => change({ every: name }) }));
    byId("timeframes").replaceChildren(...buttons);
    orders = [];
  }
  const isSame = next.edition === state.edition && next.feed === state.feed && !isLost;
  [state, isLost] = [{ ...next, symbols: next.symbols?.map(scanned) ?? held.symbols }, false];
  bySymbol = new Map(state.symbols.map((row) => [row.symbol, row]));
  drawCounts();
  byId("where").hidden = Boolean(state.workers);
  byId("account-card").hidden = byId("fill-key").hidden = !state.paper;
  byId("rests").hidden = !state.account_rests;
  showFeed(state);
  showWorkers(state.workers);
  if (!isSame) drawSymbols();
}

const loadNews = () => news.load(state.run, view.kind, view.alone && chosenRow()?.symbol);

async function refresh() {
  await loadSymbols();
  await loadNews();
  await loadChart();
  if (!state.paper) return;
  const account = await get("account");
  showAccount(account, hasDates, state.symbols);
  listFills(account.fills, state.run);
  byId("fills-note").hidden = account.fills.length > 0;
  orders = account.waiting_orders;
  drawLines();
}

async function poll() {
  if (!document.hidden) await refresh().catch(lose);
  setTimeout(poll, state.feed === "stored" ? 5000 : state.symbols.length > 100 ? 1000 : 500);
}

function drawControls() {
  if (byId("search").value !== view.search) byId("search").value = view.search;
  narrowBy(view.where, drawSymbols);
  byId("kind").value = view.kind ?? "alerts";
  byId("alone").checked = view.alone;
}

async function change(changes) {
  Object.assign(view, changes);
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`);
  drawControls();
  drawSymbols();
  drawLines();
  try {
    if ("every" in changes) await loadSymbols();
    if ("every" in changes || "symbol" in changes) await loadChart();
    if ("kind" in changes || "alone" in changes || ("symbol" in changes && view.alone)) await loadNews();
  } catch {
    lose();
  }
}

/** An event of a timeframe that the run no longer has is shown on the first. */
async function goTo(event) {
  if (!event.symbol) return;
  const own = "every" in event ? (event.every ?? "tick") : "index" in event ? null : chosenFrame();
  const every = state.timeframes.includes(own) ? own : state.timeframes[0];
  await change({ symbol: event.symbol, ...(every !== chosenFrame() && { every }) });
  if ("index" in event && drawn.asked === JSON.stringify([state.run, event.symbol, every])) await chart.goTo(event).catch(lose);
  byId("chart-card").scrollIntoView({ block: "nearest" });
}

byId("k").oninput = (event) => change({ k: Number(event.target.value) });
byId("auto").onclick = () => change({ k: null });
byId("meet").onclick = () => change({ meet: !view.meet });
byId("kind").onchange = (event) => change({ kind: event.target.value });
byId("alone").onchange = (event) => change({ alone: event.target.checked });
byId("search").oninput = (event) => change({ search: event.target.value });
byId("where").oninput = (event) => change({ where: event.target.value });
byId("search").onkeydown = (event) => {
  const exact = matches.find((row) => row.symbol.toLowerCase() === view.search.trim().toLowerCase());
  if (event.key === "Enter" && matches.length) change({ symbol: (exact ?? matches[0]).symbol });
};
byId("symbols").onclick = byId("positions").onclick = (event) => {
  const symbol = event.target.closest("[data-symbol]")?.dataset.symbol;
  if (symbol) change({ symbol }).then(() => event.detail && byId("chart-card").scrollIntoView({ block: "nearest" }));
};
for (const button of document.querySelectorAll("[data-sort]")) {
  const { sort, first } = button.dataset;
  button.onclick = () => change({ sort, descending: view.sort === sort ? !view.descending : first === "descending" });
}
document.onkeydown = (event) => {
  if (event.key !== "/" || event.target.matches("input[type=search]")) return;
  event.preventDefault();
  byId("search").focus();
};
onhashchange = () => change(viewOfAddress());

setText(byId("zone"), `Times are in ${ZONE}. Alerts describe the past.`);
drawControls();
poll();
