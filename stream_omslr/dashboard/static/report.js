// A backtest's report. Its data is in the file.

import { showAccount } from "./account.js";
import { eventList } from "./alerts.js";
import { hooks, resetPriceScale, setView, showOverlay, showPoints } from "./chart.js";
import { Points } from "./points.js";
import { ZONE, byId, counted, element, money, setText } from "./text.js";

const report = JSON.parse(byId("data").textContent);
const choice = byId("symbol");
let points = null;

function showSymbol(symbol) {
  const chart = report.charts.find((each) => each.symbol === symbol);
  if (!chart) return false;
  choice.selectedIndex = report.charts.indexOf(chart);
  points = new Points(chart);
  points.add(chart);
  showPoints(points);
  resetPriceScale();
  hooks.showAll();
  setText(byId("chart-note"), chart.step > 1 ? `Each candle stands for ${counted(chart.step, "point")}.` : "");
  return true;
}

function goTo(event) {
  if (!showSymbol(event.symbol)) return;
  setView(points.placeOf(event) - 100, points.placeOf(event) + 100);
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
terms.push(allow_short ? "long and short" : "long only", ...Object.entries(params).map(([name, value]) => `${name} = ${JSON.stringify(value)}`));
document.title = `${report.strategy} on ${report.name}`;
setText(byId("title"), document.title);
setText(byId("terms"), terms.join("  ·  "));
setText(byId("remarks"), report.remarks.join(" "));
setText(byId("zone"), `Times are in ${ZONE}. A backtest promises no profit.`);
byId("listings").append(...report.listings.map(table));
showAccount(report.account);
eventList(byId("fills"), goTo)(report.account.fills);
byId("fills-note").hidden = report.account.fills.length > 0;
choice.append(...report.charts.map((chart) => new Option(chart.symbol)));
choice.onchange = () => showSymbol(report.charts[choice.selectedIndex].symbol);
byId("positions").onclick = (event) => showSymbol(event.target.closest("[data-symbol]")?.dataset.symbol);
showSymbol(report.charts[0]?.symbol);
