"""Long computations, cut into calls so short that Ctrl-C is seen at once."""

import logging
import time
from collections.abc import Iterator

log = logging.getLogger("stream_omslr")

QUIET_SECONDS = 3.0
SECONDS_BETWEEN = 10.0
_SECONDS_A_CALL = 0.05


class Progress:
    """Says nothing of a computation that ends within a few seconds."""

    def __init__(self, job: str) -> None:
        self._job = job
        self._began = 0.0
        self._due = 0.0

    def tell(self, share_done: float) -> None:
        now = time.monotonic()
        if not self._due:  # Only now, since the first call may have waited for the compiler.
            self._began = now
            self._due = now + QUIET_SECONDS
        elif now >= self._due and share_done < 1:
            self._due = now + SECONDS_BETWEEN
            log.warning("%s: %d%% after %d s. Ctrl-C stops it.", self._job, 100 * share_done, now - self._began)


def slices(count: int, longest: int, job: str) -> Iterator[slice]:
    """They shrink when the caller takes long over one."""
    progress = Progress(job)
    first = 0
    length = longest
    while first < count:
        began = time.monotonic()
        yield slice(first, first := min(first + length, count))
        length = max(length // 2, 1) if time.monotonic() - began > _SECONDS_A_CALL else min(2 * length, longest)
        progress.tell(first / count)
