// What is drawn over the prices: the optimal lines and their pivots, final segments, alerts and fills.

import { colour } from "./theme.js";

const RING = Array.from({ length: 12 }, (_, step) => [3 * Math.cos((step * Math.PI) / 6), 3 * Math.sin((step * Math.PI) / 6)]);
const SHAPES = {
  up: [[0, -8], [7, 5], [-7, 5]],
  down: [[0, 8], [7, -5], [-7, -5]],
  flat: [[-5, -5], [5, -5], [5, 5], [-5, 5]],
};

/** `at` gives the pixel of a point and a price. `lines` are rows of start, stop, both ends' values and direction. */
export function drawOverlay(context, { width, height }, at, { points, lines, chosen }) {
  const stroke = (path, name, thickness, dash = [], alpha = 1) => {
    context.beginPath();
    path.forEach((point) => context.lineTo(...point));
    Object.assign(context, { strokeStyle: colour(name), lineWidth: thickness, lineCap: "round", lineJoin: "round", globalAlpha: alpha });
    context.setLineDash(dash);
    context.stroke();
    context.globalAlpha = 1;
  };
  const upright = (x, ...style) => stroke([[x, 0], [x, height]], ...style);
  const inPrices = (value) => (points.log ? Math.exp(value) : value);
  const events = [...points.events.values()];

  for (const event of events.filter((each) => each.event === "segment")) {
    stroke([at(event.start, event.start_price), at(event.stop - 1, event.end_price)], "final", 7, [], 0.4);
  }
  lines.forEach(([start, stop, first, last, direction], number) => {
    if (number) upright((at(start - 1, 0)[0] + at(start, 0)[0]) / 2, "price", 1, [2, 5]);
    const path = [at(start, inPrices(first)), at(stop - 1, inPrices(last))];
    stroke(path, "card", 4.5, [], 0.8);
    stroke(path, direction, 2.5);
  });

  const retracted = new Set(events.map((event) => event.retracts));
  const placed = events.map((event) => [event, at(points.placeOf(event), event.price)]).filter(([, [x]]) => x > -20);
  const scale = placed.filter(([event, [x]]) => event.event === "trend" && x < width).length > width / 14 ? 0.55 : 1;
  const marker = ([x, y], corners, name, isFilled) => {
    stroke([...corners, corners[0]].map(([dx, dy]) => [x + scale * dx, y + scale * dy]), isFilled ? "card" : name, 3 * scale);
    context.fillStyle = colour(isFilled ? name : "card");
    context.fill();
  };
  for (const [event, known] of placed) {
    if (event.id === chosen) upright(known[0], "accent", 14, [], 0.18);
    if (event.event === "trend") {
      const began = at(points.place(event.pivot_index, event.pivot_time), event.pivot_price);
      stroke([began, known], "ink", 1, [1, 4]);
      marker(began, RING, "ink", false);
      marker(known, SHAPES[event.direction], event.direction, !retracted.has(event.id));
    } else if (event.event === "fill") {
      const [x, y] = [known[0], known[1] + (event.side === "buy" ? 24 : -24) * scale];
      stroke([[x, known[1] + (y - known[1]) / 3], [x, y]], "accent", 1);
      stroke([[x, y], [x, y + 0.01]], "accent", 15 * scale);
      Object.assign(context, { fillStyle: colour("card"), font: `bold ${11 * scale}px system-ui`, textAlign: "center", textBaseline: "middle" });
      context.fillText(event.side === "buy" ? "B" : "S", x, y + 0.5);
    }
  }
}
