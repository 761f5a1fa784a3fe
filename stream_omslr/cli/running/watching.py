"""Putting a live run together from the options of `watch`."""

import sys
from contextlib import AsyncExitStack, closing, redirect_stdout
from dataclasses import fields
from datetime import tzinfo

from omslr_connectors.files.reader import PriceFile
from omslr_connectors.secrets import public_address

from ...clock import WallClock
from ...errors import UsageError
from ...live.file_history import history_of
from ...live.greeting import greeting_of
from ...live.run import LiveRun
from ...live.watching import Watcher
from ...loading import load_trader
from ...report.phone import message_for
from ...samples import resolve
from ...settings import DEFAULT_WINDOW, TradingSettings, check_k, pick
from ...state.charting import Charts
from ...state.journal import Journal
from ...state.recorder import Recorder
from ...state.shelf import DiskShelf
from ..options.addresses import address_of, feed_named, is_venue, lacks_tls, symbols_of
from ..options.run_options import RunOptions
from ..options.shared import FILE_ONLY, read_options, refuse_idle, seconds
from ..output.live_view import LiveView
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output
from .editing import Editor, name_unwatched
from .notifying import Notifying, addresses_in, refuse_idle_options
from .signals import stop_on_signals


async def watch_feed(wishes: RunOptions) -> None:
    stop, values = stop_on_signals(), wishes.values
    _check_options(wishes)
    async with AsyncExitStack() as stack:
        screen = await stack.enter_async_context(unblocked_streams(stop, values["state"] is not None))
        output = Output(values["as_json"], values["timezone"])
        stack.enter_context(redirect_stdout(sys.stderr))  # For what a strategy prints.
        watcher = await _assemble(wishes, output.zone, stack)
        run = watcher.run
        histories = [
            PriceFile(resolve(path), read_options(values | {"symbols": ()}), bars=True) for path in values["warm_up"]
        ]
        run.audience.screen, watcher.on_start = screen, lambda: _greet(run, values["source"], output)
        view = LiveView(watcher, output, values["k"], seconds(values["segments_every"]))
        run.begin(seconds(values["stale_after"]))
        if values["dashboard"] is not None and run.charts is None:
            run.charts = Charts.in_memory(run.pipeline)
        if histories:
            taken = run.warm_up(history_of(histories, run.source.symbols, run.pipeline.needs_times, say))
            say(f"Warmed up on {taken:,} ticks." if taken else "The journal has history of its own: no warm-up.")
        if values["dashboard"] is not None:
            from ...dashboard.data_sources import Running
            from ...dashboard.server import serve_dashboard

            view.address = await stack.enter_async_context(serve_dashboard(Running(run), values["dashboard"]))
            say(f"Dashboard: {view.address}")
        try:
            await view.show(stop)
        except Exception:
            if run.pipeline.symbols.counts["ticks"] and not (run.recorder and run.core.pending.outcomes):
                view.finish()
            raise
        view.finish()


async def _assemble(wishes: RunOptions, zone: tzinfo, stack: AsyncExitStack) -> Watcher:
    values, notifications, ranked = wishes.values, Notifying(wishes), dict[str, list[str]]()
    source = feed_named(
        values["source"], values | {"symbols": await symbols_of(values["source"], values, ranked)}, zone
    )
    trader = load_trader(pick(TradingSettings, wishes.given), zone) if values["paper"] else None
    pipeline = (wishes := wishes.spelt(source.spell)).pipeline(trader)
    policy = notifications.policy(wishes, [each.settings for each in pipeline.timeframes.values()])
    name_unwatched(wishes, source.symbols)
    check_k(values["k"], pipeline.settings)
    if trader and pipeline.others:
        say(f"The strategy trades the first timeframe, {pipeline.name}, and sees the others in market.timeframes.")
    if values["history"] and not source.history:
        say("With --url alone no history is loaded; add --history-url.")
    if values["dashboard"] is not None:
        from ...dashboard.server import parse_address

        parse_address(values["dashboard"])  # Fail before a journal is made.
    journal = recorder = None
    if values["state"] is not None:
        journal = stack.enter_context(closing(Journal(values["state"], pipeline.run_settings)))
        recorder = stack.enter_context(
            closing(Recorder(journal, pipeline, WallClock(), values["retain"] and seconds(values["retain"])))
        )
        pipeline = recorder.pipeline
    pipeline.roster.use_shelf(stack.enter_context(closing(DiskShelf())))
    notifier = notifications.notifier(wishes, policy, journal, zone)
    bars = (pipeline.settings.window or DEFAULT_WINDOW) if values["history"] is None else values["history"]
    run = LiveRun(source, pipeline, WallClock(), recorder=recorder, notifier=notifier, max_ticks=values["max_ticks"])
    watcher = Watcher(run, bars)
    if wishes.files and () not in wishes.files.values():  # A pipe cannot be read again.
        watcher.side_jobs.append(Editor(watcher, wishes, notifications, ranked).follow)
    return watcher


def _greet(run: LiveRun, source: str, output: Output) -> None:
    name = source if is_venue(source) else public_address(address_of(source)) if "://" in source else "standard input"
    record = greeting_of(run.core, name)
    run.core.notify([record])
    if any("price" in row for row in record["trends"]) and not output.stream.isatty():
        say(message_for(record, output.zone)[1])
    else:
        say(record["chance"])


def _check_options(wishes: RunOptions) -> None:
    values, given = wishes.values, wishes.given
    refuse_idle_options(wishes)
    needs = {field.name: "paper" for field in fields(TradingSettings)} | dict.fromkeys(FILE_ONLY, "warm_up")
    needs |= {"retain": "state"}
    lacking = {name: f"--{needed.replace('_', '-')}" for name, needed in needs.items() if not values[needed]}
    has_venue = is_venue(values["source"])
    addresses = [
        values["source"],
        values["url"] or "wss://" * has_venue,
        values["history_url"] or "",
        *addresses_in(wishes),
    ]
    lacking |= lacks_tls(addresses)
    if values["history"] and not has_venue:
        lacking["history"] = "a venue's name as the source (--warm-up loads a file)"
    refuse_idle({name: value for name, value in given.items() if value is not False}, lacking)
    if values["retain"] and not seconds(values["retain"]):
        raise UsageError("--retain must be longer than 0; leave it out to keep everything")
