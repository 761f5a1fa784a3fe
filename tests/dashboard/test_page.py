import re

from playwright.async_api import expect

from stream_omslr import segment

from ..helpers import KILL, cli, feed, free_port, messages, running, sending, write_messages
from ..state.folders import piped
from .conftest import too_wide
from .serving import dashboard, get, viewing

EVIL = "<img src=x onerror=alert(1)>"


async def pixels(page):
    await page.wait_for_timeout(100)
    return await page.locator("#chart canvas").evaluate_all("all => all.map(canvas => canvas.toDataURL())")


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

        await page.locator("#symbols").get_by_role("button", name=EVIL, exact=True).click()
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
        await expect(page.locator("#readout")).to_contain_text("2023-11-15 07:")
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
        await watcher.ended(KILL)
    await expect(page.locator("#banner")).to_contain_text("lost its connection")
    async with dashboard(port, "--state", tmp_path) as watcher:
        await watcher.send(messages(500))
        await expect(page.locator("#chart")).to_have_attribute("data-view", "0-499")
        await expect(page.locator("#alerts .what.up")).to_have_count(2)
        await expect(page.locator("#banner")).to_be_hidden()
        assert [problem for problem in page.problems if "net::ERR_" not in problem] == []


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


async def has_no_overflow(page):
    await page.set_viewport_size({"width": 360, "height": 740})
    await page.wait_for_timeout(300)
    return not await too_wide(page)


async def test_a_stored_run_can_be_scrolled_back_to_its_first_alert(page, tmp_path):
    rows, state, chart = [row | {"volume": 2} for row in messages(9000)], tmp_path / "state", page.locator("#chart")
    run = await piped(tmp_path, rows, "--state", state, "--every", "3s", "--every", "tick", "--penalty", 9, "--paper")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    async with viewing(port := free_port(), state):
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#counts")).to_contain_text("1 symbol  ·  9,000 ticks")
        await expect(chart).to_have_attribute("data-kind", "candles")
        await expect(chart).to_have_attribute("data-volume", "true")
        await expect(page.locator("#final-key")).to_be_visible()
        await expect(page.locator("#hold")).to_contain_text("buy and hold")

        while int((await chart.get_attribute("data-view")).split("-")[0] or 0) > 0:
            await page.get_by_label("A page back").click()
        await expect(chart).to_have_attribute("data-held", "0-2999")
        first = next(trend for trend in run.of("trend") if trend["every"])
        await expect(page.locator("#alerts-here")).to_have_attribute("aria-pressed", "true")
        await expect(page.locator("#alerts")).to_contain_text(f"at {first['price']:g},")

        await page.get_by_role("button", name="tick", exact=True).click()
        await expect(chart).to_have_attribute("data-kind", "line")
        await page.locator("#fills button").last.click()
        await expect(chart).to_have_attribute("data-kind", "candles")
        await expect(chart).to_have_attribute("data-view", re.compile(r"^\d-"))
        await page.get_by_role("button", name="Latest").click()
        await expect(chart).to_have_attribute("data-view", re.compile("-2999$"))
        assert await has_no_overflow(page)
    assert page.problems == [] and all(url.startswith((f"http://127.0.0.1:{port}/", "data:")) for url in asked)


async def test_a_report_is_one_file_that_loads_nothing(page, tmp_path):
    evil, asked = f"</script>{EVIL}$data", []
    path = write_messages(tmp_path / "ticks.jsonl", messages(900, ["ABC", evil]))
    result = cli("backtest", path, "--every", "2s", "--html", tmp_path / "report.html", "--json")
    page.on("request", lambda request: request.url.startswith("data:") or asked.append(request.url))
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator("#equity")).to_have_text(f"{result.summary['equity']:,.2f}")
    await expect(page.locator("#fills li")).to_have_count(len(result.of("fill")))
    await page.locator("#fills button", has_text=evil).first.click()
    await expect(page.locator("#symbol")).to_have_value(evil)
    await expect(page.locator("#chart")).to_have_attribute("data-kind", "candles")
    assert await has_no_overflow(page) and await page.locator("img").count() == 0
    assert page.problems == [] and len(asked) == 1
    assert str(tmp_path) not in (tmp_path / "report.html").read_text() and not result.of("page")
    assert "one account" in cli("backtest", path, "sample:wti", "--html", tmp_path / "b.html").err
