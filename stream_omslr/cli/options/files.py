"""Files in place of a long command line: options in TOML, and lists of symbols. `watch` follows their edits."""

import json
import os
import re
import tomllib
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

import click
from omslr_connectors.text import is_text

from ...options.chosen import BY_SYMBOL, meaning_of, names_in
from ...options.table import DetectorOptions
from ...settings import Values

_LARGEST = 4 * 2**20
_LONGEST_SYMBOL = 200

# What changes when a file does. It is empty for a pipe, which cannot be read again, and None if there is no file.
Stamp = tuple[int, ...] | None


class Config(NamedTuple):
    options: dict[str, str | list[str]]  # As text.
    own: dict[str, Values]  # By symbol, as values.


def stamp_of(path: str) -> Stamp:
    with suppress(OSError):
        status = os.stat(path)
        return (status.st_mtime_ns, status.st_size, status.st_ino) if os.path.isfile(path) else ()
    return None


def _note_file(context: click.Context, path: str) -> None:
    """Call before reading it."""
    if "\0" in path:
        raise click.BadParameter(f"the name {path!r:.80} has a NUL character; remove that")
    context.meta.setdefault("files", {})[path] = stamp_of(path)


def split_symbols(context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    symbols: list[str] = []
    for part in filter(None, (part.strip() for value in values for part in value.split(","))):
        is_file = part.startswith("@") and not part.startswith("@@")
        symbols += _listed_in(context, part[1:]) if is_file else [part.removeprefix("@")]
    return tuple(dict.fromkeys(symbols))


def _listed_in(context: click.Context, path: str) -> list[str]:
    _note_file(context, path)
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(_LARGEST + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8 text")
        raise click.BadParameter(f"cannot read {path}: {cause}. A symbol that begins with @ is written @@") from None
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in text.splitlines())
    symbols = [part.strip() for line in lines for part in line.split(",") if part.strip()]
    are_names = all(len(each) <= _LONGEST_SYMBOL and is_text(each) for each in symbols)
    if not symbols or len(text) > _LARGEST or not are_names:
        raise click.BadParameter(f"{path} must list symbols, one a line or with commas, in up to 4 MiB")
    return symbols


def load_config(context: click.Context, _option: click.Parameter, path: str | None) -> str | None:
    """Keys are the long options' names; the command line overrides them. Symbols' own tables go to `meta`."""
    if path is not None:
        _note_file(context, path)
        config = read_config(path, context.command)
        context.default_map = config.options
        context.meta["own"] = config.own
    return path


def read_config(path: str, command: click.Command) -> Config:
    table = _parsed(path)
    sections = {name: table.pop(name) for name in ("watch", "collect") if isinstance(table.get(name), dict)}
    section = sections.get(command.name or "", {})
    own: dict[str, Values] = {}
    for each in table, section:
        if isinstance(each.get("symbol"), dict):
            own |= {symbol: _own_options(path, command, symbol, keys) for symbol, keys in each.pop("symbol").items()}
    return Config(_texts_of(path, command, [*table.items(), *section.items()]), own)


def _parsed(path: str) -> Values:
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(_LARGEST + 1)
        if len(text) > _LARGEST:
            raise click.BadParameter(f"{path} is over the limit of {_LARGEST >> 20} MiB; is it the right file?")
        return tomllib.loads(text)
    except OSError as error:
        raise click.BadParameter(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{path} is not valid TOML: {error}") from None


def _texts_of(path: str, command: click.Command, items: list[tuple[str, Any]]) -> dict[str, str | list[str]]:
    known = {name.lstrip("-").replace("_", "-"): option for option in command.params for name in option.opts}
    texts: dict[str, str | list[str]] = {}
    for key, value in items:
        option = known.get(key.replace("_", "-"))
        if option is None or option.name is None or key == "config":
            hint = "".join(f"; did you mean {name!r}?" for name in get_close_matches(key, known, 1))
            raise click.BadParameter(f"{path} has an unknown key {key!r}{hint or '; see --help'}")
        if option.name in texts:
            raise click.BadParameter(f"{path} sets {key} twice; keep one")
        if option.name == "params" and isinstance(value, dict):
            value = [f"{name}={json.dumps(each, default=str)}" for name, each in value.items()]
        values = value if isinstance(value, list) else [value]
        if any(isinstance(each, dict | list) for each in values) or (isinstance(value, list) and not option.multiple):
            raise click.BadParameter(f"in {path}, {key} must be {'a list of text' if option.multiple else 'one value'}")
        if any("\0" in str(each) for each in values):  # No command line has one, and no path or address may.
            raise click.BadParameter(f"in {path}, {key} has a NUL character; remove that")
        texts[option.name] = [str(each) for each in values] if option.multiple else str(value)
    return texts


def _own_options(path: str, command: click.Command, symbol: str, table: Any) -> Values:
    where = f'[symbol."{symbol}"] of {path}'
    if not isinstance(table, dict) or any(isinstance(value, dict) for value in table.values()):
        raise click.BadParameter(f'{where} must be a table of options; put a name with a dot in quotes, as "BRK.B"')
    if command.name == "collect":  # One file can serve a group's workers and its collector.
        of_workers = [*names_in(DetectorOptions), "alert"]
        table = {key: value for key, value in table.items() if key.replace("-", "_") not in of_workers}
    chosen = {}
    for name, text in _texts_of(where, command, list(table.items())).items():
        option = next(option for option in command.params if option.name == name)
        if name not in BY_SYMBOL:
            allowed = ", ".join(BY_SYMBOL).replace("_", "-")
            raise click.BadParameter(f"{where} sets {option.opts[0]}, which all symbols share; it may set {allowed}")
        try:
            chosen[name] = meaning_of(name, tuple(text) if option.multiple else option.type.convert(text, None, None))
        except click.BadParameter as error:
            raise click.BadParameter(f"{where} has a bad {option.opts[0]}: {error.message}") from None
    return chosen
