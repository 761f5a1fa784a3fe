"""Both experiments, as records and as figures."""

from ..compiler.records import Floats
from ..engine.reference import exact_segments
from ..engine.results import Segmentation
from ..engine.streaming import StreamingOMSLR
from ..report import Record
from ..report.plots import DOWN, Panel, draw, legend, new_figure, save, style
from .bottom_up import bottom_up

STEPS = range(2, 6)
MOST_SEGMENTS = 200
BOUND_SHARES = (0.1, 0.03, 0.01, 0.003, 0.001)  # Default bounds, as shares of one line's GMSE.


def compare(prices: Floats, most: int) -> list[Record]:
    """Each method's pivots and GMSE for k = 1..most."""
    engine = StreamingOMSLR(min(most, max(len(prices) // 2, 1)))
    engine.extend(prices)
    engine.segmentation(1)  # Says so if there are too few points.
    rows = []
    for k, (pivots, sse) in enumerate(reversed(list(bottom_up(prices, most))), 1):
        fit = engine.segmentation(k)
        baseline = {"gmse": sse / len(prices), "pivots": pivots}
        rows.append({"k": k, "omslr": {"gmse": fit.gmse, "pivots": fit.pivots}, "bottom_up": baseline})
    return rows


def segments_needed(rows: list[Record], bounds: list[float]) -> list[Record]:
    """The least k that meets each bound; None if none of those tried does."""
    bounds = bounds or [float(f"{share * rows[0]['omslr']['gmse']:.2g}") for share in BOUND_SHARES]
    return [
        {"max_gmse": bound}
        | {
            name: next((row["k"] for row in rows if row[name]["gmse"] <= bound), None)
            for name in ("omslr", "bottom_up")
        }
        for bound in bounds
    ]


def plot_steps(prices: Floats, times: list[int | None], rows: list[Record], path: str) -> None:
    figure, axes = new_figure(len(rows), 2, height=2.3 * len(rows))
    methods = [(row, name, label) for row in rows for name, label in (("omslr", "OMSLR"), ("bottom_up", "Bottom-up"))]
    for ax, (row, name, label) in zip(axes, methods, strict=True):
        fit = Segmentation(row[name]["gmse"] * len(prices), exact_segments(prices, row[name]["pivots"]), prices)
        draw(ax, Panel(f"{label}, k = {row['k']}: GMSE {fit.gmse:.1f}", prices, times, fit))
    save(figure, path)


def plot_curve(rows: list[Record], title: str, path: str) -> None:
    figure, (errors, excess) = new_figure(1, 2, height=3.8)
    ks, best, merged = zip(*((row["k"], row["omslr"]["gmse"], row["bottom_up"]["gmse"]) for row in rows), strict=True)
    errors.semilogy(ks, merged, color=DOWN, linestyle="--", label="bottom-up")
    errors.semilogy(ks, best, color="#2457c5", label="OMSLR")
    excess.plot(ks, [100 * (b / a - 1) if a else 0.0 for a, b in zip(best, merged, strict=True)], color=DOWN)
    style(errors, "GMSE against k")
    style(excess, "Bottom-up's excess over the optimum, %")
    legend(errors)
    figure.supxlabel(f"k, on {title}", fontsize=9, parse_math=False)
    save(figure, path)
