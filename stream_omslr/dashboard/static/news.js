// The panel of alerts: the newest of the chosen kinds, or those in sight on the chart.

import { eventList } from "./alerts.js";
import { get } from "./api.js";
import { byId, setText } from "./text.js";

const PAGE = 100;
const MOST_ROWS = 5000;
const KINDS = {
  alerts: "trend,retraction,condition,note,fill,unfilled",
  trends: "trend,retraction",
  conditions: "condition",
  bends: "bend",
  trades: "fill,unfilled",
  notes: "note",
  segments: "segment",
  feed: "status",
  all: "trend,retraction,condition,note,fill,unfilled,bend,segment,status",
};

export class News {
  last = 0; // The number of the server's newest event.
  #held = { asked: null };
  #inSight = [];
  #isPast = false;
  #showsNewest = true;
  #list;

  constructor(goTo, hasDates, onError) {
    this.#list = eventList(byId("alerts"), goTo, hasDates);
    byId("alerts-older").onclick = () => this.#loadOlder().catch(onError);
    byId("alerts-all").onclick = byId("alerts-here").onclick = (event) => {
      this.#showsNewest = event.target === byId("alerts-all");
      this.#draw();
    };
  }

  async load(run, kind, symbol) {
    const query = { kinds: KINDS[kind] ?? KINDS.alerts, ...(symbol && { symbol }) };
    const asked = JSON.stringify([run, query]);
    if (asked !== this.#held.asked) this.#held = { asked, run, query, events: [], after: 0, room: PAGE, hasOlder: false };
    const held = this.#held;
    const answer = await get("events", { ...query, after: held.after, limit: held.room + 1 });
    if (held !== this.#held || answer.run !== run) return;
    const events = [...held.events, ...answer.events.filter((event) => event.seq > held.after)];
    Object.assign(held, { events: events.slice(-held.room), after: Math.max(answer.last, held.after) });
    held.hasOlder ||= events.length > held.room;
    this.last = answer.last;
    this.#draw();
  }

  async #loadOlder() {
    const held = this.#held;
    const before = held.events[0].seq;
    const { events } = await get("events", { ...held.query, before, limit: PAGE + 1 });
    if (held.events[0].seq !== before) return;
    held.events.unshift(...events.slice(-PAGE));
    // The spare room keeps new events from pushing out the rows that were just asked for.
    Object.assign(held, { room: Math.min(held.events.length + PAGE, MOST_ROWS - 1), hasOlder: events.length > PAGE });
    this.#draw();
  }

  /** The list follows the chart into the past and back, unless it is in use. */
  follow(isPast, inSight) {
    if (isPast !== this.#isPast && !document.activeElement.closest("#alerts")) this.#showsNewest = !isPast;
    [this.#isPast, this.#inSight] = [isPast, inSight];
    this.#draw();
  }

  #draw() {
    const { run, query, events = [], hasOlder } = this.#held;
    const kinds = query?.kinds.split(",") ?? [];
    const order = (a, b) => Date.parse(a.time) - Date.parse(b.time) || a.index - b.index;
    const found = this.#showsNewest ? events : this.#inSight.filter((event) => kinds.includes(event.event)).sort(order);
    const shown = this.#showsNewest ? found : found.slice(-5 * PAGE);
    const isFull = this.#showsNewest && hasOlder && events.length >= MOST_ROWS - PAGE;
    this.#list(shown, run);
    const cut = found.length > shown.length ? "Zoom in to see the earlier ones." : isFull ? "Filter the list to go further back." : "";
    setText(byId("alerts-note"), shown.length ? cut : "None.");
    byId("alerts-older").hidden = !(this.#showsNewest && hasOlder) || isFull;
    byId("alerts-all").setAttribute("aria-pressed", this.#showsNewest);
    byId("alerts-here").setAttribute("aria-pressed", !this.#showsNewest);
  }
}
