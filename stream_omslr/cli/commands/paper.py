"""stream-omslr paper"""

from pathlib import Path

import click

from ...errors import UsageError
from ...options.chosen import Options
from ..options.declaring import READING, command
from ..output.messages import say

_POINTS = 1560


@command(READING, ["bound", "figures", "as_json"])
@click.argument("file", required=False)
def paper(file: str | None, options: Options) -> None:
    """Redo the OMSLR paper's experiments, beside bottom-up merging.

    The first uses the paper's own 42 closes. The second used 1,560 S&P 500 minutes, which are not public: FILE
    stands in for them, and by default the last 1,560 bundled WTI days do.
    """
    import numpy as np
    from omslr_connectors.files.reader import PriceFile, read_ticks

    from ...experiments import paper as experiments
    from ...research.series import read_series
    from ...samples import resolve, sample_path
    from ..output.printing import Output
    from ..output.tables import make_table

    closes = list(read_ticks(sample_path("sp500")))
    stand_in = PriceFile(resolve(file or "sample:wti"), options.reading())
    series, duplicates = read_series(stand_in)
    if len(series) > 1:
        raise UsageError(f"{file} has {len(series)} symbols; pick one with --symbols")
    symbol, (minutes, *_) = series.popitem()
    minutes = minutes if file else minutes[-_POINTS:]
    title = f"{len(minutes):,} points of {symbol}, a stand-in for the paper's minutes"
    if file:
        say(f"{stand_in.describe()}\n{stand_in.describe_read()}")
    say(f"The second experiment runs on {title}.")

    prices = np.array([tick.price for tick in closes])
    steps = experiments.compare(prices, max(experiments.STEPS))[min(experiments.STEPS) - 1 :]
    curve = experiments.compare(minutes, experiments.MOST_SEGMENTS)
    needed = experiments.segments_needed(curve, list(options.bound))
    if options.figures:
        folder = Path(options.figures)
        folder.mkdir(parents=True, exist_ok=True)
        experiments.plot_steps(prices, [tick.time for tick in closes], steps, str(folder / "paper-steps.png"))
        experiments.plot_curve(curve, title, str(folder / "paper-gmse.png"))
        say(f"Wrote paper-steps.png and paper-gmse.png in {folder}")

    output = Output(options.as_json)
    methods = ("omslr", "bottom_up")
    if output.as_json:
        kinds = {"paper_step": steps, "paper_gmse": curve, "paper_bound": needed}
        output.write({"event": kind, **row} for kind, rows in kinds.items() for row in rows)
        output.write(
            [
                {
                    "event": "summary",
                    "ticks": len(closes) + len(minutes),
                    "duplicates": duplicates,
                    "rejected": stand_in.skipped.total(),
                    "alerts": 0,
                }
            ]
        )
        return
    step_rows = [
        [row["k"], *(cell for name in methods for cell in (row[name]["pivots"], f"{row[name]['gmse']:.2f}"))]
        for row in steps
    ]
    shown = [row for row in curve if row["k"] in (1, 2, 5, 10, 20, 50, 100, len(curve))]
    tables = {
        "The 42 closes, step by step": (["k", "OMSLR pivots", "GMSE", "Bottom-up pivots", "GMSE"], step_rows),
        "GMSE against k": (
            ["k", "OMSLR", "Bottom-up"],
            [[row["k"], *(f"{row[name]['gmse']:.4g}" for name in methods)] for row in shown],
        ),
        "Segments needed for a bound": (
            ["GMSE", "OMSLR", "Bottom-up"],
            [[f"{row['max_gmse']:g}", *(row[name] or f"over {len(curve)}" for name in methods)] for row in needed],
        ),
    }
    for heading, (header, rows) in tables.items():
        output.console.print(make_table(heading, header, rows))
