"""The dashboard's routes. Browsers poll, so a slow one is never waited for and nothing queues up for it."""

import asyncio
import os
import time
import uuid
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import msgspec
from aiohttp import web
from omslr_connectors.model import FeedError
from omslr_connectors.secrets import remember
from omslr_connectors.times import parse_time

from ..errors import RunError, UsageError
from ..monitor.events import SHOWN
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..report.page import STATIC, chart_library
from ..state.charting import Charts
from ..trading.statement import open_positions, waiting_orders
from .charts import MOST_FITTED, MOST_POINTS, ChartData, fitted_lines
from .data_sources import DataSource, Monitored
from .events import EventLog
from .guard import TOKEN_VARIABLE, guard, is_loopback
from .metrics import Metrics

_KEPT_FILLS = 100
_MOST_EVENTS = 5000
_SHARE_OF_TIME = 0.01
_LONGEST_REUSE = 10.0
_LONGEST_TURN = 0.005


def _json(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def _refuse(kind: Any, message: str) -> Any:
    return kind(text=msgspec.json.encode({"error": message}).decode(), content_type="application/json")


def _whole(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise _refuse(web.HTTPBadRequest, f"{name} must be a whole number")
    return int(text)


def _stretch(request: web.Request, most: int) -> tuple[int, int]:
    start = _whole(request, "start", 0)
    stop = _whole(request, "stop", 0)
    if not 0 <= stop - start <= most:
        raise _refuse(web.HTTPBadRequest, f"stop must be 0 to {most:,} points after start")
    return start, stop


class _Rationed:
    """An answer that is reused for long enough that making it takes only a small share of the feed's time."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._expires = 0.0
        self._text = msgspec.Raw()
        self.edition = 0

    def __call__(self) -> msgspec.Raw:
        if (began := time.monotonic()) >= self._expires:
            spent = time.thread_time()
            self._text, self.edition = msgspec.Raw(msgspec.json.encode(self._make())), self.edition + 1
            self._expires = began + min((time.thread_time() - spent) / _SHARE_OF_TIME, _LONGEST_REUSE)
        return self._text


class Probes:
    """`/healthz` and `/metrics`."""

    def __init__(self, source: Monitored) -> None:
        self._feed = source.feed
        self._metrics = Metrics(source)

    def routes(self) -> list[Any]:
        return [web.get("/healthz", self._health), web.get("/metrics", self._prometheus)]

    async def _health(self, _: web.Request) -> web.Response:
        return _json({"feed": self._feed()}, 200 if self._feed() in ("live", "stored", "ended") else 503)

    async def _prometheus(self, _: web.Request) -> web.Response:
        return web.Response(
            body=self._metrics.text(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )


class Dashboard:
    def __init__(self, source: DataSource) -> None:
        # That tells a page that the server has restarted.
        self._source = source
        self._identity = uuid.uuid4().hex
        self._log = EventLog(source.journal, source.feed() != "stored")
        self._rows = {name: _Rationed(partial(source.rows, name)) for name in source.timeframes}
        self._statement = _Rationed(self._make_statement)
        self._fitting = asyncio.Lock()
        self._asking = asyncio.Lock()
        self._fills: deque[Record] = deque(maxlen=_KEPT_FILLS)
        self._fills_until = 0
        source.listen(self._log.add)

    def routes(self) -> list[Any]:
        files = {f"/{path.name}": path for path in (*STATIC.iterdir(), chart_library())} | {"/": STATIC / "index.html"}

        async def file(request: web.Request) -> web.FileResponse:
            return web.FileResponse(files[request.path])

        api = "symbols", "segmentation", "chart", "page", "place", "lines", "events", "account", "where"
        return [
            *(web.get(route, file) for route in files),
            *(web.get(f"/api/{each}", getattr(self, f"_{each}")) for each in api),
        ]

    async def _symbols(self, request: web.Request) -> web.Response:
        """The page says which edition of the rows it has, since a thousand of them take long to send and read."""
        source = self._source
        rationed = self._rows[name := self._timeframe(request)]
        rows = rationed()
        edition = f"{self._identity}/{name}/{rationed.edition}"
        about = {"run": self._identity, "feed": source.feed(), "paper": source.trader is not None, **source.about()}
        about |= {"timeframes": source.timeframes, "counts": source.counts(), "edition": edition}
        about["unseen"] = source.unseen()
        return _json(about if request.query.get("edition") == edition else about | {"symbols": rows})

    def _timeframe(self, request: web.Request) -> str:
        names = self._source.timeframes
        if (name := request.query.get("every", names[0])) not in names:
            raise _refuse(web.HTTPNotFound, f"give ?every= one of {', '.join(names)}")
        return name

    async def _data(self, request: web.Request) -> ChartData:
        source = self._source
        try:
            found = await source.chart_of(self._timeframe(request), request.query.get("symbol", ""))
        except (FeedError, RunError) as error:
            raise _refuse(web.HTTPServiceUnavailable, str(error)) from None
        if found is None:
            raise _refuse(web.HTTPNotFound, "give ?symbol= one of those in /api/symbols")
        return self._chart_data(*found)

    def _chart_data(self, state: SymbolState, charts: Charts) -> ChartData:
        return ChartData(state, charts, self._source.timeframes, self._log, self._source.journal)

    async def _segmentation(self, request: web.Request) -> web.Response:
        state = (await self._data(request)).state
        try:
            if "k" not in request.query and (records := state.segments(None)):
                return _json(records[0])
            fit = state.detector.engine.segmentation(_whole(request, "k", 1))
        except UsageError as error:
            raise _refuse(web.HTTPBadRequest, str(error)) from None
        return _json(state.record_of(fit))

    async def _chart(self, request: web.Request) -> web.Response:
        return _json((await self._data(request)).newest(with_stored="stored" in request.query))

    async def _page(self, request: web.Request) -> web.Response:
        stretch = _stretch(request, MOST_POINTS)
        return _json((await self._data(request)).page(*stretch))

    async def _place(self, request: web.Request) -> web.Response:
        try:
            moment = parse_time(request.query["time"]) if "time" in request.query else None
        except ValueError:
            raise _refuse(web.HTTPBadRequest, "time must be as an event has it") from None
        index = (await self._data(request)).place(_whole(request, "index", 0), moment, "trade" in request.query)
        return _json({"index": index})

    async def _lines(self, request: web.Request) -> web.Response:
        """One fit at a time, off the feed's thread, with a rest after each that is as long as it was."""
        stretch = _stretch(request, MOST_FITTED)
        k = _whole(request, "k", 0)
        async with self._fitting:
            data = await self._data(request)
            began = time.monotonic()
            if k > (most := data.state.scanner.window.max_segments):
                raise _refuse(web.HTTPBadRequest, f"k must be at most {most}")
            answer = await asyncio.to_thread(fitted_lines, *data.values(*stretch), k, most, "meet" in request.query)
            await asyncio.sleep(min(time.monotonic() - began, 0.2))
        return _json(answer)

    async def _where(self, request: web.Request) -> web.Response:
        """One question at a time, with rests that leave the feed half of its time."""
        try:
            question, symbols = self._source.question(request.query.get("condition", ""))
        except UsageError as error:
            raise _refuse(web.HTTPBadRequest, str(error)) from None
        hits = {}
        async with self._asking:
            rested = time.monotonic()
            for symbol in symbols:
                found = [await self._source.chart_of(name, symbol) for name in self._source.timeframes]
                charts = [self._chart_data(*each) for each in found if each]
                why = question.answer(symbol, [each.held_bars() for each in charts]) if all(found) else None
                if why and why.holds:
                    hits[symbol] = why.words("bar" if charts[0].state.scanner.every else "point")
                if (spent := time.monotonic() - rested) > _LONGEST_TURN:
                    await asyncio.sleep(spent)
                    rested = time.monotonic()
        return _json({"hits": hits})

    async def _events(self, request: web.Request) -> web.Response:
        kinds = request.query["kinds"].split(",") if "kinds" in request.query else SHOWN
        if not set(kinds) <= set(SHOWN):
            raise _refuse(web.HTTPBadRequest, f"kinds takes some of {','.join(SHOWN)}")
        bounds = _whole(request, "after", 0), _whole(request, "before", 10**18 - 1)
        most = min(_whole(request, "limit", 200), _MOST_EVENTS)
        symbol = request.query.get("symbol")
        events = self._log.newest(most, set(kinds), symbol, *bounds)
        return _json({"run": self._identity, "events": events, "last": self._log.last})

    async def _account(self, _: web.Request) -> web.Response:
        if self._source.trader is None:
            raise _refuse(web.HTTPNotFound, "this run does not trade; start it with --paper")
        return _json(self._statement())

    def _make_statement(self) -> Record:
        trader = self._source.trader
        assert trader is not None
        for fill in self._log.newest(_KEPT_FILLS, ["fill"], after=self._fills_until):
            self._fills.append({name: value for name, value in fill.items() if name != "seq"})
        account = trader.balance()
        performance = trader.performance
        self._fills_until = self._log.last
        curves = {"curve": [row[:2] for row in performance.curve.outline[::4]]} | performance.outline()
        lists = {
            "open_positions": open_positions(trader.account.desk),
            "waiting_orders": waiting_orders(trader.account.desk),
        }
        return account | performance.figures() | curves | lists | {"fills": list(self._fills)}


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
async def serve_dashboard(source: Monitored, address: str) -> AsyncIterator[str]:
    """Gives the address. There is a page only where there is a whole source."""
    host, port, token = parse_address(address)
    app = web.Application(middlewares=[guard(token, is_loopback(host))])
    app.add_routes([*Probes(source).routes(), *(Dashboard(source).routes() if isinstance(source, DataSource) else ())])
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
