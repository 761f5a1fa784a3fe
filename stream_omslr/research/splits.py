"""The splits that apply to a file, a frame or a journal, and what the user is told of them."""

from collections.abc import Collection, Iterable
from datetime import tzinfo
from typing import Protocol

from omslr_connectors.files import names
from omslr_connectors.files.jumps import SplitFinder
from omslr_connectors.frames import PriceFrame
from omslr_connectors.splits import Splits, split_text
from omslr_connectors.times import day_of

from ..errors import UsageError
from ..monitor.inputs import Ticks
from ..options.splits import read_splits
from ..report.wording import listed
from ..state.journal import Journal


class Prices(Protocol):
    @property
    def has_times(self) -> bool: ...

    def take_splits(self, named: Splits, finds_more: bool) -> Splits: ...


def splits_of(prices: Prices, texts: Collection[str], zone: tzinfo) -> Splits:
    if not texts:
        return {}
    if not prices.has_times:
        raise UsageError("--splits needs times, and these prices have none; name them with --time-column")
    named, finds_more = read_splits(texts, zone)
    if isinstance(prices, PriceFrame) and len(prices.series) == len(named) == 1:
        (symbol,) = prices.series
        if names.is_known(symbol):  # Such as Close, so the frame does not say whose prices these are.
            named = dict.fromkeys([symbol], *named.values())
    return prices.take_splits(named, finds_more)


def splits_of_journal(journal: Journal, texts: Iterable[str], zone: tzinfo) -> Splits:
    named, finds_more = read_splits(texts, zone)
    finder = SplitFinder({}, named)
    if finds_more:
        for given in journal.inputs(journal.first_tick):
            if isinstance(given, Ticks):
                finder.follow(given.batch)
    return finder.with_found()


def idle_splits(splits: Splits, symbols: Collection[str]) -> list[str]:
    """A doubt, if some are for none of these symbols."""
    idle = [symbol for symbol in splits if symbol not in symbols]
    return [f"--splits has no effect for {listed(idle)}, since the symbols are {listed([*symbols])}"] if idle else []


def describe_splits(splits: Splits, symbols: Collection[str], zone: tzinfo) -> list[str]:
    """A line, if there are any."""
    taken = [(symbol, split) for symbol in symbols for split in splits.get(symbol, ())]
    texts = [f"{symbol}'s {split_text(split.ratio)} on {day_of(split.time, zone)}" for symbol, split in taken]
    return [f"  Adjusted for {listed(texts)}"] if texts else []
