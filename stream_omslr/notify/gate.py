"""Which events are notified, and when. It keeps what was last told of each trend, so that the last word is true."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import msgspec
from omslr_connectors.times import SECOND, format_time, parse_time

from ..report import Record
from ..report.wording import SIDES

POINT = "point"  # The kind of a record that only brings a price, with its `stamp` in nanoseconds.
STANDING = "standing"  # That of one which tells people where a trend stands, with no event behind it.


@dataclass(frozen=True)
class Rules:
    """`min_move` is a share of the pivot's price, and `targets` are the keys of those to notify, or None for all."""

    kinds: frozenset[str]
    cooldown: float = 0.0
    confirm: str | None = None
    min_move: float = 0.0
    targets: frozenset[str] | None = None


@dataclass(frozen=True)
class Policy:
    usual: Rules
    own: Mapping[str, Rules] = field(default_factory=dict)
    timeframes: Sequence[str | None] = (None,)

    def of(self, symbol: str | None) -> Rules:
        return self.own.get(symbol or "", self.usual)

    @property
    def holds_back(self) -> bool:
        return any(each.cooldown or each.confirm or each.min_move for each in (self.usual, *self.own.values()))


class NotifiedTrend(msgspec.Struct):
    """Of one symbol and timeframe: the trend that stands, and what was told. Times are in seconds."""

    symbol: str
    every: str | None
    trend: Record | None = None
    is_seeded: bool = False  # Whether it has been followed, so that a change in silence is news.
    is_held: bool = False
    has_cooled: bool = False  # Whether a cooldown is what held it.
    ended: list[Record] = []  # A trend that was never told, and its retraction, where those are the last word.
    told_id: str | None = None
    told_direction: str | None = None
    told_at: float | None = None  # By the feed's clock.
    cools_at: float | None = None  # By ours, in case the feed falls silent.
    price: float = 0.0
    index: int = 0
    stamp: int | None = None


