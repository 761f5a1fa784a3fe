// What the price chart and the equity chart share. Their axes count points, so closed hours take no room.

import { DAY, moment, onTheWall } from "./text.js";
import { colour, onTheme } from "./theme.js";

const LABELS = [{ year: "numeric" }, { month: "short" }, { month: "short", day: "numeric" }, { timeStyle: "short" }, { timeStyle: "medium" }].map(
  (parts) => new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" }),
);

export class Plot {
  #times = [];
  #places = new Map();
  #numberOf = (at) => at;
  #isDaily = false;

  constructor(holder, options = {}) {
    this.chart = LightweightCharts.createChart(holder, {
      autoSize: true,
      // The library's own logo needs an inline style, so the page's footer gives the credit.
      layout: { attributionLogo: false, background: { color: "transparent" }, fontSize: 12, fontFamily: "system-ui, sans-serif" },
      rightPriceScale: { borderVisible: false, entireTextOnly: true },
      timeScale: {
        borderVisible: false,
        timeVisible: true,
        minBarSpacing: 0.002,
        shiftVisibleRangeOnNewBar: false,
        lockVisibleTimeRangeOnResize: true,
        tickMarkFormatter: (key, kind) => this.#tick(this.#places.get(key), kind),
      },
      crosshair: { mode: LightweightCharts.CrosshairMode.Normal },
      handleScroll: { vertTouchDrag: false },
      localization: { locale: "en-US", timeFormatter: (key) => this.moment(this.#places.get(key)) },
    });
    this.chart.applyOptions(options);
    onTheme(() => {
      const line = { color: colour("muted"), labelBackgroundColor: colour("ink") };
      this.chart.applyOptions({
        layout: { textColor: colour("muted") },
        grid: { vertLines: { visible: false }, horzLines: { color: colour("edge") } },
        crosshair: { vertLine: line, horzLine: line },
      });
    });
  }

  /** The library's keys for these times, which may repeat or be null: seconds on the viewer's clock, always rising. */
  keysFor(times, numberOf) {
    [this.#times, this.#numberOf] = [times, numberOf];
    this.#isDaily = times.every((time) => time % DAY === 0);
    let last = -Infinity;
    const wanted = (time, at) => (time === null ? 36 * numberOf(at) : onTheWall(time, this.#isDaily) / 1000);
    const keys = times.map((time, at) => (last = Math.max(wanted(time, at), last + 0.001)));
    this.#places = new Map(keys.map((key, at) => [key, at]));
    return keys;
  }

  moment(at) {
    return at === undefined ? "" : moment(this.#times[at], this.#numberOf(at), this.#isDaily);
  }

  #tick(at, kind) {
    if (at === undefined) return "";
    if (this.#times[at] === null) return `#${this.#numberOf(at)}`;
    return LABELS[kind].format(onTheWall(this.#times[at], this.#isDaily));
  }
}
