"""A TOML file in place of a long command line."""

import json
import tomllib
from difflib import get_close_matches
from typing import Any

import click


def load_config(context: click.Context, _option: click.Parameter, path: str | None) -> None:
    """Keys are the long options' names; the command line overrides them."""
    if path is not None:
        context.default_map = read_config(path, context.command)


def read_config(path: str, command: click.Command) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            table = tomllib.loads(file.read(2**20))
    except OSError as error:
        raise click.BadParameter(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{path} is not valid TOML: {error}") from None
    section = table.pop("watch") if isinstance(table.get("watch"), dict) else {}
    known = {name.lstrip("-").replace("_", "-"): option for option in command.params for name in option.opts}
    defaults: dict[str, Any] = {}
    for key, value in [*table.items(), *section.items()]:
        option = known.get(key.replace("_", "-"))
        if option is None or option.name is None or key == "config":
            hint = "".join(f"; did you mean {name!r}?" for name in get_close_matches(key, known, 1))
            raise click.BadParameter(f"{path} has an unknown key {key!r}{hint or '; see --help'}")
        if option.name in defaults:
            raise click.BadParameter(f"{path} sets {key} twice; keep one")
        if option.name == "params" and isinstance(value, dict):
            value = [f"{name}={json.dumps(each, default=str)}" for name, each in value.items()]
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, dict | list) for item in items) or (isinstance(value, list) and not option.multiple):
            raise click.BadParameter(f"in {path}, {key} must be {'a list of text' if option.multiple else 'one value'}")
        defaults[option.name] = [str(item) for item in items] if option.multiple else str(value)
    return defaults
