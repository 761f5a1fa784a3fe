// Polls the server and keeps the view in the address, so that a reload loses nothing.

import { showAccount } from "./account.js";
import { eventList } from "./alerts.js";
import { showOverlay } from "./chart.js";
import { LiveChart } from "./live.js";
import { showSegments } from "./segments.js";
import { showSymbols, trendText } from "./symbols.js";
import { ZONE, byId, counted, element, percent, price, setText } from "./text.js";

const MOST_ALERTS = 100;
const FEED = {
  live: ["● Live", ""],
  stored: ["▤ Stored", ""],
  stale: ["◌ Stale", "The feed is connected, but every symbol has gone quiet."],
  dropping: ["! Dropping", "Most ticks of a symbol are being dropped. The list of alerts says why."],
  down: ["✕ Feed down", "The feed is down. These prices are old; the monitor keeps trying to reconnect."],
  lost: ["✕ No connection", "This page has lost its connection to stream-omslr. It keeps trying to reconnect."],
};

const saved = new URLSearchParams(location.hash.slice(1));
const view = {
  symbol: saved.get("symbol"),
  every: saved.get("every"),
  k: Math.floor(Number(saved.get("k"))) || null,
  sort: saved.get("sort") ?? "symbol",
  descending: saved.has("descending"),
  search: saved.get("search") ?? "",
};
const alerts = { all: [], seq: 0, inSight: [], showsAll: true, isPast: false };
let state = { symbols: [], timeframes: [], run: null };
let drawn = {}; // What the chart was last asked for, and the symbol's state then.

