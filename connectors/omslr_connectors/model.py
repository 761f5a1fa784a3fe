"""What sources produce."""

from operator import attrgetter
from typing import ClassVar, Literal

from msgspec import Struct

MAX_PRICE = 1e100
MAX_NAME_LENGTH = 200  # Of a symbol or an id.
MAX_MESSAGE_BYTES = 8 * 2**20
LATEST = 2**63 - 1
NO_TIME = -(2**63)  # Stands for None in a column of times.


class Tick(Struct, frozen=True, gc=False, eq=False):
    """One price. `time` is in nanoseconds since 1970, UTC. For a quote, `price` is the mid of `bid` and `ask`.

    Where a feed numbers its trades without holes, `id_span` is how many ids, ending at `id`, this tick covers.
    `volume` is the quantity traded. A tick that stands for a bar has `open`, `high` and `low` too, and `price` is the
    close. Those four describe a tick, and play no part in comparing it.
    """

    symbol: str
    price: float
    time: int | None = None
    id: int | str | None = None
    bid: float | None = None
    ask: float | None = None
    id_span: int = 0
    volume: float | None = None
    open: float | None = None
    high: float | None = None
    low: float | None = None

    def __eq__(self, other: object) -> bool:
        return _identity(self) == _identity(other) if isinstance(other, Tick) else NotImplemented

    def __hash__(self) -> int:
        return hash(_identity(self))


BAR_FIELDS = ("volume", "open", "high", "low")
_identity = attrgetter(*(name for name in Tick.__struct_fields__ if name not in BAR_FIELDS))


class Status(Struct, frozen=True):
    """A change in the health of a feed, or of one symbol. `link` names the connection, if it is about one."""

    event: ClassVar[str] = "status"
    state: Literal[
        "connected",
        "disconnected",
        "stale",
        "gap",
        "refused",
        "dropping",
        "changed",
        "split",
        "outage",
        "recovered",
        "stopped",
    ]
    symbol: str | None = None
    detail: str = ""
    time: int | None = None
    link: str | None = None


class Dropped(Struct, frozen=True):
    """Something that arrived and is not a tick to use; `kind` is the count it belongs to."""

    cause: str
    kind: Literal["rejected", "duplicates", "ignored"] = "rejected"


class Receipt(Struct, frozen=True):
    """Follows the ticks of a message that the broker will send again until it is acknowledged."""

    packet_id: int
    checksum: int
    connection: int


class Offset(Struct, frozen=True, gc=False):
    """Follows the ticks of a message in a log: where its partition goes on."""

    partition: str
    following: int


class Subscribed(Struct, frozen=True):
    """The server accepted a subscription."""


class Quiet(Struct, frozen=True):
    """The server has shown that no trade was missed."""


class Refusal(Struct, frozen=True):
    """The server will not send this symbol."""

    symbol: str
    cause: str


class Reply(Struct, frozen=True):
    """Messages that the server expects now."""

    messages: list[str]


Parsed = Tick | Dropped | Subscribed | Quiet | Refusal | Reply
Update = Tick | Dropped | Status | Receipt | Offset


class FeedError(Exception):
    """The feed refused us in a way that trying again will not mend."""


class UnknownError(FeedError):
    """It ends a run only if no subscription has worked yet."""


class Reconnect(Exception):
    """The connection is of no more use, but a new one may be. `wait` is the least delay, in seconds."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait
