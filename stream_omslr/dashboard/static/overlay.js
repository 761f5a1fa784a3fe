// What is drawn over the prices: the optimal lines, the current line, final segments, alerts, bends, orders and fills.

import { price } from "./text.js";
import { colour } from "./theme.js";

const RING = Array.from({ length: 12 }, (_, step) => [3 * Math.cos((step * Math.PI) / 6), 3 * Math.sin((step * Math.PI) / 6)]);
const SHAPES = {
  up: [[0, -8], [7, 5], [-7, 5]],
  down: [[0, 8], [7, -5], [-7, -5]],
  flat: [[-5, -5], [5, -5], [5, 5], [-5, 5]],
  bend: [[0, -5.5], [5.5, 0], [0, 5.5], [-5.5, 0]],
};
const CHANNEL = 2; // Spreads on each side of the line.
const LEVEL_LENGTH = 160; // Pixels.
const [CROWDED, BURIED] = [20, 8]; // Pixels a marker, below which they shrink, and then move to the chart's edge.

class Pen {
  constructor(context, { width, height }) {
    Object.assign(this, { context, width, height });
  }

  #trace(path) {
    this.context.beginPath();
    path.forEach((point) => this.context.lineTo(...point));
  }

  stroke(path, name, lineWidth, dash = [], globalAlpha = 1) {
    this.#trace(path);
    Object.assign(this.context, { strokeStyle: colour(name), lineWidth, lineCap: "round", lineJoin: "round", globalAlpha });
    this.context.setLineDash(dash);
    this.context.stroke();
  }

  fill(path, name, globalAlpha = 1) {
    this.#trace(path);
    Object.assign(this.context, { fillStyle: colour(name), globalAlpha });
    this.context.fill();
  }

  upright(x, ...style) {
    this.stroke([[x, 0], [x, this.height]], ...style);
  }

  write(text, [x, y], name, font, textAlign) {
    Object.assign(this.context, { fillStyle: colour(name), font: `${font}px system-ui`, textAlign, textBaseline: "middle", globalAlpha: 1 });
    this.context.fillText(text, x, y);
  }
}

/** `lines` are rows of start, stop, both ends' values and direction. */
function drawLines(pen, at, { points, lines, meet, line }) {
  const fitted = (index, value) => at(index, points.log ? Math.exp(value) : value);
  const bold = (path, name, thickness) => [["card", thickness + 2, [], 0.8], [name, thickness]].forEach((style) => pen.stroke(path, ...style));
  const ends = (spreads) => [line.start, line.end].map((index) => fitted(index, line.value - line.slope * (line.end - index) + spreads * line.spread));
  if (line) pen.fill([...ends(CHANNEL), ...ends(-CHANNEL).reverse()], "line", 0.16);
  lines.forEach(([start, stop, first, last, direction], number) => {
    if (number) pen.upright((at(meet ? start : start - 1, 0)[0] + at(start, 0)[0]) / 2, "price", 1, [2, 5]);
    bold([fitted(start, first), fitted(stop - 1, last)], direction, 2.5);
  });
  if (line) bold(ends(0), "line", 2.5);
}

/** What a condition compared the price with: its levels, and its channel as it then stood. */
function drawReasons(pen, at, points, event) {
  const place = points.placeOf(event);
  for (const level of event.levels ?? []) {
    const [x, y] = at(place, level);
    pen.stroke([[x - LEVEL_LENGTH, y], [x + 12, y]], "accent", 1.2, [4, 4]);
    pen.write(price(level), [Math.max(x - LEVEL_LENGTH, 4), y - 8], "accent", 11, "left");
  }
  if (!event.channel) return;
  const { age, value, slope, spread } = event.channel;
  const shown = (height) => (points.log ? Math.exp(height) : height);
  const edge = (spreads) => [age, 0].map((back) => at(place - back, shown(value - slope * back + spreads * spread)));
  pen.fill([...edge(CHANNEL), ...edge(-CHANNEL).reverse()], "accent", 0.12);
  for (const spreads of [CHANNEL, -CHANNEL]) pen.stroke(edge(spreads), "accent", 1, [4, 4]);
}

