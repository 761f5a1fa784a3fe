"""The command line. Commands import what they run only when they run, so that --help is instant."""

import gc
import logging
import os
import sys
import traceback
from typing import Any

import click
from omslr_connectors.extras import MissingExtra

from .. import __version__
from ..errors import OUR_FAULT, RunError, UsageError
from .commands.backtest import backtest
from .commands.backup import backup
from .commands.collect import collect
from .commands.demo import demo
from .commands.export import export
from .commands.info import info
from .commands.notify import notify
from .commands.paper import paper
from .commands.replay import replay
from .commands.scan import scan
from .commands.segment import segment
from .commands.serve import serve
from .commands.view import view
from .commands.watch import watch
from .options.declaring import refuse_repeats
from .options.windows import as_from_a_shell
from .output.messages import say
from .output.streams import is_closed_pipe, prepare_streams


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        # click would fill in ${NAME} itself, and we would never learn that the value is a secret.
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if sys.platform == "win32":
            args = as_from_a_shell(args)
        name, command, arguments = super().resolve_command(ctx, args)
        if command:
            refuse_repeats(command, arguments)
            ctx.meta["arguments"] = list(arguments)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            say("Interrupted.")
            sys.exit(130)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except (UsageError, MissingExtra) as error:
            say(f"Error: {error}")
            sys.exit(2)
        except Exception as error:
            from omslr_connectors.model import FeedError

            if is_closed_pipe(error):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                sys.exit(1)
            is_explained = isinstance(error, RunError | FeedError | OSError)
            say(f"Error: {error}" if is_explained else f"Error: {OUR_FAULT}\n{traceback.format_exc()}")
            sys.exit(1)


@click.group(
    cls=_Commands,
    commands=[demo, scan, segment, replay, watch, collect, serve, backtest, view, export, info, backup, notify, paper],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="stream-omslr")
def main() -> None:
    """The provably best piecewise-linear picture of a price feed, on every tick.

    Start with `stream-omslr demo`. Wherever a file is asked for, sample:wti, sample:sp500, sample:ecb and
    sample:synthetic_ticks name the bundled ones.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here needs its threads, and they slow the start.
    gc.set_threshold(20_000)  # At the usual 700, a tenth of a short run goes on searching what imports have made.
    prepare_streams()
    for name in "stream_omslr", "omslr_connectors":
        logger = logging.getLogger(name)
        logger.handlers = [_Log()]
        logger.propagate = False
    for name in "websockets", "mqtt", "aiohttp", "ccxt":  # Their failures reach us as exceptions, which we explain.
        logging.getLogger(name).setLevel(logging.CRITICAL)
