"""From a sweep's trials to its table: ranked on an earlier part, or walked forward."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from statistics import fmean
from typing import Any

import numpy as np
from omslr_connectors.times import format_time

from ..report import Record
from ..settings import RANKS, Values
from ..trading.analysis.luck import Moments, luck_of
from ..trading.analysis.performance import Curve, Performance

FIGURES = (*RANKS, "trades", "buy_and_hold")


@dataclass
class Stretch:
    """Of one setting on one file. `so_far` are the figures of all up to its end."""

    performance: Performance
    trades: int
    so_far: Record
    moments: Any = None  # With `--luck`.

    @property
    def figures(self) -> Record:
        return self.performance.figures() | {"trades": self.trades}


Files = list[list[Stretch]]


def _by_variant(done: Iterable[Record]) -> dict[int, Files]:
    found = defaultdict(list)
    for trial in done:
        found[trial["variant"]].append(trial["stretches"])
    return dict(sorted(found.items()))


def figures_for(rank: str) -> tuple[str, ...]:
    """`buy_and_hold` is its return, so by another rank it has a second figure."""
    return FIGURES if rank == "return" else (*FIGURES, f"buy_and_hold_{rank}")


def _average(parts: list[Record], rank: str) -> Record:
    """Trades add up over files; the other figures are means."""
    holds = [
        {"buy_and_hold": p["buy_and_hold"]["return"], f"buy_and_hold_{rank}": p["buy_and_hold"][rank]} for p in parts
    ]
    flat = [part | hold for part, hold in zip(parts, holds, strict=True)]
    known = {name: [part[name] for part in flat if part[name] is not None] for name in figures_for(rank)}
    return {name: fmean(values) if values else None for name, values in known.items()} | {
        "trades": sum(known["trades"])
    }


def _badness(figures: Record, rank: str) -> float:
    if figures[rank] is None:
        return math.inf
    return figures[rank] if rank == "max_drawdown" else -figures[rank]


def _sharpes(files: Iterable[Moments]) -> Any:
    """The means over files. A file with no trade counts as 0, unless none has one."""
    sharpes = np.array([moments.sharpes for moments in files])
    return np.where(np.isnan(sharpes).all(axis=0), np.nan, np.nan_to_num(sharpes).mean(axis=0))


def ranked(grid: list[Values], done: Iterable[Record], rank: str) -> list[Record]:
    """A `sweep` record for each setting with a trial, best first.

    The earlier part's luck is against the best of all settings in each run, since that is how the first was chosen.
    """
    trials = _by_variant(done)
    rows = list[Record]()
    for variant, files in trials.items():
        earlier, later = (_average([each[at].figures for each in files], rank) for at in (0, 1))
        rows.append({"settings": grid[variant], "files": len(files), "earlier": earlier, "later": later})
    if rows and next(iter(trials.values()))[0][0].moments:
        earliers, laters = (
            [_sharpes(each[at].moments for each in files) for files in trials.values()] for at in (0, 1)
        )
        best = np.fmax.reduce(earliers)[1:]
        for row, earlier, later in zip(rows, earliers, laters, strict=True):
            row["luck"] = row["earlier"]["luck"] = luck_of(earlier[0], best)
            row["later"]["luck"] = luck_of(later[0], later[1:])
    rows.sort(key=lambda row: _badness(row["earlier"], rank))
    return [{"event": "sweep", "rank": place, **row} for place, row in enumerate(rows, 1)]


def walked(grid: list[Values], done: Iterable[Record], rank: str) -> list[Record]:
    """A `fold` record for each stretch but the first, and a `walk_forward` record of them all."""
    trials = _by_variant(done)
    most = max(map(len, trials.values()), default=0)
    trials = {variant: files for variant, files in trials.items() if len(files) == most}
    rows = []
    traded = []
    for fold in range(1, len(next(iter(trials.values()))[0]) if trials else 0):
        earlier = {n: _average([each[fold - 1].so_far for each in files], rank) for n, files in trials.items()}
        _, best = min((_badness(figures, rank), variant) for variant, figures in earlier.items())
        traded.append(stretches := [each[fold] for each in trials[best]])
        firsts, lasts = zip(
            *((each.performance.first_time, each.performance.last_time) for each in stretches), strict=True
        )
        row = {"event": "fold", "fold": fold, "settings": grid[best], "files": most}
        row |= {"from": format_time(min(filter(None, firsts), default=None))}
        row |= {"to": format_time(max(filter(None, lasts), default=None))}
        rows.append(row | {"earlier": earlier[best], "later": _average([each.figures for each in stretches], rank)})
    if not rows:
        return []
    files = list(zip(*traded, strict=True))
    total = {"event": "walk_forward", "folds": len(rows), "files": most, **_average(list(map(_joined, files)), rank)}
    if traded[0][0].moments:
        sharpes = _sharpes(reduce(add, (each.moments for each in stretches)) for stretches in files)
        total["luck"] = luck_of(sharpes[0], sharpes[1:])
    return [*rows, total]


def _joined(stretches: Sequence[Stretch]) -> Record:
    parts = [each.performance for each in stretches]
    years = sum(part.years_covered for part in parts)
    ours, held = (reduce(_followed, (getattr(part, name) for part in parts)) for name in ("curve", "hold_curve"))
    return ours.figures(years) | {"buy_and_hold": held.figures(years), "trades": sum(s.trades for s in stretches)}


def _followed(before: Curve, after: Curve) -> Curve:
    """With the returns of the second after its own."""
    scale = before.last / after.first if after.first > 0 else 0.0
    fall = 1 - scale * (after.first if after.low is None else after.low) / before.peak if before.peak > 0 else 1.0
    sums = {name: getattr(before, name) + getattr(after, name) for name in ("returns", "total", "squares")}
    peak = max(before.peak, scale * after.peak)
    drawdown = max(before.drawdown, after.drawdown, fall)
    return replace(before, last=scale * after.last, peak=peak, drawdown=drawdown, **sums)


def flattened(row: Record) -> Record:
    """A `sweep` or a `fold` record as a row of a table."""
    lead = {name: row[name] for name in ("rank", "fold", "from", "to") if name in row}
    parts = {f"{part}_{name}": value for part in ("earlier", "later") for name, value in row[part].items()}
    return lead | row["settings"] | {"files": row["files"]} | parts
