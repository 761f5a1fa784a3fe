"""Putting a live run together from the options of `watch`."""

import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing, redirect_stdout
from dataclasses import fields
from datetime import tzinfo
from typing import Any
from urllib.parse import parse_qsl

from omslr_connectors import secrets
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.messages import JsonMessages
from omslr_connectors.opening import open_source
from omslr_connectors.secrets import public_address
from omslr_connectors.source import Source
from omslr_connectors.targets import Target, open_targets
from omslr_connectors.venues import VENUES

from ..errors import UsageError
from ..live.file_history import history_of
from ..live.notifier import Notifier
from ..live.overview import startup_record
from ..live.run import LiveRun
from ..loading import load_trader
from ..monitor.events import SHOWN
from ..monitor.pipeline import Pipeline
from ..report.phone import message_for
from ..samples import resolve
from ..settings import DEFAULT_WINDOW, TradingSettings, check_k, pick
from ..state.charting import Charts
from ..state.journal import Journal
from ..state.recorder import Recorder
from .live_view import LiveView
from .messages import say
from .options import FILE_ONLY, PATHS, read_options, refuse_idle, seconds
from .outlets import unblocked_streams
from .output import Output
from .signals import stop_on_signals

_NOTIFIED_KINDS = (*SHOWN, "startup")
_SECURE = ("wss://", "mqtts://", "https://")


async def watch_feed(values: dict[str, Any], given: dict[str, Any]) -> None:
    stop = stop_on_signals()
    _check_options(values, given)
    async with AsyncExitStack() as stack:
        screen = await stack.enter_async_context(unblocked_streams(stop, values["state"] is not None))
        output = Output(values["as_json"], values["timezone"])
        stack.enter_context(redirect_stdout(sys.stderr))  # For what a strategy prints.
        run = _assemble(values, given, output.zone, stack)
        histories = [
            PriceFile(resolve(path), read_options(values | {"symbols": ()}), bars=True) for path in values["warm_up"]
        ]
        run.screen, run.on_start = screen, lambda: _greet(run, values["source"], output)
        view = LiveView(run, output, values["k"], seconds(values["segments_every"]))
        run.recover(seconds(values["stale_after"]))
        if values["dashboard"] is not None and run.charts is None:
            run.charts = Charts.in_memory(run.pipeline)
        if histories:
            taken = run.warm_up(history_of(histories, run.source.symbols, run.pipeline.needs_times, say))
            say(f"Warmed up on {taken:,} ticks." if taken else "The journal has history of its own: no warm-up.")
        if values["dashboard"] is not None:
            from ..dashboard.server import serve_dashboard

            view.address = await stack.enter_async_context(serve_dashboard(run, values["dashboard"]))
            say(f"Dashboard: {view.address}")
        try:
            await view.show(stop)
        except Exception:
            if run.pipeline.symbols.counts["ticks"] and not (run.recorder and run.recorder.has_ticks):
                view.finish()
            raise
        view.finish()


def is_venue(source: str) -> bool:
    return source.lower() in VENUES or source.lower().startswith("ccxt:")


def _assemble(values: dict[str, Any], given: dict[str, Any], zone: tzinfo, stack: AsyncExitStack) -> LiveRun:
    chosen = ({"every": "1s"} if is_venue(values["source"]) else {}) | given
    source, targets = _source(values, zone), targets_of(values["notify"], values["ca_file"])
    trader = load_trader(pick(TradingSettings, chosen), zone) if values["paper"] else None
    pipeline = Pipeline.of(chosen, trader, values["max_symbols"])
    check_k(values["k"], pipeline.settings)
    if trader and pipeline.others:
        say(f"The strategy trades the first timeframe, {pipeline.name}, and sees the others in market.timeframes.")
    if values["history"] and not source.history:
        say("With --url alone no history is loaded; add --history-url.")
    if values["dashboard"] is not None:
        from ..dashboard.server import parse_address

        parse_address(values["dashboard"])  # Fail before a journal is made.
    journal = recorder = notifier = None
    if values["state"] is not None:
        journal = stack.enter_context(closing(Journal(values["state"], pipeline.stored_settings())))
        recorder = stack.enter_context(
            closing(Recorder(journal, pipeline, values["retain"] and seconds(values["retain"])))
        )
    if targets:
        notifier = Notifier(targets, values["notify_on"].split(","), seconds(values["cooldown"]), journal, zone)
    bars = (pipeline.settings.window or DEFAULT_WINDOW) if values["history"] is None else values["history"]
    return LiveRun(source, pipeline, recorder=recorder, notifier=notifier, max_ticks=values["max_ticks"], history=bars)


