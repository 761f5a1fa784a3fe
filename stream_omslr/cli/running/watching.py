"""Putting a live run together from the options of `watch`."""

import sys
from contextlib import AsyncExitStack, closing, redirect_stdout
from dataclasses import replace
from datetime import tzinfo
from functools import partial

from omslr_connectors.files.reader import PriceFile
from omslr_connectors.secrets import public_address
from omslr_connectors.source import Source
from omslr_connectors.venues import VENUES

from ...clock import WallClock
from ...conditions.language import refuse_unused
from ...errors import UsageError
from ...live.file_history import history_of, warm_up_files
from ...live.greeting import greeting_of
from ...live.run import LiveRun
from ...live.watching import Watcher
from ...loading import load_trader, params_taken
from ...monitor.pipeline import Pipeline
from ...notify.outages import OutageWatch
from ...notify.policy import Policy
from ...options.chosen import Options, names_in
from ...options.kinds import seconds
from ...options.table import FileOptions, TradingOptions
from ...report import Record
from ...report.phone import message_for
from ...settings import DEFAULT_WINDOW, Alerts, TradingSettings, check_k, pick
from ...state.charting import Charts
from ...state.journal import Journal
from ...state.recorder import Recorder
from ...state.shelf import DiskShelf
from ...trading.trader import PaperTrader
from ..options.addresses import address_of, feed_named, is_venue, lacks_tls, with_rankings
from ..options.run_options import RunOptions
from ..output.live_view import LiveView
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output, zone_of
from .editing import Editor, name_unwatched
from .health import Vigil, beating, heartbeat_of
from .notifying import Notifying, refuse_idle_options
from .signals import stop_on_signals


async def watch_feed(asked: RunOptions) -> None:
    options = asked.options
    stop = stop_on_signals()
    _check_options(asked)
    notifying = Notifying(asked)
    vigil = Vigil(asked, notifying, _name_of(asked.source), zone_of(options.timezone))
    heartbeat = heartbeat_of(options)
    async with vigil.telling_the_end(stop), AsyncExitStack() as stack:
        screen = await stack.enter_async_context(unblocked_streams(stop, options.state is not None))
        output = Output(options.as_json, options.timezone)
        stack.enter_context(redirect_stdout(sys.stderr))  # For what a strategy prints.
        watcher = await _assemble(asked, notifying, output.zone, stack)
        run = watcher.run
        histories = warm_up_files(options)
        run.audience.screen = screen
        watcher.on_start = partial(_greet, run, _name_of(asked.source), output, vigil.outages)
        view = LiveView(watcher, output, options.k, seconds(options.segments_every))
        run.begin(seconds(options.stale_after))
        if options.dashboard is not None and run.charts is None:
            run.charts = Charts.in_memory(run.pipeline)
        if histories:
            _warm_up(run, histories)
        if options.dashboard is not None:
            from ...dashboard.data_sources import Running
            from ...dashboard.server import serve_dashboard

            view.address = await stack.enter_async_context(serve_dashboard(Running(run), options.dashboard))
            say(f"Dashboard: {view.address}")
        venue = VENUES.get(asked.source.lower())
        run.core.health.has_unknown_hours = bool(venue and venue.has_closed_hours and not options.session)
        run.core.outages = vigil.outages if run.notifier else None
        await stack.enter_async_context(beating(heartbeat, lambda: run.core.health.now().is_well))
        vigil.has_begun = True
        try:
            await view.show(stop)
        except Exception:
            is_stored = not (run.recorder and run.core.pending.outcomes)
            if run.pipeline.symbols.counts["ticks"] and is_stored:
                view.finish()
            raise
        view.finish()


