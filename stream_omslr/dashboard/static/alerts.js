// Lists of events, newest first. Each row is a button that goes to its event.

import { ARROWS, counted, element, momentOf, percent, price, signed, signedMoney } from "./text.js";

const WHY = { reversal: ", a reversal", gap: ", a gap" };
const OBSTACLES = { cash: "not enough cash", lot: "less than a lot", stale: "the feed was stale", price: "no positive price" };

function wording(event) {
  const unit = event.every ? "bar" : "point";
  if (event.event === "trend") {
    const since = `at ${price(event.price)}, ${counted(event.index - event.pivot_index, unit)} in${WHY[event.reason] ?? ""}`;
    return [`${ARROWS[event.direction]} ${event.direction}`, event.direction, since];
  }
  if (event.event === "retraction") {
    const why = { rule: "withdrawn by a new alert rule", settings: "withdrawn by new settings" }[event.reason] ?? "did not hold";
    return ["✕ retracted", "flat", `${event.retracts.split(":").at(-1)} trend ${why}`];
  }
  if (event.event === "bend") {
    const { slope, previous_slope: before } = event;
    const text = (each) => (event.log ? percent(Math.expm1(each)) : event.price > Math.abs(each) ? percent(each / event.price) : signed(Number(each.toPrecision(3))));
    return ["◆ bend", "line", `${slope === before ? "a step" : slope > before ? "up" : "down"}, from ${text(before)} to ${text(slope)} a ${unit}`];
  }
  if (event.event === "condition") return ["● alert", "trade", event.name === event.condition ? event.text : `${event.name}: ${event.text}`];
  if (event.event === "note") return ["✎ note", "trade", event.text];
  if (event.event === "segment") {
    const move = event.start_price ? percent((event.end_price - event.start_price) / Math.abs(event.start_price)) : "";
    return ["━ final", "final", `${event.direction} ${move} over ${counted(event.stop - event.start, unit)}`];
  }
  if (event.event === "fill") {
    const profit = event.profit === null ? "" : `, profit ${signedMoney(event.profit)}`;
    return [event.side === "buy" ? "B bought" : "S sold", "trade", `${price(event.quantity)} at ${price(event.price)}${profit}${event.reason === "signal" ? "" : `, ${event.reason}`}`];
  }
  if (event.event === "unfilled") {
    return [event.filled ? "! order cut" : "! not filled", "stale", `${event.side}: ${OBSTACLES[event.reason]}`];
  }
  if (event.state === "changed") return ["✎ settings", "flat", event.detail];
  return event.state === "connected" ? ["● feed", "live", "connected"] : ["! feed", "stale", `${event.state}: ${event.detail}`];
}

function newRow(event, goTo, hasDates) {
  const [what, tone, detail] = wording(event);
  const name = element("b", "", [event.symbol, event.every].filter(Boolean).join(" "));
  const time = element("time", "muted", event.time || "index" in event ? momentOf(event, hasDates) : "");
  const button = element("button", "", element("span", `what ${tone}`, what), name, time, element("span", "detail muted", detail));
  button.onclick = () => goTo(event);
  return element("li", "", button);
}

/** Returns a function that shows a run's events, given oldest first. Rows are kept, so that focus and clicks survive. */
export function eventList(list, goTo, hasDates) {
  let rows = new Map();
  return (events, run) => {
    const retracted = new Set(events.map((event) => event.retracts));
    const before = rows;
    rows = new Map();
    for (const event of events.toReversed()) {
      const key = `${run} ${event.id ?? event.seq} ${hasDates(event.symbol)}`;
      rows.set(key, before.get(key) ?? newRow(event, goTo, hasDates(event.symbol)));
      rows.get(key).classList.toggle("retracted", Boolean(event.id) && retracted.has(event.id));
    }
    for (const [key, row] of before) if (!rows.has(key)) row.remove();
    [...rows.values()].forEach((row, at) => list.children[at] !== row && list.insertBefore(row, list.children[at]));
  };
}
