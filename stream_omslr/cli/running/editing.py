"""Following the edits of `--config` and `--symbols @FILE` while `watch` runs."""

import asyncio
from dataclasses import replace

import click
from omslr_connectors.batch import Batch
from omslr_connectors.extras import MissingExtra
from omslr_connectors.model import FeedError

from ...conditions.nodes import OF_BARS
from ...errors import UsageError
from ...live.file_history import warm_up_files
from ...live.watching import Watcher
from ...monitor.inputs import Ticks
from ...monitor.pipeline import Pipeline
from ...options.chosen import LIVE, SPECS, flag_of
from ...report.wording import listed
from ...settings import check_k
from ..options.addresses import with_rankings
from ..options.files import Stamp, stamp_of
from ..options.run_options import RunOptions
from ..output.messages import say
from .notifying import Notifying, refuse_idle_options

_LOOK_SECONDS = 0.4
_REST_SECONDS = 0.01  # After each batch of history, for the sake of the feed.


def name_unwatched(asked: RunOptions, symbols: frozenset[str]) -> None:
    if symbols and (unwatched := [symbol for symbol in asked.own if symbol not in symbols]):
        say(f"The settings of {listed(unwatched)} have no effect for now: --symbols lacks them.")
    if symbols and (unwatched := [symbol for symbol in asked.splits() if symbol not in symbols]):
        say(f"The splits of {listed(unwatched)} have no effect for now: --symbols lacks them.")


class Editor:
    """`ranked` has the symbols that each `top:N` stands for, which stay for the run."""

    def __init__(self, watcher: Watcher, asked: RunOptions, notifying: Notifying, ranked: dict[str, list[str]]) -> None:
        self._watcher = watcher
        self._run = watcher.run
        self._asked = asked
        self._notifying = notifying
        self._ranked = ranked

    async def follow(self) -> None:
        """An edit counts once the files have rested, since an editor may write in parts."""
        await self._watcher.started.wait()
        read = dict(self._asked.files)
        last_seen = read
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            seen = {path: stamp_of(path) for path in read}
            if seen == last_seen and seen != read:
                read = await self._try_edit(seen)
                seen = read
            last_seen = seen

    async def _try_edit(self, seen: dict[str, Stamp]) -> dict[str, Stamp]:
        """Returns the files to follow from now on, as they were read."""
        files: dict[str, Stamp] = {}
        try:
            await self._apply(self._within_reach(self._asked.read_again(files)))
        except (click.ClickException, UsageError, MissingExtra, FeedError) as error:
            cause = error.format_message() if isinstance(error, click.ClickException) else str(error)
            say(f"The edit is not used, and the old settings stand: {cause}")
            return seen | files
        return files

    def _within_reach(self, new: RunOptions) -> RunOptions:
        """With the old values of whatever cannot change."""
        old = self._asked
        differing = [name for name in SPECS if getattr(new.options, name) != getattr(old.options, name)]
        fixed = [flag_of(name) for name in differing if name not in LIVE]
        if new.source != old.source:
            fixed.append("source")
        for name in fixed:
            say(f"{name} cannot change while watch runs, so it stays as it was until a restart.")
        if set(new.addresses) - self._notifying.by_address.keys():
            raise UsageError("a new --notify address cannot be taken while watch runs; restart it")
        given = old.options.given.difference(LIVE) | new.options.given.intersection(LIVE)
        options = replace(old.options, **{name: getattr(new.options, name) for name in LIVE}, given=given)
        return replace(new, source=old.source, options=options).spelt(self._run.source.spell)

    async def _apply(self, new: RunOptions) -> None:
        """All is checked before anything changes."""
        run = self._run
        settings = Pipeline.of(new.run_settings()).run_settings  # A pipeline refuses what no detector can have.
        check_k(new.options.k, settings.first)
        refuse_idle_options(new)
        policy = self._notifying.policy(new, settings)
        symbols = await self._checked_symbols(new)
        history = await asyncio.to_thread(self._history_of, frozenset(symbols).difference(run.pipeline.roster.known))
        before = run.pipeline.run_settings
        if (settings.timeframes, settings.alerts) != (before.timeframes, before.alerts):
            facts_before = run.pipeline.conditions.facts
            run.retune(settings)
            if (run.pipeline.conditions.facts - facts_before) & OF_BARS:
                say("Earlier opens, highs, lows and volumes are not held, so a new window of those fills from now on.")
        if run.notifier and policy != run.notifier.gate.policy:
            run.core.report_changes(["the options about notifications have changed"])
            run.notifier.gate.change(policy)
        run.watch(symbols)
        for batch in history:
            self._watcher.take_history(Ticks.history(batch))
            await asyncio.sleep(_REST_SECONDS)
        self._watcher.subscribe()
        name_unwatched(new, run.source.symbols)
        self._asked = new

    async def _checked_symbols(self, new: RunOptions) -> list[str]:
        run = self._run
        options = await with_rankings(new.source, new.options, self._ranked)
        symbols = list(dict.fromkeys(map(run.source.spell, options.symbols)))
        if run.source.symbols and not symbols:
            raise UsageError("--symbols cannot be dropped while watch runs; list some, or restart it")
        if len(symbols) > run.pipeline.symbols.limit:
            raise UsageError("that is more symbols than --max-symbols; raise it, and restart")
        return symbols

    def _history_of(self, symbols: frozenset[str]) -> list[Batch]:
        """What the `--warm-up` files have of those among these that are new."""
        new = symbols - self._run.source.symbols
        if not new:
            return []
        batches = (batch.only(new) for file in warm_up_files(self._asked.options) for batch in file.batches())
        return [batch for batch in batches if batch]
