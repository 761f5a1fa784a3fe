"""Ticks from standard input, one message a line."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from .messages import JsonMessages
from .model import MAX_MESSAGE_BYTES, Dropped, Tick
from .source import Link, Source


class StdinSource(Source):
    """Ends with its input. A line may also be a bare number."""

    def __init__(self, protocol: JsonMessages, stale_after: float = 60.0) -> None:
        super().__init__(protocol.symbols, stale_after)
        self._protocol = protocol

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        return [self._read()]

    async def _read(self) -> None:
        blocks: asyncio.Queue[bytes] = asyncio.Queue(2)
        # A thread, because event loops cannot watch a redirected file; a daemon, because a read cannot be cancelled.
        threading.Thread(target=_pump, args=(blocks, asyncio.get_running_loop()), daemon=True).start()
        self._subscribed(Link("standard input", 0.0))
        name = self._protocol.symbols[0] if len(self._protocol.symbols) == 1 else "stdin"
        self._protocol.topic_levels = slice(None)
        unfinished = b""
        while True:
            block = await blocks.get()
            *lines, unfinished = (unfinished + (block or b"\n")).split(b"\n")
            unfinished = unfinished[: MAX_MESSAGE_BYTES + 1]  # Enough to be refused as too long.
            for line in filter(bytes.strip, lines):
                for item in self._protocol.parse(line, name if b"{" not in line else None):
                    if isinstance(item, Tick | Dropped):
                        self._put(item)
            if not block:
                return
            await self._wait_for_room()


def _pump(blocks: "asyncio.Queue[bytes]", loop: asyncio.AbstractEventLoop) -> None:
    block = b"start"
    with suppress(RuntimeError, CancelledError):  # The loop has closed.
        while block:
            try:
                block = os.read(0, 2**17)
            except OSError:
                block = b""
            if loop.is_closed():
                return
            asyncio.run_coroutine_threadsafe(blocks.put(block), loop).result()
