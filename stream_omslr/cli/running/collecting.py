"""Putting a group's collector together from the options of `collect`."""

import asyncio
import re
from contextlib import AsyncExitStack, closing

from omslr_connectors.kafka.cluster import Cluster
from omslr_connectors.secrets import public_address

from ...errors import UsageError
from ...group.collector import Collector, Replaced
from ...group.group_config import GroupConfig
from ...options.kinds import seconds
from ...report import Record
from ..options.addresses import address_of, kafka_settings, lacks_tls
from ..options.run_options import RunOptions
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output, zone_of
from .health import Vigil, beating, heartbeat_of
from .notifying import Notifying, refuse_idle_options
from .signals import stop_on_signals


async def collect_group(asked: RunOptions) -> None:
    options = asked.options
    stop = stop_on_signals()
    address = address_of(asked.source)
    refuse_idle_options(asked)
    options.refuse_idle(lacks_tls([address, options.heartbeat or "", *asked.addresses]))
    cluster = Cluster(address, options.ca_file, ("start", "skip"), kafka_settings(options))
    notifying = Notifying(asked)
    name = options.name or ("notifying" if asked.addresses else "printing")
    if not re.fullmatch(r"[\w.-]{1,100}", name, re.ASCII) or not seconds(options.stale_after):
        raise UsageError("--name takes up to 100 letters, digits and ._-, and --stale-after must be longer than 0")
    source = f"{public_address(address)}/{cluster.topic}"
    vigil = Vigil(asked, notifying, source, zone_of(options.timezone))
    heartbeat = heartbeat_of(options)
    async with vigil.telling_the_end(stop), AsyncExitStack() as stack:
        screen = await stack.enter_async_context(unblocked_streams(stop, is_stored=False))
        output = Output(options.as_json, options.timezone)
        config = stack.enter_context(closing(GroupConfig(cluster, cluster.topic)))
        if not await _has_begun(config, stop):
            return
        config.settings.check_versions(config.name)
        notifier = notifying.notifier(notifying.policy(asked, config.settings.run), None, output.zone)
        collector = Collector(config, name, notifier, seconds(options.stale_after))
        collector.collection.audience.screen = screen
        collector.collection.audience.listeners.append(output.write)
        if options.dashboard is not None:
            from ...dashboard.data_sources import Collected
            from ...dashboard.server import serve_dashboard

            page = await stack.enter_async_context(serve_dashboard(Collected(collector), options.dashboard))
            say(f"Dashboard: {page}")

        collection = collector.collection
        collection.outages = vigil.outages if notifier else None

        def greet() -> None:
            say(f"Collecting the group {config.name}. {collection.greeting(source)['chance']}")
            if notifier:
                vigil.outages.start(lambda: notifier.gate.pass_on(collection.greeting(source)))

        await stack.enter_async_context(beating(heartbeat, lambda: collection.watchlist.health().is_well))
        vigil.has_begun = True
        try:
            await collector.run(stop, greet)
        except Replaced:
            vigil.is_relieved = True
            raise
        summary: Record = {"event": "summary", **collector.counts()}
        if notifier:
            summary["notifications"] = notifier.summary()
        output.write([summary])


async def _has_begun(config: GroupConfig, stop: asyncio.Event) -> bool:
    with config.cluster.explained():
        await asyncio.to_thread(config.cluster.reach, config.status)
        if not await asyncio.to_thread(config.read):
            say(f"There is no group {config.name} yet; waiting for its first worker.")
        while not (stop.is_set() or await asyncio.to_thread(config.read)):
            await asyncio.sleep(0.3)
    return not stop.is_set()
