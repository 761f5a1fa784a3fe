"""Unpickling a stored strategy, whichever release wrote it."""

import io
import pickle
from typing import Any

from ..trading.links import Link, linked
from ..trading.strategy import Market, Strategy
from ..trends.detector import TrendDetector
from .legacy.format_1 import MOVED


def unpickle(data: bytes, new: Strategy, parts: dict[Link, Any]) -> Strategy:
    """`new` is one like it, whose file may have another name by now."""
    home = type(new).__module__

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            is_strategy_file = module.startswith("omslr_strategy_") or module == home.removeprefix("omslr_strategy_")
            found = MOVED.get((module, name)) or super().find_class(home if is_strategy_file else module, name)
            return (lambda *link: parts[link]) if found is linked else found

    return Unpickler(io.BytesIO(data)).load()


def holds_frozen_copy(strategy: Strategy, symbols: set[str]) -> bool:
    """Before format 4, a detector of the run was stored as a copy. A `Market` is shown anew on each point."""
    found = []

    class Searcher(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value) is TrendDetector:
                found.append(value.__getstate__()["symbol"] in symbols)
            return (int, ()) if isinstance(value, Market | TrendDetector) else NotImplemented

    Searcher(io.BytesIO()).dump(strategy)
    return any(found)
