"""Orders that a journal lacks, though it has their fills.

Before format 4, a restart after a strategy had raised could make an order on the last stored tick, and not store it.
"""

import math
from collections.abc import Iterable, Iterator
from copy import deepcopy
from itertools import count, pairwise

from omslr_connectors.batch import Batch

from ...monitor.inputs import EndOfTime, Step, Ticks
from ...monitor.pipeline import Pipeline
from ...monitor.script import Script
from ...trading.events import Fill, Order


class LostOrders:
    def __init__(self, pipeline: Pipeline, script: Script) -> None:
        self._trader = pipeline.trader
        self._script = script
        self._signals: dict[str, int] = {}  # The index of each symbol's last stored order.

    def mended(self, inputs: Iterable[Step | EndOfTime]) -> Iterator[Step | EndOfTime]:
        """In parts, between which the lost orders are placed. Under those desks no tick waits for the next."""
        for given in inputs:
            if isinstance(given, EndOfTime):
                continue
            orphans = self._orphans(len(given))
            for first, stop in pairwise(sorted({0, *orphans, len(given)})):
                if first in orphans and isinstance(given, Ticks):
                    self._place(orphans[first], given.batch[first : first + 1])
                yield given[first:stop]

    def _orphans(self, rows: int) -> dict[int, Fill]:
        """The fills of the next rows that no stored order made."""
        orphans = {}
        for row, events in sorted(self._script.ahead(rows).items()):
            for event in events:
                if not isinstance(event, Order | Fill) or event.reason != "signal":
                    continue
                if isinstance(event, Order):
                    self._signals[event.symbol] = event.index
                elif self._signals.get(event.symbol) != event.signal_index:
                    orphans[row] = event
        return orphans

    def _place(self, fill: Fill, row: Batch) -> None:
        """With the shortest decimal target that gives this fill, since strategies mostly give round ones."""
        bot = self._trader and self._trader.account.bots.get(fill.symbol)
        if self._trader is None or not bot or (bot.order and bot.order.index == fill.signal_index):
            return
        desk = self._trader.account.desk
        (tick,) = row
        side = math.copysign(1.0, fill.position)
        desk.mark_to_market()

        def held_after(size: float) -> float:
            broker = deepcopy(desk.broker)
            broker.prices[fill.symbol] = tick.price
            broker.move_to(fill.symbol, desk.share(side * size), (tick.bid, tick.ask))
            return abs(float(broker.ledger.quantity(fill.symbol)))

        size = 0.0
        wanted = abs(fill.position)
        for digits in count():
            step = 10.0**-digits
            while size + step <= 1 and held_after(round(size + step, digits)) <= wanted and held_after(size) != wanted:
                size = round(size + step, digits)
            if held_after(size) == wanted or digits > 16:
                break
        bot.target = side * size + 0.0
        bot.set_order(Order(fill.symbol, bot.target, fill.signal_index, None, "signal"))
