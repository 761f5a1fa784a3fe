"""A price file or a journal, and the pipeline that it calls for."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from typing import NamedTuple

from omslr_connectors.batch import Batch
from omslr_connectors.files.merged import MergedFiles
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.frames import PriceFrame
from omslr_connectors.times import zone_named

from ..conditions.formula import Formula
from ..errors import UsageError
from ..loading import load_trader
from ..monitor.inputs import EndOfTime, Step, Ticks
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.symbols import describe_drops
from ..report import Record
from ..settings import (
    ANY_SYMBOLS,
    RunSettings,
    Settings,
    TradingSettings,
    Values,
    nanoseconds,
    overridden,
    per_thousand_points,
    pick,
    points_in,
    splits_in,
    stored_splits,
    timeframes_of,
)
from ..state.differences import is_same_strategy
from ..state.journal import Journal
from ..state.stages import Stage, ranges_from, stages
from ..trading.trader import PaperTrader
from .dividends import with_dividends
from .hours import HoursCheck
from .jobs import Job
from .period import Period
from .screening import track_screen
from .splits import describe_splits, idle_splits, splits_of, splits_of_journal

_ROWS_A_SYMBOL = 256
_MOST_ROWS = 2**17


class Run(NamedTuple):
    """A pipeline, which takes its inputs as `outcomes` is read. With a `stage`, it runs as a journal's run did."""

    pipeline: Pipeline
    outcomes: Iterator[Outcome]
    stage: Stage | None

    def counted(self) -> "Counted":
        return Counted(self.pipeline.symbols.counts, self.pipeline.symbols.dropped)


class Counted(NamedTuple):
    counts: dict[str, int]
    dropped: Counter[str]


def _opened(job: Job) -> PriceFile | MergedFiles:
    if not job.merged:
        return PriceFile(job.path, job.options.reading(), bars=True)
    if folder := next(filter(os.path.isdir, job.merged), None):
        raise UsageError(f"--one-account takes price files, and {folder} is a folder that has none or is a run's state")
    reading = replace(job.options.reading(), symbols=())
    return MergedFiles([PriceFile(path, reading, bars=True) for path in job.merged], job.options.symbols)


