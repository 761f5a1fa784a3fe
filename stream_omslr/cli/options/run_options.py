"""What the command line and its files ask of a live run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import click
from omslr_connectors.splits import Splits
from omslr_connectors.venues import VENUES

from ...errors import UsageError
from ...live.file_history import splits_in_history, warm_up_files
from ...options.chosen import Options, names_in
from ...options.splits import read_splits
from ...options.table import DetectorOptions
from ...settings import RunSettings, Values, stored_splits
from ..output.printing import zone_of
from .addresses import is_venue
from .declaring import options_in
from .files import Stamp

_NO_AUTO = (
    "--splits auto reads a file, and a live jump cannot be told from a crash; "
    "name each split, as in --splits AAPL=2020-08-31:4"
)


@dataclass(frozen=True)
class RunOptions:
    source: str
    options: Options
    own: dict[str, Values]  # The options of single symbols.
    files: dict[str, Stamp]  # Those that were read, as they then stood.
    context: click.Context
    spell: Callable[[str], str] = str

    @classmethod
    def of(cls, context: click.Context) -> "RunOptions":
        meta = context.meta
        return cls(context.params["source"], options_in(context), meta.get("own", {}), meta.get("files", {}), context)

    def read_again(self, files: dict[str, Stamp]) -> "RunOptions":
        """`files` gets those that were read, even if one is bad."""
        arguments = self.context.meta["arguments"]
        parent = click.Context(self.context.command)
        parent.meta.update(files=files, arguments=arguments)
        return RunOptions.of(self.context.command.make_context(self.context.info_name, list(arguments), parent))

    def spelt(self, spell: Callable[[str], str]) -> "RunOptions":
        """With symbols as the feed spells them."""
        return replace(self, own={spell(symbol): table for symbol, table in self.own.items()}, spell=spell)

    @property
    def addresses(self) -> list[str]:
        """All that are to be notified."""
        own = (url for table in self.own.values() for url in table.get("notify", ()))
        return list(dict.fromkeys([*self.options.notify, *own]))

    def run_settings(self) -> RunSettings:
        """Those of the detectors. A trader brings its own."""
        values: Values = {}
        if is_venue(self.source):
            venue = VENUES.get(self.source.lower())
            values["every"] = venue.usual_bars if venue else "1s"
        values |= self.options.settings()
        values["own"] = {}
        for symbol, table in self.own.items():
            if detecting := {name: value for name, value in table.items() if name in names_in(DetectorOptions)}:
                values["own"][symbol] = detecting
        values["own_alerts"] = {symbol: table.get("alert", ()) for symbol, table in self.own.items()}
        values["splits"] = stored_splits(self.splits())
        return RunSettings.of(values)

    def splits(self) -> Splits:
        """With `auto`, also those of the files of history."""
        options = self.options
        named, finds_more = read_splits(options.splits, zone_of(options.timezone))
        if finds_more and not options.warm_up:
            raise UsageError(_NO_AUTO)
        if finds_more:
            named = splits_in_history(warm_up_files(options), frozenset(options.symbols), named)
        return {self.spell(symbol): own for symbol, own in named.items()}