async function get(route, query = {}) {
  const address = `${location.origin}${location.pathname}api/${route}?${new URLSearchParams(query)}`;
  const response = await fetch(address, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw Object.assign(new Error(`${route}: HTTP ${response.status}`), { status: response.status });
  return response.json();
}

function showFeed(name) {
  setText(byId("feed"), FEED[name][0], `pill ${name === "lost" ? "down" : name}`);
  setText(byId("banner"), FEED[name][1]);
  byId("banner").hidden = !FEED[name][1];
}

const lose = () => showFeed("lost");
const chosenRow = () => state.symbols.find((row) => row.symbol === view.symbol) ?? state.symbols[0];
const chosenFrame = () => view.every ?? state.timeframes[0];
const [listAlerts, listFills] = ["alerts", "fills"].map((id) => eventList(byId(id), goTo));
const chart = new LiveChart(get, (isPast, inSight) => {
  if (isPast !== alerts.isPast && !document.activeElement.closest("#alerts")) alerts.showsAll = !isPast;
  Object.assign(alerts, { isPast, inSight });
  drawAlerts();
});

function drawAlerts() {
  const order = (a, b) => Date.parse(a.time) - Date.parse(b.time) || a.index - b.index;
  const events = (alerts.showsAll ? alerts.all : alerts.inSight.sort(order)).slice(-MOST_ALERTS);
  listAlerts(events);
  byId("alerts-note").hidden = events.length > 0;
  byId("alerts-all").setAttribute("aria-pressed", alerts.showsAll);
  byId("alerts-here").setAttribute("aria-pressed", !alerts.showsAll);
}

function drawLines() {
  if (!chart.newest) return;
  showOverlay({ lines: chart.newest.partitions[showSegments(chart.newest, view.k) - 1] ?? [] });
  byId("final-key").hidden = !chart.newest.events.some((event) => event.event === "segment");
}

function drawSymbols() {
  const row = chosenRow();
  showSymbols(state.symbols, { ...view, symbol: row?.symbol });
  for (const button of byId("timeframes").children) button.setAttribute("aria-pressed", button.textContent === chosenFrame());
  if (!row) return;
  const unit = row.every ? "bar" : "point";
  const trend = row.trend ? `${trendText(row)} for ${counted(row.age, unit)}, ${percent(row.slope_share)} a ${unit}` : "no trend";
  setText(byId("name"), row.symbol);
  setText(byId("last"), price(row.price));
  setText(byId("trend"), trend, row.trend ?? "muted");
  document.title = `${row.symbol} ${price(row.price)} · stream-omslr`;
}

async function loadChart(hasNews) {
  const wanted = () => JSON.stringify([state.run, chosenRow()?.symbol, chosenFrame()]);
  const [row, asked] = [chosenRow(), wanted()];
  if (!row) return;
  const [isNew, stamp] = [drawn.asked !== asked, `${row.points} ${row.time} ${row.price}`];
  // A long list of symbols is refreshed seldom, so it cannot say whether this one has moved.
  if (!isNew && !hasNews && drawn.stamp === stamp && (state.symbols.length < 100 || state.feed !== "live")) return;
  const newest = await get("chart", { symbol: row.symbol, every: chosenFrame(), ...(isNew && { stored: 1 }) });
  if (asked !== wanted()) return;
  if (drawn.asked !== asked) chart.open(newest);
  else if (!chart.update(newest)) return;
  drawn = { asked, stamp };
  drawLines();
}

async function loadSymbols() {
  const every = view.every;
  const next = await get("symbols", every ? { every } : {}).catch((error) => {
    if (error.status === 404) view.every = null; // The run no longer has it.
    else throw error;
  });
  if (every !== view.every) return loadSymbols();
  if (next.run !== state.run) {
    Object.assign(alerts, { all: [], seq: 0 });
    const buttons = next.timeframes.map((name) => Object.assign(element("button", "", name), { onclick: () => change({ every: name }) }));
    byId("timeframes").replaceChildren(...buttons);
  }
  state = next;
  const { ticks, alerts: raised, rejected } = state.counts;
  const counts = [counted(state.symbols.length, "symbol"), counted(ticks, "tick"), counted(raised, "alert")];
  setText(byId("counts"), [...counts, ...(rejected ? [`${rejected.toLocaleString("en-US")} rejected`] : [])].join("  ·  "));
  byId("account-card").hidden = byId("fill-key").hidden = !state.paper;
  showFeed(state.feed);
  drawSymbols();
}

async function refresh() {
  await loadSymbols();
  const { events } = await get("events", { after: alerts.seq, limit: 5 * MOST_ALERTS });
  alerts.seq = events.at(-1)?.seq ?? alerts.seq;
  // Final segments come often, and would bury the alerts.
  alerts.all = [...alerts.all, ...events.filter((event) => event.event !== "segment")].slice(-MOST_ALERTS);
  await loadChart(events.some((event) => event.symbol === chart.newest?.symbol));
  drawAlerts();
  if (!state.paper) return;
  const account = await get("account");
  showAccount(account);
  listFills(account.fills);
  byId("fills-note").hidden = account.fills.length > 0;
}

async function poll() {
  if (!document.hidden) await refresh().catch(lose);
  setTimeout(poll, state.feed === "stored" ? 5000 : state.symbols.length > 100 ? 1000 : 500);
}

async function change(changes) {
  Object.assign(view, changes);
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`);
  drawSymbols();
  drawLines();
  if ("every" in changes) await loadSymbols().catch(lose);
  if ("every" in changes || "symbol" in changes) await loadChart(false).catch(lose);
}

async function goTo(event) {
  if (!state.symbols.some((row) => row.symbol === event.symbol)) return;
  const every = "every" in event ? (event.every ?? "tick") : "index" in event ? state.timeframes[0] : chosenFrame();
  const isKept = state.timeframes.includes(every);
  await change({ symbol: event.symbol, ...(isKept && every !== chosenFrame() && { every }) });
  if (isKept && "index" in event) await chart.goTo(event);
  byId("chart-card").scrollIntoView({ block: "nearest" });
}

byId("k").oninput = (event) => change({ k: Number(event.target.value) });
byId("auto").onclick = () => change({ k: null });
byId("search").value = view.search;
byId("search").oninput = (event) => change({ search: event.target.value });
byId("symbols").onclick = byId("positions").onclick = (event) => {
  const symbol = event.target.closest("[data-symbol]")?.dataset.symbol;
  if (symbol) change({ symbol }).then(() => event.detail && byId("chart-card").scrollIntoView({ block: "nearest" }));
};
byId("alerts-all").onclick = byId("alerts-here").onclick = (event) => {
  alerts.showsAll = event.target === byId("alerts-all");
  drawAlerts();
};
for (const button of document.querySelectorAll("[data-sort]")) {
  const sort = button.dataset.sort;
  button.onclick = () => change({ sort, descending: view.sort === sort && !view.descending });
}
document.onkeydown = (event) => {
  if (event.key !== "/" || event.target === byId("search")) return;
  event.preventDefault();
  byId("search").focus();
};

setText(byId("zone"), `Times are in ${ZONE}. Alerts describe the past.`);
poll();
