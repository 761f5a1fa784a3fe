"""Putting a group's worker together from the options of `watch --group`."""

import asyncio
import gc
import threading
from contextlib import AsyncExitStack

from omslr_connectors.opening import KAFKA
from omslr_connectors.ranking import is_ranking

from ...conditions.language import refuse_unused
from ...errors import UsageError
from ...group.group_settings import GroupSettings
from ...monitor.pipeline import Pipeline
from ...monitor.symbols import describe_drops
from ...options.chosen import PATHS, SPECS, flag_of, names_in
from ...options.table import BarOptions, DetectorOptions, NotifyOptions
from ..options.addresses import address_of, kafka_settings, lacks_tls
from ..options.run_options import RunOptions
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output
from .health import beating, heartbeat_of
from .signals import stop_on_signals

_HONOURED = {
    *names_in(DetectorOptions, BarOptions),
    *PATHS,
    "symbols",
    "max_symbols",
    "ca_file",
    "kafka_option",
    "heartbeat",
}
_HONOURED |= {"group", "config", "threads", "dashboard", "max_ticks", "as_json", "alert", "params"}
_INSTEAD = {
    "paper": "cash ties symbols together, so trade in one process: watch kafka://... --paper --symbols ... --state DIR",
    "state": "a group keeps its state in Kafka, so drop it",
    "warm_up": "publish the history to the topic first, with `stream-omslr serve`",
    **dict.fromkeys([*names_in(NotifyOptions), "stale_after"], "give it to `stream-omslr collect`, which tells people"),
}


def _check_options(asked: RunOptions, address: str) -> None:
    options = asked.options
    if not address.startswith(KAFKA):
        raise UsageError(
            "--group needs a kafka:// source; relay this one there with `stream-omslr serve --to kafka://...`"
        )
    for name in options.given_among([*_INSTEAD, *SPECS]):
        if name not in _HONOURED:
            raise UsageError(f"{flag_of(name)} does not go with --group: {_INSTEAD.get(name, 'drop it')}")
    if any(map(is_ranking, options.symbols)):
        raise UsageError("top:N needs a venue's name as the source; give it to the `serve` that relays the venue")
    options.refuse_idle(lacks_tls([address, options.heartbeat or ""]))


def _group_settings(asked: RunOptions, topic: str) -> GroupSettings:
    """Bad settings must not become the group's, so they are tried first."""
    options = asked.options
    pipeline = Pipeline.of(asked.run_settings())
    refuse_unused(options.params, pipeline.conditions.formulas)
    stored = pipeline.run_settings.stored()
    symbols = sorted(options.symbols)
    settings = GroupSettings(stored, topic, options.paths(), symbols, options.timezone, options.max_symbols)
    settings.protocol()
    return settings.with_versions()


async def work(asked: RunOptions, group: str) -> None:
    options = asked.options
    stop = stop_on_signals()
    address = address_of(asked.source)
    _check_options(asked, address)
    from omslr_connectors.kafka.cluster import Cluster

    from ...group.worker import Worker

    cluster = Cluster(address, options.ca_file, ("start", "skip", "timeout"), kafka_settings(options))
    settings = _group_settings(asked, cluster.topic)
    if asked.files:
        say("A group's settings are fixed, so edits of its files take no effect.")
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(unblocked_streams(stop, is_stored=True))
        output = Output(options.as_json, options.timezone)
        halt = threading.Event()
        worker = Worker(cluster, group, output.write, options.max_ticks, halt)
        if options.dashboard is not None:
            from ...dashboard.data_sources import Working
            from ...dashboard.server import serve_dashboard

            served = await stack.enter_async_context(serve_dashboard(Working(worker), options.dashboard))
            say(f"This worker serves {served}healthz and {served}metrics. The page is that of `stream-omslr collect`.")
        await stack.enter_async_context(beating(heartbeat_of(options), lambda: worker.feed == "live"))
        stopping = asyncio.ensure_future(stop.wait())
        stopping.add_done_callback(lambda _: halt.set())
        stack.callback(stopping.cancel)
        gc.freeze()
        await asyncio.to_thread(worker.run, settings)
        for line in describe_drops(worker.counts).values():
            say(line)
        output.write([{"event": "summary", **worker.counts}])
