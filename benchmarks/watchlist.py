"""Hundreds of symbols on a phone: a crash and a bounce, the same through kills, and symbols added while it runs."""

import asyncio
import json
import random
import re
import signal
import sqlite3
import tempfile
import time
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import numpy as np
from aiohttp import web

from .common import COMMAND, table
from .exchange import ACKNOWLEDGEMENTS, Exchange, frame

_START, _MINUTES = 1_700_000_000 // 900 * 900, 900
_PROBE = """
import atexit, json, sys, time
delays = []
atexit.register(lambda: json.dump(delays, open(__file__ + ".json", "w")))
class Probe:
    def decide(self, market):
        if market.symbol < "S050":
            delays.append((time.time(), time.time() - market.time / 1e9))
"""


@asynccontextmanager
async def served(handle):
    await (runner := web.ServerRunner(web.Server(handle), shutdown_timeout=0.1)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


class Phone:
    """Stands in for ntfy.sh: 60 messages at once and then one in 5 s, 250 a day, and 4,096 bytes each."""

    def __init__(self):
        self.messages, self.pictures, self.times, self.refused = [], [], [], 0
        self._tokens, self._since = 60.0, time.monotonic()

    async def handle(self, request):
        body, now = await request.read(), time.monotonic()
        self._tokens, self._since = min(self._tokens + (now - self._since) / 5, 60), now
        text = request.query["message"] if "filename" in request.query else json.loads(body)["message"]
        if self._tokens < 1 or len(self.messages) >= 250 or len(text.encode()) > 4096:
            self.refused += 1
            return web.Response(status=429)
        self._tokens -= 1
        self.messages.append(text)
        self.times.append(now)
        self.pictures.append(body if "filename" in request.query else None)
        return web.json_response({})

    @asynccontextmanager
    async def serving(self):
        async with served(self.handle) as host:
            yield f"ntfy://{host}/topic?mode=private"

    def picture(self):
        """What a reader of every message takes each symbol's trend to be, by symbol and timeframe."""
        seen = {}
        for line in "\n".join(self.messages).splitlines():
            if group := re.match(r"(.) [\d,]+ (?:of \d+ )?(?:turned \w+|ended their \w+ trend) on (\w+)(.*)", line):
                seen |= {(symbol, group[2]): group[1] for symbol in re.findall(r"S\d+", group[3])}
            elif single := re.match(r"(S\d+) (\w+): ([▲▼■✕])", line):
                seen[single[1], single[2]] = single[3]
        return {name: {"▲": "up", "▼": "down", "■": "flat"}[mark] for name, mark in seen.items() if mark != "✕"}


class Crash:
    """Correlated prices, a minute each. A client that comes back gets the last two hours again."""

    def __init__(self, symbols, seconds):
        moves = np.random.default_rng(1).normal(0, 0.001, (_MINUTES, symbols + 1))
        moves[400:440, 0] -= 0.005
        moves[560:680, 0] += 0.0015
        betas = np.linspace(0.5, 1.5, symbols)
        self.prices = np.round(100 * np.exp(np.cumsum(moves[:, :1] * betas + moves[:, 1:], axis=0)), 3)
        self.minute, self._pause = 0, seconds / _MINUTES

    async def handle(self, request):
        await (socket := web.WebSocketResponse(compress=False)).prepare(request)
        with suppress(ConnectionError):
            for at in range(max(self.minute - 120, 0), _MINUTES):
                place = {"time": _START + 60 * at, "id": at + 1}
                prices = enumerate(self.prices[at].tolist())
                await socket.send_json([{"symbol": f"S{n:03d}", "price": price} | place for n, price in prices])
                await asyncio.sleep(self._pause * (at >= self.minute))
                self.minute = max(self.minute, at + 1)
            async for _ in socket:
                pass
        return socket


def stored(state, query):
    with closing(sqlite3.connect(Path(state, "journal.sqlite3"))) as db:
        return db.execute(query).fetchall()


async def _started(*arguments, **more):
    quiet = asyncio.subprocess.DEVNULL
    return await asyncio.create_subprocess_exec(
        *COMMAND, "watch", *map(str, arguments), stdout=quiet, stderr=quiet, **more
    )


async def crash(symbols=300, seconds=60.0, kills=0, *more):
    phone, market, posted, dice = Phone(), Crash(symbols, seconds), [], random.Random(kills)

    async def hook(request):
        posted.append((await request.json())["id"])
        return web.Response()

    async with phone.serving() as ntfy, served(market.handle) as host, served(hook) as program:
        with tempfile.TemporaryDirectory() as state:
            options = [f"ws://{host}", "--every", "1m", "--every", "5m", "--false-alarms", 5, "--state", state, *more]
            options += ["--notify", ntfy, "--notify", f"http://{program}"]
            for minute in [*sorted(dice.sample(range(1, _MINUTES - 130), kills)), _MINUTES]:
                process, before = await _started(*options), market.minute
                while market.minute < min(max(minute, before + 1), _MINUTES):
                    await asyncio.sleep(0.01)
                while minute == _MINUTES and (
                    stored(state, "SELECT max(time) FROM ticks") != [(10**9 * (_START + 60 * _MINUTES - 60),)]
                    or stored(state, "SELECT count(*) FROM outbox") != [(0,)]
                ):
                    await asyncio.sleep(0.2)
                process.send_signal(signal.SIGTERM if minute == _MINUTES else signal.SIGKILL)
                await process.wait()
            rows = stored(state, "SELECT json FROM events WHERE kind IN ('trend', 'retraction') ORDER BY seq")
    events = [json.loads(text) for (text,) in rows]
    last = {(event["symbol"], event["every"]): event.get("direction") for event in events}
    alerts = [text for text in phone.messages if not text.startswith("Watching")]
    return {
        "alerts": sum(event["event"] == "trend" for event in events),
        "messages": len(phone.messages),
        "refused": phone.refused,
        "wrong": sum(phone.picture().get(name) != direction for name, direction in last.items()),
        "twice": len(alerts) - len(set(alerts)),
        "not posted": len({event["id"] for event in events} - set(posted)),
        "posts twice": len(posted) - len(set(posted)),
    }


async def lone():
    async with (phone := Phone()).serving() as ntfy:
        process = await _started("-", "--notify", ntfy, stdin=asyncio.subprocess.PIPE)
        for count, prices in (1, []), (2, range(100, 150)):
            process.stdin.write("".join(f"{price}\n" for price in prices).encode())
            sent = time.monotonic()
            while len(phone.messages) < count:
                await asyncio.sleep(0.01)
        process.stdin.close()
        await process.wait()
    return phone.times[1] - sent


class LiveBinance(Exchange):
    """Streams whatever is subscribed to, stamped with the present, each symbol every `pause` seconds."""

    def __init__(self, symbols, pause=0.05, **more):
        super().__init__("binance", symbols, **more)
        self.pause, self.sent, self.connections, self.subscribed = pause, dict.fromkeys(symbols, 0), 0, set()

    async def _stream(self, request):
        await (socket := web.WebSocketResponse(compress=False)).prepare(request)
        self.connections += 1
        self.subscribed.clear()

        async def play():
            while True:
                for count, symbol in enumerate(sorted(self.subscribed)):
                    self.sent[symbol] += 1
                    price, self.now = float(self.prices[symbol][self.next - 1]), int(1000 * time.time())
                    await socket.send_json(frame("binance", symbol, self.next + self.sent[symbol], self.now, price))
                    if count % 10 == 0:
                        await asyncio.sleep(10 * self.pause / max(len(self.subscribed), 10))
                await asyncio.sleep(0.001)

        playing = asyncio.create_task(play())
        async for message in socket:
            asked = message.json()
            names = {stream.partition("@")[0].upper() for stream in asked["params"]}
            (self.subscribed.update if asked["method"] == "SUBSCRIBE" else self.subscribed.difference_update)(names)
            await socket.send_json(ACKNOWLEDGEMENTS["binance"])
        playing.cancel()
        return socket


async def added(count=300, new=50):
    """The longest that a tick of the others waited, in ms: in 20 s of plain running, and while symbols were added."""
    symbols = [f"S{n:03d}" for n in range(count + new)]
    exchange = LiveBinance(symbols, pause=0.2, minutes=5100, ahead=1)
    for symbol in symbols:
        exchange.candles(symbol, 60_000), exchange.candles(symbol, 300_000)
    async with exchange.serving() as source:
        with tempfile.TemporaryDirectory() as folder:
            (listed := Path(folder, "list")).write_text("\n".join(symbols[:count]))
            (probe := Path(folder, "probe.py")).write_text(_PROBE)
            options = [
                "--symbols",
                f"@{listed}",
                "--every",
                "tick",
                "--every",
                "1m",
                "--every",
                "5m",
                "--state",
                folder,
            ]
            process = await _started(*source, *options, "--paper", "--strategy", probe)

            async def until_live(symbol):
                await asyncio.sleep(3)
                last = "SELECT 1 FROM (SELECT * FROM ticks ORDER BY seq DESC LIMIT 2000) WHERE mark < 2"
                while not stored(folder, f"{last} AND symbol = '{symbol}'"):
                    await asyncio.sleep(0.5)

            await until_live(symbols[0])
            await asyncio.sleep(25)
            edited = time.time()
            listed.write_text("\n".join(symbols))
            await until_live(symbols[-1])
            done = time.time()
            process.send_signal(signal.SIGTERM)
            await process.wait()
            moments, delays = np.array(json.loads(Path(f"{probe}.json").read_text())).T
    usual, adding = (1000 * delays[(a < moments) & (moments < b)] for a, b in ((edited - 20, edited), (edited, done)))
    return [f"{usual.max():.0f}", f"{adding.max():.0f}", f"{adding.max() / usual.max():.1f}", f"{done - edited:.1f}"]


def main() -> None:
    runs = {"Plain": (0,), "With 12 kills": (12,), "With --cooldown 2h": (0, "--cooldown", "2h")}
    results = {name: asyncio.run(crash(300, 60.0, *more)) for name, more in runs.items()}
    header = ["Run", *map(str.capitalize, results["Plain"])]
    table("300 symbols through a crash", header, [[name, *each.values()] for name, each in results.items()])
    table("A lone alert", ["Seconds from its tick to the phone"], [[f"{asyncio.run(lone()):.1f}"]])
    header = ["Longest wait before, ms", "While adding, ms", "Ratio", "Seconds until all are live"]
    table("50 symbols added to 300", header, [asyncio.run(added())])
