import asyncio
import base64
import json
import re
import signal
import socket
from contextlib import asynccontextmanager

import aiohttp
import pytest
from playwright.async_api import async_playwright, expect

from benchmarks.browser import CHROMIUM, launch
from stream_omslr import segment

from ..helpers import feed, free_port, messages, running, sending

EVIL = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=20_000)


@asynccontextmanager
async def dashboard(port, *arguments, **options):
    """A watch that takes its ticks from `send`."""
    async with running(
        "watch", "-", "--json", "--dashboard", port, *arguments, stdin=asyncio.subprocess.PIPE, **options
    ) as command:
        await command.until("connected")

        async def send(rows):
            command.process.stdin.write(json.dumps(rows).encode() + b"\n")
            await command.process.stdin.drain()

        command.send = send
        yield command


@pytest.fixture
async def page():
    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH, as from: apt-get install chromium")
    async with async_playwright() as playwright:
        page = await (await launch(playwright)).new_page()
        page.problems = []
        page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("dialog", lambda dialog: page.problems.append("a dialog opened"))
        yield page


async def pixels(page):
    return await page.locator("#chart canvas").evaluate("canvas => canvas.toDataURL()")


async def test_a_days_use(page):
    rows, port, chart = messages(500, ["ABC", EVIL]), free_port(), page.locator("#chart")
    async with dashboard(port, "--paper") as watcher:
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#symbols-note")).to_contain_text("Waiting")
        await watcher.send(rows[:280])
        await expect(chart).to_have_attribute("data-view", "0-139")
        await expect(page.locator("#alerts")).not_to_contain_text("▲ up")
        before = await pixels(page)

        await watcher.send(rows[280:])
        await expect(chart).to_have_attribute("data-view", "0-499")
        assert await pixels(page) != before
        await expect(page.locator("#alerts")).to_contain_text("▲ up")
        await expect(page.locator("#alerts")).to_contain_text("bought")
        await expect(page.locator("#positions")).to_contain_text("ABC")

        await page.get_by_role("button", name=EVIL, exact=True).click()
        await expect(page.locator("#name")).to_have_text(EVIL)
        assert await page.locator("img").count() == 0
        await page.keyboard.press("ArrowDown")
        await expect(page.locator("#name")).to_have_text("ABC")
        await expect(page.locator("#k-text")).to_contain_text("k = 4")

        before, prices = await pixels(page), [row["price"] for row in rows[::2]]
        await page.locator("#k").press("ArrowLeft")
        await expect(chart).to_have_attribute("data-pivots", ",".join(map(str, segment(prices, 3).pivots)))
        assert await pixels(page) != before

        await page.get_by_label("Zoom in").click()
        await expect(chart).to_have_attribute("data-view", "200-499")
        await chart.hover()
        await expect(page.locator("#readout")).to_contain_text("2023-11-14")
        await page.locator("[data-sort=symbol]").click()
        await expect(page.locator("#symbols tr").first).to_contain_text("ABC")
        await page.get_by_label("Search symbols").fill("ab")
        await page.get_by_label("Switch between light and dark").click()

        await page.reload()
        await expect(page.locator("#symbols tr")).to_have_count(1)
        await expect(page.locator("#k-text")).to_contain_text("k = 3")
        await expect(chart).to_have_attribute("data-view", "200-499")
        await expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        await page.set_viewport_size({"width": 360, "height": 740})
        await page.wait_for_timeout(300)
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.problems == []


async def test_the_page_recovers_from_a_restart(page, tmp_path):
    port = free_port()
    async with dashboard(port, "--state", tmp_path) as watcher:
        await watcher.send(messages(250))
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#alerts .what.up")).to_have_count(1)
        await watcher.ended(signal.SIGKILL)
    await expect(page.locator("#banner")).to_contain_text("lost its connection")
    async with dashboard(port, "--state", tmp_path) as watcher:
        await watcher.send(messages(500))
        await expect(page.locator("#chart")).to_have_attribute("data-view", "0-499")
        await expect(page.locator("#alerts .what.up")).to_have_count(2)
        await expect(page.locator("#banner")).to_be_hidden()
        assert [problem for problem in page.problems if "net::ERR_" not in problem] == []


