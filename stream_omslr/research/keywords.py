"""The keywords of the functions for Python, as options of the table."""

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..errors import UsageError
from ..options.chosen import SPECS, Options, meaning_of
from ..settings import Values

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _Unset:
    def __repr__(self) -> str:
        return "<default>"


UNSET: Any = _Unset()  # The default of a keyword for which None has a meaning.
_NONE_MEANS_SOMETHING = ("window", "every")


def options_from(arguments: Values) -> Options:
    """From a function's own arguments. Those that name no option are its own business."""
    named = {"params" if name == "param" else name: value for name, value in arguments.items()}
    given = {
        name: value
        for name, value in named.items()
        if name in SPECS and value is not UNSET and (value is not None or name in _NONE_MEANS_SOMETHING)
    }
    return Options().with_given(given)


def forgiving(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """It also takes `from` and `params`, and answers an unknown keyword with the nearest known one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Result:
        if "from" in keywords:
            keywords["from_"] = keywords.pop("from")
        if params := keywords.pop("params", None):
            keywords["param"] = meaning_of("params", keywords.get("param") or {}) | meaning_of("params", params)
        for name in keywords.keys() - known:
            if name in ("plot", "html", "trades"):
                raise UsageError(f"{name} shows one setting; give it to backtest()")
            hint = "".join(f"did you mean {close!r}? " for close in get_close_matches(name, known, 1))
            advice = f"{hint}the strategy's own go in param={{...}}"
            raise UsageError(f"{function.__name__}() has no option {name!r}; {advice}")
        return function(*arguments, **keywords)

    return call
