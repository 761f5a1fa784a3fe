"""The failures that we can explain. Any other exception is our own fault, and keeps its traceback."""

from omslr_connectors.errors import UsageError

__all__ = ["OUR_FAULT", "RunError", "UsageError"]

OUR_FAULT = "this is a fault in stream-omslr, not in your input; please report it with this traceback:"


class RunError(Exception):
    """The input was good, but the run could not go on: a full disk, a lost cluster, a strategy that raised."""
