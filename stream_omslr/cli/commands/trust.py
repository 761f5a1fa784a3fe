"""Asking before the code that a state folder names is run."""

import os
import sys
from collections.abc import Sequence
from contextlib import closing, suppress

import click

from ...errors import RunError, UsageError
from ...loading import file_of
from ...options.chosen import Options
from ...settings import DEFAULT_STRATEGY
from ...state.home import is_at_home
from ...state.journal import Journal
from ..output.messages import say


def confirm_strategies(names: Sequence[str], options: Options) -> None:
    for name in filter(os.path.isdir, names):
        is_foreign = False
        with suppress(UsageError, RunError), closing(Journal(name, is_checked=False)) as journal:  # Its job says why.
            strategy = str(options.strategy or journal.traded_settings.stored().get("strategy", DEFAULT_STRATEGY))
            if strategy != DEFAULT_STRATEGY and not options.enter:
                say(f"{name}: about to run the strategy in {file_of(strategy)}, with any state of it in the folder.")
                is_foreign = not is_at_home(journal)
        if is_foreign and sys.stdin.isatty():
            say(f"{name} was made elsewhere. Its strategy and its stored state can run any code as you.")
            click.confirm("Go on?", abort=True, err=True)
