"""Pickling a strategy that holds parts of the run. They are stored by name, since a copy would stand still."""

import io
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

from .strategy import Market, Strategy, StrategyError

Link = tuple[str, str, str]  # A symbol, a timeframe, and which part of it.


def linked(*link: str) -> Any:
    """Pickles name this function. Whoever loads a strategy puts a look-up in its place."""
    raise pickle.UnpicklingError(f"this pickle refers to the {link[2]} of a run")


def parts_of(markets: Iterable[Market]) -> Iterator[tuple[Link, Any]]:
    for market in markets:
        yield (market.symbol, "", "market"), market
        for name, detector in market.timeframes.items():
            yield (market.symbol, name, "detector"), detector
            yield (market.symbol, name, "engine"), detector.engine


class Links:
    """`timeframes` gathers those that the strategies pickled so far refer to."""

    def __init__(self, markets: Iterable[Market]) -> None:
        self._by_identity = {id(part): link for link, part in parts_of(markets)}
        self.timeframes: set[str] = set()

    def _reduce(self, value: Any) -> Any:
        if (link := self._by_identity.get(id(value))) is None:
            return NotImplemented
        self.timeframes.update(filter(None, link[1:2]))
        return linked, link

    def pickled(self, strategy: Strategy) -> bytes | None:
        """A strategy with no state of its own stores nothing, not even its class's name."""
        try:
            if strategy.__getstate__() is None:
                return None
            pickler = _Pickler(data := io.BytesIO())
            pickler.reducer_override = self._reduce  # type: ignore[method-assign]
            pickler.dump(strategy)
        except Exception as error:
            raise StrategyError(f"with --state, a strategy's attributes must be picklable: {error}") from None
        return data.getvalue()


class _Pickler(pickle.Pickler):
    """Unlike its base, it takes attributes."""
