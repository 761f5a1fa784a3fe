"""Measure the alert thresholds by running the whole rule on Gaussian random walks.

Run `python -m benchmarks.calibrate` after any change to the rule. It takes about a quarter of an hour.
"""

import json
import math

import numpy as np

from stream_omslr import Trend, TrendDetector
from stream_omslr.trends import calibration

WINDOWS = [30, 100, 300, 1000, 3000, 10_000]
SEGMENTS = [1, 2, 4, 10, 30]
RATES = [0.15, 0.5, 1, 2, 5, 10, 20]
ALERTS = 150  # Expected in each trial, which puts a rate within about 8%.
ALERTS_AT_DEFAULTS = 1500


def measured_rate(walk: list[float], threshold: float, rate: float, segments: int, window: int) -> float:
    detector = TrendDetector(rate, max_segments=segments, window=window)
    detector._threshold = lambda _: threshold
    events = [event for price in walk for event in detector.update(price)]
    alerts = sum(isinstance(event, Trend) and event.direction != "flat" for event in events)
    return 1000 * max(alerts, 1) / len(walk)


def find_threshold(rate: float, segments: int, window: int, guess: float) -> float:
    """Step until the rate is bracketed, then interpolate its logarithm."""
    alerts = ALERTS_AT_DEFAULTS if (segments, window) == (10, 1000) else ALERTS
    points = max(int(1000 * alerts / rate), 60_000, 15 * window)
    walk = np.random.default_rng([window, segments]).normal(size=points).cumsum().tolist()
    loose = strict = None
    for _ in range(9):
        excess = math.log(measured_rate(walk, guess, rate, segments, window) / rate)
        if abs(excess) < 0.05 * (ALERTS / alerts) ** 0.5 or (excess < 0 and guess == calibration.LEAST_THRESHOLD):
            break
        loose, strict = ((guess, excess), strict) if excess > 0 else (loose, (guess, excess))
        if loose and strict:
            guess = loose[0] + (strict[0] - loose[0]) * loose[1] / (loose[1] - strict[1])
            if abs(excess) < 0.3:
                break
        else:
            guess = max(guess + math.copysign(0.25, excess), calibration.LEAST_THRESHOLD)
    return round(guess, 3)


def thresholds_for(segments: int, window: int) -> list[float]:
    found: list[float] = []
    for rate in reversed(RATES):
        found.append(find_threshold(rate, segments, window, found[-1] + 0.1 if found else 0.6))
    print(f"window {window}, {segments} segments: {found[::-1]}", flush=True)
    return found[::-1]


if __name__ == "__main__":
    table = {"version": calibration.TABLE_VERSION, "window": WINDOWS, "max_segments": SEGMENTS, "false_alarms": RATES}
    table["thresholds"] = [[thresholds_for(segments, window) for segments in SEGMENTS] for window in WINDOWS]
    calibration.TABLE_FILE.write_text(json.dumps(table).replace("], ", "],\n") + "\n")
