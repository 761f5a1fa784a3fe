"""Loading a user's strategy."""

import copy
import functools
import importlib
import importlib.util
import inspect
import os
import sys
from datetime import UTC, tzinfo
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from .errors import UsageError
from .settings import TradingSettings
from .trading.mistakes import raised
from .trading.strategy import Strategy
from .trading.trader import PaperTrader


def load_strategy(name: str) -> Any:
    """The class named by `module:Class`, `file.py:Class`, or `file.py` if it defines just one strategy."""
    place, _, wanted = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if not place:
        raise UsageError(f"cannot load the strategy {name!r}; write module:Class, or the path of a .py file")
    if place.endswith(".py") and not Path(place).is_file():
        raise UsageError(f"the strategy file {place} does not exist; check the path")
    try:
        module = _import(place)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise UsageError(f"there is no module {place!r}; run from its folder, or give its .py file") from None
        raise raised(error, "while it was imported") from error
    found = {
        label: value
        for label, value in vars(module).items()
        if isinstance(value, type) and value is not Strategy and callable(getattr(value, "decide", None))
    }
    chosen = [
        label
        for label, value in found.items()
        if label == wanted or (not wanted and value.__module__ == module.__name__)
    ]
    if len(chosen) != 1:
        options = (
            f"name one of {', '.join(found)} as {place}:Class" if found else "it needs a method decide(self, market)"
        )
        raise UsageError(f"{name} does not name one strategy class; {options}")
    return found[chosen[0]]


def as_class(strategy: Any) -> Any:
    """Whatever makes a strategy for each symbol: from its name, its class, an instance to copy, or its `decide`."""
    if isinstance(strategy, str | os.PathLike):
        return load_strategy(os.fspath(strategy))
    if callable(getattr(strategy, "decide", None)):
        if isinstance(strategy, type):
            return strategy
        return type(type(strategy).__name__, (type(strategy),), _copying(strategy))
    if isinstance(strategy, type) or not callable(strategy):
        raise UsageError(f"{strategy!r:.80} is no strategy; give a class with a method decide(self, market)")
    first = next(iter(inspect.signature(strategy).parameters.values()), None)
    if first is None or first.default is not first.empty or first.kind is first.VAR_KEYWORD:
        return strategy  # It makes one.
    return _deciding_by(strategy)


def _copying(instance: Any) -> dict[str, Any]:
    return {"__new__": lambda _: copy.deepcopy(instance)}


def _deciding_by(function: Any) -> Any:
    @functools.wraps(function)
    def make(**params: Any) -> Any:
        return SimpleNamespace(decide=functools.wraps(function)(functools.partial(function, **params)))

    signature = inspect.signature(function)
    make.__signature__ = signature.replace(parameters=list(signature.parameters.values())[1:])  # type: ignore[attr-defined]
    return make


def load_trader(settings: TradingSettings, zone: tzinfo = UTC) -> PaperTrader:
    return PaperTrader(as_class(settings.strategy), settings, zone)


def _import(place: str) -> ModuleType:
    folder = str(Path(place).resolve().parent) if place.endswith(".py") else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    if not place.endswith(".py"):
        return importlib.import_module(place)
    spec = importlib.util.spec_from_file_location(f"omslr_strategy_{Path(place).stem.replace('.', '_')}", place)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