class Gate:
    """Records go in, in the order of their ticks, and those that are due gather in `due`.

    A due record may have `for_people`, with fields that are added to it or brought up to date in a person's message.
    """

    def __init__(self, policy: Policy, stories: Iterable[NotifiedTrend] = ()) -> None:
        self.policy, self.held_back = policy, 0
        self.due: list[Record] = []
        self.changed: dict[tuple[str, str | None], NotifiedTrend] = {}  # Since they were stored.
        self._stories = {(story.symbol, story.every): story for story in stories}
        self._new_ids: dict[str | None, str] = {}  # Of the trends that are yet to be judged.
        self._waiting = {key: story for key, story in self._stories.items() if story.is_held or story.ended}

    @property
    def waiting(self) -> set[str]:
        """The symbols whose points are wanted."""
        return {symbol for symbol, _ in self._waiting}

    def _story(self, record: Record) -> NotifiedTrend:
        if (key := (record["symbol"], record.get("every"))) not in self._stories:
            self._stories[key] = NotifiedTrend(*key)
        return self._stories[key]

    def take(self, records: Iterable[Record]) -> None:
        """A symbol's timeframes may turn on one tick, so all of that tick's trends stand before any is judged."""
        turned: list[NotifiedTrend] = []
        for record in records:
            kind = record["event"]
            if kind not in ("trend", "retraction", POINT):
                self._judge_symbol_of(turned)
                self.due.append(record)
            elif kind != POINT or (record["symbol"], record["every"]) in self._waiting:
                story = self._story(record)
                if kind == POINT and record["index"] == story.index:
                    continue  # Its own event has come before it.
                stamp = record["stamp"] if kind == POINT else record["time"] and parse_time(record["time"])
                if turned and (
                    (turned[0].symbol, turned[0].stamp) != (story.symbol, stamp) or any(s is story for s in turned)
                ):
                    self._judge_symbol_of(turned)
                story.price, story.index, story.stamp = record["price"], record["index"], stamp
                if kind != POINT:
                    self._turn(story, record)
                turned.append(story)
        self._judge_symbol_of(turned)

    def _turn(self, story: NotifiedTrend, record: Record) -> None:
        before, key = story.trend, (story.symbol, story.every)
        is_worth_telling = before is not None and (story.has_cooled or not story.is_held)
        story.trend, story.ended, story.has_cooled = record if record["event"] == "trend" else None, [], False
        story.is_held, story.is_seeded = story.trend is not None, True
        self.changed[key] = self._waiting[key] = story
        if story.trend:
            self._new_ids[story.every] = record["id"]
        elif before is None or story.told_id == record["retracts"]:
            self._tell(story, record)
        elif story.told_direction and is_worth_telling:
            story.ended = [before, record]

    def _judge_symbol_of(self, turned: list[NotifiedTrend]) -> None:
        for every in self.policy.timeframes if turned else ():
            if story := self._waiting.get((turned[0].symbol, every)):
                self._judge(story, _now(turned[0]))
        self.held_back += sum(self._new_ids.pop(story.every, None) not in (None, story.told_id) for story in turned)
        turned.clear()

    def _qualifies(self, story: NotifiedTrend, trend: Record) -> bool:
        rules = self.policy.of(story.symbol)
        if rules.confirm and rules.confirm != (story.every or "tick"):
            other = self._stories.get((story.symbol, None if rules.confirm == "tick" else rules.confirm))
            if not (other and other.trend and other.trend["direction"] == trend["direction"]):
                return False
        move = SIDES[trend["direction"]] * (story.price - trend["pivot_price"])
        return not rules.min_move or (move > 0 and move >= rules.min_move * abs(trend["pivot_price"]))

    def _judge(self, story: NotifiedTrend, now: float, is_cool: bool = False) -> None:
        """`now` is by the feed's clock."""
        key, trend, cooldown = (story.symbol, story.every), story.trend, self.policy.of(story.symbol).cooldown
        story.cools_at = None
        if story.is_held and trend and not self._qualifies(story, trend):
            return
        is_owed = story.is_held or story.ended
        if is_owed and not is_cool and story.told_at is not None and 0 <= now - story.told_at < cooldown:
            story.cools_at = time.time() + story.told_at + cooldown - now
            if story.is_held and not story.has_cooled:
                story.has_cooled, self.changed[key] = True, story
            return
        if story.ended:
            self.due.append(story.ended[0] | {"for_people": None})
            self._tell(story, story.ended[1])
        elif trend and story.is_held and not (story.has_cooled and trend["direction"] == story.told_direction):
            self._tell(story, trend)
            story.told_at = now
        story.is_held, story.ended, self.changed[key] = False, [], story
        del self._waiting[key]

    def _tell(self, story: NotifiedTrend, record: Record) -> None:
        others = {every: self._stories.get((story.symbol, every)) for every in self.policy.timeframes}
        others.pop(story.every, None)
        more: Record = {"others": {e or "tick": s and s.trend and s.trend["direction"] for e, s in others.items()}}
        if record["event"] != "retraction" and record.get("index") != story.index:
            more |= {"price": story.price, "index": story.index, "time": format_time(story.stamp)}
        self.due.append(record | {"for_people": more})
        story.told_id, story.told_direction = (
            record.get("id") if record.get("direction") else None,
            record.get("direction"),
        )

    def _tell_standing(self, story: NotifiedTrend, trend: Record | None) -> None:
        place = {"symbol": story.symbol, "every": story.every, "direction": None, "was": story.told_direction}
        self._tell(story, place | (trend or {}) | {"event": STANDING, "index": None})
        self.changed[story.symbol, story.every] = story

    def seed(self, points: Iterable[Record]) -> None:
        """Where symbols stand after history, which is silent. Each is a POINT with its `trend`."""
        differing = []
        for point in points:
            story, trend = self._story(point), point["trend"] or {}
            story.price, story.index, story.stamp = point["price"], point["index"], point["stamp"]
            if trend.get("id") != (story.trend or {}).get("id"):
                story.trend, story.is_held, story.ended = trend or None, False, []
                self.changed[story.symbol, story.every] = story
                self._waiting.pop((story.symbol, story.every), None)
                if story.is_seeded and trend.get("direction") != story.told_direction:
                    differing.append(story)
                else:
                    story.told_id, story.told_direction = trend.get("id"), trend.get("direction")
            story.is_seeded = True
        for story in differing:
            if story.trend and self._qualifies(story, story.trend):
                self._tell_standing(story, story.trend)
            elif story.told_direction:
                self._tell_standing(story, None)

    def look(self, is_last: bool = False) -> None:
        """End the cooldowns that our own clock has run out. At the run's end, leave nothing told that is untrue."""
        now = time.time()
        for story in list(self._waiting.values()):
            if is_last or (story.cools_at is not None and now >= story.cools_at):
                ends = (story.told_at or 0.0) + self.policy.of(story.symbol).cooldown
                self._judge(story, _now(story) if is_last else ends, True)
        for story in self._stories.values() if is_last else ():
            if story.told_direction not in (None, (story.trend or {}).get("direction")):
                self._tell_standing(story, None)

    def change(self, policy: Policy) -> None:
        self.policy = policy
        for story in list(self._waiting.values()):
            self._judge(story, _now(story))

    def forget(self, symbols: Iterable[str]) -> None:
        """Nothing more is told of them."""
        for key in [(symbol, every) for symbol in symbols for every in self.policy.timeframes]:
            self._waiting.pop(key, None)
            if key in self._stories:
                self.changed[key] = self._stories[key] = NotifiedTrend(*key)


def _now(story: NotifiedTrend) -> float:
    return time.time() if story.stamp is None else story.stamp / SECOND
