"""How long to wait before trying again."""

import random

MAX_DELAY = 60.0


def backoff(first_delay: float, failures: int, asked: float = 0.0) -> float:
    """Seconds that double with each earlier failure, and are at least as many as the other side `asked` for.

    They are jittered, so that clients which failed together do not come back together.

    >>> 2.4 <= backoff(1.0, 2) <= 4.0, backoff(1.0, 2, asked=90.0)
    (True, 90.0)
    """
    return max(min(first_delay * 2 ** min(failures, 16), MAX_DELAY) * random.uniform(0.6, 1.0), asked)
