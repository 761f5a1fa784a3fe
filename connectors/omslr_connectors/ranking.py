"""A venue's most traded pairs, asked for as `top:100` or `top:100:EUR`."""

import logging
import re

from .currencies import is_pegged
from .errors import UsageError
from .history import History, HistoryError
from .model import FeedError
from .protocol import is_symbol

log = logging.getLogger("omslr_connectors")


def is_ranking(symbol: str) -> bool:
    return symbol.startswith("top:")


async def most_traded(history: History, ranking: str) -> list[str]:
    if not (match := re.fullmatch(r"top:([1-9]\d{0,4})(?::([A-Za-z0-9]{2,10}))?", ranking)):
        raise UsageError(f"cannot read {ranking!r:.60}; write top:100, or with a quote currency top:100:EUR")
    if type(history).volumes is History.volumes:
        raise UsageError(f"{history.name} lists no volumes, which {ranking} needs; name the symbols, or use @FILE")
    count = int(match[1])
    quote = (match[2] or history.usual_quote).upper()
    try:
        volumes = await history.volumes(quote)
    except HistoryError as error:
        raise FeedError(f"cannot get the most traded pairs of {history.name}: {error}") from None
    pairs = [name for name in volumes if volumes[name] > 0 and is_symbol(name) and not is_pegged(name, quote)]
    pairs.sort(key=lambda name: (-volumes[name], name))
    if not pairs:
        raise UsageError(f"{history.name} trades nothing against {quote}; name another, as in top:{count}:USD")
    log.warning("%s: the %d most traded of %d pairs against %s.", ranking, len(pairs[:count]), len(pairs), quote)
    return pairs[:count]
