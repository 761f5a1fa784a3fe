"""The dashboard's routes. Browsers poll, so a slow one is never waited for and nothing queues up for it."""

import os
import time
import uuid
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from omslr_connectors.secrets import remember

from ..errors import UsageError
from ..live.overview import feed_health, symbol_row
from ..live.run import LiveRun
from ..monitor.track import Track
from ..report import Record
from ..trends.choose import choose_k
from .guard import TOKEN_VARIABLE, guard, is_loopback
from .metrics import RunCollector

KEPT_EVENTS = 5000
_KEPT_FOR_A_SYMBOL = 100
_SYMBOLS_SHARE = 0.01  # Of the time, at most, goes into listing symbols: the list is reused meanwhile.
_STATIC = Path(__file__).with_name("static")


def _json(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def _refuse(kind: Any, message: str) -> Any:
    return kind(text=msgspec.json.encode({"error": message}).decode(), content_type="application/json")


def _whole(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise _refuse(web.HTTPBadRequest, f"{name} must be a whole number")
    return int(text)


class Dashboard:
    def __init__(self, run: LiveRun) -> None:
        self._run, self._metrics = run, RunCollector(run)
        self._identity = uuid.uuid4().hex  # Tells a page that the server has restarted.
        self._events: deque[Record] = deque(maxlen=KEPT_EVENTS)
        self._by_symbol: dict[str, deque[Record]] = {}
        self._rows, self._rows_expire = msgspec.Raw(b"[]"), 0.0
        if run.recorder:
            self._remember(run.recorder.journal.recent_events(KEPT_EVENTS))
        run.listeners.append(self._remember)

    def _remember(self, records: list[Record]) -> None:
        for record in records:
            self._events.append(record | {"seq": self._events[-1]["seq"] + 1 if self._events else 1})
            if record["event"] != "status" and record.get("every") in (None, self._run.pipeline.settings.every):
                self._by_symbol.setdefault(record["symbol"], deque(maxlen=_KEPT_FOR_A_SYMBOL)).append(record)

    def routes(self) -> list[Any]:
        spec = find_spec("uplot")  # Not imported: that would load IPython.
        assert spec is not None and spec.origin is not None
        library = Path(spec.origin).with_name("static")
        files = {
            f"/{path.name}": path for path in (*_STATIC.iterdir(), library / "uPlot.iife.js", library / "uPlot.min.css")
        }
        files["/"] = _STATIC / "index.html"

        async def file(request: web.Request) -> web.FileResponse:
            return web.FileResponse(files[request.path])

        api = {name: getattr(self, f"_{name}") for name in ("symbols", "segmentation", "chart", "account")}
        return [
            *(web.get(route, file) for route in files),
            *(web.get(f"/api/{name}", handler) for name, handler in api.items()),
            web.get("/api/events", self._recent_events),
            web.get("/healthz", self._health),
            web.get("/metrics", self._prometheus),
        ]

    def _feed(self) -> str:
        return feed_health(self._run)

    async def _health(self, _: web.Request) -> web.Response:
        return _json({"feed": self._feed()}, 200 if self._feed() == "live" else 503)

    async def _prometheus(self, _: web.Request) -> web.Response:
        return web.Response(
            body=self._metrics.text(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def _symbols(self, _: web.Request) -> web.Response:
        run, began = self._run, time.monotonic()
        if began >= self._rows_expire:
            self._rows = msgspec.Raw(
                msgspec.json.encode([symbol_row(run, track) for track in run.pipeline.tracks.values()])
            )
            self._rows_expire = began + (time.monotonic() - began) / _SYMBOLS_SHARE
        about = {"run": self._identity, "feed": self._feed(), "paper": run.pipeline.trader is not None}
        return _json(about | {"counts": run.counts(), "symbols": self._rows})

    def _track(self, request: web.Request) -> Track:
        track = self._run.pipeline.tracks.get(request.query.get("symbol", ""))
        if track is None:
            raise _refuse(web.HTTPNotFound, "give ?symbol= one of those in /api/symbols")
        return track

    async def _segmentation(self, request: web.Request) -> web.Response:
        track = self._track(request)
        try:
            if "k" not in request.query and (records := track.segments(None)):
                return _json(records[0])
            fit = track.detector.engine.segmentation(_whole(request, "k", 1))
        except UsageError as error:
            raise _refuse(web.HTTPBadRequest, str(error)) from None
        return _json(track.record_of(fit))

    async def _chart(self, request: web.Request) -> web.Response:
        """With every k's partition, so that the slider needs no request."""
        track = self._track(request)
        engine = track.detector.engine
        prices, curve = engine.prices, engine.sse_curve()
        return _json(
            {
                "symbol": track.symbol,
                "start": engine.start,
                "log": self._run.pipeline.settings.log,
                "values": prices.tolist(),
                "times": [time and time // 10**6 for time in track.detector.times],
                "sse": curve.tolist(),
                "auto_k": choose_k(track.scanner.window),
                "partitions": [track.scanner.window.segments(k) for k in range(1, len(curve) + 1)],
                "events": list(self._by_symbol.get(track.symbol, ())),
            }
        )

    async def _recent_events(self, request: web.Request) -> web.Response:
        after, symbol = _whole(request, "after", 0), request.query.get("symbol")
        newest = (
            event for event in reversed(self._events) if event["seq"] > after and symbol in (None, event["symbol"])
        )
        return _json({"run": self._identity, "events": list(islice(newest, _whole(request, "limit", 200)))[::-1]})

    async def _account(self, _: web.Request) -> web.Response:
        trader = self._run.pipeline.trader
        if trader is None:
            raise _refuse(web.HTTPNotFound, "this run does not trade; start it with --paper")
        return _json(trader.account() | trader.performance.figures() | {"curve": trader.performance.curve.outline[::4]})


def parse_address(address: str) -> tuple[str, int, str | None]:
    """Host, port and token from `PORT` or `HOST:PORT`."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise UsageError(f"--dashboard takes PORT or HOST:PORT, with a port up to 65535, not {address!r}")
    host, token = host.strip("[]") or "127.0.0.1", os.environ.get(TOKEN_VARIABLE) or None
    if not is_loopback(host) and token is None:
        raise UsageError(f"a dashboard on {host} is open to other machines; set {TOKEN_VARIABLE} to a long random text")
    return host, int(port), token and remember(token)


@asynccontextmanager
async def serve_dashboard(run: LiveRun, address: str) -> AsyncIterator[str]:
    """Gives the page's address."""
    host, port, token = parse_address(address)
    app = web.Application(middlewares=[guard(token, is_loopback(host))])
    app.add_routes(Dashboard(run).routes())
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.3)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise UsageError(
                f"cannot serve the dashboard on {host}:{port} ({error.strerror}); choose another port"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
