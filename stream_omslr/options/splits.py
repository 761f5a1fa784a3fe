"""What `--splits` asks for."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

from omslr_connectors.splits import Split, Splits

from ..errors import UsageError

AUTO = "auto"
_LARGEST_RATIO = 100_000
_YEARS = range(1678, 2262)


class AskedSplits(NamedTuple):
    named: Splits
    finds_more: bool


def read_splits(texts: Iterable[Any], zone: tzinfo = UTC) -> AskedSplits:
    """A day begins in `zone`.

    >>> read_splits(["auto", "EUR=X=1970-01-02:1/10"])
    AskedSplits(named={'EUR=X': [Split(time=86400000000000, ratio=0.1)]}, finds_more=True)
    """
    texts = list(texts)
    named: dict[str, dict[int, float]] = defaultdict(dict)
    for text in texts:
        if not (isinstance(text, str) and text == AUTO):
            symbol, split = _read(text, zone)
            if named[symbol].setdefault(split.time, split.ratio) != split.ratio:
                raise UsageError(f"--splits gives {symbol} two ratios for one day; keep one")
    splits = {symbol: [Split(*each) for each in sorted(own.items())] for symbol, own in named.items()}
    return AskedSplits(splits, AUTO in texts)


def _read(text: Any, zone: tzinfo) -> tuple[str, Split]:
    from omslr_connectors.times import nanoseconds_of

    symbol, _, rest = text.rpartition("=") if isinstance(text, str) else ("", "", "")
    day, _, shares = rest.rpartition(":")
    new, has_two, old = shares.partition("/")
    try:
        moment = datetime.fromisoformat(day.strip())
        ratio = float(new) / float(old if has_two else 1)
        if not (symbol.strip() and moment.year in _YEARS):
            raise ValueError
    except (ValueError, ZeroDivisionError):
        raise UsageError(
            f"cannot read --splits {text!r:.80}; write auto, or AAPL=2020-08-31:4 for four new shares for one, "
            "or GE=2021-08-02:1/8 for one for eight"
        ) from None
    if ratio == 1 or not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
        raise UsageError(
            f"the ratio in --splits {text:.80} must be from 1/{_LARGEST_RATIO} to {_LARGEST_RATIO}, and not 1"
        )
    return symbol.strip(), Split(nanoseconds_of(moment, zone), ratio)
