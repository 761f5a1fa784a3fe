// Keeps the chart on a live symbol, and fetches pages as the viewer scrolls or jumps away from its newest points.

import { get } from "./api.js";
import { chartWidth, getView, hasCandles, hooks, isDragged, resetPriceScale, setView, showOverlay, showPoints } from "./chart.js";
import { Points, USUALLY_HELD } from "./points.js";
import { byId, counted, setText } from "./text.js";

const PAGE = 1000;
const MOST_OF_A_WINDOW = 100_000;
const PIXELS_A_CANDLE = 4.5;

export class LiveChart {
  newest = null; // The server's last answer about the window.
  #points = null;
  #preset = "default"; // Or "window", or null once the viewer has moved the chart.
  #isPaging = false;
  #remark = ""; // It stands until the viewer moves the chart.

  /** `onMove` hears whether the view is before the window, and gets the events in sight. */
  constructor(onMove) {
    this.onMove = onMove;
    hooks.moved = () => this.#moved();
    hooks.touched = () => ([this.#preset, this.#remark] = [null, ""]);
    hooks.showAll = () => this.#toNewest("window");
    hooks.bounds = () => [this.#points.isOldest ? this.#points.start : 0, this.#stop - 1, this.#points.room - 2 * PAGE];
    byId("latest").onclick = () => this.#toNewest("default");
  }

  get #stop() {
    return this.newest.start + this.newest.close.length;
  }

  get #windowStart() {
    return Math.max(this.newest.window_start, this.#stop - MOST_OF_A_WINDOW);
  }

  get #query() {
    return { symbol: this.newest.symbol, every: this.newest.every ?? "tick" };
  }

  get #isFollowing() {
    return this.#preset !== null || getView()[1] >= this.#stop - 1.6;
  }

  open(newest) {
    const saved = !this.#points && JSON.parse(sessionStorage.getItem("view"));
    const isSame = saved?.symbol === newest.symbol && saved.every === newest.every;
    const keepsWindow = isSame ? saved.preset === "window" : this.#preset === "window";
    [this.newest, this.#points] = [newest, new Points(newest)];
    this.#toNewest(keepsWindow ? "window" : "default");
    if (isSame && saved.view) this.#show(...saved.view.map((edge) => edge + (saved.stop ? this.#stop - saved.stop : 0)));
  }

  /** False if it must come again later: new points would upset a drag. */
  update(newest) {
    if (isDragged()) return false;
    const [isFollowing, view, stop] = [this.#isFollowing, getView(), this.#stop];
    const hasSplit = newest.splits !== this.newest.splits; // The points that are held are then in the old prices.
    if (hasSplit) this.#points = new Points(newest);
    this.newest = newest;
    if (isFollowing || hasSplit || this.#points.touches(newest)) this.#add(newest);
    else this.#points.note(newest.events);
    if (this.#preset) this.#applyPreset();
    else if (isFollowing) setView(...view.map((edge) => edge + this.#stop - stop));
    return true;
  }

  async goTo(event) {
    const points = this.#points;
    const { index } = await get("place", { ...this.#query, index: event.index, ...(event.time && { time: event.time }), ...("side" in event && { trade: 1 }) });
    if (points !== this.#points) return;
    this.#remark = index === null ? "The prices of that moment are no longer kept." : "";
    if (index === null) return this.#moved();
    const age = index === event.index ? index - (event.pivot_index ?? event.start ?? index) : 0;
    const half = Math.min(Math.max(this.#defaultWidth() / 2, age + 20), PAGE - 1);
    const past = Math.max(index + half - this.#stop, 0);
    await this.#show(Math.max(index - half - past, 0), index + half - past);
    if (points !== this.#points) return;
    points.note([event]);
    showOverlay({ chosen: event.id });
  }

  async #show(from, to) {
    this.#preset = null;
    if (from < this.#points.start || to > this.#points.stop) {
      const start = Math.max(Math.floor(from), 0);
      await this.#fetch(start, Math.min(Math.ceil(to) + 1, start + 2 * PAGE));
    }
    this.#preset = null;
    setView(from, to);
  }

  #add(page) {
    if (this.#preset === "window") this.#points.room = Math.max(USUALLY_HELD, this.#stop - this.#windowStart + 2 * PAGE);
    this.#points.add(page);
    showPoints(this.#points, this.#points.stop === this.#stop ? this.newest.forming : null);
  }

  async #fetch(start, stop) {
    const points = this.#points;
    this.#isPaging = true;
    try {
      const page = await get("page", { ...this.#query, start, stop });
      if (points === this.#points && (page.close.length || points.touches(page))) this.#add(page);
      return page.close.length > 0 || points !== this.#points;
    } catch {
      return false; // The banner says so, and the next move tries again.
    } finally {
      this.#isPaging = false;
    }
  }

  #toNewest(preset) {
    if (!this.newest) return;
    [this.#preset, this.#remark, this.#points.room] = [preset, "", USUALLY_HELD];
    this.#add(this.newest);
    resetPriceScale();
    showOverlay({ chosen: null });
    this.#applyPreset();
  }

  #defaultWidth() {
    return hasCandles() ? Math.round(chartWidth() / PIXELS_A_CANDLE) : 400;
  }

  #applyPreset() {
    const narrow = this.#stop - Math.min(this.#defaultWidth(), Math.max(this.#stop, 40));
    setView(this.#preset === "window" ? this.#windowStart : hasCandles() ? narrow : this.newest.start, this.#stop - 1);
  }

  #noteFor(from) {
    const points = this.#points;
    if (this.#preset === "window" && this.#windowStart > this.newest.window_start) return `The window's last ${counted(MOST_OF_A_WINDOW, "point")}.`;
    if (Math.max(from, points.start) < points.eventsFrom) return "Alerts and fills are no longer kept for the shaded points.";
    return !this.#preset && points.isOldest && points.start && from <= points.start + 1 ? "Nothing older is kept." : "";
  }

  async #moved() {
    const [[from, to], points, isFollowing] = [getView(), this.#points, this.#isFollowing];
    const inSight = [...points.events.values()].filter((event) => points.placeOf(event) >= from && points.placeOf(event) <= to + 1);
    const saved = { symbol: points.symbol, every: points.every, preset: this.#preset, view: !this.#preset && [from, to], stop: isFollowing && this.#stop };
    sessionStorage.setItem("view", JSON.stringify(saved));
    byId("latest").disabled = isFollowing;
    setText(byId("chart-note"), this.#remark || this.#noteFor(from));
    this.onMove(!isFollowing && from < this.newest.window_start, inSight);
    if (this.#isPaging || this.#preset === "default") return;
    const wantsOlder = from < points.start && !points.isOldest;
    if (!wantsOlder && !(to > points.stop && points.stop < this.#stop && !isDragged())) return;
    const size = this.#preset ? 2 * PAGE : PAGE;
    const [start, stop] = wantsOlder ? [Math.max(points.start - size, 0), points.start] : [points.stop, points.stop + size];
    if (await this.#fetch(start, stop)) this.#moved();
  }
}
