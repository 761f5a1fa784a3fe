"""A pipeline's state as the parts of a checkpoint: one for each symbol, and one for the account."""

from collections.abc import Iterator

import msgspec

from ..monitor.pipeline import Pipeline
from ..saving import Saved
from ..settings import RunSettings, Settings
from ..trading.trader import Unpickle
from ..trends.events import Trend
from .journal import Journal
from .legacy.upgrades import upgraded_part

PART_FORMAT = 4  # The journal's format that last changed a part. A group's checkpoints go by it too.


def symbol_part(pipeline: Pipeline, symbol: str) -> bytes:
    return msgspec.msgpack.encode({"format": PART_FORMAT} | pipeline.roster.saved(symbol))


def account_of(pipeline: Pipeline) -> Saved | None:
    return pipeline.trader.saved() if pipeline.trader else pipeline.resting_account


def trader_parts(pipeline: Pipeline) -> list[bytes]:
    account = account_of(pipeline)
    return [msgspec.msgpack.encode({"format": PART_FORMAT, "trader": account})] if account else []


def read_parts(journal: Journal, tick: int) -> Iterator[Saved]:
    """A migration leaves old checkpoints as they are, so each part is converted when it is read."""
    if not tick:
        return
    timeframes = _settings_at(journal, tick).timeframes
    for data in journal.checkpoint(tick):
        yield upgraded_part(msgspec.msgpack.decode(data), timeframes)


def _settings_at(journal: Journal, tick: int) -> RunSettings:
    return [each for each in journal.ranges() if each.after_tick <= tick][-1].settings


def stored_timeframe(journal: Journal, tick: int, name: str) -> tuple[Settings | None, Iterator[Saved]]:
    """The settings that a timeframe had at a checkpoint, or None if it was not run then, and its saved symbols."""
    stored = _settings_at(journal, tick)
    then = next((each for each in stored.timeframes if each.timeframe == name), None)
    if then is None:
        return None, iter(())
    parts = (part for part in read_parts(journal, tick) if "track" in part)
    states = (part["track"] if then is stored.first else part["also"].get(name) for part in parts)
    return then, filter(None, states)


def load_account(pipeline: Pipeline, account: Saved, unpickle: Unpickle | None) -> None:
    if pipeline.trader:
        pipeline.trader.load(account, unpickle)
    else:
        pipeline.resting_account = account


def restore(pipeline: Pipeline, journal: Journal, tick: int, unpickle: Unpickle | None) -> dict[str, Trend | None]:
    """Load the checkpoint after this tick, if not 0. Returns the trends that stood, by the rule that wrote it."""
    standing = {}
    for part in read_parts(journal, tick):
        if state := part.get("track"):
            pipeline.roster.load(part)
            trend = state["scanner"]["trends"][0]
            standing[state["symbol"]] = trend and Trend(**trend)
        else:
            load_account(pipeline, part["trader"], unpickle)
    pipeline.roster.tell_traders()
    return standing
