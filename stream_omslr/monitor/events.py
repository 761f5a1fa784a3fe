"""Whatever a tick can bring."""

from omslr_connectors.model import Status

from ..trading.events import Fill, Order, Unfilled
from ..trends.events import Retraction, Trend
from .finals import FinalSegment

Event = Fill | Unfilled | Status | Trend | Retraction | FinalSegment | Order  # In their order on one tick.
