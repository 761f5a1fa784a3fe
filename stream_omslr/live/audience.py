"""Who is shown a run's events, or a collector's."""

from collections.abc import Callable

from ..report import Record
from ..report.records import is_alert

Listener = Callable[[list[Record]], None]


class Screen:
    """Where events are printed. This one is never behind."""

    is_behind = False

    def when_printed(self, done: Callable[[], None]) -> None:
        done()


class Audience:
    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self.screen = Screen()
        self.alerts = 0  # That it has been shown.

    def show(self, records: list[Record]) -> None:
        if records:
            self.alerts += sum(map(is_alert, records))
            for listener in self.listeners:
                listener(records)