async def _assemble(asked: RunOptions, notifying: Notifying, zone: tzinfo, stack: AsyncExitStack) -> Watcher:
    options = asked.options
    ranked: dict[str, list[str]] = {}
    source = feed_named(asked.source, await with_rankings(asked.source, options, ranked), zone)
    asked = asked.spelt(source.spell)
    settings = asked.run_settings()
    trader = _trader_for(options, settings.alerts, zone) if options.paper else None
    wanted = Pipeline.of(settings, trader, options.max_symbols)
    if trader is None:
        refuse_unused(options.params, wanted.conditions.formulas)
    policy = notifying.policy(asked, wanted.run_settings)
    name_unwatched(asked, source.symbols)
    check_k(options.k, wanted.settings)
    if trader and wanted.others and not options.enter:
        say(f"The strategy trades the first timeframe, {wanted.name}, and sees the others in market.timeframes.")
    if options.history and not source.history:
        say("With --url alone no history is loaded; add --history-url.")
    if options.dashboard is not None:
        from ...dashboard.server import parse_address

        parse_address(options.dashboard)  # Fail before a journal is made.
    run = _open_run(options, source, wanted, notifying, policy, zone, stack)
    watcher = Watcher(run, (wanted.settings.window or DEFAULT_WINDOW) if options.history is None else options.history)
    if asked.files and () not in asked.files.values():  # A pipe cannot be read again.
        watcher.side_jobs.append(Editor(watcher, asked, notifying, ranked).follow)
    return watcher


def _trader_for(options: Options, alerts: Alerts, zone: tzinfo) -> PaperTrader:
    """It does not get the parameters that only alerts use."""
    trading = pick(TradingSettings, options.settings())
    of_alerts_only = alerts.params.keys() - params_taken(trading) if alerts.params else set()
    params = {name: value for name, value in trading.params.items() if name not in of_alerts_only}
    return load_trader(replace(trading, params=params), zone)


def _open_run(
    options: Options,
    source: Source,
    pipeline: Pipeline,
    notifying: Notifying,
    policy: Policy,
    zone: tzinfo,
    stack: AsyncExitStack,
) -> LiveRun:
    clock = WallClock()
    journal = None
    recorder = None
    if options.state is not None:
        journal = stack.enter_context(closing(Journal(options.state, pipeline.run_settings)))
        retain = seconds(options.retain) if options.retain else None
        recorder = stack.enter_context(closing(Recorder(journal, pipeline, clock, retain)))
        pipeline = recorder.pipeline
    pipeline.roster.use_shelf(stack.enter_context(closing(DiskShelf())))
    notifier = notifying.notifier(policy, journal, zone)
    return LiveRun(source, pipeline, clock, recorder=recorder, notifier=notifier, max_ticks=options.max_ticks)


def _warm_up(run: LiveRun, files: list[PriceFile]) -> None:
    splits = run.pipeline.splitter.splits
    taken = run.warm_up(history_of(files, run.source.symbols, splits, run.pipeline.needs_times, say))
    say(f"Warmed up on {taken:,} ticks." if taken else "The journal has history of its own: no warm-up.")


def _name_of(source: str) -> str:
    if is_venue(source):
        return source
    return public_address(address_of(source)) if "://" in source else "standard input"


def _greet(run: LiveRun, name: str, output: Output, outages: OutageWatch) -> None:
    def greeting() -> Record:
        # The feed's first status is still on its way to the core.
        is_connected = run.source.subscribed.is_set() and not run.core.health.links
        return greeting_of(run.core, name) | ({"trouble": None} if is_connected else {})

    outages.start(lambda: run.core.notify([greeting()]))
    record = greeting()
    if any("price" in row for row in record["trends"]) and not output.stream.isatty():
        _, text = message_for(record, output.zone)
        say(text)
    else:
        say(record["chance"])


def _check_options(asked: RunOptions) -> None:
    options = asked.options
    refuse_idle_options(asked)
    has_venue = is_venue(asked.source)
    venue_address = options.url or ("wss://" if has_venue else "")
    lacking = lacks_tls(
        [asked.source, venue_address, options.history_url or "", options.heartbeat or "", *asked.addresses]
    )
    if not options.paper:
        lacking |= dict.fromkeys(names_in(TradingOptions), "--paper")
        if not asked.run_settings().alerts:
            lacking["params"] = "--paper or --alert"
    if not options.warm_up:
        lacking |= dict.fromkeys(names_in(FileOptions), "--warm-up")
    if not options.state:
        lacking["retain"] = "--state"
    if options.history and not has_venue:
        lacking["history"] = "a venue's name as the source (--warm-up loads a file)"
    options.refuse_idle(lacking)
    if options.retain and not seconds(options.retain):
        raise UsageError("--retain must be longer than 0; leave it out to keep everything")
