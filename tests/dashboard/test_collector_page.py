"""With a broker of its own, since that is stopped."""

import pytest
from playwright.async_api import expect

from benchmarks.kafka_broker import MISSING, Broker

from ..group.test_kafka import ROWS, Topic
from ..helpers import free_port, running

pytestmark = [pytest.mark.skipif(bool(MISSING), reason=MISSING or ""), pytest.mark.xdist_group("kafka")]


async def test_the_banner_tells_a_dead_broker_from_dead_workers(page):
    banner = page.locator("#banner")
    with Broker(is_brief=True) as broker:
        topic = Topic(broker)
        topic.send(ROWS)
        alerts = (await topic.worked()).summary["alerts"]
        async with running("collect", topic.group_url, "--dashboard", port := free_port()) as collector:
            await collector.until("http://")
            await page.goto(f"http://127.0.0.1:{port}/")
            await expect(page.locator("#counts")).to_contain_text(f"{alerts} alerts")
            await expect(banner).to_contain_text("Start a worker", timeout=40_000)
            broker.stop()
            await expect(banner).to_contain_text("broker does not answer", timeout=40_000)
            await expect(page.locator("#feed")).to_contain_text("Broker down")
