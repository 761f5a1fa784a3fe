"""A pipeline's state as the parts of a checkpoint: one for each symbol, and one for the account."""

from collections.abc import Iterator
from typing import Any

import msgspec

from ..monitor.pipeline import Pipeline
from ..settings import Settings, timeframes_of
from ..trading.trader import Unpickle
from ..trends.events import Trend
from .database import FORMAT_VERSION
from .journal import Journal
from .legacy.upgrades import upgraded_part


def symbol_part(pipeline: Pipeline, symbol: str) -> bytes:
    also = {each.name: each.symbols[symbol].saved() for each in pipeline.others if symbol in each.symbols}
    return msgspec.msgpack.encode({"format": FORMAT_VERSION, "track": pipeline.symbols[symbol].saved(), "also": also})


def load_symbol(pipeline: Pipeline, part: dict[str, Any]) -> None:
    for name, state in ({pipeline.name: part["track"]} | part["also"]).items():
        pipeline.timeframes[name].symbols.open(state["symbol"]).load(state)


def account_of(pipeline: Pipeline) -> dict[str, Any] | None:
    return pipeline.trader.saved() if pipeline.trader else pipeline.resting_account


def trader_parts(pipeline: Pipeline) -> list[bytes]:
    account = account_of(pipeline)
    return [msgspec.msgpack.encode({"format": FORMAT_VERSION, "trader": account})] if account else []


def read_parts(journal: Journal, tick: int) -> Iterator[dict[str, Any]]:
    """A migration leaves old checkpoints as they are, so each part is converted when it is read."""
    timeframes = _timeframes_at(journal, tick)
    for part in map(msgspec.msgpack.decode, journal.checkpoint(tick) if tick else ()):
        yield upgraded_part(part, timeframes)


def _timeframes_at(journal: Journal, tick: int) -> list[Settings]:
    return timeframes_of([each for each in journal.ranges() if each.after_tick <= tick][-1].settings)


def stored_timeframe(journal: Journal, tick: int, name: str) -> tuple[Settings | None, Iterator[dict[str, Any]]]:
    """The settings that a timeframe had at a checkpoint, or None if it was not run then, and its saved symbols."""
    stored = _timeframes_at(journal, tick)
    then = next((each for each in stored if each.timeframe == name), None)
    parts = read_parts(journal, tick) if then else ()
    states = (part.get("track") if then is stored[0] else part.get("also", {}).get(name) for part in parts)
    return then, filter(None, states)


def load_account(pipeline: Pipeline, account: dict[str, Any], unpickle: Unpickle | None) -> None:
    if pipeline.trader:
        pipeline.trader.load(account, unpickle)
    else:
        pipeline.resting_account = account


def restore(pipeline: Pipeline, journal: Journal, tick: int, unpickle: Unpickle | None) -> dict[str, Trend | None]:
    """Load the checkpoint after this tick, if not 0. Returns the trends that stood, by the rule that wrote it."""
    standing = {}
    for part in read_parts(journal, tick):
        if state := part.get("track"):
            load_symbol(pipeline, part)
            standing[state["symbol"]] = (trend := state["scanner"]["trends"][0]) and Trend(**trend)
        else:
            load_account(pipeline, part["trader"], unpickle)
    return standing
