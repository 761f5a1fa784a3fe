"""Stopping in good order."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

LAST_SECONDS = 8.0
_CAUSES = {
    "SIGINT": None,
    "SIGBREAK": None,  # Ctrl-Break, on Windows.
    "SIGTERM": "it was told to stop, as at a shutdown (SIGTERM)",
    "SIGHUP": "its terminal has closed (SIGHUP)",
}
Result = TypeVar("Result")


def run(job: Coroutine[Any, Any, Result]) -> Result:
    """On the selector loop, which MQTT needs and Windows does not use by default."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(job)


class Stop(asyncio.Event):
    cause: str | None = None  # In words, unless someone at the keyboard asked for it.


def stop_on_signals() -> Stop:
    """Whatever is stuck, the process ends soon after. A journal outlives that as it does a kill."""
    stop = Stop()
    loop = asyncio.get_running_loop()
    deadline = threading.Timer(LAST_SECONDS, _end_now)
    deadline.daemon = True

    def handle(number: int, _frame: Any) -> None:
        stop.cause = _CAUSES[signal.Signals(number).name]
        with suppress(RuntimeError):  # The loop has closed, or this is a second signal.
            loop.call_soon_threadsafe(stop.set)
        with suppress(RuntimeError):
            deadline.start()

    def wake_often() -> None:
        loop.call_later(0.2, wake_often)

    if sys.platform == "win32":  # There no signal ends the loop's wait, so Ctrl-C would wait for the next tick.
        wake_often()
    for name in _CAUSES:
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # As under nohup.
            signal.signal(number, handle)
    return stop


def _end_now() -> None:
    text = f"Not done {LAST_SECONDS:g} s after the signal, so ending now. What was committed is intact."
    threading.Thread(target=lambda: print(text, file=sys.stderr, flush=True), daemon=True).start()
    threading.Event().wait(0.2)
    os._exit(1)
