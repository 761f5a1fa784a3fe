"""The events that the page can list: a journal's, or else the newest of each kind, so that no kind buries another."""

import heapq
import json
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from itertools import count, islice, takewhile
from operator import itemgetter

from omslr_connectors.model import LATEST

from ..monitor.events import SHOWN
from ..report import Record
from ..state.journal import Journal

KEPT_OF_A_KIND = 5000
_KEPT_OF_A_SYMBOL = 100
_DRAWN_ONLY = ("bend", "segment")


class EventLog:
    def __init__(self, journal: Journal | None, is_growing: bool) -> None:
        self._journal = journal
        self._numbers = count(1)
        self._last = LATEST if is_growing or journal is None else journal.last_event()
        self._by_kind: dict[str, deque[Record]] = defaultdict(lambda: deque(maxlen=KEPT_OF_A_KIND))
        self._by_symbol: dict[str, dict[tuple[str, str | None], deque[Record]]] = defaultdict(dict)

    def add(self, records: list[Record]) -> None:
        for record in records:
            kind = record["event"]
            numbered = record | {"seq": next(self._numbers)}
            if self._journal is None:
                self._by_kind[kind].append(numbered)
            if kind != "status":
                own = self._by_symbol[record["symbol"]]
                own.setdefault((kind, record.get("every")), deque(maxlen=_KEPT_OF_A_SYMBOL)).append(record)

    def of_symbol(self, symbol: str) -> list[Record]:
        """The newest, with no reading of the journal."""
        return [record for kept in self._by_symbol.get(symbol, {}).values() for record in kept]

    def whole_from(self, symbol: str, every: str | None) -> int:
        """The first point from which `of_symbol` has let no alert or fill go."""
        own = self._by_symbol.get(symbol, {})
        telling = (kept for (kind, its_every), kept in own.items() if its_every == every and kind not in _DRAWN_ONLY)
        return max((kept[0]["index"] for kept in telling if len(kept) == kept.maxlen), default=0)

    def newest(
        self, most: int, kinds: Collection[str] = SHOWN, symbol: str | None = None, after: int = 0, before: int = LATEST
    ) -> list[Record]:
        """Oldest first, each with its `seq`."""
        if self._journal:
            rows = self._journal.newest_events(most, kinds, symbol, after, min(before - 1, self._last))
            return [json.loads(text) | {"seq": seq} for seq, text in rows][::-1]
        kept = (reversed(self._by_kind.get(kind, ())) for kind in set(kinds))
        merged: Iterator[Record] = heapq.merge(*kept, key=itemgetter("seq"), reverse=True)
        newer = takewhile(lambda record: record["seq"] > after, merged)
        return list(
            islice((each for each in newer if each["seq"] < before and symbol in (None, each["symbol"])), most)
        )[::-1]

    @property
    def last(self) -> int:
        if self._journal:
            return min(self._journal.last_event(), self._last)
        return max((kept[-1]["seq"] for kept in self._by_kind.values()), default=0)
