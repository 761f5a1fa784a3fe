// The paper account.

import { axis, colour, makePlot } from "./plots.js";
import { byId, money, percent, price, setText } from "./text.js";

const plot = makePlot(byId("equity-curve"), {
  scales: { x: { time: false } },
  series: [{}, { stroke: () => colour("accent"), width: 1.5, points: { show: false } }],
  axes: [axis({ size: 0, values: () => [], grid: { show: false } }), axis({ size: 60, space: 25 })],
  padding: [8, 4, 8, 0],
  cursor: { show: false },
});

export function showAccount(account) {
  const held = Object.entries(account.positions).map(([symbol, quantity]) => `${symbol} ${price(quantity)}`);
  setText(byId("equity"), money(account.equity));
  setText(byId("growth"), percent(account.return), account.return < 0 ? "down" : "up");
  setText(byId("positions"), `Cash ${money(account.cash)}  ·  ${held.length ? held.join("  ·  ") : "no positions"}`);
  byId("positions").title = held.join("\n");
  plot.setData([account.curve.map(([tick]) => tick), account.curve.map(([, equity]) => equity)]);
}
