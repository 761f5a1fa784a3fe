"""Loading a user's strategy."""

import importlib
import importlib.util
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import UsageError
from .settings import TradingSettings
from .trading.strategy import Strategy, StrategyError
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
        raise StrategyError(traceback.format_exc()) from None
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


def load_trader(settings: TradingSettings) -> PaperTrader:
    return PaperTrader(load_strategy(settings.strategy), settings)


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