async def get(port, route, **options):
    async with aiohttp.request("GET", f"http://127.0.0.1:{port}{route}", **options) as response:
        return response.status, await (response.json() if "json" in response.content_type else response.text())


async def test_the_page_and_healthz_show_a_feed_that_is_down(page):
    port = free_port()
    async with feed(sending(messages(50))) as url:
        starting = running("watch", url, "--dashboard", port, "--json")
        watcher = await starting.__aenter__()
        await watcher.until("connected")
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#feed")).to_have_text("● Live")
        assert await get(port, "/healthz") == (200, {"feed": "live"})
    try:
        await expect(page.locator("#banner")).to_contain_text("The feed is down")
        assert await get(port, "/healthz") == (503, {"feed": "down"})
    finally:
        await starting.__aexit__(None, None, None)


async def test_routes_even_beside_a_stuck_browser():
    async with dashboard(port := free_port()) as watcher:
        with socket.create_connection(("127.0.0.1", port)) as stuck:
            stuck.sendall(b"GET /uPlot.iife.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
            await watcher.send([*messages(400, ["A/B"]), {"price": "junk"}])
            await watcher.until('"trend"', 3)
            (row,) = (await get(port, "/api/symbols"))[1]["symbols"]
        assert (row["symbol"], row["trend"], row["points"], row["health"]) == ("A/B", "down", 400, "live")
        fit = segment([row["price"] for row in messages(400)], 5)
        assert (await get(port, "/api/segmentation?symbol=A%2FB&k=5"))[1]["pivots"] == fit.pivots
        assert [event["direction"] for event in (await get(port, "/api/events?after=2"))[1]["events"]] == ["up", "down"]
        metrics = (await get(port, "/metrics"))[1]
        assert all(f"omslr_{line}.0\n" in metrics for line in ("ticks_total 400", "rejected_total 1", "alerts_total 3"))
        assert re.search(r"omslr_lag_seconds \d", metrics) and "omslr_reconnects_total 0" in metrics
        bad = {
            "/api/chart?symbol=no": 404,
            "/api/segmentation?symbol=A/B&k=99": 400,
            "/api/events?after=x": 400,
            "/..%2Fserver.py": 404,
        }
        assert {route: (await get(port, route))[0] for route in bad} == bad
        for header in {"Host": "rebound.invalid"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}:
            assert (await get(port, "/api/symbols", headers=header))[0] == 403


async def test_a_token_guards_every_route():
    async with dashboard(port := free_port(), env={"OMSLR_DASHBOARD_TOKEN": "hush-hush"}) as watcher:
        basic = "Basic " + base64.b64encode(b"anyone:hush-hush").decode()
        offers = {"": 401, "Bearer wrong": 401, "Basic !": 401, "Bearer hush-hush": 200, basic: 200}
        for route in "/", "/metrics":
            assert {offer: (await get(port, route, headers={"Authorization": offer}))[0] for offer in offers} == offers
        assert "hush" not in watcher.out + watcher.err


async def test_every_answer_carries_the_security_headers():
    async with dashboard(port := free_port()):
        for route in "/", "/app.js", "/api/symbols":
            async with aiohttp.request("GET", f"http://127.0.0.1:{port}{route}") as response:
                headers = response.headers
            assert headers["Content-Security-Policy"].split("; ") == [
                "default-src 'self'",
                "img-src 'self' data:",
                "base-uri 'none'",
                "frame-ancestors 'none'",
            ]
            names = "X-Content-Type-Options", "Referrer-Policy", "Cache-Control"
            assert [headers[name] for name in names] == ["nosniff", "no-referrer", "no-store"]
