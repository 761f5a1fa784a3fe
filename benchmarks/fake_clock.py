"""A clock that moves only when it is told to."""

from omslr_connectors.times import SECOND

from stream_omslr.clock import WallClock


class FakeClock(WallClock):
    def __init__(self, seconds: float = 1_700_000_000) -> None:
        self.now = round(seconds * SECOND)

    def stamp(self) -> int:
        return self.now

    def steady(self) -> float:
        return self.now / SECOND

    def pass_time(self, seconds: float) -> None:
        self.now += round(seconds * SECOND)
