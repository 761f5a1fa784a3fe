"""Which symbols a pipeline has, over all its timeframes, and those that have left it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import msgspec

from ..saving import Saved
from ..trading.trader import PaperTrader
from .timeframe import Timeframe


class Shelf(Protocol):
    """Keeps the state of symbols that have left. A dict will do."""

    def __setitem__(self, symbol: str, state: bytes, /) -> None: ...

    def __getitem__(self, symbol: str, /) -> bytes: ...

    def __delitem__(self, symbol: str, /) -> None: ...


class Roster:
    """A symbol that leaves is packed onto the `shelf`, so that it can go on if it comes back.

    With no shelf nothing leaves, which suits a reader: leaving changes no alert.
    """

    def __init__(self, timeframes: Sequence[Timeframe], traders: Sequence[PaperTrader]) -> None:
        self.shelf: Shelf | None = {} if traders else None
        self.absent: set[str] = set()
        self._timeframes = timeframes
        self._traded = timeframes[0]
        self._traders = traders

    @property
    def known(self) -> list[str]:
        """With those that have left, in the order in which they first came."""
        return [state.symbol for state in self._traded.symbols.numbered]

    def saved(self, symbol: str) -> Saved:
        """Its state in every timeframe."""
        if self.shelf is not None and symbol in self.absent:
            return msgspec.msgpack.decode(self.shelf[symbol]) | {"has_left": True}
        others = (each for each in self._timeframes[1:] if symbol in each.symbols)
        also = {each.name: each.symbols[symbol].saved() for each in others}
        return {"track": self._traded.symbols[symbol].saved(), "also": also}

    def load(self, saved: Saved) -> None:
        """Open a symbol with what was saved of it."""
        for timeframe, state in self._states_in(saved):
            timeframe.symbols.open(state["symbol"]).load(state)
        if saved.get("has_left"):
            self._put_away(saved["track"]["symbol"])

    def _states_in(self, saved: Saved) -> Iterator[tuple[Timeframe, Saved]]:
        yield self._traded, saved["track"]
        for timeframe in self._timeframes[1:]:
            if timeframe.name in saved["also"]:
                yield timeframe, saved["also"][timeframe.name]

    def leave(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            if symbol in self._traded.symbols:
                self._put_away(symbol)
        self.tell_traders()

    def rejoin(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            if symbol in self.absent:
                self._bring_back(symbol)
        self.tell_traders()

    @contextmanager
    def with_everyone(self) -> Iterator[None]:
        """Those that have left are back for a moment, as for a change of settings."""
        absent = sorted(self.absent)
        self.rejoin(absent)
        yield
        self.leave(absent)

    def use_shelf(self, shelf: Shelf) -> None:
        if self.shelf is not None:
            for symbol in self.absent:
                shelf[symbol] = self.shelf[symbol]
        self.shelf = shelf

    def tell_traders(self) -> None:
        for trader in self._traders:
            trader.note_absent(self.absent)

    def _put_away(self, symbol: str) -> None:
        if self.shelf is None:
            return
        self.shelf[symbol] = msgspec.msgpack.encode(self.saved(symbol))
        self.absent.add(symbol)
        number = self._traded.symbols[symbol].clock.number
        for timeframe in self._timeframes:
            if symbol in timeframe.symbols:
                timeframe.symbols.put_away(symbol)
        for trader in self._traders:
            trader.follow_scanner(number)

    def _bring_back(self, symbol: str) -> None:
        assert self.shelf is not None
        for timeframe, state in self._states_in(self.saved(symbol)):
            timeframe.symbols.bring_back(state)
        self.absent.remove(symbol)
        del self.shelf[symbol]
        for trader in self._traders:
            trader.follow_scanner(self._traded.symbols[symbol].clock.number)
