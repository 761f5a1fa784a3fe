// Prices with the optimal lines, pivots and alerts. The axis counts points, as the fit does.

import { axis, colour, makePlot } from "./plots.js";
import { byId, moment, price, setText } from "./text.js";

const holder = byId("chart");
let data = null;
let k = 1;
// [first, last] stream index, or null for all. A reload gets it back.
const remembered = JSON.parse(sessionStorage.getItem("zoom") ?? "{}");
let zoom = null;

const inPrices = (value) => (data.log ? Math.exp(value) : value);
const extent = () => [data.start, data.start + Math.max(data.values.length - 1, 1)];

function timeAt(index) {
  const time = data?.times[Math.round(index) - data.start];
  return time === null || time === undefined ? null : new Date(time).toISOString();
}

function axisLabels(_, indices) {
  const times = indices.map(timeAt).filter(Boolean);
  const span = Date.parse(times.at(-1)) - Date.parse(times[0]);
  const [from, to] = span > 5 * 864e5 ? [0, 10] : span > 864e5 / 2 ? [5, 16] : [11, 19];
  return indices.map((index) => timeAt(index)?.slice(from, to).replace("T", " ") ?? (times.length ? "" : `${index}`));
}

function drawOverlay(plot) {
  if (!data) return;
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  const at = (index, value) => [plot.valToPos(index, "x", true), plot.valToPos(value, "y", true)];
  const stroke = (points, name, width, dash = []) => {
    ctx.beginPath();
    points.forEach((point) => ctx.lineTo(...point));
    Object.assign(ctx, { strokeStyle: colour(name), lineWidth: width * unit, lineCap: "round" });
    ctx.setLineDash(dash.map((length) => length * unit));
    ctx.stroke();
  };
  const marker = ([x, y], corners, name, isFilled) => {
    stroke([...corners, corners[0]].map(([dx, dy]) => [x + dx * unit, y + dy * unit]), isFilled ? "card" : name, 3);
    ctx.fillStyle = colour(isFilled ? name : "card");
    ctx.fill();
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width + 10 * unit, bbox.height);
  ctx.clip();

  for (const [start, stop, slope, intercept] of data.partitions[k - 1] ?? []) {
    const steps = Array.from({ length: 13 }, (_, step) => (step * (stop - start - 1)) / 12);
    const [x] = at(data.start + start - 0.5, 0);
    if (start) stroke([[x, bbox.top], [x, bbox.top + bbox.height]], "price", 1, [2, 5]);
    const line = steps.map((step) => at(data.start + start + step, inPrices(intercept + slope * step)));
    stroke(line, slope > 0 ? "up" : slope < 0 ? "down" : "flat", 2.5);
  }

  const retracted = new Set(data.events.map((event) => event.retracts));
  for (const event of data.events) {
    const known = at(event.index, event.price);
    if (event.event === "trend") {
      const began = at(event.pivot_index, event.pivot_price);
      stroke([began, known], "ink", 1, [1, 4]);
      marker(began, RING, "ink", false);
      marker(known, SHAPES[event.direction], event.direction, !retracted.has(event.id));
    } else if (event.event === "fill") {
      const isBuy = event.side === "buy";
      Object.assign(ctx, { fillStyle: colour("accent"), font: `bold ${12 * unit}px system-ui`, textAlign: "center" });
      ctx.fillText(isBuy ? "B" : "S", known[0], known[1] + (isBuy ? 22 : -20) * unit);
    }
  }
  ctx.restore();
}

const RING = Array.from({ length: 12 }, (_, step) => [3 * Math.cos((step * Math.PI) / 6), 3 * Math.sin((step * Math.PI) / 6)]);
const SHAPES = {
  up: [[0, -8], [7, 5], [-7, 5]],
  down: [[0, 8], [7, -5], [-7, -5]],
  flat: [[-5, -5], [5, -5], [5, 5], [-5, 5]],
};

function showCursor(plot) {
  const at = plot.cursor.idx;
  const index = plot.data[0][at];
  const hint = "Drag or scroll to zoom";
  setText(byId("readout"), index === undefined ? hint : `${moment(timeAt(index), index)}  ·  ${price(plot.data[1][at])}`);
}

function zoomToSelection(plot) {
  const { left, width } = plot.select;
  if (width > 4) setZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  plot.setSelect({ width: 0, height: 0 }, false);
}

const plot = makePlot(holder, {
  scales: { x: { time: false }, y: { range: (_, low, high) => (low === null ? [0, 1] : uPlot.rangeNum(low, high, 0.08, true)) } },
  series: [{}, { stroke: () => colour("price"), width: 1.2, points: { show: false } }],
  axes: [
    axis({ values: axisLabels, space: 105, size: 28, grid: { show: false } }),
    axis({ side: 1, size: 72, values: (_, values) => values.map(price) }),
  ],
  padding: [8, 0, 0, 12],
  cursor: { drag: { x: true, y: false, setScale: false } },
  hooks: { draw: [drawOverlay], setCursor: [showCursor], setSelect: [zoomToSelection] },
});

function setZoom(from, to) {
  if (!data) return;
  const [first, last] = extent();
  const width = Math.max(to - from, 8);
  const start = Math.min(Math.max(from, first), last - width);
  zoom = width >= last - first ? null : [start, start + width];
  const [min, max] = zoom ?? [first, last];
  plot.setScale("x", { min, max });
  sessionStorage.setItem("zoom", JSON.stringify({ symbol: data.symbol, zoom, last }));
  holder.dataset.view = `${Math.round(min)}-${Math.round(max)}`;
}

function zoomBy(factor, anchor = 1, shift = 0) {
  if (!data) return;
  const [from, to] = zoom ?? extent();
  const start = from + (to - from) * (anchor * (1 - factor) + shift);
  setZoom(start, start + (to - from) * factor);
}

const showAll = () => setZoom(0, Infinity);
const KEYS = { "+": [0.6], "=": [0.6], "-": [1 / 0.6], ArrowLeft: [1, 0, -0.2], ArrowRight: [1, 0, 0.2] };
byId("zoom-in").onclick = () => zoomBy(0.6);
byId("zoom-out").onclick = () => zoomBy(1 / 0.6);
byId("zoom-reset").onclick = holder.ondblclick = showAll;
holder.onkeydown = (event) => event.key in KEYS && zoomBy(...KEYS[event.key]);
holder.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoomBy(event.deltaY < 0 ? 0.8 : 1.25, (plot.cursor.left * devicePixelRatio) / plot.bbox.width);
}, { passive: false });

export function showChart(next, segments) {
  const last = data ? extent()[1] : remembered.last;
  if (next.symbol !== data?.symbol) zoom = !data && remembered.symbol === next.symbol ? remembered.zoom : null;
  [data, k] = [next, segments];
  // A view that reaches the newest point keeps up with the feed.
  if (zoom && zoom[1] >= last - 0.5) zoom = zoom.map((edge) => edge + extent()[1] - last);
  plot.setData([data.values.map((_, at) => data.start + at), data.values.map(inPrices)], false);
  setZoom(...(zoom ?? extent()));
  holder.dataset.pivots = (data.partitions[k - 1] ?? []).slice(1).map(([start]) => data.start + start).join(",");
}
