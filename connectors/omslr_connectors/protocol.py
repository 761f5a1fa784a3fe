"""A feed's language, apart from any transport: what to say, and what its frames mean."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from .model import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH, MAX_PRICE, Dropped, Parsed, Tick
from .text import is_text
from .times import parse_time

_decode = msgspec.json.Decoder().decode
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


class Protocol:
    """Subclasses give `read`, and whichever of the rest their feed needs."""

    url = ""
    acknowledges = False  # Whether the server confirms a subscription.
    keep_alive: str | None = None  # Sent every `keep_alive_seconds`.
    keep_alive_seconds = 20.0
    symbols_per_connection: int | None = None
    send_gap = 0.0  # Seconds between our messages.
    first_delay = 0.25  # Seconds before the first reconnect.
    forbidden = "check the key"  # Advice for HTTP 403,
    blocked = "it is likely blocked in your region"  # and for 451.

    def __init__(self, symbols: Sequence[str] = ()) -> None:
        self.symbols = list(symbols)

    def address(self, url: str | None) -> str:
        return url or self.url

    def spell(self, symbol: str) -> str:
        return symbol

    def per_connection(self, symbols: list[str] | None = None) -> list["Protocol"]:
        """One protocol for each connection that these symbols need, or its own."""
        return [self]

    def greeting(self) -> list[str]:
        """The messages to send on connecting."""
        return []

    def add(self, symbols: list[str]) -> list[str]:
        """Take these in. Returns the messages that tell a connection which has had its greeting."""
        self.symbols += symbols
        return []

    def drop(self, symbols: list[str]) -> list[str]:
        self.symbols = [symbol for symbol in self.symbols if symbol not in symbols]
        return []

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        raise NotImplementedError

    def parse(self, frame: bytes | str, topic: str | None = None) -> list[Parsed]:
        """What one frame holds. Junk comes back as `Dropped`; only `FeedError` and `Reconnect` are raised."""
        if len(frame) > MAX_MESSAGE_BYTES:
            return [Dropped(f"a message of {len(frame):,} bytes is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB")]
        try:
            message = _decode(frame)
        except (ValueError, RecursionError, msgspec.DecodeError):
            if frame in (b"pong", "pong"):
                return []
            try:
                message = json.loads(frame)  # It takes NaN, so one bad row does not cost its neighbours.
            except RecursionError:
                return [Dropped("a message is nested too deeply")]
            except ValueError:
                return [Dropped("a message is not JSON")]
        try:
            return self.read(message, topic)
        except MALFORMED as error:
            return [_dropped(error)]


def _dropped(error: Exception) -> Dropped:
    if isinstance(error, KeyError):
        return Dropped(f"a message has no field {error}")
    return Dropped(str(error) if type(error) is ValueError else "a message has the wrong shape")


def each(rows: Iterable[Any], read_row: Callable[[Any], Parsed]) -> list[Parsed]:
    """Read rows one by one, so that a bad one costs no other."""
    parsed: list[Parsed] = []
    for row in rows:
        try:
            parsed.append(read_row(row))
        except MALFORMED as error:
            parsed.append(_dropped(error))
    return parsed


def as_price(value: Any) -> float:
    kind = type(value)
    try:
        if (kind is float or kind is str or kind is int) and -MAX_PRICE <= (price := float(value)) <= MAX_PRICE:
            return price
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"the price {value!r:.40} is not a finite number")


def is_symbol(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= MAX_NAME_LENGTH and is_text(value)


def as_symbol(value: Any) -> str:
    if not is_symbol(value):
        raise ValueError(f"the symbol {value!r:.40} is not printable text of 1 to {MAX_NAME_LENGTH} characters")
    return value


def as_id(value: Any) -> int | str | None:
    """Whole numbers stay or become numbers, whose order helps to find repeats."""
    if value is None or (type(value) is int and -(2**63) <= value < 2**63):
        return value
    if type(value) in (int, float):
        value = str(value)
    if type(value) is not str or len(value) > MAX_NAME_LENGTH or not is_text(value):
        raise ValueError(f"the id {value!r:.40} is neither a number nor short text")
    is_number = len(value) <= 18 and value.isascii() and value.isdigit() and value[0] != "0"
    return int(value) if is_number else value


def _traded_price(value: Any) -> float:
    price = as_price(value)
    if price <= 0.0:
        raise ValueError(f"the price {price:g} cannot have traded")
    return price


def as_volume(value: Any) -> float | None:
    """A bad size must not cost its price."""
    try:
        return volume if value is not None and 0.0 <= (volume := float(value)) <= MAX_PRICE else None
    except (ValueError, TypeError, OverflowError):
        return None


def trade(symbol: Any, price: Any, size: Any, time: Any, trade_id: Any = None, id_span: int = 0) -> Tick:
    price, volume = _traded_price(price), as_volume(size)
    return Tick(as_symbol(symbol), price, parse_time(time), as_id(trade_id), None, None, id_span, volume)


def quote(symbol: Any, bid: Any, ask: Any, time: Any = None, quote_id: Any = None) -> Tick:
    bid, ask = _traded_price(bid), _traded_price(ask)
    return Tick(
        as_symbol(symbol), (bid + ask) / 2, None if time is None else parse_time(time), as_id(quote_id), bid, ask
    )


def chunks(items: Sequence[Any], size: int) -> Iterator[list[Any]]:
    return (list(items[at : at + size]) for at in range(0, len(items), size))


def encode(message: Any) -> str:
    return msgspec.json.encode(message).decode()
