"""The dashboard's routes. Browsers poll, so a slow one is never waited for and nothing queues up for it."""

import os
import time
import uuid
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from itertools import islice
from typing import Any

import msgspec
from aiohttp import web
from omslr_connectors.secrets import remember

from ..errors import UsageError
from ..live.overview import feed_health, symbol_row
from ..live.run import LiveRun
from ..monitor.symbol_state import SymbolState
from ..monitor.timeframe import Timeframe
from ..report import Record
from ..report.page import STATIC, chart_library
from ..state.journal import Journal
from ..trading.statement import open_positions
from .charts import MOST_POINTS, ChartData
from .guard import TOKEN_VARIABLE, guard, is_loopback
from .metrics import RunCollector

KEPT_EVENTS = 5000
_KEPT_FILLS = 100
_SHARE_OF_TIME, _LONGEST_REUSE = 0.01, 10.0


def _json(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def _refuse(kind: Any, message: str) -> Any:
    return kind(text=msgspec.json.encode({"error": message}).decode(), content_type="application/json")


def _whole(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise _refuse(web.HTTPBadRequest, f"{name} must be a whole number")
    return int(text)


class _Rationed:
    """An answer that is reused for long enough that making it takes only a small share of the feed's time."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._expires, self._text = make, 0.0, msgspec.Raw()

    def __call__(self) -> msgspec.Raw:
        if (began := time.monotonic()) >= self._expires:
            self._text = msgspec.Raw(msgspec.json.encode(self._make()))
            self._expires = began + min((time.monotonic() - began) / _SHARE_OF_TIME, _LONGEST_REUSE)
        return self._text


class Dashboard:
    """With a `stored` journal, it shows a run that is not running."""

    def __init__(self, run: LiveRun, stored: Journal | None = None) -> None:
        assert run.charts is not None
        journal = run.recorder.journal if run.recorder else stored
        self._run, self._metrics, self._is_stored = run, RunCollector(run), stored is not None
        self._identity = uuid.uuid4().hex  # Tells a page that the server has restarted.
        self._charts = ChartData(run.charts, journal)
        self._events: deque[Record] = deque(maxlen=KEPT_EVENTS)
        self._fills: deque[Record] = deque(maxlen=_KEPT_FILLS)
        self._rows = {name: _Rationed(partial(self._list, each)) for name, each in run.pipeline.timeframes.items()}
        self._statement = _Rationed(self._make_statement)
        if journal:
            self._remember(journal.recent_events(KEPT_EVENTS))
        run.listeners.append(self._remember)

    def _remember(self, records: list[Record]) -> None:
        for record in records:
            self._events.append(record | {"seq": self._events[-1]["seq"] + 1 if self._events else 1})
            self._charts.remember(record)
            if record["event"] == "fill":
                self._fills.append(record)

    def routes(self) -> list[Any]:
        files = {f"/{path.name}": path for path in (*STATIC.iterdir(), chart_library())} | {"/": STATIC / "index.html"}

        async def file(request: web.Request) -> web.FileResponse:
            return web.FileResponse(files[request.path])

        api = {name: getattr(self, f"_{name}") for name in ("symbols", "segmentation", "chart", "page", "account")}
        return [
            *(web.get(route, file) for route in files),
            *(web.get(f"/api/{name}", handler) for name, handler in api.items()),
            web.get("/api/events", self._recent_events),
            web.get("/healthz", self._health),
            web.get("/metrics", self._prometheus),
        ]

    def _feed(self) -> str:
        return "stored" if self._is_stored else feed_health(self._run)

    async def _health(self, _: web.Request) -> web.Response:
        return _json({"feed": self._feed()}, 200 if self._feed() in ("live", "stored") else 503)

    async def _prometheus(self, _: web.Request) -> web.Response:
        return web.Response(
            body=self._metrics.text(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    def _list(self, timeframe: Timeframe) -> list[Record]:
        health = {"health": "stored"} if self._is_stored else {}
        return [symbol_row(self._run, state) | health for state in timeframe.symbols.values()]

    async def _symbols(self, request: web.Request) -> web.Response:
        pipeline = self._run.pipeline
        about = {"run": self._identity, "feed": self._feed(), "paper": pipeline.trader is not None}
        rows = self._rows[self._timeframe(request).name]()
        return _json(about | {"timeframes": list(pipeline.timeframes), "counts": self._run.counts(), "symbols": rows})

    def _timeframe(self, request: web.Request) -> Timeframe:
        pipeline = self._run.pipeline
        if (timeframe := pipeline.timeframes.get(request.query.get("every", pipeline.name))) is None:
            raise _refuse(web.HTTPNotFound, f"give ?every= one of {', '.join(pipeline.timeframes)}")
        return timeframe

    def _state(self, request: web.Request) -> SymbolState:
        state = self._timeframe(request).symbols.get(request.query.get("symbol", ""))
        if state is None:
            raise _refuse(web.HTTPNotFound, "give ?symbol= one of those in /api/symbols")
        return state

    async def _segmentation(self, request: web.Request) -> web.Response:
        state = self._state(request)
        try:
            if "k" not in request.query and (records := state.segments(None)):
                return _json(records[0])
            fit = state.detector.engine.segmentation(_whole(request, "k", 1))
        except UsageError as error:
            raise _refuse(web.HTTPBadRequest, str(error)) from None
        return _json(state.record_of(fit))

    async def _chart(self, request: web.Request) -> web.Response:
        return _json(self._charts.newest(self._state(request), with_stored="stored" in request.query))

    async def _page(self, request: web.Request) -> web.Response:
        start, stop = _whole(request, "start", 0), _whole(request, "stop", 0)
        if not 0 <= stop - start <= MOST_POINTS:
            raise _refuse(web.HTTPBadRequest, f"stop must be 0 to {MOST_POINTS:,} points after start")
        return _json(self._charts.page(self._state(request), start, stop))

    async def _recent_events(self, request: web.Request) -> web.Response:
        after, symbol = _whole(request, "after", 0), request.query.get("symbol")
        newest = (
            event for event in reversed(self._events) if event["seq"] > after and symbol in (None, event["symbol"])
        )
        return _json({"run": self._identity, "events": list(islice(newest, _whole(request, "limit", 200)))[::-1]})

    async def _account(self, _: web.Request) -> web.Response:
        if self._run.pipeline.trader is None:
            raise _refuse(web.HTTPNotFound, "this run does not trade; start it with --paper")
        return _json(self._statement())

    def _make_statement(self) -> Record:
        trader = self._run.pipeline.trader
        assert trader is not None
        account, performance = trader.account(), trader.performance
        curves = {"curve": [row[:2] for row in performance.curve.outline[::4]], "outline": performance.outline()}
        lists = {"open_positions": open_positions(trader.desk), "fills": list(self._fills)}
        return account | performance.figures() | curves | lists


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
async def serve_dashboard(run: LiveRun, address: str, stored: Journal | None = None) -> AsyncIterator[str]:
    """Gives the page's address."""
    host, port, token = parse_address(address)
    app = web.Application(middlewares=[guard(token, is_loopback(host))])
    app.add_routes(Dashboard(run, stored).routes())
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
