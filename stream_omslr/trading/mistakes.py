"""Telling the author of a strategy where it went wrong."""

import inspect
import traceback
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from omslr_connectors.times import format_time

from ..errors import UsageError
from ..report.wording import time_text
from .strategy import Market, StrategyError

_OURS = str(Path(__file__).parent.parent)


def place_of(code: Any) -> str:
    """The file and line of a function, or of a class's constructor or `decide`."""
    for each in code, *(getattr(code, name, None) for name in ("__init__", "decide", "rebalance")):
        found = getattr(inspect.unwrap(each) if callable(each) else None, "__code__", None)
        if found and not found.co_filename.startswith("<string"):  # A dataclass makes its own.
            return f"{found.co_filename}, line {found.co_firstlineno}"
    return repr(code)


def point_of(market: Market) -> str:
    time = "" if market.time is None else f" ({time_text(format_time(market.time), market.index)})"
    return f"at point {market.index} of {market.symbol}{time}"


def raised(error: BaseException, when: str) -> StrategyError:
    """With the traceback from the user's first line on. The line named is the last one in that file."""
    trace = traceback.TracebackException.from_exception(error)
    while trace.stack and trace.stack[0].filename.startswith((_OURS, "<frozen")):
        del trace.stack[0]
    own = [(frame.filename, frame.lineno) for frame in trace.stack if frame.filename == trace.stack[0].filename]
    own += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    place = "{}, line {}, ".format(*own[-1]) if own else ""
    return StrategyError(f"the strategy raised {type(error).__name__} in {place}{when}:\n{''.join(trace.format())}")


def bad_target(strategy: Any, target: Any, market: Market) -> StrategyError:
    return StrategyError(
        f"decide() in {place_of(strategy.decide)}, returned {target!r:.80} {point_of(market)}; "
        "it must return None, a Target or a number from -1 to 1"
    )


def bad_shares(strategy: Any, what: str, when: str) -> StrategyError:
    return StrategyError(
        f"rebalance() in {place_of(strategy.rebalance)}, returned {what} {when}; it must return None, or a dict with "
        "a number from -1 to 1 or a Target for some of the symbols that it was given"
    )


def keywords_of(kind: Any) -> list[str] | None:
    """None if it takes any."""
    with suppress(ValueError, TypeError):
        parameters = inspect.signature(kind).parameters.values()
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            return [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    return None


def check_params(kind: Any, params: Mapping[str, Any]) -> None:
    name = f"{getattr(kind, '__name__', 'the strategy')} ({place_of(kind)})"
    known = keywords_of(kind)
    if known is not None:
        for given in params:
            if known is not None and given not in known:
                hint = "".join(f"; did you mean {close!r}?" for close in get_close_matches(given, known, 1))
                raise UsageError(f"{name} has no parameter {given!r}: it takes {', '.join(known) or 'none'}{hint}")
    try:
        with suppress(ValueError):  # It has no signature.
            inspect.signature(kind).bind(**params)
    except TypeError as error:
        raise UsageError(f"{name} cannot be made: {error}; give it with --param NAME=VALUE") from None
