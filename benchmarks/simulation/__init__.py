"""The live core under drawn features and faults, on a fake clock, in one process. A failure repeats from its seed:

python -m benchmarks.simulation SEED

To add a feature, draw it in `scenario.py`. To add a fault, let it strike in `playing.py`.
"""

import logging
import os
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from stream_omslr.state import checkpoints
from stream_omslr.trading.strategy import is_portfolio

from ..common import table
from . import checks
from .group import check_group
from .in_pandas import check_conditions
from .outages import check_outages
from .playing import Calm, Rough
from .scenario import Scenario, draw

SEEDS = 20_000
_IN_MEMORY = "/dev/shm" if os.path.isdir("/dev/shm") else None


@contextmanager
def _small_and_quiet() -> Iterator[None]:
    """Checkpoints come every few minutes, and take several commits."""
    small = {"_CHECKPOINT_TICKS": 60, "_CHECKPOINT_TICKS_PER_SYMBOL": 1, "_PARTS_PER_SLICE": 2}
    with patch.multiple(checkpoints, **small), patch.object(logging.getLogger("stream_omslr"), "disabled", True):
        yield


def simulate(seed: int) -> Counter[str]:
    """Returns what happened, or raises."""
    scenario = draw(seed)
    try:
        with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as folder, _small_and_quiet():
            happened = _check_watch(scenario, Path(folder))
            if seed % 4 == 0:
                happened += check_group(scenario)
            if seed % 8 == 1:
                happened += check_outages(scenario, Path(folder, "outages"))
    except Exception as error:
        error.add_note(f"Seed {seed} fails. Repeat it with: python -m benchmarks.simulation {seed}")
        raise
    return happened


def _check_watch(scenario: Scenario, folder: Path) -> Counter[str]:
    calm = Calm(scenario, folder / "calm")
    rough = Rough(scenario, folder / "rough")
    calm.play()
    rough.play()
    expected = checks.stored_events(calm)
    found = checks.stored_events(rough)
    checks.check_shown(rough, found)
    checks.check_replay(rough, found)
    checks.check_prices(rough, found, expected)
    checks.check_last_words(calm)
    checks.check_last_words(rough)
    checks.check_alerts_told(rough, found)
    if calm.venue:
        checks.check_points_of_a_venue(calm)
        checks.check_points_of_a_venue(rough)
    # The clock closes a quiet bar only while the feed is up, and history is not traded. Both change orders.
    is_strict = not scenario.is_current
    if is_strict:
        checks.check_against_a_backtest(calm, expected)
        checks.check_against_no_split(calm, expected)
        checks.check_trading(rough, calm, found, expected)
        setup = scenario.setup
        if setup.alerts and not (scenario.edits or setup.splits or is_portfolio(setup.strategy)):
            check_conditions(scenario, found)
            rough.happened["runs beside pandas"] += 1
    if is_strict and not rough.happened["stops"]:  # A stop ends the cooldowns, and says the last word.
        checks.check_told(rough, calm)
    kinds = Counter(record["event"] for record in found)
    splits = sum(record.get("state") == "split" for record in found)
    counts = {"strict runs": is_strict, "edits": len(scenario.edits), "trends": kinds["trend"], "fills": kinds["fill"]}
    return rough.happened + Counter(counts | {"conditions": kinds["condition"], "splits": splits})


def _attempt(seed: int) -> Counter[str]:
    try:
        return simulate(seed)
    except Exception:
        traceback.print_exc(limit=-4)
        return Counter(failures=1)


def run(seeds: range) -> Counter[str]:
    with ProcessPoolExecutor() as pool:
        return sum(pool.map(_attempt, seeds, chunksize=20), Counter())


def main() -> None:
    began = time.monotonic()
    happened = run(range(SEEDS))
    failures = happened.pop("failures", 0)
    figures = {"Seeds": SEEDS, "Failures": failures, **happened, "Seconds": round(time.monotonic() - began)}
    table("Simulation", ["", "Count"], [[name, f"{count:,}"] for name, count in figures.items()])
    if failures:
        raise SystemExit(1)
