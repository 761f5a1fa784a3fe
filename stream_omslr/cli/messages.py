"""Standard error."""

import sys

from omslr_connectors.secrets import redact


def printable(text: str) -> str:
    """With no secret and nothing that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in redact(text))


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
