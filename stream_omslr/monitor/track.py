"""One symbol's state in a monitor."""

from typing import Any

from ..trends.detector import TrendDetector
from .repeats import SeenIds

_PLAIN_FIELDS = ("symbol", "price", "time", "time_before", "last_id", "points", "point_price", "point_time")


class Track:
    """`price` and `time` are the last tick's; `point_price` and `point_time` the last point's."""

    __slots__ = (*_PLAIN_FIELDS, "detector", "ids")

    def __init__(self, symbol: str, detector: TrendDetector) -> None:
        self.symbol = symbol
        self.detector = detector
        self.ids = SeenIds()
        self.price = self.point_price = 0.0
        self.time: Any = None
        self.time_before: Any = None
        self.point_time: int | None = None
        self.last_id: int | None = None
        self.points = 0

    def saved(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return plain | {"ids": self.ids.saved(), "detector": self.detector.__getstate__()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Track":
        track = cls(saved["symbol"], TrendDetector.__new__(TrendDetector))
        track.detector.__setstate__(saved["detector"])
        track.ids = SeenIds(*saved["ids"])
        for name in _PLAIN_FIELDS:
            setattr(track, name, saved[name])
        return track
