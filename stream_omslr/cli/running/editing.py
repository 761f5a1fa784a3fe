"""Following the edits of `--config` and `--symbols @FILE` while `watch` runs."""

import asyncio
from dataclasses import replace
from typing import Any

import click
from omslr_connectors.extras import MissingExtra
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.model import FeedError

from ...errors import UsageError
from ...live.watching import Watcher
from ...monitor.inputs import Ticks
from ...report.wording import listed
from ...samples import resolve
from ...settings import BY_SYMBOL, check_k
from ..options.addresses import symbols_of
from ..options.run_options import RunOptions
from ..options.shared import read_options, stamp_of
from ..output.messages import say
from . import notifying
from .notifying import Notifying, addresses_in

_LOOK_SECONDS = 0.4
_LIVE = {"symbols", *BY_SYMBOL, *notifying.OPTIONS}


def name_unwatched(wishes: RunOptions, symbols: frozenset[str]) -> None:
    if symbols and (unwatched := [symbol for symbol in wishes.own if symbol not in symbols]):
        say(f"The settings of {listed(unwatched)} have no effect for now: --symbols lacks them.")


class Editor:
    """`ranked` has the symbols that each `top:N` stands for, which stay for the run."""

    def __init__(
        self, watcher: Watcher, wishes: RunOptions, notifications: Notifying, ranked: dict[str, list[str]]
    ) -> None:
        self._watcher = watcher
        self._run, self._wishes, self._notifications, self._ranked = watcher.run, wishes, notifications, ranked

    async def follow(self) -> None:
        """An edit counts once the files have rested, since an editor may write in parts."""
        await self._watcher.started.wait()
        read = last = dict(self._wishes.files)
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            now = {path: stamp_of(path) for path in read}
            if now == last != read:
                files: dict[str, Any] = {}
                try:
                    await self._apply(self._wishes.read_again(files))
                    now = read = files
                except (click.ClickException, UsageError, MissingExtra, FeedError) as error:
                    cause = error.format_message() if isinstance(error, click.ClickException) else str(error)
                    say(f"The edit is not used, and the old settings stand: {cause}")
                    now = read = now | files
            last = now

    def _within_reach(self, new: RunOptions) -> RunOptions:
        """With the old values of whatever cannot change."""
        old = self._wishes
        fixed = [name for name, value in new.values.items() if name not in _LIVE and value != old.values[name]]
        for name in fixed:
            option = next(each.opts[0] for each in new.context.command.params if each.name == name)
            say(f"{option} cannot change while watch runs, so it stays as it was until a restart.")
        if set(addresses_in(new)) - self._notifications.targets.keys():
            raise UsageError("a new --notify address cannot be taken while watch runs; restart it")
        values = old.values | {name: value for name, value in new.values.items() if name in _LIVE}
        given = {name: value for name, value in old.given.items() if name not in _LIVE}
        given |= {name: value for name, value in new.given.items() if name in _LIVE}
        return replace(new, values=values, given=given).spelt(self._run.source.spell)

    async def _apply(self, new: RunOptions) -> None:
        """All is checked before anything changes."""
        run, new = self._run, self._within_reach(new)
        like = new.pipeline()
        check_k(new.values["k"], like.settings)
        notifying.refuse_idle_options(new)
        policy = self._notifications.policy(new, [each.settings for each in like.timeframes.values()])
        symbols = list(map(run.source.spell, await symbols_of(new.values["source"], new.values, self._ranked)))
        if run.source.symbols and not symbols:
            raise UsageError("--symbols cannot be dropped while watch runs; list some, or restart it")
        if len(set(symbols)) > run.pipeline.symbols.limit:
            raise UsageError("that is more symbols than --max-symbols; raise it, and restart")
        history = await asyncio.to_thread(self._history_of, frozenset(symbols).difference(run.pipeline.roster.known))
        if any(each.settings != like.timeframes[name].settings for name, each in run.pipeline.timeframes.items()):
            run.retune(like.run_settings)
        if run.notifier and policy != run.notifier.gate.policy:
            run.core.report_changes(["the options about notifications have changed"])
            run.notifier.gate.change(policy)
        run.watch(symbols)
        for batch in history:
            self._watcher.take_history(Ticks.history(batch))
            await asyncio.sleep(0.01)
        self._watcher.subscribe()
        name_unwatched(new, run.source.symbols)
        self._wishes = new

    def _history_of(self, symbols: frozenset[str]) -> list[Any]:
        """What the `--warm-up` files have of these."""
        values = self._wishes.values
        paths = values["warm_up"] if symbols - self._run.source.symbols else ()
        files = (PriceFile(resolve(path), read_options(values | {"symbols": ()}), bars=True) for path in paths)
        new = symbols - self._run.source.symbols
        return [own for file in files for batch in file.batches() if (own := batch.only(new))]
