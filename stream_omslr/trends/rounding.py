"""How coarsely values were written down. What that alone explains deserves no segment."""

from typing import NamedTuple

import numpy as np

from ..compiler.records import Floats

_MOST_DIGITS = 12
_LEAST_STEPS = 10  # In the values' range. With fewer, each step is itself a thing to be shown.
_REACH = 0.85  # Of a step: half of one, and what that can move a fitted line.


class Rounding(NamedTuple):
    values: Floats  # As they are fitted.
    steps: Floats  # Between each and the next that could have been written. Infinite for one that is left out.
    most_error: float  # That rounding gives in practice, with weights whose mean is 1.

    @classmethod
    def of(cls, prices: Floats, is_log: bool, weights: Floats | None) -> "Rounding":
        weights = np.ones(len(prices)) if weights is None else weights
        is_kept = weights > 0
        steps = np.full(len(prices), np.inf)
        steps[is_kept] = _steps_of(prices[is_kept]) / (prices[is_kept] if is_log else 1.0)
        most_error = is_kept.sum() * np.average(steps[is_kept] ** 2, weights=weights[is_kept]) / 6
        return cls(np.log(prices) if is_log else prices, steps, float(most_error))

    def explains(self, fitted: Floats) -> bool:
        return bool((np.abs(self.values - fitted) <= _REACH * self.steps).all())


def _steps_of(prices: Floats) -> Floats:
    """By their decimals, or by their significant digits where those are coarser."""
    step = 0.0
    for decimals in range(_MOST_DIGITS):
        if _are_whole(scaled := prices * 10.0**decimals):
            step = int(np.gcd.reduce(np.diff(np.round(scaled).astype(np.int64)))) / 10.0**decimals
            break
    steps = np.full(len(prices), step)
    decades = 10.0 ** np.floor(np.log10(np.maximum(np.abs(prices), 1e-100)))
    for digits in range(2, _MOST_DIGITS):
        if _are_whole(prices / decades * 10.0**digits):
            steps = np.maximum(steps, decades / 10.0**digits) if digits > 2 or not step else steps
            break
    return steps if np.ptp(prices) >= _LEAST_STEPS * steps.max() else 0.0 * steps


def _are_whole(numbers: Floats) -> bool:
    sizes = np.abs(numbers)
    return bool(sizes.max() < 1e13 and (np.abs(numbers - np.round(numbers)) <= 1e-15 * sizes).all())
