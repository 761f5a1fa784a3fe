"""Conditions on the page, and its layout on a laptop."""

import asyncio
import re

import numpy as np
import pytest
from playwright.async_api import expect

from ..helpers import EPOCH, cli, free_port, messages, waves
from ..state.folders import piped
from .conftest import too_wide, watched_page
from .serving import dashboard, get, viewing

NAMES = [f"S{number}" for number in range(12)]
IS_ON_ONE_LINE = """cell => [...cell.firstChild.data.matchAll(/\\S+/g)].every(word => {
    const range = new Range();
    range.setStart(cell.firstChild, word.index);
    range.setEnd(cell.firstChild, word.index + word[0].length);
    return range.getClientRects().length === 1;
})"""


def varied(points):
    prices = {name: waves(points, seed, leg=40 + 17 * seed) for seed, name in enumerate(NAMES)}
    volumes = np.random.default_rng(0).integers(1, 100, (points, len(NAMES))).tolist()
    return [
        {"symbol": name, "price": prices[name][at], "time": EPOCH + at, "volume": volumes[at][number]}
        for at in range(points)
        for number, name in enumerate(NAMES)
    ]


@pytest.mark.slow
async def test_the_server_answers_as_scan_does(tmp_path):
    await piped(tmp_path, varied(900), "--state", state := tmp_path / "s", "--every", "3s", "--every", "30s")
    conditions = [
        "price > mean(price, 20)",
        "line_slope < 0 or line_age > 25",
        "trend == up",
        "high - low > 0.5",
        'price > prev(on("30s", mean(high, 3)), 5)',
    ]
    async with viewing(port := free_port(), state):
        for condition in conditions:
            _, answer = await get(port, "/api/where", params={"condition": condition})
            scanned = {row["symbol"] for row in cli("scan", state, "--where", condition, "--json").of("scan")}
            assert set(answer["hits"]) == scanned and 0 < len(scanned) < len(NAMES), condition
        assert (await get(port, "/api/where", params={"condition": "__import__('os')"}))[0] == 400


async def test_the_box_narrows_the_list_and_shows_its_mistakes(any_page):
    page, listed = any_page, any_page.locator("#symbols button")
    async with dashboard(port := free_port(), "--symbols", "A,B,C") as watcher:
        await watcher.send([{"symbol": "A", "price": 5, "time": EPOCH}, {"symbol": "B", "price": 9, "time": EPOCH}])
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#symbols tr").last).to_contain_text("Cno price")
        await expect(page.locator("#counts")).to_have_text(re.compile(r"2 ticks .* since 20[-\d]+ \d\d:\d\d$"))
        await page.get_by_label("Condition").fill("prise / 2 > 3")
        await expect(page.locator("#where-note")).to_contain_text("price")
        await page.get_by_label("Condition").fill("price / 2 > 3")
        await expect(listed).to_have_text(["B"])
        await expect(page.locator("#where-note")).to_be_hidden()
        await watcher.send([{"symbol": "A", "price": 7, "time": EPOCH + 1}])
        await expect(listed).to_have_text(["A", "B"])
        await page.reload()
        await expect(page.locator("#symbols-note")).to_contain_text("It holds for 2 of 3 symbols")
        await page.get_by_label("Condition").fill("")
        await expect(listed).to_have_count(3)
    page.problems[:] = [each for each in page.problems if "status of 400" not in each]


async def test_a_conditions_level_is_drawn(page):
    await page.add_init_script("""
        const context = CanvasRenderingContext2D.prototype;
        const write = context.fillText;
        window.written = new Set();
        context.fillText = function (...all) { written.add(all[0]); write.apply(this, all); };
    """)
    async with dashboard(port := free_port(), "--alert", "cheap: price < 103.217") as watcher:
        await watcher.send(messages(200))
        await page.goto(f"http://127.0.0.1:{port}/#kind=conditions")
        await expect(page.locator("#alerts .detail").first).to_contain_text("is below 103.217")
        await expect(page.locator("#condition-key")).to_be_visible()
        async with asyncio.timeout(15):
            while not await page.evaluate("written.has('103.217')"):
                await asyncio.sleep(0.1)


async def test_on_a_laptop_the_lists_have_room_and_no_number_breaks(browser):
    page = await watched_page(browser, viewport={"width": 1280, "height": 720})
    async with dashboard(port := free_port(), "--paper", "--span", 20, "--cash", 10**6) as watcher:
        await watcher.send(varied(600))
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#positions tr").first).to_be_visible()
        await expect(page.locator("#symbols tr").nth(5)).to_be_in_viewport(ratio=0.9)
        await expect(page.locator("#alerts li").nth(4)).to_be_in_viewport(ratio=0.9)
        assert await page.locator("#positions td:last-child").evaluate_all(f"cells => cells.every({IS_ON_ONE_LINE})")


async def test_on_a_phone_the_status_stays_in_sight_and_an_old_price_is_dated(browser):
    page = await watched_page(browser, viewport={"width": 360, "height": 740}, timezone_id="UTC")
    async with dashboard(port := free_port(), "--paper") as watcher:
        await watcher.send(messages(260))
        await watcher.send([{"symbol": "B", "price": 1, "time": EPOCH + 3 * 86400 + at} for at in range(2)])
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#positions td").first).to_have_attribute("data-priced", "priced 2023-11-14")
        await page.locator("footer").scroll_into_view_if_needed()
        await expect(page.locator("#feed")).to_be_in_viewport()


async def test_on_a_phone_no_number_of_a_report_breaks(browser, tmp_path):
    page = await watched_page(browser, viewport={"width": 360, "height": 740})
    cli("backtest", "sample:ecb", "--cash", 10**7, "--luck", 20, "--html", tmp_path / "report.html")
    await page.goto((tmp_path / "report.html").as_uri())
    numbers = page.locator("#listings td, #positions td:last-child").filter(has_text=re.compile(r"^[-+−]?[\d,.]+%?$"))
    await expect(numbers.nth(20)).to_be_visible()
    assert await numbers.evaluate_all(f"cells => cells.every({IS_ON_ONE_LINE})")
    assert await too_wide(page) == []
