"""The time of day. A live core is handed one of these and reads no other, so a test can play days in a moment."""

import time


class WallClock:
    def stamp(self) -> int:
        """Nanoseconds since 1970."""
        return time.time_ns()

    def seconds(self) -> float:
        """Since 1970."""
        return self.stamp() / 1e9

    def steady(self) -> float:
        """Seconds since some moment. Unlike the others, they never jump."""
        return time.monotonic()