def _greet(run: LiveRun, source: str, output: Output) -> None:
    name = source if is_venue(source) else public_address(_address(source)) if "://" in source else "standard input"
    record = startup_record(run, name)
    run.announce(record)
    if any("price" in row for row in record["trends"]) and not output.stream.isatty():
        say(message_for(record, output.zone)[1])


def _check_options(values: dict[str, Any], given: dict[str, Any]) -> None:
    needs = {field.name: "paper" for field in fields(TradingSettings)} | dict.fromkeys(FILE_ONLY, "warm_up")
    needs |= {"retain": "state", "cooldown": "notify", "notify_on": "notify"}
    lacking = {name: f"--{needed.replace('_', '-')}" for name, needed in needs.items() if not values[needed]}
    has_venue = is_venue(values["source"])
    addresses = [
        values["source"],
        values["url"] or "wss://" * has_venue,
        values["history_url"] or "",
        *values["notify"],
    ]
    if not any(secrets.expand(address).startswith(_SECURE) for address in addresses):
        lacking["ca_file"] = "a wss://, mqtts:// or https:// address"
    if values["history"] and not has_venue:
        lacking["history"] = "a venue's name as the source (--warm-up loads a file)"
    refuse_idle({name: value for name, value in given.items() if value is not False}, lacking)
    if values["retain"] and not seconds(values["retain"]):
        raise UsageError("--retain must be longer than 0; leave it out to keep everything")
    if "segment" in values["notify_on"].split(",") and values["penalty"] is None:
        raise UsageError("--notify-on segment has no effect without --penalty; add --penalty auto, or drop it")
    if "bend" in values["notify_on"].split(",") and values["span"] is None:
        raise UsageError("--notify-on bend has no effect without --span; add --span 50, or drop it")
    if not set(values["notify_on"].split(",")) <= set(_NOTIFIED_KINDS):
        raise UsageError(f"--notify-on takes some of {','.join(_NOTIFIED_KINDS)}, not {values['notify_on']!r}")


def _address(text: str) -> str:
    """With its secrets filled in, and any key written into it known to the log's filter."""
    url = secrets.expand(text)
    for name, value in parse_qsl(secrets.split_address(url).query):
        if any(word in name.lower() for word in ("token", "key", "secret", "pass")):
            secrets.remember(value)
    return url


def _source(values: dict[str, Any], zone: tzinfo) -> Source:
    paths = {name: values[f"{name}_path"] for name in PATHS if values[f"{name}_path"] is not None}
    subscribe = [secrets.expand(message) for message in values["subscribe"]]
    headers = {}
    for header in values["header"]:
        name, colon, value = secrets.expand(header).partition(":")
        if not (colon and name.isascii() and name.replace("-", "_").isidentifier() and value.isprintable()):
            raise UsageError("write each --header as 'Name: value', on one line")
        headers[name] = value.strip()
    messages = None
    if paths or subscribe or not is_venue(values["source"]):
        messages = JsonMessages(values["symbols"], subscribe=subscribe, **paths)
        messages.zone = zone if values["timezone"] else None
    more = {"quotes": values["quotes"], "messages": messages, "headers": headers}
    return source_named(values["source"], values, stale_after=seconds(values["stale_after"]), **more)


def source_named(name: str, values: dict[str, Any], **more: Any) -> Source:
    addresses: Any = {option: values[option] and _address(values[option]) for option in ("url", "history_url")}
    return open_source(_address(name), values["symbols"], ca_file=values["ca_file"], **addresses, **more)


def targets_of(urls: Sequence[str], ca_file: str | None) -> list[Target]:
    return [target for url in urls for target in open_targets(_address(url), url, ca_file)]
