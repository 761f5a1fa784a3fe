"""Pictures of segmentations, alerts and backtests."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from omslr_connectors.extras import require_extra

from ..errors import UsageError
from . import Record
from .records import Fit, direction_of
from .wording import price_text

MAX_PANELS = 9
MOST_ON_A_SHEET = 60
UP = "#0b8a6a"
DOWN = "#d1491f"
FLAT = "#6b7280"
PRICE = "#a3adba"
INK = "#1f2933"
ACCENT = "#2457c5"
_MOST_COLUMNS = 5
_MOST_DOTS = 2000
_DAY = 86_400.0
_COLOURS = {"up": UP, "down": DOWN, "flat": FLAT}
_MARKERS = {"up": "^", "down": "v", "flat": "s"}


@dataclass
class Panel:
    """One symbol's points, and what to draw over them. `events` are JSON records; `fit` may be of log prices."""

    title: str
    prices: Any
    times: Any = ()
    fit: Fit | None = None
    events: list[Record] = field(default_factory=list)
    log: bool = False
    start: int = 0
    zone: tzinfo = UTC
    x: Any = None  # What the lines were fitted over, if not the index.
    lines: list[tuple[int, int, float, float, float]] = field(default_factory=list)  # See `_draw_current_lines`.
    levels: list[float] = field(default_factory=list)
    is_joined: bool = False  # Whether the fit's lines meet.
    intervals: list[tuple[float, float]] = field(default_factory=list)  # Of its corners.
    x_name: str = ""
    dot: int | None = None  # The index of a point to mark.


@dataclass
class EquityPanel:
    title: str
    strategy: Any
    buy_and_hold: Any
    times: Any = ()
    zone: tzinfo = UTC


def check_target(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"cannot tell the picture's format from {path!r}; end it in .png, .svg or .pdf")
    if not Path(path).parent.is_dir():
        raise UsageError(f"the folder of {path} does not exist; create it first")
    require_extra("matplotlib", "plot", "Plotting")


def new_figure(rows: int, columns: int = 1, height: float = 4.4, width: float = 11.0) -> tuple[Any, list[Any]]:
    figure = require_extra("matplotlib.figure", "plot", "Plotting").Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(figure: Any, path: str) -> None:
    check_target(path)
    with warnings.catch_warnings(action="ignore"):  # About glyphs that the font lacks.
        figure.savefig(path, dpi=130)


def save_panels(panels: Sequence[Panel | EquityPanel], path: str | None) -> Any:
    """Returns the figure. With no path it is pyplot's, so that a notebook shows it."""
    height = 4.6 if len(panels) == 1 else 3.1 * len(panels)
    if path:
        figure, axes = new_figure(len(panels), height=height)
    else:
        pyplot = require_extra("matplotlib.pyplot", "plot", "Plotting")
        figure, grid = pyplot.subplots(len(panels), figsize=(11, height), layout="constrained", squeeze=False)
        axes = list(grid.flat)
    for ax, panel in zip(axes, panels, strict=True):
        if isinstance(panel, Panel):
            draw(ax, panel)
        else:
            _draw_equity(ax, panel)
    if path:
        save(figure, path)
    return figure


def save_sheet(panels: Sequence[Panel], heading: str, path: str) -> None:
    """A grid, which has more columns the more panels there are."""
    columns = min(math.ceil(math.sqrt(len(panels) / 1.6)), _MOST_COLUMNS) or 1
    rows = max(math.ceil(len(panels) / columns), 1)
    width = max(3.9 * columns, 9.0)
    heading = textwrap.fill(heading, int(width * 9))
    row_height = {0: 0.2, 1: 4.2}.get(len(panels), 2.5)
    figure, axes = new_figure(rows, columns, row_height * rows + 0.3 * len(heading.splitlines()), width)
    figure.suptitle(heading, x=0.01, ha="left", fontsize=12, color=INK, parse_math=False)
    for ax, panel in zip(axes, panels, strict=False):
        draw(ax, panel)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    save(figure, path)


