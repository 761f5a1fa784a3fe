"""The page says what it shows, and why something is missing. On a desk and on a phone."""

import re
import signal
from datetime import datetime, timedelta

from playwright.async_api import expect

from ..helpers import EPOCH, KILL, cli, free_port, messages, running, waves, write_messages
from ..state.folders import piped
from .serving import dashboard, get, view_of, viewing

MIDNIGHT = 1_700_006_400  # 2023-11-15 in UTC, and 19:00 of the day before in New York.


async def test_with_the_server_gone_a_name_stays_with_its_chart(any_page):
    page, port = any_page, free_port()
    async with dashboard(port, env={"OMSLR_DASHBOARD_TOKEN": "first"}) as watcher:
        await page.goto(f"http://me:first@127.0.0.1:{port}/index.html")
        await expect(page.locator("#feed")).to_have_text("● Live")
        for name in "A page back", "Zoom in", "Zoom out", "Window", "Auto", "Lines meet":
            await page.get_by_role("button", name=name).click()
        await watcher.send(messages(300, "AB"))
        await expect(page.locator("#symbols .live")).to_have_count(2)
        await expect(page.locator("#name")).to_have_text("A")
        await watcher.ended(KILL)
    await expect(page.locator("#symbols [title=down]")).to_have_count(2)
    await page.locator("#symbols").get_by_role("button", name="B").click()
    await page.locator("#alerts button", has_text="B").first.click()
    await expect(page.locator("#name")).to_have_text("A")
    async with dashboard(port, env={"OMSLR_DASHBOARD_TOKEN": "another"}):
        await expect(page.locator("#banner")).to_contain_text("token has changed")


async def test_the_forming_candle_and_a_fill_at_midnight(any_page, tmp_path):
    (bot := tmp_path / "s.py").write_text(
        "from stream_omslr import Target\nclass S:\n def decide(self, m): return Target(1, stop=5)"
    )
    page, port = any_page, free_port()
    rows = [{"symbol": "A", "price": 9, "time": MIDNIGHT + at, "volume": 1} for at in (-120, -1, 0, 1)]
    async with dashboard(port, "--every", "1m", "--paper", "--strategy", bot) as watcher:
        await watcher.send(rows)
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#fills time")).to_have_text("2023-11-14 19:00:00")
        await expect(page.locator("#orders")).to_have_text(re.compile(r"^Waiting: sell [\d.,]+K? A stop-loss at 5\.$"))
        await expect(page.locator("#readout")).to_contain_text("Vol\xa02")
        await watcher.send([rows[-1] | {"volume": 40}])
        await expect(page.locator("#readout")).to_contain_text("Vol\xa042")


