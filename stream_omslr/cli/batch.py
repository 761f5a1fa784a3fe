"""What segment, replay and backtest share: finding files, running jobs on them, and the summary."""

import glob
import heapq
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ..errors import UsageError
from ..history.jobs import Job
from ..history.workers import open_workers
from ..monitor.pipeline import describe_drops
from ..report import plots
from ..report.records import Record
from ..report.spreadsheet import refuse_overwriting
from ..samples import resolve
from ..state.journal import FILE_NAME
from .messages import say
from .options import given, read_options
from .output import Output

_DATA_ENDINGS = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".gz", ".zip", ".parquet", ".xlsx")


def find_files(arguments: Sequence[str]) -> list[str]:
    """Folders and globs become their files, in order of name. A state folder is one input."""
    found: list[str] = []
    for argument in arguments:
        is_pattern = not os.path.exists(argument) and any(char in argument for char in "*?[")
        for path in (sorted(glob.glob(argument, recursive=True)) if is_pattern else None) or [argument]:
            found += _files_in(Path(path)) or [path] if os.path.isdir(path) else [path]
    return list(dict.fromkeys(found))


def _files_in(folder: Path) -> list[str]:
    if (folder / FILE_NAME).exists():
        return [str(folder)]
    found = []
    for path in sorted(folder.iterdir()):
        if not path.name.startswith((".", "~$")):
            found += _files_in(path) if path.is_dir() else [str(path)] * path.name.lower().endswith(_DATA_ENDINGS)
    return found


class Batch:
    """Runs `work` on every file, under each of the `variants` of the options."""

    def __init__(
        self,
        work: Any,
        arguments: Sequence[str],
        values: dict[str, Any],
        variants: Sequence[dict[str, Any]] = ({},),
        by_symbol: bool = True,
    ) -> None:
        self.output = Output(values["as_json"])
        self.names = find_files(arguments)
        self.totals: Counter[str] = Counter(dict.fromkeys(("ticks", "duplicates", "rejected", "alerts"), 0))
        self.exit_code = 0
        self._work, self._values, self._variants = work, values, variants
        self._by_symbol = by_symbol and not values.get("plot")
        self._paths = {name: resolve(name) for name in self.names}
        self._panels: list[Any] = []
        if "-" in self.names and (values["jobs"] != 1 or values["scheduler"] or len(variants) > 1):
            raise UsageError("standard input can be read only once, by this process; save it to a file")
        if values["jobs"] != 1 and values["scheduler"]:
            raise UsageError("give --jobs or --scheduler, not both")
        if values.get("plot"):
            plots.check_target(values["plot"])
        for name in "csv", "trades":
            refuse_overwriting(values.get(name), self._paths.values())
        self.options = given(values)

    def _jobs(self, shares: int) -> Iterator[Job]:
        options, reading = dict(self.options), read_options(self._values)
        # Workers elsewhere have their own working folder.
        if self._values["scheduler"] and ".py" in options.get("strategy", ""):
            options["strategy"] = os.path.abspath(options["strategy"])
        for variant in self._variants:
            for name, path in self._paths.items():
                path = os.path.abspath(path) if self._values["scheduler"] else path
                yield from (
                    Job(self._work, path, name, reading, options | variant, share, shares) for share in range(shares)
                )

    def run(self, take: Callable[[Record, int], Any]) -> None:
        """Hands `take` each record that is a result, with the number of its variant."""
        units = len(self.names) * len(self._variants)
        columns = (
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
        )
        # On one terminal, lines must go through the bar's console to appear above it.
        is_shared = sys.stdout.isatty() and not self.output.as_json
        console = self.output.console if is_shared else Console(stderr=True)
        is_shown = sys.stderr.isatty() and (is_shared or not sys.stdout.isatty())
        with Progress(*columns, console=console, transient=True, disable=not is_shown, redirect_stdout=False) as bar:
            task = bar.add_task("", total=units)
            with open_workers(
                self._values["jobs"], self._values["scheduler"], lambda text: bar.update(task, description=text)
            ) as workers:
                shares = max(workers.size // units, 1) if self._by_symbol else 1
                results = workers.results(self._jobs(shares))
                for unit in range(units):
                    merged = heapq.merge(*(next(results) for _ in range(shares)), key=itemgetter(0))
                    self._take_unit((record for _, record in merged), unit, take)
                    bar.advance(task)

    def _take_unit(self, records: Iterator[Record], unit: int, take: Callable[[Record, int], Any]) -> None:
        variant, file = divmod(unit, len(self.names))
        name, errors = self.names[file], set()
        dropped: Counter[str] = Counter()
        for record in records:
            kind = record["event"]
            if kind == "totals":
                dropped.update(record.pop("dropped", {}))
                self.totals.update({key: count for key, count in record.items() if key != "event"})
            elif kind == "note" and not variant:
                say(record["text"].replace(os.path.abspath(self._paths[name]), name).replace(self._paths[name], name))
            elif kind == "panels":
                self._panels += record["panels"][: max(plots.MAX_PANELS - len(self._panels), 0)]
            elif kind == "error" and record["message"] not in errors:  # Each share of a bad file says the same.
                errors.add(record["message"])
                self._fail(record)
            elif kind not in ("note", "error"):
                take(record | {"file": name}, variant)
        for line in describe_drops(dropped).values() if not variant else ():
            say(f"{name}: {line}")

    def _fail(self, record: Record) -> None:
        self.exit_code = max(self.exit_code, record.pop("code"))
        self.totals["failed"] += 1
        where = f"{record['file']}: " if len(self.names) > 1 and record["file"] not in record["message"] else ""
        say(f"Error: {where}{record['message']}")
        if self.output.as_json and len(self.names) > 1:
            self.output.write([record])

    def finish(self, more: Record | None = None, with_summary: bool = True) -> None:
        if self._panels:
            plots.save_panels(self._panels, self._values["plot"])
            cut = f" (the first {plots.MAX_PANELS} panels; pick others with --symbols)"
            say(f"Wrote {self._values['plot']}{cut * (len(self._panels) == plots.MAX_PANELS)}")
        if with_summary and (self.totals["ticks"] or not self.exit_code or len(self.names) > 1):
            self.output.write(
                [{"event": "summary", **dict(sorted(self.totals.items(), key=_summary_order)), **(more or {})}]
            )
        if code := 1 if self.totals["mismatches"] else self.exit_code:
            sys.exit(code)


def _summary_order(item: tuple[str, int]) -> int:
    return ["ticks", "duplicates", "rejected", "late", "alerts", "checks", "mismatches", "failed"].index(item[0])
