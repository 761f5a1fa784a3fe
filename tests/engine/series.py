"""Awkward series for property tests, and the plainest ways to the right answer."""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import combinations, pairwise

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
        starts = [at for at in range((k - 1) * min_length, stop - min_length + 1) if x[at - 1] != x[at]]
        if not starts:
            return np.inf, ()
        error, start = min((best(start, k - 1)[0] + cost(start, stop), start) for start in starts)
        return error, (*best(start, k - 1)[1], start)

    return best(len(y), k)


def error_over(x, y, pivots):
    return sum(exact_cost_over(x[a:b], y[a:b]) for a, b in pairwise([0, *pivots, len(y)]))


def plain_broken_line(x, y, weights, most, min_length):
    """The least error of a broken line for k = 1 to `most`, by the recurrence with no cells and no bounds.

    Each function is rows of a, b, c for a * v**2 + b * v + c, where v is the line's height at a corner.
    """
    n, heights = len(y), np.linspace(2 * y.min() - y.max(), 2 * y.max() - y.min(), 4001)
    forms = {}
    for start, stop in combinations(range(n), 2):
        own = slice(start, stop + (stop == n - 1))
        share = (x[own] - x[start]) / (x[stop] - x[start])
        terms = np.array([1 - share, share, -y[own]])
        if len(share) >= min_length:
            forms[start, stop] = terms * weights[own] @ terms.T
    functions, errors = {0: np.zeros((1, 3))}, []
    for _ in range(most):
        found = defaultdict(list)
        for (start, stop), q in forms.items():
            if start in functions:
                a, b, c = functions[start].T
                a, b = a + q[0, 0], b / 2 + q[0, 2]
                found[stop].append(
                    [q[1, 1] - q[0, 1] ** 2 / a, 2 * (q[1, 2] - q[0, 1] * b / a), c + q[2, 2] - b * b / a]
                )
        functions = {}
        for stop, parts in found.items():
            rows = np.concatenate(parts, axis=1).T
            near = np.append(heights[::40], y[stop] + (heights[::10] - heights[2000]) / 10)
            functions[stop] = rows if stop == n - 1 else rows[np.unique((np.vander(near, 3) @ rows.T).argmin(axis=1))]
        a, b, c = functions.pop(n - 1).T
        errors.append((c - b * b / (4 * a)).min())
    return errors
