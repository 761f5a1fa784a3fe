"""Which events are notified, and when, so that the last word on each trend is true.

The gate keeps what it has told and what it has held back. Where things stand is shown to it each time.
"""

from collections.abc import Iterable, Sequence

import msgspec
from omslr_connectors.times import SECOND, format_time

from ..clock import WallClock
from ..report import Record
from ..report.wording import SIDES
from .due import Due
from .policy import Policy
from .repeats import Repeats
from .watchlist import Standing, Standings, Watchlist

STANDING = "standing"  # The kind of a record that tells people where a trend stands, with no event behind it.
TURNS = ("trend", "retraction")  # The kinds of event that may be held back.

Key = tuple[str, str | None]  # A symbol, and the length of its bars.


class NotifiedTrend(msgspec.Struct):
    """What was told of one symbol and timeframe, and what is owed. Times are in seconds."""

    symbol: str
    every: str | None
    is_followed: bool = False  # Whether it was heard of before, so that a turn in silent history is news.
    known_id: str | None = None  # Of the trend that stood when it was last heard of.
    untold: Record | None = None  # That trend, if it has not been told.
    is_held: bool = False  # Whether that is still to be told.
    is_silent: bool = False  # Whether it came in history, so that there is no event of it to send.
    has_cooled: bool = False  # Whether a cooldown is what held it.
    ended: list[Record] = []  # A trend that was never told and its retraction, where those are the last word.
    told_id: str | None = None
    told_direction: str | None = None
    told_at: float | None = None  # By the feed's clock.
    cools_at: float | None = None  # By ours, in case the feed falls silent.

    @property
    def key(self) -> Key:
        return self.symbol, self.every

    @property
    def is_owed(self) -> bool:
        return self.is_held or bool(self.ended)

    @property
    def is_untrue(self) -> bool:
        """Whether people believe in a trend that no longer stands."""
        if self.told_direction is None:
            return False
        return self.known_id is None or (self.untold is not None and self.untold["direction"] != self.told_direction)

    def hear_of(self, trend: Record | None, is_silent: bool) -> None:
        self.is_followed = True
        self.known_id = trend["id"] if trend else None
        self.untold = trend
        self.is_held = trend is not None
        self.is_silent = is_silent
        self.has_cooled = False
        self.ended = []
        self.cools_at = None

    def count_as_told(self) -> None:
        """The trend that stands, or that none does."""
        self.told_id = self.known_id
        self.told_direction = self.untold["direction"] if self.untold else None
        self.untold = None
        self.is_held = False


