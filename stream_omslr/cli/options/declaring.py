"""Making a command of a function, with some of the table's options."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import fields, replace
from functools import wraps
from typing import Any

import click
from click.core import ParameterSource

from ...errors import UsageError
from ...options.chosen import GROUPS, SPECS, Options, flag_of, names_in
from ...options.table import BarOptions, DetectorOptions, FileOptions
from ...settings import Values
from .files import load_config, split_symbols

# Sets of options that several commands take.
DETECTING = [name for name in names_in(DetectorOptions, BarOptions) if name != "penalty"] + ["max_symbols", "threads"]
READING = [*names_in(FileOptions), "timezone", "symbols"]
VENUE = ["url", "history", "history_url", "ca_file"]
WORKERS = ["jobs", "scheduler"]

_MOST_UNGROUPED = 12
_HEADINGS = {name: group.__doc__ or "" for group in GROUPS for name in names_in(group)}
_DEFAULTS = {each.name: each.default for each in fields(Options)}
_CALLBACKS: dict[str, Values] = {
    "config": {"callback": load_config, "is_eager": True},
    "symbols": {"callback": split_symbols},
}


class GroupedCommand(click.Command):
    """Its help lists the options under the table's headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if len(self.params) <= _MOST_UNGROUPED:
            return super().format_options(ctx, formatter)
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(_HEADINGS.get(param.name or "", "Help"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)
        return None


def declared(name: str, **changes: Any) -> click.Option:
    """An option of the table. `changes` are for a command in which it has another help, kind or default."""
    spec = SPECS[name]
    how: Values = {"help": spec.help, "type": spec.kind, "metavar": spec.metavar, **_CALLBACKS.get(name, {})}
    if spec.is_repeatable:
        how["multiple"] = True
    elif _DEFAULTS[name] is False:
        how["is_flag"] = True
    elif _DEFAULTS[name] is not None and not changes.get("required"):
        how |= {"default": _DEFAULTS[name], "show_default": True}
    flags = changes.pop("flags", [flag_of(name)])
    return click.Option([*flags, name], **how | changes)


def command(*taken: str | click.Option | Iterable[str]) -> Callable[[Callable[..., None]], click.Command]:
    """The function gets its arguments by name, and these as `options`."""
    chosen: dict[str, click.Option] = {}
    for each in taken:
        if isinstance(each, click.Option):
            chosen[each.name or ""] = each
        else:
            chosen |= {name: declared(name) for name in ([each] if isinstance(each, str) else each)}

    def decorate(function: Callable[..., None]) -> click.Command:
        @wraps(function)
        def call(**values: Any) -> None:
            options = options_in(click.get_current_context())
            if options.threads is not None:
                os.environ["OMSLR_THREADS"] = str(options.threads)
            function(**{name: value for name, value in values.items() if name not in chosen}, options=options)

        params = [chosen[name] for name in SPECS if name in chosen]
        return click.command(cls=GroupedCommand, params=params)(call)

    return decorate


def options_in(context: click.Context) -> Options:
    names = [param.name for param in context.command.params if isinstance(param, click.Option) and param.name]
    given = [name for name in names if context.get_parameter_source(name) != ParameterSource.DEFAULT]
    own_defaults = {name: context.params[name] for name in names if name not in given and not SPECS[name].is_repeatable}
    return replace(Options(), **own_defaults).with_given({name: context.params[name] for name in given})


def refuse_repeats(checked: click.Command, arguments: list[str]) -> None:
    """Of an option with one value, click would keep the last in silence."""
    single = {}
    for param in checked.params:
        if isinstance(param, click.Option) and not (param.multiple or param.is_flag):
            single[param.name] = copy(param)
            single[param.name].multiple = True
    lenient = click.Command(checked.name, params=[single.get(param.name, param) for param in checked.params])
    with suppress(click.UsageError):  # The real parser explains it.
        parsed, _, _ = lenient.make_parser(click.Context(lenient)).parse_args(list(arguments))
        for name, values in parsed.items():
            if name in single and len(set(values)) > 1:
                raise UsageError(f"{single[name].opts[0]} takes one value, but was given {len(values)}; keep one")


def page_options() -> list[click.Option]:
    """For a command that always serves the page."""
    words = "Where to serve the page; 0 is any free port."
    return [declared("dashboard", default="0", show_default=True, help=words), declared("no_browser")]
