"""What a Unix shell does to a command line, and those of Windows leave undone."""

import os
from collections.abc import Sequence

import click


def as_from_a_shell(arguments: Sequence[str]) -> list[str]:
    """Takes off single quotes, which cmd leaves on, and fills in `~`. A ${NAME} stays, for us to keep secret."""
    return [_unquoted(each) if each.startswith("'") else os.path.expanduser(each) for each in arguments]


def _unquoted(argument: str) -> str:
    if argument.count("'") == 1:
        raise click.UsageError("cmd splits an argument in single quotes at its spaces; put it in double quotes")
    return argument[1:-1] if argument.endswith("'") and argument.count("'") == 2 else argument