def plot_panel(panel: Panel, path: str | None, ax: Any) -> Any:
    if ax is None:
        pyplot = None if path else require_extra("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=(11, 4.6), layout="constrained")[1] if pyplot else new_figure(1)[1][0]
    draw(ax, panel)
    if path:
        save(ax.figure, str(path))
    return ax


def style(ax: Any, title: str) -> None:
    ax.set_title(title, loc="left", fontsize=11, color=INK, fontweight="bold", parse_math=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(PRICE)
    ax.tick_params(which="both", colors=FLAT, labelsize=9, length=0, pad=5)
    ax.grid(axis="y", color="#e8ebef", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.margins(x=0.01)


def legend(ax: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=6,
            frameon=False,
            fontsize=9,
            borderpad=0,
            columnspacing=1.2,
            handletextpad=0.4,
        )


def _on_the_wall(moments: Any, zone: tzinfo) -> Any:
    quarters, places = np.unique(moments.astype("datetime64[15m]"), return_inverse=True)
    offsets = [moment.replace(tzinfo=UTC).astimezone(zone).utcoffset() for moment in quarters.tolist()]
    return moments + np.array(offsets, "timedelta64[s]")[places]


def _label_times(ax: Any, times: Any, start: int, zone: tzinfo) -> None:
    """The axis counts points, as the fit does, so lines stay straight over weekends. Only its labels are times."""
    moments = np.array(times, "datetime64[ns]")
    if not len(moments) or np.isnat(moments).any():
        return
    moments = moments if zone is UTC else _on_the_wall(moments, zone)
    for unit in "Y", "M", "D", "h", "m", "s", "ms":
        periods = moments.astype(f"datetime64[{unit}]")
        firsts = np.flatnonzero(periods[1:] != periods[:-1]) + 1
        if len(firsts) >= 4:
            break
    kept: list[int] = []
    room = max(int(ax.get_position().width * ax.figure.get_figwidth() * 1.1), 2)  # Labels are about an inch wide.
    for at in firsts[:: -(-len(firsts) // room) or 1].tolist():
        if not kept or at - kept[-1] > len(times) / (1.4 * room):
            kept.append(at)
    texts = np.datetime_as_string(moments[kept], unit="m" if unit == "h" else unit)
    ax.set_xticks([start + at for at in kept], ["\n".join(text.split("T")[::-1]) for text in texts])


def draw(ax: Any, panel: Panel) -> None:
    places: Any = panel.start + np.arange(len(panel.prices)) if panel.x is None else panel.x
    if is_timed := places.dtype.kind == "M":
        dates = require_extra("matplotlib.dates", "plot", "Plotting")
        places, locator = dates.date2num(places), dates.AutoDateLocator(panel.zone)
    places = places / np.timedelta64(1, "s") if places.dtype.kind == "m" else places.astype(float)
    if panel.x is not None and panel.x.dtype.kind not in "Mm" and len(places) <= _MOST_DOTS:
        ax.plot(places, panel.prices, "o", color=FLAT, markersize=3.5, alpha=0.7)  # Measurements, and no path.
    else:
        dots = {"marker": "o", "markersize": 3} if len(places) <= 100 else {}
        ax.plot(places, panel.prices, color=PRICE, linewidth=0.9, **dots)
    if panel.fit:
        _draw_lines(ax, panel, panel.fit, places, _DAY if is_timed else 1.0)
    _draw_current_lines(ax, panel)
    _draw_marks(ax, panel)
    _draw_events(ax, panel.events)
    ax.ticklabel_format(axis="y", useOffset=False)
    style(ax, panel.title)
    ax.set_xlabel(panel.x_name, color=FLAT, parse_math=False)
    if is_timed:
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, panel.zone))
    elif panel.x is None:
        _label_times(ax, panel.times, panel.start, panel.zone)


def _draw_lines(ax: Any, panel: Panel, fit: Fit, places: Any, unit: float) -> None:
    """`unit` is how many of a slope's runs make one of the axis."""
    fitted = fit.fitted
    mean_weight = fit.sse / fit.gmse / len(fitted) if fit.gmse else 1.0
    if fit.spikes:
        ax.plot(places[fit.spikes], panel.prices[fit.spikes], "x", color=INK, markersize=5, label="left out")
    origin = 0.0 if unit == 1.0 else places[0] - panel.x[0].astype("M8[ns]").astype(np.int64) / 1e9 / unit
    corners = [origin + corner / unit for corner in fit.corners]
    for at, part in enumerate(fit.segments):
        first = part.start - panel.start
        last = part.stop - 1 - panel.start
        direction = direction_of(fitted[last] - fitted[first], part.sse / mean_weight, part.stop - part.start)
        left = corners[at - 1] if panel.is_joined and at else places[first]
        right = corners[at] if panel.is_joined and at < len(corners) else places[last]
        along = np.linspace(left, right, 24)
        line = part.intercept + part.slope * unit * (along - places[first])
        width = 1.3 if panel.events else 2.2
        shown = np.exp(line) if panel.log else line
        ax.plot(along, shown, color=_COLOURS[direction], linewidth=width, solid_capstyle="round")
        if first and fit.k <= 40 and not panel.events:
            border = left if panel.is_joined else places[first - 1 : first + 1].mean()
            ax.axvline(border, color=PRICE, linewidth=0.7, linestyle=(0, (2, 3)), zorder=1)
    for at, (low, high) in enumerate(panel.intervals):
        label = None if at else "95% interval"
        ax.axvspan(origin + low / unit, origin + high / unit, color=ACCENT, alpha=0.13, linewidth=0, label=label)
    if panel.intervals:
        legend(ax)


def _draw_current_lines(ax: Any, panel: Panel) -> None:
    """Each is its first and last point, its value at the last, its slope and its spread. The newest has a channel."""
    for first, last, value, slope, spread in panel.lines:
        places = np.linspace(first, last, 24)
        heights = value + slope * (places - last)
        shown = np.exp if panel.log else np.asarray
        colour = _COLOURS[direction_of(slope * (last - first), spread**2, 1)]
        ax.plot(places, shown(heights), color=colour, linewidth=1.8, solid_capstyle="round")
    if panel.lines:
        ax.fill_between(
            places, shown(heights - 2 * spread), shown(heights + 2 * spread), color=colour, alpha=0.15, lw=0
        )
    if bends := [(event["index"], event["price"]) for event in panel.events if event["event"] == "bend"]:
        ax.plot(*zip(*bends, strict=True), "o", markersize=3, color=INK, zorder=5, label="bend, known")


def _draw_marks(ax: Any, panel: Panel) -> None:
    if panel.levels:
        ax.margins(y=0.14)  # For a label over the highest.
    for level in panel.levels:
        ax.axhline(level, color=ACCENT, linewidth=1, linestyle=(0, (4, 3)))
        beside = {"xycoords": ("axes fraction", "data"), "xytext": (2, 2), "textcoords": "offset points"}
        ax.annotate(price_text(level), (0, level), color=ACCENT, fontsize=9, **beside)
    if panel.dot is not None and 0 <= panel.dot - panel.start < len(panel.prices):
        price = panel.prices[panel.dot - panel.start]
        ax.plot(panel.dot, price, "o", color=ACCENT, markeredgecolor="white", markersize=7, zorder=6, clip_on=False)


def _draw_events(ax: Any, events: list[Record]) -> None:
    if met := [(event["index"], event["price"]) for event in events if event["event"] == "condition"]:
        dots = {"color": ACCENT, "markeredgecolor": "white", "markersize": 6, "zorder": 6}
        ax.plot(*zip(*met, strict=True), "o", label="alert", **dots)
    retracted = {event["retracts"] for event in events if event["event"] == "retraction"}
    trends = [event for event in events if event["event"] == "trend"]
    for trend in trends:
        colour = _COLOURS[trend["direction"]]
        held = trend["id"] not in retracted
        began = (trend["pivot_index"], trend["pivot_price"])
        known = (trend["index"], trend["price"])
        ax.plot(*zip(began, known, strict=True), color=INK, linewidth=0.8, linestyle=(0, (1, 2)), zorder=3)
        ax.plot(*began, "o", markersize=5, color=INK, markerfacecolor="white", zorder=4)
        face, edge = (colour, "white") if held else ("white", colour)
        ax.plot(
            *known, _MARKERS[trend["direction"]], markersize=9, markerfacecolor=face, markeredgecolor=edge, zorder=5
        )
    if trends:
        ax.plot([], [], "o", markersize=5, color=INK, markerfacecolor="white", label="trend began")
        for direction in dict.fromkeys(sorted((trend["direction"] for trend in trends), reverse=True)):
            ax.plot([], [], _MARKERS[direction], color=_COLOURS[direction], label=f"{direction}, known")
        if retracted:
            ax.plot([], [], "^", color=FLAT, markerfacecolor="white", label="later retracted")
    for side, direction in ("buy", "up"), ("sell", "down"):
        if fills := [(event["index"], event["price"]) for event in events if event.get("side") == side]:
            marks = {"color": _COLOURS[direction], "markeredgecolor": "white", "markersize": 8, "label": side}
            ax.plot(*zip(*fills, strict=True), _MARKERS[direction], **marks)
    legend(ax)


def _draw_equity(ax: Any, panel: EquityPanel) -> None:
    ax.plot(panel.buy_and_hold, color=PRICE, linewidth=1.1, label="buy and hold")
    ax.plot(panel.strategy, color=ACCENT, linewidth=1.5, label="strategy")
    ax.yaxis.set_major_formatter("{x:,.0f}")
    style(ax, panel.title)
    legend(ax)
    _label_times(ax, panel.times, 0, panel.zone)
