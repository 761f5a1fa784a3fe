"""Kernels on several cores. Work is shared out so that no result depends on how many there are."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from ..errors import UsageError
from .records import despite_interrupts

Item = TypeVar("Item")
Result = TypeVar("Result")

VARIABLE = "OMSLR_THREADS"
MOST = 256
_USUAL_MOST = 8  # Beyond this, the Python between two kernels leaves the others waiting.
_own = threading.local()


class _Abandoned(Exception):
    pass


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """1 within work that is already shared out."""
    text = os.environ.get(VARIABLE) or "0"
    if not (text.isdecimal() and len(text) < 9 and int(text) <= MOST):
        raise UsageError(f"{VARIABLE} must be a whole number from 0 (one a core) to {MOST}, not {text!r:.40}")
    return 1 if getattr(_own, "failures", None) is not None else int(text) or min(cores(), _USUAL_MOST)


@cache
def _pool(_process: int) -> Any:
    """A forked process has none of its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(MOST, "stream-omslr")


def leave_if_abandoned() -> None:
    """Long work calls this now and then, since only the main thread sees Ctrl-C."""
    if getattr(_own, "failures", None):
        raise _Abandoned


def on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order. Items are begun in order too, and the error raised is that of the earliest."""
    if len(items) < 2 or (count := min(thread_count(), len(items))) < 2:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    places = iter(range(len(items)))
    failures = list[tuple[int, BaseException]]()
    helpers = list[Any]()

    def keep_busy() -> None:
        at = -1
        try:
            _own.failures = failures
            for at in places:
                if failures:
                    break
                results[at] = work(items[at])
        except _Abandoned:
            pass
        except BaseException as error:
            failures.append((at if isinstance(error, Exception) else -1, error))
        finally:
            _own.failures = None

    def join() -> None:
        _own.failures = None
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    try:
        helpers += (_pool(os.getpid()).submit(keep_busy) for _ in range(count - 1))
        keep_busy()
        join()
    except BaseException as error:
        failures.append((-1, error))
        despite_interrupts(join)
    if failures:
        raise min(failures, key=lambda failure: failure[0])[1]
    return results
