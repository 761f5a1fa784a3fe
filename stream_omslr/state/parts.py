"""A pipeline's state as the parts of a checkpoint: one for each symbol, and one for the account."""

from collections.abc import Iterator
from typing import Any

import msgspec

from ..monitor.pipeline import Pipeline
from ..monitor.track import Track
from ..trends.events import Trend
from .database import FORMAT_VERSION
from .format_1 import part_by_name, unpickle
from .journal import Journal


def track_part(track: Track) -> bytes:
    return msgspec.msgpack.encode({"format": FORMAT_VERSION, "track": track.saved()})


def trader_parts(pipeline: Pipeline) -> list[bytes]:
    trader = pipeline.trader
    return [msgspec.msgpack.encode({"format": FORMAT_VERSION, "trader": trader.saved()})] if trader else []


def _read(journal: Journal, tick: int) -> Iterator[dict[str, Any]]:
    """A migration leaves old checkpoints as they are, so each part is converted when it is read."""
    for part in map(msgspec.msgpack.decode, journal.checkpoint(tick) if tick else ()):
        yield part if "format" in part else part_by_name(part)


def restore(pipeline: Pipeline, journal: Journal, tick: int, with_strategies: bool = True) -> dict[str, Trend | None]:
    """Load the checkpoint after this tick, if not 0. Returns the trends that stood, by the rule that wrote it."""
    standing = {}
    for part in _read(journal, tick):
        if track := part.get("track"):
            pipeline.tracks.open(track["symbol"]).load(track)
            standing[track["symbol"]] = (trend := track["scanner"]["trends"][0]) and Trend(**trend)
        elif pipeline.trader:
            pipeline.trader.load(part["trader"], unpickle if with_strategies else None)
    return standing
