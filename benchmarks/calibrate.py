"""Measure the slope test's thresholds by running the whole rule on Gaussian random walks.

Run `python -m benchmarks.calibrate` after any change to the rule. It takes about five minutes.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
from omslr_connectors.model import NO_TIME

from stream_omslr.engine.window import Window
from stream_omslr.trends import calibration
from stream_omslr.trends.scanner import Scanner

WINDOWS = [30, 100, 300, 1000, 3000, 10_000]
SEGMENTS = [1, 2, 4, 10, 30]
RATES = [0.2, 0.5, 1, 2, 5, 10, 20]
TRIED = [calibration.LEAST_THRESHOLD, 0.9, 1.3, 1.6, 1.85, 2.05, 2.15, 2.3, 2.6, 3.0]
ALERTS = 300  # Expected in each trial, which puts a rate within about 5%.
POINTS_AT_DEFAULTS = 12_000_000


class Trial(Scanner):
    """One rate under each of the thresholds tried."""

    def __init__(self, rate: float, segments: int, window: int) -> None:
        super().__init__([rate] * len(TRIED), Window(segments, 2, window), None)
        self.alerts = np.zeros(len(TRIED))

    def make_room(self) -> None:
        super().make_room()
        for rule, threshold in zip(self.rules, TRIED, strict=True):
            rule.threshold = threshold

    def announce(self, number: int, *arguments, **options):
        event = super().announce(number, *arguments, **options)
        self.alerts[number] += getattr(event, "direction", "flat") != "flat"
        return event


def find_threshold(rate: float, segments: int, window: int) -> float:
    points = max(int(1000 * ALERTS / rate), 100_000, 15 * window)
    points = int(POINTS_AT_DEFAULTS / max(rate / 2, 2 / rate) ** 0.5) if (segments, window) == (10, 1000) else points
    trial = Trial(rate, segments, window)
    trial.take(np.random.default_rng([window, segments]).normal(size=points).cumsum(), NO_TIME, str)
    measured = np.maximum.accumulate(1000 * trial.alerts[::-1] / points)
    return round(float(np.interp(np.log(rate), np.log(measured), TRIED[::-1])), 3)


def thresholds_for(segments: int, window: int) -> list[float]:
    found = [find_threshold(rate, segments, window) for rate in RATES]
    print(f"window {window}, {segments} segments: {found}", flush=True)
    return found


if __name__ == "__main__":
    table = {"version": calibration.TABLE_VERSION, "window": WINDOWS, "max_segments": SEGMENTS, "false_alarms": RATES}
    with ProcessPoolExecutor() as pool:
        rows = [pool.map(thresholds_for, SEGMENTS, repeat(window)) for window in WINDOWS]
        table["thresholds"] = list(map(list, rows))
    calibration.TABLE_FILE.write_text(json.dumps(table).replace("], ", "],\n") + "\n")
