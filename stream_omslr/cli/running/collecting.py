"""Putting a group's collector together from the options of `collect`."""

import asyncio
import re
from contextlib import AsyncExitStack, closing

from omslr_connectors.kafka.cluster import Cluster
from omslr_connectors.secrets import public_address

from ...errors import UsageError
from ...group.collector import Collector
from ...group.group_config import GroupConfig
from ..options.addresses import address_of, lacks_tls
from ..options.run_options import RunOptions
from ..options.shared import refuse_idle, seconds
from ..output.messages import say
from ..output.nonblocking_output import unblocked_streams
from ..output.printing import Output
from .notifying import Notifying, addresses_in, refuse_idle_options
from .signals import stop_on_signals


async def collect_group(wishes: RunOptions) -> None:
    values, stop, address = wishes.values, stop_on_signals(), address_of(wishes.values["source"])
    refuse_idle_options(wishes)
    refuse_idle(wishes.given, lacks_tls([address, *addresses_in(wishes)]))
    cluster, notifications = Cluster(address, values["ca_file"], ("start", "skip")), Notifying(wishes)
    name = values["name"] or ("notifying" if notifications.targets else "printing")
    if not re.fullmatch(r"[\w.-]{1,100}", name, re.ASCII) or not seconds(values["stale_after"]):
        raise UsageError("--name takes up to 100 letters, digits and ._-, and --stale-after must be longer than 0")
    async with AsyncExitStack() as stack:
        screen = await stack.enter_async_context(unblocked_streams(stop, is_stored=False))
        output = Output(values["as_json"], values["timezone"])
        charter = stack.enter_context(closing(GroupConfig(cluster, cluster.topic)))
        if not await _has_begun(charter, stop):
            return
        charter.settings.check_versions(charter.name)
        policy = notifications.policy(wishes, charter.settings.run.timeframes)
        notifier = notifications.notifier(wishes, policy, None, output.zone)
        collector = Collector(charter, name, notifier, seconds(values["stale_after"]))
        collector.collection.audience.screen = screen
        collector.collection.audience.listeners.append(output.write)
        if values["dashboard"] is not None:
            from ...dashboard.data_sources import Collected
            from ...dashboard.server import serve_dashboard

            page = await stack.enter_async_context(serve_dashboard(Collected(collector), values["dashboard"]))
            say(f"Dashboard: {page}")

        def greet() -> None:
            record = collector.collection.greeting(f"{public_address(address)}/{charter.name}")
            say(f"Collecting the group {charter.name}. {record['chance']}")
            if notifier:
                notifier.gate.pass_on(record)

        await collector.run(stop, greet)
        sent = {"notifications": notifier.summary()} if notifier else {}
        output.write([{"event": "summary", **collector.counts(), **sent}])


async def _has_begun(charter: GroupConfig, stop: asyncio.Event) -> bool:
    with charter.cluster.explained():
        await asyncio.to_thread(charter.cluster.reach)
        if not await asyncio.to_thread(charter.read):
            say(f"There is no group {charter.name} yet; waiting for its first worker.")
        while not (stop.is_set() or await asyncio.to_thread(charter.read)):
            await asyncio.sleep(0.3)
    return not stop.is_set()
