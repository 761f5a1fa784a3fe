// The slider over k, under the curve of error against k.

import { axis, colour, makePlot } from "./plots.js";
import { byId, price, setText } from "./text.js";

let shown = { k: 1, auto: 1 };

function markChoices(plot) {
  const { ctx } = plot;
  const unit = devicePixelRatio;
  const at = (k) => [plot.valToPos(k, "x", true), plot.valToPos(plot.data[1][k - 1], "y", true)];
  if (!plot.data[1].length) return;
  ctx.save();
  Object.assign(ctx, { fillStyle: colour("accent"), strokeStyle: colour("ink"), lineWidth: 1.2 * unit });
  ctx.beginPath();
  ctx.arc(...at(shown.k), 4.5 * unit, 0, 7);
  ctx.fill();
  const [x, y] = at(shown.auto);
  ctx.beginPath();
  ctx.arc(x, y, 8 * unit, 0, 7);
  ctx.stroke();
  Object.assign(ctx, { fillStyle: colour("ink"), font: `${11 * unit}px system-ui`, textAlign: "center" });
  ctx.fillText("auto", x, y - 16 * unit);
  ctx.restore();
}

const plot = makePlot(byId("curve"), {
  scales: { x: { time: false }, y: { range: (_, __, high) => [0, high || 1] } },
  series: [{}, { stroke: () => colour("accent"), width: 1.5, points: { show: true, size: 4 } }],
  axes: [
    axis({ incrs: [1, 2, 5, 10, 20, 50, 100, 1000], space: 22, size: 22, grid: { show: false } }),
    axis({ size: 58, space: 25, values: (_, values) => values.map((value) => `${Number(value.toPrecision(2))}`) }),
  ],
  padding: [22, 14, 0, 0],
  cursor: { show: false },
  hooks: { draw: [markChoices] },
});

/** Shows the choice, and returns the k to draw: `wanted` if it fits, or the automatic one if null. */
export function showSegments(data, wanted) {
  const k = Math.max(Math.min(wanted ?? data.auto_k, data.sse.length), 1);
  const errors = data.sse.map((sse) => sse / data.values.length);
  shown = { k, auto: data.auto_k };
  Object.assign(byId("k"), { max: Math.max(errors.length, 1), value: k });
  byId("auto").setAttribute("aria-pressed", wanted === null);
  setText(byId("k-text"), errors.length ? `k = ${k}  ·  GMSE ${price(Number(errors[k - 1].toPrecision(3)))}` : "");
  plot.setData([errors.map((_, at) => at + 1), errors]);
  return k;
}
