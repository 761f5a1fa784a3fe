"""Putting a group's worker together from the options of `watch --group`."""

import asyncio
import gc
import threading
from contextlib import AsyncExitStack

from omslr_connectors.messages import JsonMessages
from omslr_connectors.opening import KAFKA
from omslr_connectors.ranking import is_ranking

from ...errors import UsageError
from ...monitor.symbols import describe_drops
from ..options.addresses import address_of, lacks_tls, paths_in
from ..options.run_options import RunOptions
from ..options.shared import PATHS, refuse_idle
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output
from . import notifying
from .signals import stop_on_signals

_HONOURED = {"source", "group", "dashboard", "max_ticks", "symbols", "timezone", "ca_file", "as_json", "max_symbols"}
_HONOURED |= {"false_alarms", "span", "max_segments", "min_length", "window", "every", "session", "log", "penalty"}
_HONOURED |= {f"{name}_path" for name in PATHS}
_INSTEAD = dict.fromkeys(
    (*notifying.OPTIONS, "stale_after"), "give it to `stream-omslr collect`, which tells people"
) | {
    "paper": "cash ties symbols together, so trade in one process: watch kafka://... --paper --symbols ... --state DIR",
    "state": "a group keeps its state in Kafka, so drop it",
    "warm_up": "publish the history to the topic first, with `stream-omslr serve`",
}


def _check_options(wishes: RunOptions, address: str) -> None:
    if not address.startswith(KAFKA):
        raise UsageError(
            "--group needs a kafka:// source; relay this one there with `stream-omslr serve --to kafka://...`"
        )
    params = sorted(wishes.context.command.params, key=lambda param: param.name != "paper")
    for param in params:
        if wishes.given.get(name := param.name or "", False) is not False and name not in _HONOURED:
            raise UsageError(f"{param.opts[0]} does not go with --group: {_INSTEAD.get(name, 'drop it')}")
    if any(map(is_ranking, wishes.values["symbols"])):
        raise UsageError("top:N needs a venue's name as the source; give it to the `serve` that relays the venue")
    refuse_idle(wishes.given, lacks_tls([address]))


async def work(wishes: RunOptions) -> None:
    values, stop, halt = wishes.values, stop_on_signals(), threading.Event()
    _check_options(wishes, address := address_of(values["source"]))
    from omslr_connectors.kafka.cluster import Cluster

    from ...group.worker import Worker

    cluster = Cluster(address, values["ca_file"], ("start", "skip", "timeout"))
    from ...group.group_settings import GroupSettings

    stored = wishes.pipeline().run_settings.stored()
    settings = GroupSettings(
        stored, cluster.topic, paths_in(values), sorted(values["symbols"]), values["timezone"], values["max_symbols"]
    )
    JsonMessages(**paths_in(values))  # Bad paths must not become the group's.
    if wishes.files:
        say("A group's settings are fixed, so edits of its files take no effect.")
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(unblocked_streams(stop, is_stored=True))
        output = Output(values["as_json"], values["timezone"])
        worker = Worker(cluster, values["group"], output.write, values["max_ticks"])
        if values["dashboard"] is not None:
            from ...dashboard.data_sources import Working
            from ...dashboard.server import serve_dashboard

            served = await stack.enter_async_context(serve_dashboard(Working(worker), values["dashboard"]))
            say(f"This worker serves {served}healthz and {served}metrics. The page is that of `stream-omslr collect`.")
        stopping = asyncio.ensure_future(stop.wait())
        stopping.add_done_callback(lambda _: halt.set())
        stack.callback(stopping.cancel)
        gc.freeze()
        await asyncio.to_thread(worker.run, settings, halt)
        for line in describe_drops(worker.counts).values():
            say(line)
        output.write([{"event": "summary", **worker.counts}])
