"""The lines, the scan and the alert list, on a desk and on a phone."""

import re

from playwright.async_api import expect

from stream_omslr import TrendDetector, segment

from ..helpers import EPOCH, free_port, messages, outcome, waves
from ..state.folders import piped
from .serving import dashboard, get, view_of, viewing


def pivots(fit, first=0):
    return ",".join(str(first + pivot) for pivot in fit.pivots)


async def test_the_current_line_the_broken_line_and_stored_lines(any_page, tmp_path):
    page, chart, prices = any_page, any_page.locator("#chart"), waves(4000)
    run = await piped(tmp_path, messages(4000), "--state", tmp_path / "s", "--span", 40)
    (detector := TrendDetector(span=40)).extend(prices)
    async with viewing(port := free_port(), tmp_path / "s"):
        await page.goto(f"http://127.0.0.1:{port}/#k=7")
        start = (await get(port, "/api/chart?symbol=ABC"))[1]["window_start"]
        await expect(chart).to_have_attribute("data-line", f"{detector.line.start}-3999")
        await expect(page.locator("#line")).to_contain_text(f"for {detector.line.age} points")
        await expect(chart).to_have_attribute("data-pivots", pivots(segment(prices[start:], 7), start))
        broken = segment(prices[start:], 7, continuous=True)
        await page.route("**/api/lines*", lambda route: route.abort(), times=1)
        await page.get_by_role("button", name="Lines meet").click()
        await expect(chart).to_have_attribute("data-pivots", pivots(broken, start))
        await page.get_by_role("button", name="Lines meet").click()

        for _ in range(2):
            await page.get_by_label("A page back").click()
        first, last = await view_of(page)
        await expect(chart).to_have_attribute("data-pivots", pivots(segment(prices[first : last + 1], 7), first))
        await expect(page.locator("#k-text")).to_contain_text("of the points in sight")
        await page.get_by_label("Kind of alert").select_option("bends")
        in_sight = [bend for bend in run.of("bend") if first <= bend["index"] <= last + 1]
        await expect(page.locator("#alerts .what")).to_have_text(["◆ bend"] * len(in_sight))
        assert in_sight and last < start


async def test_lines_that_meet_say_when_they_leave_points_out(page, tmp_path):
    await piped(tmp_path, messages(21_000), "--state", tmp_path / "s", "--window", 30_000)
    broken = segment(waves(21_000)[1000:], 2, continuous=True)
    async with viewing(port := free_port(), tmp_path / "s"):
        await page.goto(f"http://127.0.0.1:{port}/#k=2")
        await expect(page.locator("#k-text")).to_contain_text("k = 2")
        await expect(page.locator("#k-text")).not_to_contain_text("only the last")
        await page.get_by_role("button", name="Lines meet").click()
        await expect(page.locator("#k-text")).to_contain_text("only the last 20,000 points are fitted")
        await expect(page.locator("#chart")).to_have_attribute("data-pivots", pivots(broken, 1000))


async def test_the_scan_of_a_thousand_symbols(any_page, tmp_path):
    page, names = any_page, [f"S{number}" for number in range(998)] + ["BTC/USDT:USDT", "BTC/USDC:USDC"]
    await piped(tmp_path, messages(70, names), "--state", tmp_path / "s", "--span", 20)
    async with viewing(port := free_port(), tmp_path / "s"):
        rows, listed = (await get(port, "/api/symbols"))[1]["symbols"], page.locator("#symbols button")
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(listed.first).to_have_text("BTC/USDC:USDC")
        assert await listed.first.evaluate("e => e.scrollWidth <= e.clientWidth")
        await expect(page.locator("#symbols polyline").nth(1)).to_have_attribute(
            "points", re.compile(r"^(\d+ ){3}\d+$")
        )
        rows = [row | {"steepness": abs(row["line_rate"])} for row in rows]
        for heading, key, sign in (
            ("Slope", "steepness", -1),
            ("◆ Bend", "bend_age", 1),
            ("Age", "line_age", 1),
            ("Dist.", "line_distance", -1),
            ("Peak", "off_peak", 1),
        ):
            await page.get_by_role("button", name=heading, exact=True).click()
            ranked = sorted(rows, key=lambda row: (row[key] is None, sign * (row[key] or 0), row["symbol"]))
            await expect(listed).to_have_text([row["symbol"] for row in ranked[:100]])
        await listed.last.scroll_into_view_if_needed()
        await expect(listed).to_have_count(200)

        await page.get_by_label("Search symbols").fill("usdt")
        await page.keyboard.press("Enter")
        await expect(page.locator("#name")).to_have_text("BTC/USDT:USDT")
        await page.evaluate("location.hash = 'symbol=S777'")
        await expect(page.locator("#name")).to_have_text("S777")
        await page.evaluate("location.hash = 'symbol=NONE'")
        await expect(page.locator("#absent")).to_have_text("This run has no NONE.")


async def test_no_kind_of_event_buries_another_and_older_ones_load(any_page):
    page, rows, port = any_page, messages(700, "AB"), free_port()
    rows += [{"symbol": f"Q{number}", "price": 9.0, "time": EPOCH + 700} for number in range(5200)]
    async with dashboard(port, "--paper", "--stale-after", 2, "--window", 300) as watcher:
        await watcher.send(rows)
        await watcher.until('"stale"', 5200)
        await page.goto(f"http://127.0.0.1:{port}/#symbol=B")
        trends, fills = (len(outcome(0, watcher.out, "").of(kind)) for kind in ("trend", "fill"))
        await expect(page.locator("#fills li")).to_have_count(fills)
        await page.get_by_label("Kind of alert").select_option("trends")
        await expect(page.locator("#alerts li")).to_have_count(trends)
        await page.get_by_label("This symbol").check()
        await expect(page.locator("#alerts b")).to_have_text(["B"] * (trends // 2))
        await page.get_by_label("This symbol").uncheck()
        await page.get_by_label("Kind of alert").select_option("feed")
        await expect(page.locator("#alerts li")).to_have_count(100)
        await page.get_by_role("button", name="Older").click()
        await expect(page.locator("#alerts li")).to_have_count(200)
        assert trends > 4 and fills > 4
