"""From a false-alarm rate to the rule's limits, by way of the table that `benchmarks.calibrate` measures."""

import json
import math
import numbers
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UsageError
from ..settings import LEAST_RATE, MOST_RATE, per_thousand_points

TABLE_FILE = Path(__file__).with_name("thresholds.json")
TABLE_VERSION = 2
LEAST_THRESHOLD = 0.4
LONGEST_WINDOW = 10_000  # In the table. Longer ones have its thresholds.


def check_rate(false_alarms: Any) -> float:
    if isinstance(false_alarms, str):
        return per_thousand_points(false_alarms, 0)  # Which says what is missing.
    is_number = isinstance(false_alarms, numbers.Real) and not isinstance(false_alarms, bool)
    if not (is_number and LEAST_RATE <= false_alarms <= MOST_RATE):
        raise UsageError(f"false_alarms must be a number from {LEAST_RATE:g} to {MOST_RATE:g}, not {false_alarms!r}")
    return float(false_alarms)


@cache
def _table() -> dict[str, Any]:
    return json.loads(TABLE_FILE.read_text())


@lru_cache(maxsize=256)
def threshold(false_alarms: float, max_segments: int, window: float) -> float:
    table = _table()
    values = np.array(table["thresholds"])
    for axis, wanted in ("window", window), ("max_segments", max_segments), ("false_alarms", false_alarms):
        grid = np.log(table[axis])
        position = np.interp(math.log(wanted), grid, np.arange(len(grid)))
        below = min(int(position), len(grid) - 2)
        values = values[below] + (position - below) * (values[below + 1] - values[below])
    # Past the table's rates the Gaussian tail takes over: the rate goes as exp(-threshold^2 / 2).
    measured = min(max(false_alarms, table["false_alarms"][0]), table["false_alarms"][-1])
    return math.sqrt(max(float(values) ** 2 + 2.0 * math.log(measured / false_alarms), LEAST_THRESHOLD**2))


def limits(false_alarms: float, max_segments: int, window: float) -> dict[str, float]:
    """The fields of a `Rule` that depend on the rate.

    A random walk needs h * h points to go h moves one way, and waiting for further points adds a little to h. This
    height alone would raise about four fifths of the false alarms, and the measured threshold adds the rest.
    """
    return {
        "threshold": threshold(false_alarms, max_segments, window),
        "short": min(36.0 / false_alarms, 80.0),
        "height": 39.5 / math.sqrt(false_alarms) - 2.2,
        "gap": 8.0 * (2.0 / false_alarms) ** (1 / 3),  # The tails of real moves fall off with about the cube.
    }
