"""The names that a condition may use, and what a message calls them."""

from typing import NamedTuple

from ..report.wording import SIDES
from .nodes import Fact

FACTS = {fact.name.lower(): fact for fact in Fact} | {"close": Fact.PRICE}
PRICES = ("price", "close", "open", "high", "low")
SHARES = ("off_peak", "line_rate")  # They are shown in per cent.

# How each is called.
FUNCTIONS = {
    "prev": "prev(x) or prev(x, n)",
    "mean": "mean(x, n)",
    "highest": "highest(x, n)",
    "lowest": "lowest(x, n)",
    "change": "change(x, n)",
    "abs": "abs(x)",
    "crosses_above": "crosses_above(a, b)",
    "crosses_below": "crosses_below(a, b)",
    "on": 'on("1d", x)',
}


class ReadyMade(NamedTuple):
    text: str
    words: str  # With the sizes of its first two terms.


READY_MADE = {
    "breakout_up": ReadyMade(
        "prev(line_age) >= 20 and line_breakout > 3 >= highest(prev(line_breakout), 5) and price > prev(price)",
        "it broke out above its channel, by {1:.1f} spreads, after {0:,.0f} {unit}s in it",
    ),
    "breakout_down": ReadyMade(
        "prev(line_age) >= 20 and line_breakout < -3 <= lowest(prev(line_breakout), 5) and price < prev(price)",
        "it broke out below its channel, by {1:.1f} spreads, after {0:,.0f} {unit}s in it",
    ),
    "pullback": ReadyMade(
        "line_age >= 40 and line_slope > 0 and line_r2 > 0.8 and line_distance < -1.5 "
        "and lowest(line_distance, 5) > -3 and price < highest(price, 5)",
        "it has pulled back to the lower edge of a channel that has risen for {0:,.0f} {unit}s",
    ),
}

NAMES = [*FACTS, "off_peak", *SIDES, *READY_MADE]

WORDS = {
    "price": "the price",
    "close": "the close",
    "open": "the open",
    "high": "the high",
    "low": "the low",
    "volume": "the volume",
    "trend": "the trend",
    "off_peak": "the fall from the peak",
    "line_age": "the line's age",
    "line_slope": "the line's slope",
    "line_rate": "the line's rate",
    "line_value": "the line",
    "line_spread": "the line's spread",
    "line_distance": "the distance from the line",
    "line_upper": "the channel's upper edge",
    "line_lower": "the channel's lower edge",
    "line_r2": "the line's R²",
    "line_breakout": "the distance from the channel before",
}
