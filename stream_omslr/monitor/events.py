"""Whatever a tick can bring."""

from omslr_connectors.model import Status

from ..trading.events import Fill, Order, Unfilled
from ..trends.events import Retraction, Trend

Event = Fill | Unfilled | Status | Trend | Retraction | Order  # In the order that they come on one tick.
