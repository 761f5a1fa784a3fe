"""Putting a live run together from the options of `watch`."""

from contextlib import AsyncExitStack
from dataclasses import fields
from typing import Any
from urllib.parse import parse_qsl

from omslr_connectors import secrets
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.messages import JsonMessages
from omslr_connectors.opening import open_source
from omslr_connectors.source import Source
from omslr_connectors.targets import Target, open_target
from omslr_connectors.venues import VENUES

from ..errors import UsageError
from ..live.notifier import Notifier
from ..live.run import LiveRun
from ..live.warm_up import history_of
from ..loading import load_trader
from ..monitor.pipeline import Pipeline
from ..samples import resolve
from ..settings import Settings, TradingSettings, pick
from ..state.journal import Journal
from ..state.recorder import Recorder
from .live_view import LiveView
from .messages import say
from .options import PATHS, read_options, seconds
from .output import Output
from .signals import stop_on_signals

_NOTIFIED_KINDS = ("trend", "retraction", "fill", "unfilled", "status")


async def watch_feed(values: dict[str, Any], given: dict[str, Any]) -> None:
    stop = stop_on_signals()
    _check_pairs(values, given)
    chosen = ({"every": "1s"} if values["source"].lower() in VENUES else {}) | given
    source, targets = _source(values), _targets(values)
    trader = load_trader(pick(TradingSettings, chosen)) if values["paper"] else None
    pipeline = Pipeline(pick(Settings, chosen), trader, values["max_symbols"])
    histories = [
        PriceFile(resolve(path), read_options(values | {"symbols": ()}), bars=True) for path in values["warm_up"]
    ]
    async with AsyncExitStack() as stack:
        if values["dashboard"] is not None:
            from ..dashboard.server import parse_address, serve_dashboard

            parse_address(values["dashboard"])  # Fail before a journal is made.
        recorder = notifier = None
        if values["state"] is not None:
            journal = Journal(values["state"], pipeline.stored_settings())
            stack.callback(journal.close)
            recorder = Recorder(journal, pipeline, values["retain"] and seconds(values["retain"]))
            stack.callback(recorder.close)
        if targets:
            kinds = values["notify_on"].split(",")
            notifier = Notifier(targets, kinds, seconds(values["cooldown"]), journal.db if recorder else None)
        run = LiveRun(source, pipeline, recorder=recorder, notifier=notifier, max_ticks=values["max_ticks"])
        view = LiveView(run, Output(values["as_json"]), values["k"], seconds(values["segments_every"]))
        run.recover(seconds(values["stale_after"]))
        if histories:
            taken = run.warm_up(history_of(histories, source.symbols, bool(pipeline.settings.every), say))
            say(f"Warmed up on {taken:,} ticks." if taken else "The journal has history of its own: no warm-up.")
        if values["dashboard"] is not None:
            say(f"Dashboard: {await stack.enter_async_context(serve_dashboard(run, values['dashboard']))}")
        try:
            await view.show(stop)
        except Exception:
            if pipeline.tracks.counts["ticks"] and not (recorder and recorder.has_ticks):
                view.finish()
            raise
        view.finish()


def _check_pairs(values: dict[str, Any], given: dict[str, Any]) -> None:
    needs = {field.name: "paper" for field in fields(TradingSettings)} | {"retain": "state", "cooldown": "notify"}
    for name, needed in needs.items():
        if given.get(name) and not values[needed]:
            flag = name.replace("_", "-").replace("params", "param")
            raise UsageError(f"--{flag} has no effect without --{needed}; add that, or drop it")
    if values["retain"] and not seconds(values["retain"]):
        raise UsageError("--retain must be longer than 0; leave it out to keep everything")
    if not set(values["notify_on"].split(",")) <= set(_NOTIFIED_KINDS):
        raise UsageError(f"--notify-on takes some of {','.join(_NOTIFIED_KINDS)}, not {values['notify_on']!r}")


def _address(text: str) -> str:
    """With its secrets filled in, and any key written into it known to the log's filter."""
    url = secrets.expand(text)
    for name, value in parse_qsl(secrets.split_address(url).query):
        if any(word in name.lower() for word in ("token", "key", "secret", "pass")):
            secrets.remember(value)
    return url


def _source(values: dict[str, Any]) -> Source:
    paths = {name: values[f"{name}_path"] for name in PATHS if values[f"{name}_path"] is not None}
    subscribe = [secrets.expand(message) for message in values["subscribe"]]
    headers = {}
    for header in values["header"]:
        name, colon, value = secrets.expand(header).partition(":")
        if not (colon and name.isascii() and name.replace("-", "_").isidentifier() and value.isprintable()):
            raise UsageError("write each --header as 'Name: value', on one line")
        headers[name] = value.strip()
    return open_source(
        _address(values["source"]),
        values["symbols"],
        url=values["url"] and _address(values["url"]),
        quotes=values["quotes"],
        messages=JsonMessages(values["symbols"], subscribe=subscribe, **paths) if paths or subscribe else None,
        headers=headers,
        ca_file=values["ca_file"],
        stale_after=seconds(values["stale_after"]),
    )


def _targets(values: dict[str, Any]) -> list[Target]:
    return [open_target(_address(url), url, values["ca_file"]) for url in values["notify"]]
