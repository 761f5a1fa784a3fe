"""Stock splits: what one is, and which jumps of a price look like one."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

NIGHT = 6 * 3600 * 10**9  # A share splits while its market is shut.
NEIGHBOURS = 30  # Prices on each side of a jump that show the usual moves.
LEAST_JUMP = 1.45  # A little under the smallest of the ratios.
_RATIOS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)


class Split(NamedTuple):
    """From `time` on, each share is `ratio` shares."""

    time: int
    ratio: float


Splits = Mapping[str, Sequence[Split]]  # By symbol, oldest first.


def shares_of(ratio: float) -> tuple[int, int]:
    """So many new ones for so many old ones."""
    from fractions import Fraction

    return Fraction(ratio).limit_denominator(10**6).as_integer_ratio()


def ratio_text(ratio: float) -> str:
    """As `--splits` takes it."""
    new, old = shares_of(ratio)
    return f"{new}" if old == 1 else f"{new}/{old}"


def split_text(ratio: float) -> str:
    """
    >>> split_text(4), split_text(1.5), split_text(0.1)
    ('4-for-1 split', '3-for-2 split', '1-for-10 reverse split')
    """
    new, old = shares_of(ratio)
    shares = f"{new}-for-{old}" if min(new, old) < 100 else f"{ratio:g}-for-1"
    return f"{shares} split" if ratio > 1 else f"{shares} reverse split"


def ratio_of_jump(prices: Sequence[float], place: int, opening: float = math.nan) -> float | None:
    """That of the split which the step to `prices[place]` looks like, among these neighbours.

    Where that is the close of a bar, its `opening` price has less of the day's own move in it.
    """
    if len(prices) < 5 or min(prices) <= 0:
        return None
    jump = abs(math.log((opening if opening > 0 else prices[place]) / prices[place - 1]))
    ratio = min(_RATIOS, key=lambda ratio: abs(math.log(ratio) - jump))
    if abs(math.log(ratio) - jump) >= min(0.12, 0.02 * ratio**2) or jump < math.log(LEAST_JUMP):
        return None
    others = sorted(abs(math.log(prices[at] / prices[at - 1])) for at in range(1, len(prices)) if at != place)
    is_alone = others[-1] < 0.8 * jump and others[-2] < jump / 4
    # A share moves on most days, unlike a policy rate or a peg.
    has_lasted = abs(math.log(prices[place] / prices[place - 1])) > 0.7 * jump
    if not (is_alone and has_lasted and others[len(others) // 2] > 0):
        return None
    return ratio if prices[place] < prices[place - 1] else 1 / ratio
