"""What the command line and its files ask of a live run."""

from dataclasses import dataclass, replace
from typing import Any

import click
from omslr_connectors.venues import VENUES

from ...monitor.pipeline import Pipeline
from ...settings import BY_SYMBOL, RunSettings
from ...trading.trader import PaperTrader
from . import shared as options
from .addresses import is_venue


@dataclass(frozen=True)
class RunOptions:
    """`given` are the options that the user set, `own` those of single symbols, and `files` where they stand."""

    values: dict[str, Any]
    given: dict[str, Any]
    own: dict[str, dict[str, Any]]
    files: dict[str, Any]
    context: click.Context

    @classmethod
    def of(cls, context: click.Context) -> "RunOptions":
        with context.scope(cleanup=False):
            given = options.given(context.params)
        return cls(context.params, given, context.meta.get("own", {}), context.meta.get("files", {}), context)

    def read_again(self, files: dict[str, Any]) -> "RunOptions":
        """`files` gets those that were read, even if one is bad."""
        parent, arguments = click.Context(self.context.command), self.context.meta["arguments"]
        parent.meta.update(files=files, arguments=arguments)
        return RunOptions.of(self.context.command.make_context(self.context.info_name, list(arguments), parent))

    def spelt(self, spell: Any) -> "RunOptions":
        """With symbols as the feed spells them."""
        return replace(self, own={spell(symbol): table for symbol, table in self.own.items()})

    def pipeline(self, trader: PaperTrader | None = None) -> Pipeline:
        source = self.values["source"].lower()
        usual = {"every": VENUES[source].usual_bars if source in VENUES else "1s"} if is_venue(source) else {}
        own = {symbol: {k: v for k, v in table.items() if k in BY_SYMBOL} for symbol, table in self.own.items()}
        chosen = usual | self.given | {"own": {symbol: table for symbol, table in own.items() if table}}
        return Pipeline.of(RunSettings.of(chosen), trader, self.values["max_symbols"])
