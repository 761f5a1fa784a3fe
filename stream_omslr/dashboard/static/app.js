// Polls the server and keeps the view in the address, so that a reload loses nothing.

import { showAccount } from "./account.js";
import { MOST_ALERTS, addAlerts, clearAlerts } from "./alerts.js";
import { showChart } from "./chart.js";
import { showSegments } from "./segments.js";
import { showSymbols, trendText } from "./symbols.js";
import { byId, percent, price, setText } from "./text.js";

const FEED = {
  live: ["● Live", ""],
  stale: ["◌ Stale", "The feed is connected, but every symbol has gone quiet."],
  down: ["✕ Feed down", "The feed is down. These prices are old; the monitor keeps trying to reconnect."],
  lost: ["✕ No connection", "This page has lost its connection to stream-omslr. It keeps trying to reconnect."],
};

const saved = new URLSearchParams(location.hash.slice(1));
const view = {
  symbol: saved.get("symbol"),
  k: Math.floor(Number(saved.get("k"))) || null,
  sort: saved.get("sort") ?? "symbol",
  descending: saved.has("descending"),
  search: saved.get("search") ?? "",
};
let symbols = [];
let chart = null;
let chartPoints = null;
let run = null;
let lastEvent = 0;

async function get(route, query = {}) {
  const address = `${location.origin}${location.pathname}api/${route}?${new URLSearchParams(query)}`;
  const response = await fetch(address, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(`${route}: HTTP ${response.status}`);
  return response.json();
}

function showFeed(state) {
  setText(byId("feed"), FEED[state][0], `pill ${state === "lost" ? "down" : state}`);
  setText(byId("banner"), FEED[state][1]);
  byId("banner").hidden = state === "live";
}

const chosenRow = () => symbols.find((row) => row.symbol === view.symbol) ?? symbols[0];
const drawChart = () => chart && showChart(chart, showSegments(chart, view.k));

function drawSymbols() {
  const row = chosenRow();
  showSymbols(symbols, { ...view, symbol: row?.symbol });
  if (!row) return;
  const trend = row.trend ? `${trendText(row)} for ${row.age} points, ${percent(row.slope_share)} a point` : "no trend";
  setText(byId("name"), row.symbol);
  setText(byId("last"), price(row.price));
  setText(byId("trend"), trend, row.trend ?? "muted");
  document.title = `${row.symbol} ${price(row.price)} · stream-omslr`;
}

async function loadChart(force) {
  const row = chosenRow();
  if (!row || (!force && chart?.symbol === row.symbol && chartPoints === row.points)) return;
  const next = await get("chart", { symbol: row.symbol });
  if (next.symbol !== chosenRow()?.symbol) return;
  [chart, chartPoints] = [next, row.points];
  drawChart();
}

async function refresh() {
  const state = await get("symbols");
  if (state.run !== run) {
    [run, lastEvent, chart] = [state.run, 0, null];
    clearAlerts();
  }
  symbols = state.symbols;
  const { ticks, alerts, rejected } = state.counts;
  const counts = { symbols: symbols.length, ticks, alerts, rejected };
  setText(byId("counts"), Object.entries(counts).map(([name, count]) => `${count.toLocaleString("en-US")} ${name}`).join("  ·  "));
  showFeed(state.feed);
  drawSymbols();
  byId("account-card").hidden = byId("fill-key").hidden = !state.paper;
  document.querySelector("main").classList.toggle("paper", state.paper);
  const { events } = await get("events", { after: lastEvent, limit: MOST_ALERTS });
  lastEvent = events.at(-1)?.seq ?? lastEvent;
  addAlerts(events);
  await loadChart(events.some((event) => event.symbol === chart?.symbol));
  if (state.paper) showAccount(await get("account"));
}

async function poll() {
  if (!document.hidden) await refresh().catch(() => showFeed("lost"));
  setTimeout(poll, symbols.length > 100 ? 1000 : 500);
}

function change(changes) {
  Object.assign(view, changes);
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`);
  drawSymbols();
  drawChart();
  loadChart(false).catch(() => showFeed("lost"));
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  drawChart();
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const followTheme = () => setTheme(localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light"));
prefersDark.onchange = followTheme;
byId("theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  followTheme();
};
byId("k").oninput = (event) => change({ k: Number(event.target.value) });
byId("auto").onclick = () => change({ k: null });
byId("search").value = view.search;
byId("search").oninput = (event) => change({ search: event.target.value });
byId("symbols").onclick = byId("alerts").onclick = (event) => {
  const symbol = event.target.closest("[data-symbol]")?.dataset.symbol;
  if (symbol) change({ symbol });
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

followTheme();
poll();
