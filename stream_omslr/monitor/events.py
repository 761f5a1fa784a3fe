"""Whatever a tick can bring. This is the one list of the kinds of event."""

from typing import get_args

from omslr_connectors.model import Status

from ..conditions.alerts import ConditionMet
from ..trading.events import Fill, Note, Order, Unfilled
from ..trends.events import Bend, Retraction, Trend
from .finals import FinalSegment

# In their order on one tick.
Event = Fill | Unfilled | Status | Trend | Retraction | Bend | ConditionMet | FinalSegment | Note | Order

KINDS = {kind.event: kind for kind in get_args(Event)}
SHOWN = tuple(name for name, kind in KINDS.items() if kind is not Order)  # An order is only journalled.
OF_PRICES = tuple(kind.event for kind in (Trend, Retraction, Bend, ConditionMet, FinalSegment))  # They need no trader.
