"""Whatever a tick can bring."""

from omslr_connectors.model import Status

from ..trading.events import Fill, Order
from ..trends.events import Retraction, Trend

Event = Fill | Status | Trend | Retraction | Order  # In the order that they come on one tick.