async def test_old_events_are_found_by_time_after_the_bars_change(any_page, tmp_path):
    page, rows, state = any_page, messages(3000), tmp_path / "s"
    first = await piped(tmp_path, rows[:2000], "--state", state, "--every", "2s", "--paper")
    await piped(tmp_path, rows[2000:2500], "--state", state, "--every", "5s", "--paper")
    assert cli("backtest", state, "--html", tmp_path / "r.html").code == 0
    await piped(tmp_path, rows[2500:], "--state", state, "--every", "5s")
    fill = first.of("fill")[-1]
    row = page.locator("#fills button", has_text=f"{datetime.fromisoformat(fill['time']) - timedelta(hours=5):%F %T}")
    seconds = int(datetime.fromisoformat(fill["time"]).timestamp()) - EPOCH
    async with viewing(port := free_port(), state) as viewer:
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#rests")).to_be_visible()
        await page.get_by_label("Zoom in").click()
        await row.click()
        await expect(page.locator("#chart")).to_have_attribute("data-chosen", str(seconds // 5))
        await page.get_by_role("button", name="On the chart").click()
        await expect(page.locator("#alerts")).to_contain_text("ABC 2s")
        await viewer.ended(signal.SIGTERM)
    assert not list(state.glob("*-wal")) + list(state.glob("*-shm"))

    await page.goto((tmp_path / "r.html").as_uri())
    await expect(page.locator("#symbol option")).to_have_text(["ABC, 2s", "ABC, 5s"])
    await row.click()
    await expect(page.locator("#symbol")).to_have_value("ABC, 2s")
    await expect(page.locator("#chart")).to_have_attribute("data-chosen", str(seconds // 2))


async def test_what_is_no_longer_kept_is_said(any_page):
    page, port, rows = any_page, free_port(), messages(600)
    rows += [{"symbol": "ABC", "price": 115.0, "time": EPOCH + at} for at in range(600, 220_000)]
    async with dashboard(port, "--window", 200) as watcher:
        for first in range(0, len(rows), 10_000):
            await watcher.send(rows[first : first + 10_000])
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#chart")).to_have_attribute("data-view", re.compile("-219999"))
        before = await view_of(page)
        await page.locator("#alerts button").last.click()
        await expect(page.locator("#chart-note")).to_contain_text("no longer kept")
        assert await view_of(page) == before


async def test_candles_that_have_outlived_their_events_are_marked(page, tmp_path):
    for rows in messages(600), messages(900)[600:]:
        await piped(tmp_path, rows, "--state", tmp_path / "s", "--paper", "--retain", "1ms")
    async with viewing(port := free_port(), tmp_path / "s"):
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#chart-note")).to_contain_text("no longer kept for the shaded points")


async def test_moving_about(any_page, tmp_path):
    page, chart, back = any_page, any_page.locator("#chart"), any_page.get_by_label("A page back")
    await piped(tmp_path, messages(9000), "--state", tmp_path / "s", "--window", 5000)
    async with viewing(port := free_port(), tmp_path / "s"):
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(chart).to_have_attribute("data-view", "7000-8999")
        await page.get_by_role("button", name="Window").click()
        await page.reload()
        start = (await get(port, "/api/chart?symbol=ABC"))[1]["window_start"]
        await expect(chart).to_have_attribute("data-view", f"{start}-8999")
        await expect(chart).to_have_attribute("data-held", "3000-8999")
        place = await back.bounding_box()
        for _ in range(3):
            await back.click()
        assert (await view_of(page), await back.bounding_box()) == ((0, 8999 - start), place)
        for key in ["PageDown"] * 4:
            await chart.press(key)
        assert await view_of(page) == (start, 8999)
        for key in "-" * 8:
            await chart.press(key)
        await expect(chart).to_have_attribute("data-held", "0-8999")
        assert await view_of(page) == (0, 8999)
        await chart.hover()
        await page.mouse.wheel(-100_000, 0)
        await page.wait_for_timeout(600)
        first, last = await view_of(page)
        assert min(last, 8999) - max(first, 0) > 4000


async def test_the_demo_says_that_it_is_a_replay(page):
    async with running("demo", "--speed", 200, "--dashboard", port := free_port()) as demo:
        await demo.until("Dashboard")
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#feed")).to_have_text("▶ Replay")
        await expect(page.locator("#line-key")).to_be_visible()


async def test_a_long_report_with_no_times(any_page, tmp_path):
    page, prices = any_page, waves(250_000, leg=400)
    path = write_messages(tmp_path / "t.jsonl", [{"symbol": "A", "price": price} for price in prices.tolist()])
    result = cli("backtest", path, "--false-alarms", 3, "--log", "--stop-loss", 4, "--html", tmp_path / "r.html")
    assert re.search(r"Longest under water +[\d,]+ points", result.out)
    await page.goto((tmp_path / "r.html").as_uri())
    await expect(page.locator("#terms")).to_contain_text("--false-alarms 3  ·  --log  ·  --stop-loss 4")
    await expect(page.locator("#readout")).to_contain_text("#249999")
    await expect(page.locator("#chart")).to_have_attribute("data-markers", "edge")
    assert await page.evaluate("JSON.parse(data.textContent).account.outline_samples.at(-1)") == 249_999
    await page.locator("#fills button").first.click()
    await expect(page.locator("#chart")).to_have_attribute("data-markers", "whole")
