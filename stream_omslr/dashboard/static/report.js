// A backtest's report. Its data is in the file.

import { showAccount } from "./account.js";
import { eventList } from "./alerts.js";
import { hooks, resetPriceScale, setView, showOverlay, showPoints } from "./chart.js";
import { Points } from "./points.js";
import { ZONE, byId, counted, element, money, setText } from "./text.js";

const report = JSON.parse(byId("data").textContent);
const choice = byId("symbol");
let points = null;

const chartsOf = (symbol) => report.charts.filter((chart) => chart.symbol === symbol);

function showChart(chart) {
  if (!chart) return;
  choice.selectedIndex = report.charts.indexOf(chart);
  points = new Points(chart);
  points.add(chart);
  showPoints(points);
  resetPriceScale();
  hooks.showAll();
  setText(byId("chart-note"), chart.step > 1 ? `Each candle stands for ${counted(chart.step, "point")}.` : "");
}

function goTo(event) {
  showChart(chartsOf(event.symbol).find((chart) => chart.events.some(({ id }) => id === event.id)) ?? chartsOf(event.symbol).at(-1));
  const place = points?.symbol === event.symbol ? points.placeOf(event) : NaN;
  if (Number.isNaN(place)) setText(byId("chart-note"), `This report has no chart of that fill in ${event.symbol}.`);
  else setView(place - 100, place + 100);
  showOverlay({ chosen: event.id });
  byId("chart-card").scrollIntoView({ block: "nearest" });
}

function table([header, rows]) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", `${cell}`)));
  const body = element("tbody", "", ...rows.map((row) => line("td", row)));
  return element("section", "card", element("div", "scroll", element("table", "", element("thead", "", line("th", header)), body)));
}

const { cash, fee_bps, slippage_bps, fill, allow_short, params } = report.settings;
const terms = [`${money(cash)} to start`, `fee ${fee_bps} bps`, `slippage ${slippage_bps} bps`, `fills at the next ${fill}`];
terms.push(allow_short ? "long and short" : "long only", ...report.choices, ...Object.entries(params).map(([name, value]) => `${name} = ${JSON.stringify(value)}`));
document.title = `${report.strategy} on ${report.name}`;
setText(byId("title"), document.title);
setText(byId("terms"), terms.join("  ·  "));
setText(byId("remarks"), report.remarks.join(" "));
setText(byId("zone"), `Times are in ${ZONE}. A backtest promises no profit.`);
byId("listings").append(...report.listings.map(table));
showAccount(report.account);
eventList(byId("fills"), goTo, (symbol) => chartsOf(symbol).at(-1)?.has_dates ?? report.charts[0]?.has_dates)(report.account.fills);
byId("fills-note").hidden = report.account.fills.length > 0;
choice.append(...report.charts.map(({ symbol, every }) => new Option(chartsOf(symbol).length > 1 ? `${symbol}, ${every ?? "ticks"}` : symbol)));
choice.onchange = () => showChart(report.charts[choice.selectedIndex]);
byId("positions").onclick = (event) => showChart(chartsOf(event.target.closest("[data-symbol]")?.dataset.symbol).at(-1));
showChart(chartsOf(report.charts[0]?.symbol).at(-1));