def _gathered(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Joined, so that each symbol has enough rows to be worth fetching its table."""
    parts = []
    rows = 0
    most_symbols = 0
    for batch in batches:
        parts.append(batch)
        rows += len(batch)
        most_symbols = max(most_symbols, len(batch.symbols))
        if rows >= min(_ROWS_A_SYMBOL * most_symbols, _MOST_ROWS):
            yield Batch.join(parts)
            parts = []
            rows = 0
    if parts:
        yield Batch.join(parts)


class PriceHistory:
    """A journal brings its own settings; options that the user gave override them. A `frame` replaces the path."""

    def __init__(self, job: Job, frame: PriceFrame | None = None) -> None:
        self.options = job.options
        given = job.options.settings()
        self.zone = (frame and frame.zone) or (zone_named(job.options.timezone) if job.options.timezone else UTC)
        self.period = Period(job.options.from_, job.options.to, self.zone)
        if job.options.as_of is not None:
            self.period = Period.as_of(job.options.as_of, self.zone)
        self.journal = Journal(job.path) if not (frame or job.merged) and os.path.isdir(job.path) else None
        self.file = None if self.journal else frame or _opened(job)
        if self.journal and job.options.dividends:
            raise UsageError("--dividends is for price files; drop it")
        stored = self.journal.traded_settings.stored() if self.journal else {}
        strategy = job.options.strategy
        is_other = strategy is not None and os.path.normpath(str(strategy)) != os.path.normpath(
            str(stored.get("strategy"))
        )
        if is_other or any(given.get(name) not in (None, stored.get(name)) for name in ("enter", "exit")):
            stored["params"] = {}  # They were another strategy's.
        if self.file and job.options.splits:
            given["splits"] = stored_splits(splits_of(self.file, job.options.splits, self.zone))
        elif self.journal and job.options.splits:
            given["splits"] = stored_splits(splits_of_journal(self.journal, job.options.splits, self.zone))
        self.values = overridden(stored, given)
        self.splits = splits_in(self.values)
        is_unlimited = self.journal and "max_symbols" not in job.options.given
        self.max_symbols = ANY_SYMBOLS if is_unlimited else job.options.max_symbols
        if frame and frame.zone and not self.values.get("timezone"):
            self.values["timezone"] = frame.zone
        self.screen: Formula | None = None  # Of `--where`, once there is a pipeline.
        self._hours: HoursCheck | None = None
        self._name = job.name
        self._is_alone = job.is_alone
        self._symbols_read: dict[str, None] = {}
        self._symbols = frozenset(job.options.symbols)
        self._given = set(given)

    def drop_alerts(self) -> None:
        """A journal's, for work that shows none. They may need a timeframe that the user has replaced."""
        if "every" in self._given:
            self.values |= {"alert": (), "own_alerts": {}}

    def trader(self, variant: Values | None = None) -> PaperTrader:
        settings = pick(TradingSettings, overridden(self.values, variant or {}))
        if settings.fill == "open" and not (self.timeframes(variant)[0].every or (self.file and self.file.has_opens)):
            raise UsageError(
                f"{self._name} has no opening prices, which --fill open needs; make bars with --every, or drop it"
            )
        return load_trader(settings, self.zone)

    def _chosen(self, variant: Values | None) -> Values:
        values = overridden(self.values, variant or {})
        has_bars = bool(nanoseconds(values.get("every") or 0))
        for name, convert in ("false_alarms", per_thousand_points), ("span", points_in):
            if self.file and isinstance(values.get(name), str) and not has_bars:
                values["also"] = [{name: values[name]} | each for each in values.get("also", ())]
                values[name] = convert(values[name], self.file.bar_length, values.get("session"))
        option = "--every" if has_bars or values.get("also") else values.get("session") and "--session"
        if self.file and option and not self.file.has_times:
            raise UsageError(
                f"{self._name} has no times, which {option} needs; name them with --time-column, or drop {option}"
            )
        return values | ({"plain": None} if "every" in self._given else {})

    def timeframes(self, variant: Values | None = None) -> list[Settings]:
        return timeframes_of(self._chosen(variant))

    def stages(self, trades: bool, pick_rows: Callable[[Batch], Batch] | None = None) -> Iterator[Run]:
        """With a journal's own settings, one for each of its ranges, from the state at which that began.

        `pick_rows` may leave out some of a file's.
        """
        pipeline = Pipeline.of(RunSettings.of(self._chosen(None)), self.trader() if trades else None, self.max_symbols)
        if not trades:
            self.screen = track_screen(pipeline, self.options)
        journal = self.journal
        if journal is None or not self._is_as_stored(journal, pipeline):
            yield Run(pipeline, pipeline.play(self.inputs(trades, pick_rows)), None)
            return
        for stage in stages(journal, journal.first_tick, trades, pipeline):
            stage.pipeline.symbols.limit = self.max_symbols
            yield Run(stage.pipeline, stage.play(), stage)

    def _is_as_stored(self, journal: Journal, pipeline: Pipeline) -> bool:
        if self._symbols or self.screen or not self.period.is_whole:
            return False
        if pipeline.trader and not is_same_strategy(journal.traded_settings, pipeline.run_settings):
            return False
        chosen = pipeline.run_settings.stored()
        stored = journal.traded_settings.stored()
        given = self._given if chosen["timezone"] else self._given - {"timezone"}
        if given & chosen.keys() and len(ranges_from(journal, journal.first_tick)) > 1:
            return False  # An option that is given holds for all of it.
        compared = chosen.keys() - {"paper", "code", "strategy", "plain", "broker"}
        return all(stored.get(name) == chosen[name] for name in compared)

    def inputs(self, by_time: bool, pick_rows: Callable[[Batch], Batch] | None = None) -> Iterator[Step | EndOfTime]:
        """`by_time` merges a file that lists one symbol after another."""
        if self.file:
            batches = self._file_batches(self.file.batches_by_time() if by_time else self.file.batches())
            for batch in _gathered(batches):
                yield from self.period.cut(Ticks.live(pick_rows(batch) if pick_rows else batch))
        if self.journal:
            for given in self.journal.inputs(self.journal.first_tick):
                if isinstance(given, EndOfTime):
                    yield given
                else:
                    yield from self.period.cut(given.only(self._symbols) if self._symbols else given)

    def _file_batches(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        self._hours = HoursCheck(self.timeframes(), self._name, self.zone)
        for batch in with_dividends(self.file, batches) if self.options.dividends else batches:
            self._hours.follow(batch)
            if self.splits:
                self._symbols_read |= dict.fromkeys(batch.symbols)
            yield batch
        self._hours.finish()

    def doubts(self) -> list[str]:
        """About the file's hours and `--splits`, once it has been read."""
        if self._hours is None:
            return []
        idle = idle_splits(self.splits, self._symbols_read) if self._is_alone else []
        return [*self._hours.doubts(), *(f"Warning: {self._name}: {doubt}." for doubt in idle)]

    def describe_read(self) -> str:
        if self.file is None:
            return ""
        adjusted = describe_splits(self.splits, self._symbols_read, self.zone)
        return "\n".join([self.file.describe_read(), *adjusted, *self.doubts()])

    def remarks(self, stages: Sequence["Counted"]) -> list[str]:
        """What a Python caller should be warned of."""
        remarks = self.file.describe_read().splitlines()[: bool(self.file.skipped.total())] if self.file else []
        remarks += self.file.doubts() if self.file else []
        return [*remarks, *self.doubts(), *describe_drops(self.counts(stages)["dropped"]).values()]

    def counts(self, stages: Sequence["Counted"]) -> Record:
        """This reading's counts, plus what a live run dropped before its journal."""
        before = (self.journal.get("dropped") or {}) if self.journal else {}
        counts = {
            name: sum(each.counts.get(name, 0) for each in stages) + before.get(name, 0) for name in stages[-1].counts
        }
        counts["rejected"] += self.file.skipped.total() if self.file else 0
        return counts | {"dropped": dict(sum((each.dropped for each in stages), Counter[str]()))}

    def close(self) -> None:
        if self.journal:
            self.journal.close()
