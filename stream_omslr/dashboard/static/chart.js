// The price chart: candles and volume where there are bars, and a line where there are none.

import { drawOverlay } from "./overlay.js";
import { Plot } from "./plot.js";
import { amount, byId, price, setText } from "./text.js";
import { colour, onTheme } from "./theme.js";

const holder = byId("chart");
const plot = new Plot(holder);
const scale = plot.chart.timeScale();
const volume = plot.chart.addSeries(LightweightCharts.HistogramSeries, { priceScaleId: "", lastValueVisible: false, priceLineVisible: false });
const candles = plot.chart.addSeries(LightweightCharts.CandlestickSeries, { borderVisible: false });
const line = plot.chart.addSeries(LightweightCharts.LineSeries, { lineWidth: 1, crosshairMarkerVisible: false });
volume.priceScale().applyOptions({ scaleMargins: { top: 0.85, bottom: 0 } });

const MARGIN = 0.03; // Of the view, left free after the newest point.
const FEWEST = 8; // Points in sight.
const scene = { points: null, lines: [], meet: false, line: null, orders: [], chosen: null };
let [rows, start, shown, hovered, repaint] = [[], 0, line, undefined, () => {}];
let asked = null; // The library applies a range only with its next frame.
let [isPressed, settling] = [false, 0];

export const hooks = {
  moved: () => {},
  touched: () => {},
  showAll: () => setView(start, start + rows.length - 1),
  bounds: () => [start, start + rows.length - 1, Infinity], // The first and last point there is, and the most in sight.
};
export const isDragged = () => isPressed;
export const hasCandles = () => shown === candles;
export const chartWidth = () => holder.clientWidth;

function render({ context, mediaSize }) {
  if (!rows.length) return;
  const [zero, one] = [0, 1].map((place) => scale.logicalToCoordinate(place));
  const at = (index, value) => [zero + (index - start) * (one - zero), shown.priceToCoordinate(value)];
  holder.dataset.markers = drawOverlay(context, mediaSize, at, scene);
  byId("crowded").hidden = holder.dataset.markers !== "edge";
}

const views = [{ zOrder: () => "top", renderer: () => ({ draw: (target) => target.useMediaCoordinateSpace(render) }) }];
line.attachPrimitive({ paneViews: () => views, attached: ({ requestUpdate }) => (repaint = requestUpdate) });

function showReadout() {
  const at = hovered in rows ? hovered : rows.length - 1;
  const row = rows[at];
  if (!row) return setText(byId("readout"), "");
  const bar = hasCandles() ? `O\u00a0${price(row.open)}  H\u00a0${price(row.high)}  L\u00a0${price(row.low)}  C\u00a0` : "";
  setText(byId("readout"), `${plot.moment(at)}   ${bar}${price(row.close)}${row.volume === null ? "" : `  Vol\u00a0${amount(row.volume)}`}`);
}

/** The first and last point in sight. */
export function getView() {
  const range = scale.getVisibleLogicalRange();
  return asked ?? (range ? [start + range.from, start + (range.to + MARGIN * range.from) / (1 + MARGIN)] : [start, start]);
}

export function setView(from, to) {
  const view = (asked = [from, Math.max(to, from + FEWEST)]);
  scale.setVisibleLogicalRange({ from: from - start, to: view[1] + MARGIN * (view[1] - from) - start });
  requestAnimationFrame(() => requestAnimationFrame(() => asked === view && (asked = null)));
  noteView();
}

/** The nearest view that is full of points. */
function bounded(from, to) {
  const [first, last, most] = hooks.bounds();
  const width = Math.min(to - from, Math.max(last - first, 5 * FEWEST), most);
  const end = Math.min(Math.max(to, first + width), last);
  return [end - width, end];
}

/** After a drag or the wheel, which the library lets run off either end. */
function settle() {
  clearTimeout(settling);
  settling = setTimeout(() => {
    const [from, to] = getView();
    const [first, last, most] = hooks.bounds();
    const isBare = Math.min(to, last) - Math.max(from, first) < 0.5 * Math.min(to - from, last - first);
    if (!isPressed && (isBare || to - from > Math.min(2 * Math.max(last - first, 5 * FEWEST), most + 1))) setView(...bounded(from, to));
  }, 200);
}

function noteView() {
  holder.dataset.view = getView().map(Math.round).join("-");
  hooks.moved();
}

export function resetPriceScale() {
  plot.chart.priceScale("right").applyOptions({ autoScale: true });
}

function fillSeries() {
  const { interval, log, step, first } = scene.points;
  const keys = plot.keysFor(rows.map((row) => row.time && row.time - interval), (at) => first + (start + at) * step);
  const data = (series, make) => (series === shown ? rows.map((row, at) => ({ time: keys[at], ...make(row) })) : []);
  const size = Math.abs(rows.at(-1)?.close) || 1;
  const most = Math.min(Math.max(5 - Math.floor(Math.log10(size)), 2), 12);
  const decimals = (row) => row.close.toFixed(most).split(".")[1]?.replace(/0+$/, "").length ?? 0;
  const precision = Math.max(...rows.slice(-200).map(decimals), size < 1000 ? 2 : 0);
  const format = new Intl.NumberFormat("en-US", { minimumFractionDigits: precision, maximumFractionDigits: precision }).format;
  // The room left for volume may reach below zero.
  const isPositive = rows.every((row) => row.low >= 0);
  const formatter = (value) => (value < 0 && isPositive ? "" : format(value));
  const hasVolume = rows.some((row) => row.volume);
  shown = rows.some((row) => row.high > row.low) ? candles : line;
  for (const series of [candles, line]) series.applyOptions({ priceFormat: { type: "custom", formatter, minMove: 10 ** -precision, base: 10 ** precision } });
  candles.setData(data(candles, ({ open, high, low, close }) => ({ open, high, low, close })));
  line.setData(data(line, (row) => ({ value: row.close })));
  const tint = (row) => `${colour(row.close < row.open ? "down" : "up")}40`;
  volume.setData(hasVolume ? rows.map((row, at) => ({ time: keys[at], value: row.volume ?? 0, color: tint(row) })) : []);
  plot.chart.priceScale("right").applyOptions({ mode: log ? 1 : 0, scaleMargins: { top: 0.09, bottom: hasVolume ? 0.2 : 0.09 } });
  Object.assign(holder.dataset, { kind: hasCandles() ? "candles" : "line", volume: hasVolume, held: `${start}-${scene.points.stop - 1}` });
  showReadout();
}

/** The same points stay in sight. `forming` is the unfinished bar, if any. */
export function showPoints(points, forming = null) {
  const [view, stop] = [getView(), start + rows.length];
  [scene.points, start, rows] = [points, points.start, forming ? [...points.rows, forming] : points.rows];
  // The library holds on to the newest point, so older ones can be added even during a drag.
  const isSteady = stop === start + rows.length && !asked;
  asked = view;
  fillSeries();
  if (isSteady) asked = null;
  else setView(...view);
}

export function showOverlay(changes) {
  Object.assign(scene, changes);
  holder.dataset.pivots = scene.lines.slice(1).map(([first]) => first).join(",");
  holder.dataset.chosen = scene.points?.events.has(scene.chosen) ? scene.points.placeOf(scene.points.events.get(scene.chosen)) : "";
  holder.dataset.line = scene.line ? `${scene.line.start}-${scene.line.end}` : "";
  repaint();
}

function zoomBy(factor, shift = 0) {
  if (!rows.length) return;
  const [from, to] = getView();
  hooks.touched();
  setView(...bounded(to - (to - from) * (factor - shift), to + (to - from) * shift));
}

const KEYS = { "+": [0.6], "=": [0.6], "-": [1 / 0.6], ArrowLeft: [1, -0.2], ArrowRight: [1, 0.2], PageUp: [1, -0.9], PageDown: [1, 0.9] };
byId("older").onclick = () => zoomBy(...KEYS.PageUp);
byId("zoom-in").onclick = () => zoomBy(...KEYS["+"]);
byId("zoom-out").onclick = () => zoomBy(...KEYS["-"]);
byId("zoom-all").onclick = () => {
  resetPriceScale();
  hooks.showAll();
};
holder.onkeydown = (event) => {
  if (!(event.key in KEYS)) return;
  event.preventDefault();
  zoomBy(...KEYS[event.key]);
};
for (const name of ["wheel", "pointerdown"]) holder.addEventListener(name, () => rows.length && hooks.touched(), { passive: true, capture: true });
holder.addEventListener("pointerdown", () => (isPressed = true), true);
for (const name of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(name, () => {
    if (isPressed && rows.length) settle();
    isPressed = false;
  });
}
scale.subscribeVisibleLogicalRangeChange(() => {
  if (!rows.length || asked) return;
  noteView();
  settle();
});
plot.chart.subscribeCrosshairMove(({ logical }) => {
  hovered = logical;
  showReadout();
});
onTheme(() => {
  const [up, down] = [colour("candle-up"), colour("candle-down")];
  candles.applyOptions({ upColor: up, wickUpColor: up, downColor: down, wickDownColor: down });
  line.applyOptions({ color: colour("price") });
  if (scene.points) fillSeries();
});
