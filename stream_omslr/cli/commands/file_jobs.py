"""What segment, replay and backtest share: finding files, running jobs on them, and the summary."""

import heapq
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from operator import itemgetter
from typing import Any

from ...errors import UsageError
from ...monitor.symbols import describe_drops
from ...options.chosen import Options, names_in
from ...options.table import FileOptions
from ...report import Record, plots
from ...report.spreadsheet import refuse_overwriting
from ...research.finding import find_files
from ...research.jobs import Job
from ...research.workers import open_workers
from ...samples import resolve
from ...settings import Values
from ..output.messages import say
from ..output.printing import Output
from ..output.progress import file_progress

Groups = Sequence[tuple[Values, ...]]


class FileJobs:
    """Runs `work` on every file, with a progress bar."""

    def __init__(
        self,
        work: Any,
        arguments: Sequence[str],
        options: Options,
        by_symbol: bool = True,
    ) -> None:
        self.output = Output(options.as_json, options.timezone)
        self.names = find_files(arguments)
        self.totals: Counter[str] = Counter(dict.fromkeys(("ticks", "duplicates", "rejected", "alerts"), 0))
        self.exit_code = 0
        self.options = options
        self._work = work
        self._by_symbol = by_symbol and not options.plot
        self._paths = {name: resolve(name) for name in self.names}
        self._panels: list[Any] = []
        self._merged: tuple[str, ...] = ()
        if "-" in self.names and (options.jobs != 1 or options.scheduler):
            raise UsageError("standard input can be read only once, by this process; save it to a file")
        if options.jobs != 1 and options.scheduler:
            raise UsageError("give --jobs or --scheduler, not both")
        if options.plot:
            plots.check_target(options.plot)
        for written in options.csv, options.trades:
            refuse_overwriting(written, self._paths.values())
        if all(map(os.path.isdir, self.names)):
            options.refuse_idle(dict.fromkeys(names_in(FileOptions), "a price file"))
        if options.one_account:
            self._merged = tuple(map(os.path.abspath if options.scheduler else str, self._paths.values()))
            self.names = [arguments[0] if len(arguments) == 1 else f"{len(self.names):,} files"]
            self._paths = {self.names[0]: self.names[0]}

    def _jobs(self, shares: int, groups: Groups) -> Iterator[Job]:
        options = self.options
        if options.scheduler and ".py" in (options.strategy or ""):  # Workers elsewhere have their own working folder.
            options = replace(options, strategy=os.path.abspath(options.strategy))
        for name, path in self._paths.items():
            path = os.path.abspath(path) if self.options.scheduler else path
            for group in groups:
                yield from (
                    Job(self._work, path, name, options, at, shares, group, self._merged, len(self.names) == 1)
                    for at in range(shares)
                )

    def run(self, take: Callable[[Record], Any], group: Callable[[int], Groups] = lambda _: [()]) -> None:
        """Hands `take` each record that is a result. `group` cuts a sweep into at least so many jobs for each file."""
        with (
            file_progress(self.output, len(self.names)) as progress,
            redirect_stdout(sys.stderr),
            open_workers(self.options.jobs, self.options.scheduler, progress.describe) as workers,
        ):
            spare = max(workers.size // len(self.names), 1)
            shares = spare if self._by_symbol else 1
            groups = group(spare)
            if "-" in self.names and len(groups) > 1:
                raise UsageError("standard input can be read only once, and this sweep is large; save it to a file")
            results = workers.results(self._jobs(shares, groups))
            for name in self.names:
                parts = (heapq.merge(*(next(results) for _ in range(shares)), key=itemgetter(0)) for _ in groups)
                self._take_file((record for part in parts for _, record in part), name, take)
                progress.advance()

    def _take_file(self, records: Iterator[Record], name: str, take: Callable[[Record], Any]) -> None:
        said: set[str] = set()  # Each job on a file says the same of it.
        dropped: Counter[str] = Counter()
        for record in records:
            kind = record["event"]
            if kind == "totals":
                reasons = record.pop("dropped", {})
                dropped.update({} if record.pop("variant", 0) else reasons)
                self.totals.update({key: count for key, count in record.items() if key != "event"})
            elif kind == "panels":
                self._panels += record["panels"][: max(plots.MAX_PANELS - len(self._panels), 0)]
            elif kind not in ("remark", "error"):
                take(record | {"file": name})
            elif (text := record.get("text") or record["message"]) not in said:
                said.add(text)
                if kind == "error":
                    self._fail(record)
                else:
                    say(text.replace(os.path.abspath(self._paths[name]), name).replace(self._paths[name], name))
        for line in describe_drops(dropped).values():
            say(f"{name}: {line}")

    def _fail(self, record: Record) -> None:
        self.exit_code = max(self.exit_code, record.pop("code"))
        self.totals["failed"] += 1
        where = f"{record['file']}: " if len(self.names) > 1 and record["file"] not in record["message"] else ""
        say(f"Error: {where}{record['message']}")
        if self.output.as_json and len(self.names) > 1:
            self.output.write([record])

    def finish(self, more: Record | None = None, with_summary: bool = True) -> None:
        if self._panels and self.options.plot:
            plots.save_panels(self._panels, self.options.plot)
            is_cut = len(self._panels) == plots.MAX_PANELS
            cut = f" (the first {plots.MAX_PANELS} panels; pick others with --symbols)" if is_cut else ""
            say(f"Wrote {self.options.plot}{cut}")
        if with_summary and (self.totals["ticks"] or not self.exit_code or len(self.names) > 1):
            self.output.write(
                [{"event": "summary", **dict(sorted(self.totals.items(), key=_summary_order)), **(more or {})}]
            )
        if code := 1 if self.totals["mismatches"] else self.exit_code:
            sys.exit(code)


def _summary_order(item: tuple[str, int]) -> int:
    return ["ticks", "duplicates", "rejected", "late", "ignored", "alerts", "checks", "mismatches", "failed"].index(
        item[0]
    )
