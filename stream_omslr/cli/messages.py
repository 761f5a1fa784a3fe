"""Standard error."""

import sys

from omslr_connectors.secrets import redact


def say(text: str) -> None:
    """To standard error, with no secret and nothing that a terminal would obey."""
    plain = "".join(char if char.isprintable() or char == "\n" else "?" for char in redact(text))
    print(plain, file=sys.stderr, flush=True)
