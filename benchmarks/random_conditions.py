"""Random conditions, each with the same in a few lines of pandas. Only the line's plain columns come from us."""

from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

import numpy as np
import pandas as pd


class Points(NamedTuple):
    """One timeframe of a symbol. `others` are by name, each with its newest point's number at each of these."""

    frame: pd.DataFrame
    others: dict[str, tuple["Points", np.ndarray]] = {}  # noqa: RUF012


class Twin(NamedTuple):
    text: str
    values: Callable[[Points], pd.Series]  # Of floats with NaN, or of pandas' booleans with NA.


def with_derived(frame: pd.DataFrame, span: int, log: bool) -> pd.DataFrame:
    """From the bar's columns, `trend`, and the line's columns of `features`."""
    to_fit, to_price = (np.log, np.exp) if log else (np.asarray, np.asarray)
    value, slope, spread = to_fit(frame.line_value), frame.line_slope, frame.line_spread
    explained = slope**2 * ((frame.line_age + 1) ** 2 - 1) / 12
    recent = frame.price.rolling(5 * span, min_periods=1)
    are_positive = recent.min() > 0
    rate = np.expm1(slope) if log else (slope / frame.line_value).where(frame.line_value > 0)
    return frame.assign(
        close=frame.price,
        line_upper=to_price(value + 2 * spread),
        line_lower=to_price(value - 2 * spread),
        line_r2=explained / (explained + spread**2),
        line_breakout=((to_fit(frame.price) - (value + slope).shift()) / spread.shift()).clip(-100, 100),
        line_rate=rate.where(are_positive),
        off_peak=(frame.price / recent.max() - 1).where(are_positive),
    )


def holds(twin: Twin, points: Points) -> pd.Series:
    return twin.values(points).fillna(False).astype(bool)


def beginnings(twin: Twin, points: Points) -> list[int]:
    held = holds(twin, points)
    return np.flatnonzero(held & ~held.shift(fill_value=False)).tolist()


def _named(name: str) -> Twin:
    return Twin(name, lambda points: points.frame[name].astype(float))


def _number(value: float, text: str = "") -> Twin:
    return Twin(text or str(value), lambda points: pd.Series(value, points.frame.index, float))


def _compared(left: Twin, sign: str, right: Twin) -> Twin:
    method = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}[sign]

    def values(points: Points) -> pd.Series:
        a, b = left.values(points), right.values(points)
        return getattr(a, method)(b).astype("boolean").mask(a.isna() | b.isna())

    return Twin(f"{left.text} {sign} {right.text}", values)


def _change(x: pd.Series, n: int) -> pd.Series:
    return ((x - x.shift(n)) / x.shift(n).abs()).replace([np.inf, -np.inf], np.nan)


class Drawer:
    """Limits are odd numbers wherever the two sides may round differently, so that no tie depends on that."""

    def __init__(self, dice: Random, others: Sequence[str] = (), has_volume: bool = True) -> None:
        self._has_volume = has_volume
        self._dice = dice
        self._others = list(others)

    def price(self, depth: int = 2) -> Twin:
        """Something in the prices' unit."""
        dice = self._dice
        kinds = ["name", "name", "prev", "mean", "highest", "lowest", "blend", *(["on"] if self._others else [])]
        kind = dice.choice(kinds) if depth else "name"
        if kind == "name":
            name = dice.choice(["price", "close", "open", "high", "low", "line_value", "line_upper", "line_lower"])
            return self._nudged(_named(name)) if name.startswith("line") else _named(name)
        if kind == "on":
            return self._on(Drawer(dice).price(depth - 1))
        x, n = self.price(depth - 1), dice.choice([1, 2, 3, 7])
        if kind == "blend":
            y = self.price(depth - 1)
            return Twin(f"(3 * {x.text} - {y.text}) / 2", lambda p: (3 * x.values(p) - y.values(p)) / 2)
        if kind == "prev":
            return Twin(f"prev({x.text}, {n})", lambda p: x.values(p).shift(n))
        method = {"mean": "mean", "highest": "max", "lowest": "min"}[kind]
        window = Twin(f"{kind}({x.text}, {n})", lambda p: x.values(p).rolling(n).agg(method))
        return self._nudged(window) if kind == "mean" else window

    def _nudged(self, x: Twin) -> Twin:
        nudge = round(self._dice.uniform(1e-4, 1e-3), 9)
        return Twin(f"({x.text} + {nudge})", lambda p: x.values(p) + nudge)

    def _on(self, x: Twin) -> Twin:
        name = self._dice.choice(self._others)

        def values(points: Points) -> pd.Series:
            other, newest = points.others[name]
            return x.values(other).reindex(newest).set_axis(points.frame.index)

        return Twin(f'on("{name}", {x.text})', values)

    def _simple(self) -> Twin:
        dice = self._dice
        sign = dice.choice(["<", "<=", ">", ">="])
        kind = dice.choice(["prices", "prices", "crossing", "trend", "measure", "change"])
        if kind == "prices":
            return _compared(self.price(), sign, self.price())
        if kind == "crossing":
            return self._crossing()
        if kind == "trend":
            side = dice.choice([_number(1, "up"), _number(-1, "down"), _number(0, "flat")])
            return _compared(_named("trend"), dice.choice(["==", "!="]), side)
        if kind == "change":
            x, n = self.price(1), dice.choice([1, 4])
            size = Twin(f"abs(change({x.text}, {n}))", lambda p: _change(x.values(p), n).abs())
            return _compared(size, sign, _number(0.00713, "0.713%"))
        limits = {"line_age": 6, "line_slope": 0.00013, "line_distance": -0.4137, "line_r2": 0.6137}
        limits |= {"line_breakout": 1.137, "line_rate": 0.00013, "off_peak": -0.0137}
        if self._has_volume:
            limits["volume"] = 50
        name = dice.choice(list(limits))
        return _compared(_named(name), sign, _number(limits[name]))

    def _crossing(self) -> Twin:
        a, b = self.price(1), self.price()
        side, now, before = self._dice.choice([("above", ">", "<="), ("below", "<", ">=")])
        is_beyond, was_not = _compared(a, now, b), _compared(a, before, b)
        return Twin(f"crosses_{side}({a.text}, {b.text})", lambda p: is_beyond.values(p) & was_not.values(p).shift())

    def condition(self, depth: int = 2) -> Twin:
        kind = self._dice.choice(["simple", "and", "or", "not", "prev"]) if depth else "simple"
        if kind == "simple":
            return self._simple()
        a = self.condition(depth - 1)
        if kind == "not":
            return Twin(f"not ({a.text})", lambda p: ~a.values(p))
        if kind == "prev":
            return Twin(f"prev({a.text})", lambda p: a.values(p).shift())
        b = self.condition(depth - 1)
        if kind == "and":
            return Twin(f"({a.text}) and ({b.text})", lambda p: a.values(p) & b.values(p))
        return Twin(f"({a.text}) or ({b.text})", lambda p: a.values(p) | b.values(p))
