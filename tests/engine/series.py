"""Awkward series for property tests, and the plainest ways to the right answer."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st


@st.composite
def awkward(draw, longest=200):
    """Ties, walks and steep lines, at any level, with bad prints."""
    random, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(2, longest))
    shapes = {
        "ties": lambda: np.repeat(random.integers(0, 3, n), random.integers(1, 12, n))[:n],
        "ramps": lambda: np.repeat(random.integers(-1, 2, n), random.integers(1, 25, n))[:n].cumsum(),
        "walk": lambda: np.round(random.normal(size=n).cumsum(), 2),
        "steep": lambda: 1000.0 * np.arange(n) + random.integers(-8, 9, n) / 8,
    }
    prices = shapes[draw(st.sampled_from(list(shapes)))]() + draw(st.sampled_from([0.0, 1e9]))
    prices[random.integers(0, n, draw(st.sampled_from([0, 0, 1, 2])))] += draw(st.sampled_from([1e3, 1e7]))
    return prices


def exact_cost_over(x, y):
    x, y = [Fraction(each) for each in x], [Fraction(each) for each in y]
    mean_x, mean_y = sum(x) / len(x), sum(y) / len(y)
    spread, tilt = sum((a - mean_x) ** 2 for a in x), sum((a - mean_x) * b for a, b in zip(x, y, strict=True))
    return sum((b - mean_y) ** 2 for b in y) - (tilt**2 / spread if spread else 0)


def best_over(x, y, k, min_length):
    """The least error, in fractions, and the cuts that the tie rule picks."""
    cost = cache(lambda start, stop: exact_cost_over(x[start:stop], y[start:stop]))

    @cache
    def best(stop, k):
        if k == 1:
            return cost(0, stop), ()
        starts = range((k - 1) * min_length, stop - min_length + 1)
        error, start = min((best(start, k - 1)[0] + cost(start, stop), start) for start in starts)
        return error, (*best(start, k - 1)[1], start)

    return best(len(y), k)


def error_over(x, y, pivots):
    return sum(exact_cost_over(x[a:b], y[a:b]) for a, b in pairwise([0, *pivots, len(y)]))
