// Keeps the chart on a live symbol, and fetches pages as the viewer scrolls or jumps away from its newest points.

import { chartWidth, getView, hasCandles, hooks, resetPriceScale, setView, showOverlay, showPoints } from "./chart.js";
import { Points } from "./points.js";
import { byId, setText } from "./text.js";

const PAGE = 1000;
const PIXELS_A_CANDLE = 4.5;

export class LiveChart {
  newest = null; // The server's last answer about the window.
  #points = null;
  #preset = "default"; // Or "all", or null once the viewer has moved the chart.
  #isPaging = false;
  #isDragged = false;

  /** `get` asks the server. `onMove` hears whether the view is before the window, and gets the events in sight. */
  constructor(get, onMove) {
    [this.get, this.onMove] = [get, onMove];
    hooks.moved = () => this.#moved();
    hooks.touched = () => (this.#preset = null);
    hooks.showAll = () => this.#toNewest("all");
    byId("latest").onclick = () => this.#toNewest("default");
    byId("chart").addEventListener("pointerdown", () => (this.#isDragged = true), true);
    for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (this.#isDragged = false));
  }

  get #stop() {
    return this.newest.start + this.newest.close.length;
  }

  get #query() {
    return { symbol: this.newest.symbol, every: this.newest.every ?? "tick" };
  }

  get #isFollowing() {
    return this.#preset !== null || getView()[1] >= this.#stop - 1.6;
  }

  open(newest) {
    const remembered = !this.#points && JSON.parse(sessionStorage.getItem("view"));
    [this.newest, this.#points] = [newest, new Points(newest)];
    this.#toNewest("default");
    if (remembered?.symbol === newest.symbol && remembered.every === newest.every && remembered.view) {
      this.#show(...remembered.view.map((edge) => edge + (remembered.stop ? this.#stop - remembered.stop : 0)));
    }
  }

  /** False if it must come again later: new points would upset a drag. */
  update(newest) {
    if (this.#isDragged) return false;
    const [isFollowing, view, stop] = [this.#isFollowing, getView(), this.#stop];
    this.newest = newest;
    if (isFollowing || this.#points.touches(newest)) this.#add(newest);
    else this.#points.note(newest.events);
    if (this.#preset) this.#applyPreset();
    else if (isFollowing) setView(...view.map((edge) => edge + this.#stop - stop));
    return true;
  }

  async goTo(event) {
    const points = this.#points;
    const half = Math.min(Math.max(this.#defaultWidth() / 2, event.index - (event.pivot_index ?? event.start ?? event.index) + 20), PAGE - 1);
    const [middle, past] = [event.index, Math.max(event.index + half - this.#stop, 0)];
    await this.#show(Math.max(middle - half - past, 0), middle + half - past);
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
    this.#points.add(page);
    showPoints(this.#points, this.#points.stop === this.#stop ? this.newest.forming : null);
  }

  async #fetch(start, stop) {
    const points = this.#points;
    this.#isPaging = true;
    try {
      const page = await this.get("page", { ...this.#query, start, stop });
      if (points === this.#points && (page.close.length || points.touches(page))) this.#add(page);
      return page.close.length > 0;
    } catch {
      return false; // The banner says so, and the next move tries again.
    } finally {
      this.#isPaging = false;
    }
  }

  #toNewest(preset) {
    this.#preset = preset;
    this.#add(this.newest);
    resetPriceScale();
    showOverlay({ chosen: null });
    this.#applyPreset();
  }

  #defaultWidth() {
    return hasCandles() ? Math.round(chartWidth() / PIXELS_A_CANDLE) : 400;
  }

  #applyPreset() {
    const isNarrow = this.#preset === "default" && hasCandles();
    setView(isNarrow ? this.#stop - Math.min(this.#defaultWidth(), Math.max(this.#stop, 40)) : this.newest.start, this.#stop - 1);
  }

  async #moved() {
    const [[from, to], points, isFollowing] = [getView(), this.#points, this.#isFollowing];
    const inSight = [...points.events.values()].filter((event) => points.placeOf(event) >= from && points.placeOf(event) <= to + 1);
    const saved = { symbol: points.symbol, every: points.every, view: !this.#preset && [from, to], stop: isFollowing && this.#stop };
    sessionStorage.setItem("view", JSON.stringify(saved));
    byId("latest").hidden = isFollowing;
    setText(byId("chart-note"), !this.#preset && points.isOldest && points.start && from < points.start - 1 ? "Nothing older is kept." : "");
    this.onMove(!isFollowing && from < this.newest.window_start, inSight);
    if (this.#isPaging || this.#preset) return;
    const wantsOlder = from < points.start && !points.isOldest;
    if (!wantsOlder && !(to > points.stop && points.stop < this.#stop && !this.#isDragged)) return;
    const [start, stop] = wantsOlder ? [Math.max(points.start - PAGE, 0), points.start] : [points.stop, points.stop + PAGE];
    if (to - from < 10 * PAGE && (await this.#fetch(start, stop))) this.#moved();
  }
}
