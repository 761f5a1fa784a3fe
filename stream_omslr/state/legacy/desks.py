"""The order desks of earlier releases. Stored orders give their fills only at the desk that they were made at."""

import math

from ...trading.execution.bot import SymbolBot
from ...trading.execution.broker import Limit
from ...trading.execution.desk import DueOrder, OrderDesk


class Desk3(OrderDesk):
    """An order with a limit could trade either way, and no purchase waited for a sale."""

    version = 3

    def _limit_of(self, due: DueOrder) -> Limit | None:
        return None if due.order.limit is None else Limit(math.inf, -math.inf)

    def _is_a_sale_waiting(self, due: list[DueOrder]) -> bool:
        return False


class Desk2(Desk3):
    """Ticks of one time were traded one by one, and an order raised on a quiet bar outlasted a stale spell."""

    version = 2
    joins_times = False

    def _outlasts_silence(self, row: int) -> bool:
        return not self._tape[row]["is_trade"]


class Desk1(Desk2):
    """No position was trimmed to make room for a symbol that had joined."""

    version = 1

    def _make_room(self, row: int, needy: SymbolBot) -> None:
        pass


DESKS: dict[int, type[OrderDesk]] = {kind.version: kind for kind in (Desk1, Desk2, Desk3, OrderDesk)}
