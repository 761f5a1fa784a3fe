"""Standard output and error that cannot hold up a live run."""

import asyncio
import io
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from ...live.audience import Screen
from .streams import STAND_IN, is_closed_pipe

MOST_WAITING = 16 * 2**20
_BEHIND = 2**20
_AT_ONCE = 4096  # A pipe that is ready takes this much without blocking.
_LAST_SECONDS = 1.0


class NonblockingOutput(io.RawIOBase, Screen):
    """Writes at once if the reader is ready, and otherwise through a thread. Past the limit, lines may be left out."""

    def __init__(self, stream: TextIO, may_drop: bool) -> None:
        # Python's own lowest layer, which converts for a Windows console as `os.write` does not.
        self._raw = getattr(stream.buffer, "raw", stream.buffer)
        self._descriptor = stream.fileno()
        self._may_drop = may_drop
        self._queue: deque[bytes | Callable[[], None]] = deque()
        self._queued = self._written = self.lines_dropped = 0
        self._error: OSError | None = None
        self._work = threading.Semaphore(0)
        threading.Thread(target=self._write_queued, daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def write(self, data: Any) -> int:
        if self._error and self._descriptor != 2 and is_closed_pipe(self._error):
            raise self._error
        rest = bytes(data)
        while rest and not self._queue and not self._error and self._is_ready():
            rest = rest[self._write(rest[:_AT_ONCE]) :]
        if self._may_drop and self._queued - self._written > MOST_WAITING:
            self.lines_dropped += rest.count(b"\n")
        elif rest and not self._error:
            self._queued += len(rest)
            self._queue.append(rest)
            self._work.release()
        self.is_behind = self._queued - self._written > _BEHIND
        return len(data)

    def _is_ready(self) -> bool:
        with suppress(OSError):  # Windows selects only sockets.
            return not self.isatty() and bool(select.select([], [self._descriptor], [], 0)[1])
        return False

    def _write(self, data: bytes) -> int:
        try:
            count = self._raw.write(data)
        except OSError as error:
            self._error = error
            return len(data)
        if count is None:  # It would have blocked.
            time.sleep(0.01)
        return count or 0

    def when_printed(self, done: Callable[[], None]) -> None:
        if not (self._queue or self._error):
            done()
        elif self._queued - self._written <= MOST_WAITING:
            self._queue.append(done)
            self._work.release()

    def _write_queued(self) -> None:
        while self._work.acquire():
            item = self._queue[0]
            if not (isinstance(item, bytes) or self._error):
                item()
            rest = memoryview(item if isinstance(item, bytes) else b"")
            while rest:
                count = self._write(_first_lines(rest))
                rest, self._written = rest[count:], self._written + count
                self.is_behind = self._queued - self._written > _BEHIND
            self._queue.popleft()

    async def drain(self, stop: asyncio.Event) -> None:
        """After a signal, only for as long as the reader goes on reading."""
        written = self._written
        since = time.monotonic()
        while self._queue and not (stop.is_set() and time.monotonic() - since > _LAST_SECONDS):
            await asyncio.sleep(0.005)
            if self._written != written:
                written = self._written
                since = time.monotonic()
        if self._error and self._descriptor != 2 and not stop.is_set():
            raise self._error


def _first_lines(data: memoryview) -> bytes:
    """A console converts each piece alone, so none should end inside a letter."""
    piece = bytes(data[: 2 * _AT_ONCE])
    return piece[: piece.rfind(b"\n") + 1 or None] if len(piece) < len(data) else piece


@asynccontextmanager
async def unblocked_streams(stop: asyncio.Event, is_stored: bool) -> AsyncIterator[Screen]:
    """Gives standard output's. Where events are not stored, the run must wait for it in place of losing them."""
    outlets = []
    with ExitStack() as stack:
        for stream, redirect, may_drop in (sys.stdout, redirect_stdout, is_stored), (sys.stderr, redirect_stderr, True):
            if stream in (sys.__stdout__, sys.__stderr__) and stream is not None:
                stream.flush()
                outlets.append(outlet := NonblockingOutput(stream, may_drop))
                text = io.TextIOWrapper(outlet, stream.encoding, STAND_IN, line_buffering=True)  # type: ignore[type-var]
                stack.enter_context(redirect(text))
        try:
            yield outlets[0] if outlets else Screen()
        finally:
            if outlets and outlets[0].lines_dropped:
                print(
                    f"{outlets[0].lines_dropped:,} lines were not printed, as nothing read them; see export --events.",
                    file=sys.stderr,
                )
            for outlet in outlets[::-1]:
                await outlet.drain(stop)
