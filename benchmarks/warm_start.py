"""The time to a full table of 50 symbols with 1,000 bars each, against a bare client that fetches the same pages."""

import asyncio
import json
import logging
import multiprocessing
import time

import aiohttp
from aiohttp import web
from omslr_connectors.opening import open_source

from stream_omslr.clock import WallClock
from stream_omslr.live.run import LiveRun
from stream_omslr.live.watching import Watcher
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.monitor.symbol_row import row_of
from stream_omslr.settings import Settings

from .common import table
from .exchange import Exchange

SYMBOLS = [f"COIN{number}USDT" for number in range(50)]


class QuickExchange(Exchange):
    """Makes each page once, so that its own work hides none of ours."""

    async def handle(self, request):
        if request.path != "/api/v3/klines":
            return await super().handle(request)
        pages = vars(self).setdefault("pages", {})
        if request.query_string not in pages:
            pages[request.query_string] = json.dumps(self._binance(request, request.query)).encode()
        await asyncio.sleep(self.delay)
        return web.Response(body=pages[request.query_string], content_type="application/json")


def _serve(pipe, delay):
    async def serve():
        exchange = QuickExchange("binance", SYMBOLS, ahead=1)
        exchange.delay = delay
        async with exchange.serving() as options:
            pipe.send((options[2], options[4], exchange.now // 60_000 * 60_000 - 1))
            await asyncio.Event().wait()

    asyncio.run(serve())


async def bare(_, host, end):
    async def fetch(symbol):
        query = {"symbol": symbol, "interval": "1m", "endTime": end, "limit": 1000}
        async with session.get(f"{host}/api/v3/klines", params=query) as response:
            return [float(row[4]) for row in await response.json()]

    began = time.perf_counter()
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=8)) as session:
        assert sum(map(len, await asyncio.gather(*map(fetch, SYMBOLS)))) == 50_000
        return time.perf_counter() - began


async def ours(url, host, _):
    def draw_table():
        rows = [row_of(state) for state in run.pipeline.symbols.values()]
        times.append(time.perf_counter())
        points.extend(row.points for row in rows)
        stop.set()

    times, points, stop = [time.perf_counter()], [], asyncio.Event()
    run = LiveRun(
        open_source("binance", SYMBOLS, url=url, history_url=host), Pipeline(Settings(every="1m")), WallClock()
    )
    watcher = Watcher(run, 1000)
    watcher.on_start = draw_table
    run.begin()
    await watcher.follow(stop)
    assert points == [1000] * 50, points
    return times[1] - times[0]


def row(delay):
    context = multiprocessing.get_context("spawn")
    near, far = context.Pipe()
    (server := context.Process(target=_serve, args=(far, delay))).start()
    try:
        addresses = near.recv()
        rounds = [[asyncio.run(client(*addresses)) for client in (ours, bare)] for _ in range(8)]
    finally:
        server.kill()
    own, peer = map(min, zip(*rounds, strict=True))
    return [f"{1000 * delay:g} ms", f"{1000 * own:.0f}", f"{1000 * peer:.0f}", f"{own / peer:.2f}"]


def main() -> None:
    logging.getLogger("stream_omslr").disabled = True
    table("Warm start", ["Each answer takes", "Ours, ms", "Bare client, ms", "Ratio"], map(row, (0.0, 0.05)))
