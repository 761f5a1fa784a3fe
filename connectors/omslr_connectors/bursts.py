"""A websocket connection that hands over a burst of messages at once.

Queueing and awaiting each message costs as much as parsing its frame. So of the whole messages in one read, only the
first goes through the library's queue, which keeps its order, its flow control and its errors; the rest follow it.
"""

from collections import deque
from typing import Any

from websockets.asyncio.client import ClientConnection
from websockets.frames import Frame, Opcode

_FIRST_FRAMES = (Opcode.TEXT, Opcode.BINARY)


class BurstConnection(ClientConnection):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._followers: deque[list[Any]] = deque()  # A list for each message in the library's queue.
        self._is_gathering = False

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._is_gathering = False

    def process_event(self, event: Any) -> None:
        if type(event) is Frame and event.opcode in _FIRST_FRAMES:
            if self._is_gathering and event.fin:
                return self._followers[-1].append(bytes(event.data))
            self._followers.append([])
            self._is_gathering = event.fin
        return super().process_event(event)

    async def burst(self) -> list[Any]:
        """The next messages, at least one, as bytes."""
        first = await self.recv(decode=False)
        return [first, *self._followers.popleft()] if self._followers else [first]