/** Returns how they were drawn. */
function drawMarkers(pen, at, { points, chosen }, events) {
  const retracted = new Set(events.map((event) => event.retracts));
  const placed = events.map((event) => [event, at(points.placeOf(event), event.price ?? 0)]).filter(([, [x]]) => x > -20);
  const room = pen.width / placed.filter(([event, [x]]) => ["trend", "fill", "bend", "condition"].includes(event.event) && x < pen.width).length;
  const scale = room < CROWDED ? 0.6 : 1;
  const marker = ([x, y], corners, name, isFilled) => {
    const path = [...corners, corners[0]].map(([dx, dy]) => [x + scale * dx, y + scale * dy]);
    pen.stroke(path, isFilled ? "card" : name, 3 * scale);
    pen.fill(path, isFilled ? name : "card");
  };
  // Those of every alert would bury the prices, so it is the one that was clicked, or else the newest in sight.
  const met = placed.filter(([event, [x]]) => event.event === "condition" && x < pen.width).sort(([, [a]], [, [b]]) => a - b);
  const [explained] = met.find(([event]) => event.id === chosen) ?? met.at(-1) ?? [];
  if (explained) drawReasons(pen, at, points, explained);
  for (const [event, known] of placed) {
    const tone = { trend: event.direction, bend: "line", fill: "accent", condition: "accent" }[event.event];
    if (event.id === chosen) pen.upright(known[0], "accent", 14, [], 0.18);
    if (room < BURIED && event.id !== chosen) {
      const top = 2 + 7 * ["trend", "fill", "bend", "condition"].indexOf(event.event);
      if (tone) pen.stroke([[known[0], top], [known[0], top + 4]], tone, 1);
    } else if (event.event === "trend") {
      const began = at(points.place(event.pivot_index, event.pivot_time), event.pivot_price);
      pen.stroke([began, known], "ink", 1, [1, 4]);
      marker(began, RING, "ink", false);
      marker(known, SHAPES[event.direction], tone, !retracted.has(event.id));
    } else if (event.event === "bend") {
      marker(known, SHAPES.bend, tone, true);
    } else if (event.event === "condition") {
      marker(known, RING.map(([x, y]) => [1.6 * x, 1.6 * y]), tone, true);
    } else if (event.event === "fill") {
      const [x, y] = [known[0], known[1] + (event.side === "buy" ? 24 : -24) * scale];
      pen.stroke([[x, known[1] + (y - known[1]) / 3], [x, y]], tone, 1);
      pen.stroke([[x, y], [x, y + 0.01]], tone, 15 * scale);
      pen.write(event.side === "buy" ? "B" : "S", [x, y + 0.5], "card", `bold ${11 * scale}`, "center");
    }
  }
  return room < BURIED ? "edge" : "whole";
}

/** `at` gives the pixel of a point and a price. Returns how the markers were drawn. */
export function drawOverlay(context, size, at, scene) {
  const [pen, { points, orders }] = [new Pen(context, size), scene];
  const events = [...points.events.values()].sort((a, b) => (b.event === "bend") - (a.event === "bend")); // Bends lie under the rest.
  const known = Math.min(at(points.eventsFrom - 0.5, 0)[0], pen.width);
  if (points.eventsFrom && known > 0) pen.fill([[0, 0], [known, 0], [known, pen.height], [0, pen.height]], "price", 0.15);
  for (const event of events.filter((each) => each.event === "segment")) {
    const [first, last] = [points.place(event.start, event.start_time), points.place(event.stop - 1, event.end_time)];
    pen.stroke([at(first, event.start_price), at(last, event.end_price)], "final", 7, [], 0.4);
  }
  drawLines(pen, at, scene);
  for (const { kind, price: level } of orders) {
    const y = at(0, level)[1];
    pen.stroke([[0, y], [pen.width, y]], "accent", 1, [6, 5]);
    pen.write(kind, [4, y - 8], "accent", 11, "left");
  }
  return drawMarkers(pen, at, scene, events);
}
