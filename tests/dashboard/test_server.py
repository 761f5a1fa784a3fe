import base64
import re
import socket

import aiohttp
import pytest

from stream_omslr import segment
from stream_omslr.dashboard.events import EventLog

from ..helpers import free_port, messages
from .serving import dashboard, get


async def test_routes_even_beside_a_stuck_browser():
    async with dashboard(port := free_port()) as watcher:
        with socket.create_connection(("127.0.0.1", port)) as stuck:
            stuck.sendall(b"GET /lightweight-charts.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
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


async def test_an_open_positions_profit_leaves_out_the_part_that_was_sold(tmp_path):
    (bot := tmp_path / "s.py").write_text("class S:\n def decide(self, m): return {0: 1, 2: 0.5}.get(m.index)")
    async with dashboard(port := free_port(), "--paper", "--strategy", bot, "--slippage-bps", 0) as watcher:
        await watcher.send([{"symbol": "A", "price": price} for price in (100, 100, 200, 200)])
        await watcher.until('"sell"')
        (held,) = (await get(port, "/api/account"))[1]["open_positions"]
    assert held["profit"] == pytest.approx(held["quantity"] * (200 - 100.05)) and 49 < held["quantity"] < 51
    assert held["return"] == pytest.approx(200 / 100.05 - 1)


def test_bends_that_are_let_go_shade_nothing():
    log = EventLog(None, True)
    log.add([{"event": "bend", "symbol": "A", "index": at} for at in range(300)])
    assert log.whole_from("A", None) == 0
    log.add([{"event": "trend", "symbol": "A", "index": at} for at in range(300)])
    assert log.whole_from("A", None) == 200
