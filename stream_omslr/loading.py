"""Loading a user's strategy."""

import ast
import copy
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import sys
from collections.abc import Collection
from datetime import UTC, tzinfo
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from .conditions.language import refuse_unused
from .errors import UsageError
from .settings import TradingSettings
from .trading.mistakes import keywords_of, raised
from .trading.portfolio_trader import PortfolioTrader
from .trading.rule_trader import Rules, RuleTrader, fingerprint_of, rules_of
from .trading.strategy import Strategy, TrendFollower, is_portfolio, is_strategy
from .trading.symbol_trader import SymbolTrader
from .trading.trader import PaperTrader

_OURS = ("stream_omslr", "omslr_connectors")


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
        if isinstance(value, type) and value is not Strategy and is_strategy(value)
    }
    chosen = [
        label
        for label, value in found.items()
        if label == wanted or (not wanted and value.__module__ == module.__name__)
    ]
    if len(chosen) != 1:
        options = (
            f"name one of {', '.join(found)} as {place}:Class"
            if found
            else "it needs a method decide(self, market) or rebalance(self, markets)"
        )
        raise UsageError(f"{name} does not name one strategy class; {options}")
    return found[chosen[0]]


def as_class(strategy: Any) -> Any:
    """Whatever makes a strategy for each symbol: from its name, its class, an instance to copy, or its `decide`."""
    if isinstance(strategy, str | os.PathLike):
        return load_strategy(os.fspath(strategy))
    if is_strategy(strategy):
        if isinstance(strategy, type):
            return strategy
        return type(type(strategy).__name__, (type(strategy),), _copying(strategy))
    if isinstance(strategy, type) or not callable(strategy):
        raise UsageError(
            f"{strategy!r:.80} is no strategy; give a class with decide(self, market) or rebalance(self, markets)"
        )
    first = next(iter(inspect.signature(strategy).parameters.values()), None)
    if first is None or first.default is not first.empty or first.kind is first.VAR_KEYWORD:
        return strategy  # It makes one.
    return _deciding_by(strategy)


def _copying(instance: Any) -> dict[str, Any]:
    return {"__new__": lambda _: copy.deepcopy(instance)}


def _deciding_by(function: Any) -> Any:
    """A function of `markets` stands for `rebalance`."""
    signature = inspect.signature(function)
    sees_all = next(iter(signature.parameters)) == "markets"
    method = "rebalance" if sees_all else "decide"

    @functools.wraps(function)
    def make(**params: Any) -> Any:
        return SimpleNamespace(**{method: functools.wraps(function)(functools.partial(function, **params))})

    vars(make).update({method: function} if sees_all else {})
    make.__signature__ = signature.replace(parameters=list(signature.parameters.values())[1:])  # type: ignore[attr-defined]
    return make


def params_taken(settings: TradingSettings) -> Collection[str]:
    """Those of the parameters that the strategy or the conditions use."""
    if settings.enter is not None:
        return frozenset().union(*(each.params for each in rules_of(settings)))
    known = keywords_of(as_class(settings.strategy))
    return settings.params if known is None else known


def load_trader(settings: TradingSettings, zone: tzinfo = UTC) -> PaperTrader:
    if settings.enter is not None:
        return _rule_trader(settings, zone)
    kind = as_class(settings.strategy)
    trader_kind = PortfolioTrader if is_portfolio(kind) else SymbolTrader
    trader = trader_kind(kind, settings, zone)
    trader.code = _fingerprint(kind) if isinstance(settings.strategy, str) else None
    return trader


def _rule_trader(settings: TradingSettings, zone: tzinfo) -> RuleTrader:
    rules = rules_of(settings)
    refuse_unused(settings.params, rules)
    if settings.allow_short:
        raise UsageError("--allow-short has no effect with --enter, which only buys; drop it, or write a --strategy")
    trader = RuleTrader(Rules, settings, zone)
    trader.code = fingerprint_of(rules)
    return trader


def _fingerprint(kind: type) -> str:
    """Of the class's file and of those beside it that it uses. Comments, layout and the file's name play no part."""
    if kind is TrendFollower:
        return kind.__name__
    waiting = [sys.modules[kind.__module__]]
    sources = {}
    folder = Path(waiting[0].__file__ or "").parent
    while waiting:
        module = waiting.pop()
        path = Path(getattr(module, "__file__", None) or "/")
        if path not in sources and path.suffix == ".py" and folder in (path.parent, path.parent.parent):
            sources[path] = ast.unparse(ast.parse(path.read_bytes()))
            used = (
                inspect.getmodule(value)
                for value in vars(module).values()
                if callable(value) or inspect.ismodule(value)
            )
            waiting += [each for each in used if each and each.__name__.partition(".")[0] not in _OURS]
    return hashlib.sha256("\n".join([kind.__name__, *sorted(sources.values())]).encode()).hexdigest()[:16]


def file_of(name: str) -> str:
    """Where a strategy would be loaded from. Nothing is run to find out."""
    place = name if name.endswith(".py") else name.rpartition(":")[0]
    if place.endswith(".py"):
        return os.path.abspath(place)
    spec = importlib.machinery.PathFinder.find_spec(place.partition(".")[0], [*sys.path, os.getcwd()])
    return f"the module {place}" + (f" ({spec.origin})" if spec and spec.origin else "")


def _import(place: str) -> ModuleType:
    folder = str(Path(place).resolve().parent) if place.endswith(".py") else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    if not place.endswith(".py"):
        return importlib.import_module(place)
    spec = importlib.util.spec_from_file_location(f"omslr_strategy_{Path(place).stem.replace('.', '_')}", place)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # From the source: cached bytecode can outlive an edit that is made within a second.
    exec(compile(Path(place).read_bytes(), module.__file__ or place, "exec", dont_inherit=True), vars(module))
    return module
