"""A TOML file in place of a long command line."""

import json
import tomllib
from difflib import get_close_matches
from typing import Any

import click

from ...settings import BY_SYMBOL
from .shared import NOTIFIED_BY_SYMBOL, as_settings, note_file, option

_LARGEST = 4 * 2**20


def load_config(context: click.Context, _option: click.Parameter, path: str | None) -> None:
    """Keys are the long options' names; the command line overrides them. Symbols' own tables go to `meta`."""
    if path is not None:
        note_file(context, path)
        context.default_map, context.meta["own"] = read_config(path, context.command)


def read_config(path: str, command: click.Command) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The options as text, and by symbol its own, as values."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            if len(text := file.read(_LARGEST + 1)) > _LARGEST:
                raise click.BadParameter(f"{path} is over the limit of {_LARGEST >> 20} MiB; is it the right file?")
        table = tomllib.loads(text)
    except OSError as error:
        raise click.BadParameter(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{path} is not valid TOML: {error}") from None
    sections = {name: table.pop(name) for name in ("watch", "collect") if isinstance(table.get(name), dict)}
    section = sections.get(command.name or "", {})
    tables = [each.pop("symbol") for each in (table, section) if isinstance(each.get("symbol"), dict)]
    own = {symbol: _own_options(path, command, symbol, keys) for each in tables for symbol, keys in each.items()}
    return _options_in(path, command, [*table.items(), *section.items()]), own


def _options_in(path: str, command: click.Command, items: list[tuple[str, Any]]) -> dict[str, Any]:
    known = {name.lstrip("-").replace("_", "-"): option for option in command.params for name in option.opts}
    defaults: dict[str, Any] = {}
    for key, value in items:
        option = known.get(key.replace("_", "-"))
        if option is None or option.name is None or key == "config":
            hint = "".join(f"; did you mean {name!r}?" for name in get_close_matches(key, known, 1))
            raise click.BadParameter(f"{path} has an unknown key {key!r}{hint or '; see --help'}")
        if option.name in defaults:
            raise click.BadParameter(f"{path} sets {key} twice; keep one")
        if option.name == "params" and isinstance(value, dict):
            value = [f"{name}={json.dumps(each, default=str)}" for name, each in value.items()]
        values = value if isinstance(value, list) else [value]
        if any(isinstance(each, dict | list) for each in values) or (isinstance(value, list) and not option.multiple):
            raise click.BadParameter(f"in {path}, {key} must be {'a list of text' if option.multiple else 'one value'}")
        defaults[option.name] = [str(each) for each in values] if option.multiple else str(value)
    return defaults


def _own_options(path: str, command: click.Command, symbol: str, table: Any) -> dict[str, Any]:
    where, chosen = f'[symbol."{symbol}"] of {path}', {}
    if not isinstance(table, dict) or any(isinstance(value, dict) for value in table.values()):
        raise click.BadParameter(f'{where} must be a table of options; put a name with a dot in quotes, as "BRK.B"')
    if command.name == "collect":  # One file can serve a group's workers and its collector.
        table = {key: value for key, value in table.items() if key.replace("-", "_") not in BY_SYMBOL}
    for name, text in _options_in(where, command, list(table.items())).items():
        option = next(option for option in command.params if option.name == name)
        if name not in (*BY_SYMBOL, *NOTIFIED_BY_SYMBOL):
            allowed = ", ".join((*BY_SYMBOL, *NOTIFIED_BY_SYMBOL)).replace("_", "-")
            raise click.BadParameter(f"{where} sets {option.opts[0]}, which all symbols share; it may set {allowed}")
        try:
            chosen[name] = tuple(text) if option.multiple else option.type.convert(text, None, None)
        except click.BadParameter as error:
            raise click.BadParameter(f"{where} has a bad {option.opts[0]}: {error.message}") from None
    return as_settings(chosen)


config_option = option(
    "--config",
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=load_config,
    help="Options from a TOML file.",
)