class Gate:
    """Events go in, in the order of their ticks, and what is to be sent gathers in `due`."""

    def __init__(self, policy: Policy, clock: WallClock) -> None:
        self.policy = policy
        self.watchlist = Watchlist()
        self.due: list[Due] = []
        self.changed: dict[Key, NotifiedTrend] = {}  # Since they were stored.
        self.held_back = 0  # Trends that were not told at once.
        self.repeats = Repeats(clock)
        self._clock = clock
        self._notified: dict[Key, NotifiedTrend] = {}
        self._owed: dict[Key, NotifiedTrend] = {}

    def load(self, stored: Iterable[NotifiedTrend]) -> None:
        self._notified = {each.key: each for each in stored if each.every in self.policy.timeframes}
        self._owed = {key: each for key, each in self._notified.items() if each.is_owed}

    @property
    def waiting(self) -> set[str]:
        """The symbols that are to be judged on each of their points."""
        return {symbol for symbol, _ in self._owed}

    def is_waiting(self, symbol: str) -> bool:
        return bool(self._owed_of(symbol))

    def follow(self, symbol: str) -> None:
        """It has come with no history, so any trend that it is later found to have is news."""
        for every in self.policy.timeframes:
            notified = self._notified_of(symbol, every)
            if not notified.is_followed:
                notified.is_followed = True
                self._note(notified)

    def pass_on(self, record: Record) -> None:
        """An event that is no turn."""
        if record["event"] == "condition":
            self.due += self.repeats.take(record, self.policy.of(record["symbol"]).cooldown)
        else:
            self.due.append(Due(record, {}))

    def judge(self, symbol: str, standings: Standings, turns: Sequence[Record] = ()) -> None:
        """On one tick of a symbol. Several of its timeframes may turn on it, and `standings` are those after all."""
        turned = [self._turn(record, standings) for record in turns]
        for notified in self._owed_of(symbol):
            self._settle(notified, standings, self._feed_time(standings))
        self.held_back += sum(each.known_id not in (None, each.told_id) for each in turned)

    def review(self, symbol: str) -> None:
        """After history or new settings, which may have changed its trends with no event."""
        standings = self.watchlist.standings(symbol)
        for every, standing in standings.items():
            self._catch_up(self._notified_of(symbol, every), standing.trend, standings)
        for notified in self._owed_of(symbol):
            if notified.cools_at is None:  # Otherwise its wait would begin again.
                self._settle(notified, standings, self._feed_time(standings))

    def look(self) -> None:
        """End the cooldowns that our own clock has run out."""
        self.due += self.repeats.look(self.watchlist)
        now = self._clock.seconds()
        for notified in list(self._owed.values()):
            if notified.cools_at is not None and now >= notified.cools_at:
                ends_at = (notified.told_at or 0.0) + self.policy.of(notified.symbol).cooldown
                self._settle(notified, self.watchlist.standings(notified.symbol), ends_at, is_cool=True)

    def change(self, policy: Policy) -> None:
        self.policy = policy
        for symbol in sorted(self.waiting):
            self.judge(symbol, self.watchlist.standings(symbol))

    def finish(self) -> None:
        """At the run's end, leave nothing told that is untrue."""
        self.due += self.repeats.finish(self.watchlist)
        for notified in list(self._owed.values()):
            standings = self.watchlist.standings(notified.symbol)
            self._settle(notified, standings, self._feed_time(standings), is_cool=True)
        for notified in self._notified.values():
            if notified.is_untrue and (standings := self.watchlist.standings(notified.symbol)):
                self._tell_over(notified, standings)

    def _notified_of(self, symbol: str, every: str | None) -> NotifiedTrend:
        if (symbol, every) not in self._notified:
            self._notified[symbol, every] = NotifiedTrend(symbol, every)
        return self._notified[symbol, every]

    def _owed_of(self, symbol: str) -> list[NotifiedTrend]:
        return [self._owed[symbol, every] for every in self.policy.timeframes if (symbol, every) in self._owed]

    def _note(self, notified: NotifiedTrend) -> None:
        """It has changed."""
        self.changed[notified.key] = notified
        if notified.is_owed:
            self._owed[notified.key] = notified
        else:
            self._owed.pop(notified.key, None)

    def _feed_time(self, standings: Standings) -> float:
        stamps = [each.point.stamp for each in standings.values() if each.point.stamp is not None]
        return max(stamps) / SECOND if stamps else self._clock.seconds()

    def _turn(self, record: Record, standings: Standings) -> NotifiedTrend:
        notified = self._notified_of(record["symbol"], record.get("every"))
        untold = notified.untold
        failed_a_condition = notified.is_held and not notified.has_cooled
        notified.hear_of(record if record["event"] == "trend" else None, is_silent=False)
        if record["event"] == "retraction":
            if untold is None or untold["id"] != record["retracts"]:
                self._send(notified, record, standings)
                notified.count_as_told()
            elif notified.told_direction and not failed_a_condition:
                notified.ended = [untold, record]
        self._note(notified)
        return notified

    def _catch_up(self, notified: NotifiedTrend, trend: Record | None, standings: Standings) -> None:
        was_followed = notified.is_followed
        if was_followed and notified.known_id == (trend["id"] if trend else None):
            return
        notified.hear_of(trend, is_silent=True)
        direction = trend["direction"] if trend else None
        if not was_followed or direction == notified.told_direction:
            notified.count_as_told()  # The start-up message has it, or it is no news.
        elif notified.told_direction and not (trend and self._qualifies(notified, trend, standings)):
            self._tell_over(notified, standings)
        self._note(notified)

    def _qualifies(self, notified: NotifiedTrend, trend: Record, standings: Standings) -> bool:
        rules = self.policy.of(notified.symbol)
        confirming = None if rules.confirm == "tick" else rules.confirm
        if (
            rules.confirm
            and confirming != notified.every
            and _direction(standings.get(confirming)) != trend["direction"]
        ):
            return False
        if not rules.min_move:
            return True
        standing = standings[notified.every]
        pivot_price = _pivot_price(trend, standing)
        move = SIDES[trend["direction"]] * (standing.point.price - pivot_price)
        return move > 0 and move >= rules.min_move * abs(pivot_price)

    def _settle(self, notified: NotifiedTrend, standings: Standings, now: float, is_cool: bool = False) -> None:
        """Tell what is owed, unless a condition or a cooldown holds it back. `now` is by the feed's clock."""
        cooled_at = notified.cools_at
        notified.cools_at = None
        trend = notified.untold
        if notified.every not in standings or (trend and not self._qualifies(notified, trend, standings)):
            return
        if not (is_cool or notified.is_silent) and self._cools(notified, now, cooled_at):
            return
        if trend is None:
            untold, retraction = notified.ended
            self.due.append(Due(untold, None))
            self._send(notified, retraction, standings)
            notified.ended = []
            notified.count_as_told()
        elif notified.is_silent:
            self._send_standing(notified, trend, standings)
            notified.count_as_told()
        elif notified.has_cooled and trend["direction"] == notified.told_direction:
            notified.is_held = False  # It is back where people think it is.
        else:
            self._send(notified, trend, standings)
            notified.count_as_told()
            notified.told_at = now
        self._note(notified)

    def _cools(self, notified: NotifiedTrend, now: float, cooled_at: float | None) -> bool:
        """Whether a cooldown holds it back. If so, note until when, unless that is about `cooled_at` still."""
        cooldown = self.policy.of(notified.symbol).cooldown
        if notified.told_at is None or not 0 <= now - notified.told_at < cooldown:
            return False
        notified.cools_at = self._clock.seconds() + notified.told_at + cooldown - now
        if cooled_at is not None and abs(notified.cools_at - cooled_at) < 1.0:
            notified.cools_at = cooled_at
        else:
            self._note(notified)
        if notified.is_held and not notified.has_cooled:
            notified.has_cooled = True
            self._note(notified)
        return True

    def _tell_over(self, notified: NotifiedTrend, standings: Standings) -> None:
        """Any trend that is held back stays so."""
        self._send_standing(notified, None, standings)
        notified.told_id = None
        notified.told_direction = None
        self._note(notified)

    def _send_standing(self, notified: NotifiedTrend, trend: Record | None, standings: Standings) -> None:
        place = {"symbol": notified.symbol, "every": notified.every, "direction": None, "was": notified.told_direction}
        self._send(notified, place | (trend or {}) | {"event": STANDING, "index": None}, standings)

    def _send(self, notified: NotifiedTrend, record: Record, standings: Standings) -> None:
        """People also get the other timeframes, and the newest price if the record's is older."""
        others = (every for every in self.policy.timeframes if every != notified.every)
        more: Record = {"others": {every or "tick": _direction(standings.get(every)) for every in others}}
        if record["event"] != "retraction":
            point = standings[notified.every].point
            if record["index"] != point.index:
                more |= {"price": point.price, "index": point.index, "time": format_time(point.stamp)}
            if "pivot_price" in record:
                more["pivot_price"] = _pivot_price(record, standings[notified.every])
        self.due.append(Due(record, more))


def _pivot_price(trend: Record, standing: Standing) -> float:
    """A split may have changed it since the trend was raised."""
    is_standing = standing.trend is not None and standing.trend["id"] == trend["id"]
    return (standing.trend if standing.trend and is_standing else trend)["pivot_price"]


def _direction(standing: Standing | None) -> str | None:
    return standing.trend["direction"] if standing and standing.trend else None
