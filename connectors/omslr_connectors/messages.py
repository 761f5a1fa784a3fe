"""The plain JSON message, and any other feed whose fields can be named by paths."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from functools import partial
from itertools import islice
from typing import Annotated, Any

import msgspec

from .errors import UsageError
from .model import BAR_FIELDS, MAX_MESSAGE_BYTES, MAX_NAME_LENGTH, MAX_PRICE, Dropped, Parsed, Tick
from .protocol import Protocol, as_id, as_price, as_symbol, as_volume, each, encode
from .times import format_time, parse_time

Getter = Callable[[Any], Any]
_Price = Annotated[float, msgspec.Meta(ge=-MAX_PRICE, le=MAX_PRICE)]


class _UsualMessage(msgspec.Struct, gc=False):
    """The commonest shape, which the decoder checks faster than Python can."""

    symbol: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
    price: _Price
    time: int | float | str | None = None
    id: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None = None
    bid: _Price | None = None
    ask: _Price | None = None
    volume: Annotated[float, msgspec.Meta(ge=0, le=MAX_PRICE)] | None = None
    open: None = None  # A bar goes to the general reader.


_decode_usual = msgspec.json.Decoder(_UsualMessage).decode


class _NoPrice(ValueError):
    pass


def _numeric_paths(node: Any, depth: int) -> Iterator[str]:
    if depth >= 4 or type(node) not in (dict, list):
        return
    children = node.items() if type(node) is dict else enumerate(node[:3])
    for key, value in children:
        if type(value) in (int, float) or (type(value) is str and re.fullmatch(r"-?\d{1,20}(\.\d{1,20})?", value)):
            yield str(key)
        yield from (f"{key}.{path}" for path in _numeric_paths(value, depth + 1))


def _getter(path: str) -> Getter:
    """`data.0.p` or `$.data[0].p`. The getter gives None where the path leads nowhere."""
    steps = [step for step in re.split(r"[.\[\]]", path.removeprefix("$")) if step not in ("", "*")]

    def get(value: Any) -> Any:
        for step in steps:
            if type(value) is dict:
                value = value.get(step)
            elif type(value) is list and step.removeprefix("-").isdigit() and -len(value) <= int(step) < len(value):
                value = value[int(step)]
            else:
                return None
        return value

    return get


class JsonMessages(Protocol):
    """Ticks in JSON: by default `{"symbol": "ABC", "price": 101.5, "time": ..., "id": ...}`, or an array of them.

    The keyword arguments are dotted paths to the fields. `rows` leads to the array of ticks in an envelope; a
    field that a row lacks is then looked up in the envelope. With `bid` and `ask`, the price is their mid.
    Without a symbol in the message, the MQTT topic or the only one of `symbols` is used.
    """

    def __init__(
        self,
        symbols: Sequence[str] = (),
        *,
        subscribe: Sequence[str] = (),
        rows: str | None = None,
        symbol: str = "symbol",
        price: str | None = None,
        bid: str | None = None,
        ask: str | None = None,
        time: str = "time",
        id: str = "id",
        volume: str = "volume",
    ) -> None:
        super().__init__(symbols)
        if (bid is None) != (ask is None):
            raise UsageError("give paths for both bid and ask, or for neither")
        paths = symbol, price or ("price" if bid is None else "\0"), time, id, bid or "bid", ask or "ask", volume
        self._subscribe = list(subscribe)
        self._is_plain = rows is None and paths == ("symbol", "price", "time", "id", "bid", "ask", "volume")
        self._rows = None if rows is None else _getter(rows)
        self._fields = [_getter(path) for path in paths]
        self._rows_are_arrays = any(re.match(r"\$?\[?\d", path) for path in paths)
        self._price_path = price or bid or "price"
        self.zone: tzinfo | None = None  # Of times that name none.
        self.topic_levels = slice(-1, None)  # The part of a topic that is the symbol.

    def greeting(self) -> list[str]:
        """A message with {symbol} in it is sent once for each symbol."""
        return [
            message.replace("{symbol}", encode(symbol)[1:-1])
            for message in self._subscribe
            for symbol in (self.symbols if "{symbol}" in message else [""])
        ]

    def add(self, symbols: list[str]) -> list[str]:
        before = set(self.greeting())
        super().add(symbols)
        return [message for message in self.greeting() if message not in before]

    def parse(self, frame: bytes | str, topic: str | None = None) -> list[Parsed]:
        if self._is_plain and len(frame) <= MAX_MESSAGE_BYTES:
            try:
                row = _decode_usual(frame)
                if row.symbol.isprintable() and (row.bid is None) == (row.ask is None):
                    time: Any = row.time
                    if type(time) is int and 10**11 <= time < 9 * 10**12:  # Milliseconds, as most feeds send.
                        time *= 10**6
                    elif time is not None:
                        time = parse_time(time, self.zone)
                    return [Tick(row.symbol, row.price, time, row.id, row.bid, row.ask, 0, row.volume)]
            except (ValueError, RecursionError, msgspec.DecodeError):
                pass  # The general reader takes other shapes, and explains junk.
        return super().parse(frame, topic)

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        if type(message) is dict and self._is_plain:
            return [self._explained(partial(self._plain_row, topic), message)]
        if topic is not None and type(message) in (int, float, str):
            return [self._tick(topic, None, message, None, None, None, None, None)]
        rows = message if self._rows is None else self._rows(message)
        if rows is None and self._rows is not None:
            return [Dropped("a message has no rows", "ignored")]
        if type(rows) is not list or (self._rows_are_arrays and rows and type(rows[0]) is not list):
            rows = [rows]
        read_row = partial(self._plain_row, topic) if self._is_plain else partial(self._row, topic, message)
        return each(rows, partial(self._explained, read_row))

    def _explained(self, read_row: Callable[[Any], Parsed], row: Any) -> Parsed:
        try:
            return read_row(row)
        except _NoPrice:
            found = ", ".join(f"{path!r:.60}" for path in islice(_numeric_paths(row, 0), 8))
            hint = f"; it has numbers at {found}, so name one with --price-path" if found else "; see --price-path"
            return Dropped(f"a message has no price at {self._price_path!r}{hint}")

    def _plain_row(self, topic: str | None, row: Any) -> Parsed:
        get = row.get
        tick = self._tick(topic, *map(get, ("symbol", "price", "time", "id", "bid", "ask", "volume")))
        if get("open") is None:
            return tick
        return msgspec.structs.replace(tick, **{name: _bar_price(get(name)) for name in BAR_FIELDS[1:]})

    def _row(self, topic: str | None, envelope: Any, row: Any) -> Parsed:
        symbol, price, time, tick_id, bid, ask, volume = (get(row) for get in self._fields)
        if self._rows is not None:
            symbol = self._fields[0](envelope) if symbol is None else symbol
            time = self._fields[2](envelope) if time is None else time
        return self._tick(topic, symbol, price, time, tick_id, bid, ask, volume)

    def _tick(
        self, topic: str | None, symbol: Any, price: Any, time: Any, tick_id: Any, bid: Any, ask: Any, volume: Any
    ) -> Tick:
        if bid is None or ask is None:
            bid = ask = None
            if price is None:
                raise _NoPrice
        else:
            bid, ask = as_price(bid), as_price(ask)
            price = (bid + ask) / 2 if price is None else price
        if symbol is None:
            if topic is not None:
                symbol = "/".join(topic.split("/")[self.topic_levels])
            elif len(self.symbols) == 1:
                symbol = self.symbols[0]
        time = None if time is None else parse_time(time, self.zone)
        return Tick(as_symbol(symbol), as_price(price), time, as_id(tick_id), bid, ask, 0, as_volume(volume))


def _bar_price(value: Any) -> float | None:
    """Feeds use these names for other things too, which must not cost the tick."""
    try:
        return as_price(value)
    except ValueError:
        return None


def plain_message(tick: Tick) -> str:
    fields = {"symbol": tick.symbol, "price": tick.price, "time": format_time(tick.time), "id": tick.id}
    fields |= {name: getattr(tick, name) for name in ("bid", "ask", *BAR_FIELDS)}
    return encode({name: value for name, value in fields.items() if value is not None})
