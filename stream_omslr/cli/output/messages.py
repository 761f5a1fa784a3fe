"""Standard error."""

import sys

from omslr_connectors.secrets import redact
from omslr_connectors.text import is_text


def printable(text: str) -> str:
    """With no secret and nothing that a terminal would obey."""
    return "".join(char if is_text(char) or char == "\n" else "?" for char in redact(text))


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
