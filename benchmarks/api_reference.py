"""python -m benchmarks.api_reference: writes the API's page from the docstrings and the table of options."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import stream_omslr
from stream_omslr.options.chosen import SPECS

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "api.md"
_HEAD = """# The Python API

This page is made from the docstrings, by `python -m benchmarks.api_reference`. Import every name from `stream_omslr`.
A keyword means what [the command's option](commands.md) of that name does: `fee_bps` is `--fee-bps`.
"""
# Of the parameters that no command has, or that mean something else in Python.
_MEANINGS = {
    "prices": "A list, an array or a Series. `features` also takes [tables](../pandas.md#what-you-can-pass).",
    "data": "A path, a Series or [a table](../pandas.md#what-you-can-pass).",
    "k": "The number of segments.",
    "x": "Numbers or datetimes to fit the lines over, one for each price.",
    "symbol": "Of several symbols, use only this one.",
    "add": "Further columns, each with its condition or other expression.",
    "grid": "The values to try, by the name of the parameter or keyword.",
    "strategy": "A class, an instance, a function of the `Market`, or the name of a file.",
    "param": "Numbers for the conditions, or keywords for the strategy.",
    "weights": "One for each price, or for a file the name of their column. 0 leaves a point out.",
    "penalty": 'Use each segment that saves this much squared error, or "auto".',
}
_MEMBERS_FOR_US = ("with_lines", "with_corners", "extents")


def _prose(thing: object) -> str:
    text = inspect.getdoc(thing) or ""
    return re.sub(r"^(>>> .*(?:\n.+)*)", r"```pycon\n\1\n```", text, flags=re.MULTILINE)


def _parameters(function) -> list[inspect.Parameter]:
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]


def _call(name: str, function) -> str:
    shown = []
    for each in _parameters(function):
        if each.kind is each.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        shown.append(each.name if each.default is each.empty else f"{each.name}={_default(each)}")
    return f"{name}({', '.join(shown)})"


def _default(parameter: inspect.Parameter) -> str:
    is_plain = isinstance(parameter.default, int | float | str | tuple | None)
    return repr(parameter.default) if is_plain else "..."


def _function(name: str, function) -> Iterator[str]:
    yield f"## {name}\n\n{_prose(function)}\n"
    yield "| Parameter | Default | Means |\n|---|---|---|"
    for each in _parameters(function):
        default = "Needed" if each.default is each.empty else f"`{_default(each)}`"
        meaning = _MEANINGS.get(each.name) or SPECS[each.name].help
        yield f"| `{each.name}` | {default} | {meaning.replace('|', '/')} |"
    yield ""


def _class(name: str, kind: type) -> Iterator[str]:
    yield f"## {name}\n"
    fields = [each for each in inspect.get_annotations(kind) if not each.startswith("_")]
    if fields:
        yield f"Fields: {', '.join(f'`{each}`' for each in fields)}.\n"
    elif "__init__" in vars(kind) and name not in ("Market", "Strategy"):
        yield f"`{_call(name, kind.__init__)}`\n"
    yield f"{_prose(kind)}\n"
    members = []
    for member, value in vars(kind).items():
        is_shown = not member.startswith("_") and member not in _MEMBERS_FOR_US
        if is_shown and (inspect.isfunction(value) or isinstance(value, property)):
            assert value.__doc__, f"{name}.{member} needs a docstring"
            words = " ".join(inspect.getdoc(value).partition(">>>")[0].split())
            members.append(f"- `{member if isinstance(value, property) else _call(member, value)}`: {words}")
    if members:
        yield "\n".join(members) + "\n"


def page() -> str:
    things = {name: getattr(stream_omslr, name) for name in stream_omslr.__all__}
    parts = [_HEAD]
    for name in sorted(things, key=lambda name: (name[0].isupper(), name)):
        parts += (_class if isinstance(things[name], type) else _function)(name, things[name])
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
