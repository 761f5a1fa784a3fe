// The paper account: equity against buy-and-hold, and the open positions.

import { Plot } from "./plot.js";
import { DAY, amount, byId, element, momentOf, money, percent, price, setText, signedMoney, toneOf } from "./text.js";
import { colour, onTheme } from "./theme.js";

const MOST_POSITIONS = 200;
const plot = new Plot(byId("equity-curve"), {
  handleScroll: false,
  handleScale: false,
  timeScale: { fixLeftEdge: true, fixRightEdge: true },
  rightPriceScale: { scaleMargins: { top: 0.08, bottom: 0.08 } },
});
const [hold, equity] = [1, 2].map((lineWidth) =>
  plot.chart.addSeries(LightweightCharts.LineSeries, { lineWidth, priceLineVisible: false, priceFormat: { type: "custom", formatter: money } }),
);
onTheme(() => {
  hold.applyOptions({ color: colour("price") });
  equity.applyOptions({ color: colour("accent") });
});

/** Where it is over a day older than the run's newest price. */
function oldDateOf({ symbol, time }, hasDates, newest) {
  return newest - Date.parse(time) > DAY ? `priced ${momentOf({ time }, hasDates(symbol)).slice(0, 10)}` : "";
}

function showPositions(positions, hasDates, newest) {
  const body = byId("positions");
  const rows = positions.toSorted((a, b) => Math.abs(b.quantity * b.price) - Math.abs(a.quantity * a.price)).slice(0, MOST_POSITIONS);
  while (body.rows.length > rows.length) body.lastChild.remove();
  rows.forEach((row, at) => {
    const cells = () => [element("td", "", element("button")), ...Array.from({ length: 4 }, () => element("td"))];
    const line = body.rows[at] ?? body.appendChild(element("tr", "", ...cells()));
    const [name, quantity, entry, last, profit] = line.cells;
    line.dataset.symbol = row.symbol;
    setText(name.firstChild, row.symbol);
    setText(quantity, amount(row.quantity));
    setText(entry, price(row.entry_price));
    setText(last, price(row.price));
    line.cells[0].dataset.priced = oldDateOf(row, hasDates, newest);
    setText(profit, `${signedMoney(row.profit)} ${percent(row.return)}`, `wraps ${toneOf(row.profit)}`);
  });
  const more = positions.length - rows.length;
  setText(byId("positions-note"), more ? `${more} smaller ones are not shown.` : rows.length ? "" : "No open position.");
}

function showOrders(orders) {
  const words = ({ symbol, side, quantity, kind, price: at }) => `${side} ${amount(quantity)} ${symbol} ${kind}${at === null ? "" : ` at ${price(at)}`}`;
  const more = orders.length > MOST_POSITIONS ? `, and ${orders.length - MOST_POSITIONS} more` : "";
  setText(byId("orders"), orders.length ? `Waiting: ${orders.slice(0, MOST_POSITIONS).map(words).join(", ")}${more}.` : "");
}

export function showAccount(account, hasDates = () => false, symbols = []) {
  setText(byId("equity"), money(account.equity));
  setText(byId("growth"), percent(account.return), toneOf(account.return));
  setText(byId("hold"), `buy and hold ${percent(account.buy_and_hold.return)}`);
  setText(byId("cash"), `cash ${money(account.cash)}`);
  const times = [...symbols, ...account.open_positions].map((row) => Date.parse(row.time) || 0);
  showPositions(account.open_positions, hasDates, times.reduce((a, b) => Math.max(a, b), 0));
  showOrders(account.waiting_orders);
  const keys = plot.keysFor(account.outline.map(([time]) => time), (at) => account.outline_samples[at]);
  [equity, hold].forEach((series, column) => series.setData(account.outline.map((row, at) => ({ time: keys[at], value: row[column + 1] }))));
  plot.chart.timeScale().fitContent();
}
