// The running list of alerts, newest first.

import { ARROWS, byId, element, moment, money, price } from "./text.js";

export const MOST_ALERTS = 100;
const WHY = { reversal: ", a reversal", gap: ", a gap" };
const OBSTACLES = { cash: "not enough cash", lot: "less than a lot", stale: "the feed was stale", price: "no positive price" };
const list = byId("alerts");

function wording(event) {
  if (event.event === "trend") {
    const since = `at ${price(event.price)}, ${event.index - event.pivot_index} points in${WHY[event.reason] ?? ""}`;
    return [`${ARROWS[event.direction]} ${event.direction}`, event.direction, since];
  }
  if (event.event === "retraction") {
    const why = { rule: "withdrawn by a new alert rule", settings: "withdrawn by new settings" }[event.reason] ?? "did not hold";
    return ["✕ retracted", "flat", `${event.retracts.split(":").at(-1)} trend ${why}`];
  }
  if (event.event === "fill") {
    const profit = event.profit === null ? "" : `, profit ${money(event.profit)}`;
    return [event.side === "buy" ? "B bought" : "S sold", "", `${profit ? "" : `${price(event.quantity)} `}at ${price(event.price)}${profit}`];
  }
  if (event.event === "unfilled") {
    return [event.filled ? "! order cut" : "! not filled", "stale", `${event.side}: ${OBSTACLES[event.reason]}`];
  }
  return event.state === "connected" ? ["● feed", "live", "connected"] : ["! feed", "stale", `${event.state}: ${event.detail}`];
}

export function clearAlerts() {
  list.replaceChildren();
}

export function addAlerts(events) {
  for (const event of events) {
    const [what, tone, detail] = wording(event);
    const text = element("span", "", element("b", "", [event.symbol, event.every].filter(Boolean).join(" ")), " ", element("span", "muted", detail));
    const time = element("span", "muted", moment(event.time, event.index));
    const item = element("li", "", element("button", "", element("span", `what ${tone}`, what), text, time));
    Object.assign(item.dataset, { id: event.id ?? "", symbol: event.symbol ?? "" });
    if (event.retracts) [...list.children].find((older) => older.dataset.id === event.retracts)?.classList.add("retracted");
    list.prepend(item);
  }
  while (list.children.length > MOST_ALERTS) list.lastChild.remove();
  byId("alerts-note").hidden = list.children.length > 0;
}
