// The unbroken run of one symbol's points that the page holds, and their events.

export const USUALLY_HELD = 12_000;

export class Points {
  start = 0;
  rows = [];
  isOldest = false;
  room = USUALLY_HELD;
  events = new Map();
  eventsFrom = 0; // The events of earlier points are no longer kept.

  constructor({ symbol, every, interval, log, step = 1, first = 0 }) {
    Object.assign(this, { symbol, every, interval, log, step, first });
  }

  get stop() {
    return this.start + this.rows.length;
  }

  touches(page) {
    return page.start <= this.stop && page.start + page.close.length >= this.start;
  }

  note(events) {
    for (const event of events) this.events.set(event.id, event);
  }

  /** Joins a page to the points held, or else replaces them. Those furthest from it make room. */
  add(page) {
    const rows = page.close.map((close, at) => ({
      time: page.times[at],
      close,
      open: page.open?.[at] ?? close,
      high: page.high?.[at] ?? close,
      low: page.low?.[at] ?? close,
      volume: page.volume?.[at] ?? null,
    }));
    if (!this.touches(page)) [this.start, this.rows] = [page.start, []];
    const isEarliest = page.start <= this.start;
    const before = this.rows.slice(0, Math.max(page.start - this.start, 0));
    this.rows = before.concat(rows, this.rows.slice(page.start + rows.length - this.start));
    if (isEarliest) [this.start, this.isOldest] = [page.start, page.is_oldest];
    const surplus = this.rows.length - Math.max(this.room, rows.length);
    if (surplus > 0) this.rows.splice(isEarliest ? -surplus : 0, surplus);
    if (surplus > 0 && !isEarliest) [this.start, this.isOldest] = [this.start + surplus, false];
    for (const [id, event] of this.events) if (event.every === this.every && event.index < this.start - this.room) this.events.delete(id);
    this.eventsFrom = Math.max(this.eventsFrom, page.events_from ?? 0);
    this.note(page.events);
  }

  /** The point of an index and its time. Trades, and events from before a change of bars, are found by their time. */
  place(index, iso, isTrade = false) {
    const at = Math.floor((index - this.first) / this.step);
    if (!iso) return at;
    const wanted = Date.parse(iso) + (isTrade && this.interval ? 1 : 0); // A bar's time is its end.
    const [before, row] = [at - 1, at].map((place) => this.rows[place - this.start]);
    if (row && (row.time === wanted || (this.step > 1 && (before?.time ?? -Infinity) <= wanted && wanted < row.time))) return at;
    const isEarlier = !this.rows.length || wanted < this.rows[0].time - this.interval;
    const isLater = !isEarlier && wanted > this.rows.at(-1).time + this.interval;
    // Beyond the points held, only its own number can say where it is.
    if (isEarlier || isLater) return !isTrade && (isEarlier ? at < this.start : at >= this.stop) ? at : NaN;
    let [low, high] = [0, this.rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.rows[middle].time < wanted) low = middle + 1;
      else high = middle;
    }
    return this.start + low;
  }

  placeOf(event) {
    return this.place(event.index, event.time, "side" in event);
  }
}
