"""What the page can show: a run, a state folder, or a group. The server reads them all the same way."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..live.overview import feed_health, symbol_row
from ..live.run import LiveRun
from ..monitor.pipeline import Pipeline
from ..monitor.standing import standing_row
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..state.charting import Charts
from ..state.folder import as_it_ended, resting_trader
from ..state.journal import Journal
from ..trading.trader import PaperTrader

if TYPE_CHECKING:
    from ..group.collector import Collector
    from ..group.worker import Worker

Listener = Callable[[list[Record]], None]


class Monitored:
    """All that `/healthz` and `/metrics` need."""

    def feed(self) -> str:
        raise NotImplementedError

    def counts(self) -> dict[str, int]:
        raise NotImplementedError

    def measures(self) -> dict[str, Any]:
        """By their names in `metrics.MEANINGS`."""
        raise NotImplementedError


class DataSource(Monitored):
    timeframes: list[str]
    journal: Journal | None = None
    trader: PaperTrader | None = None

    def about(self) -> Record:
        return {}

    def rows(self, timeframe: str) -> list[Record]:
        raise NotImplementedError

    async def chart_of(self, timeframe: str, symbol: str) -> tuple[SymbolState, Charts] | None:
        raise NotImplementedError

    def listen(self, listener: Listener) -> None:
        """To its events."""


class _OfPipeline(DataSource):
    def __init__(self, pipeline: Pipeline, charts: Charts) -> None:
        self._pipeline, self._charts, self.timeframes, self.trader = (
            pipeline,
            charts,
            list(pipeline.timeframes),
            pipeline.trader,
        )

    async def chart_of(self, timeframe: str, symbol: str) -> tuple[SymbolState, Charts] | None:
        state = self._pipeline.timeframes[timeframe].symbols.get(symbol)
        return (state, self._charts) if state else None


class Running(_OfPipeline):
    def __init__(self, run: LiveRun, is_replay: bool = False) -> None:
        assert run.charts is not None
        super().__init__(run.pipeline, run.charts)
        self._run, self._is_replay = run, is_replay
        self.journal = run.recorder.journal if run.recorder else None

    def feed(self) -> str:
        return "ended" if self._run.has_ended else feed_health(self._run)

    def counts(self) -> dict[str, int]:
        return self._run.counts()

    def measures(self) -> dict[str, Any]:
        run = self._run
        return {
            "reconnects": run.tally["reconnects"],
            "connected": run.is_connected,
            "symbols": len(run.pipeline.symbols),
            "stale_symbols": len(run.stale),
            "dropping_symbols": len(run.drops.dropping),
            "lag_seconds": math.nan if run.lag is None else run.lag,
            "notifications_waiting": run.notifier.waiting if run.notifier else 0,
        }

    def about(self) -> Record:
        return {"replay": True} if self._is_replay else {}

    def rows(self, timeframe: str) -> list[Record]:
        return [symbol_row(self._run, state) for state in self._pipeline.timeframes[timeframe].symbols.values()]

    def listen(self, listener: Listener) -> None:
        self._run.listeners.append(listener)


class Stored(_OfPipeline):
    def __init__(self, journal: Journal) -> None:
        super().__init__(pipeline := as_it_ended(journal), Charts.to_look_at(pipeline, journal))
        self.journal, self.trader = journal, pipeline.trader or resting_trader(journal, pipeline)
        self._counts = dict.fromkeys(("duplicates", "rejected", "late", "ignored"), 0)
        self._counts |= {"ticks": journal.last_tick - journal.first_tick, "alerts": journal.count_events("trend")}

    def feed(self) -> str:
        return "stored"

    def counts(self) -> dict[str, int]:
        return self._counts

    def measures(self) -> dict[str, Any]:
        idle = dict.fromkeys(
            ("reconnects", "connected", "stale_symbols", "dropping_symbols", "notifications_waiting"), 0
        )
        return idle | {"symbols": len(self._pipeline.symbols), "lag_seconds": math.nan}

    def about(self) -> Record:
        return {"account_rests": True} if self.trader and not self._pipeline.trader else {}

    def rows(self, timeframe: str) -> list[Record]:
        held = (
            {symbol: bot.holding.position for symbol, bot in self.trader.account.bots.items()} if self.trader else None
        )
        rows = (
            standing_row(state) | {"health": "stored"}
            for state in self._pipeline.timeframes[timeframe].symbols.values()
        )
        return [row | ({} if held is None else {"position": held.get(row["symbol"], 0.0)}) for row in rows]


class Collected(DataSource):
    def __init__(self, collector: "Collector") -> None:
        self._collector, self._standings = collector, collector.standings
        self.timeframes = self._standings.timeframes

    def feed(self) -> str:
        return self._collector.feed

    def counts(self) -> dict[str, int]:
        return self._collector.counts()

    def measures(self) -> dict[str, Any]:
        workers, notifier = self._standings.workers(), self._collector.notifier
        return {
            "connected": self.feed() == "live",
            "symbols": len(self._standings),
            "workers": sum(bool(each["worker"]) for each in workers),
            "lag_messages": {name: each["lag"] for name, each in self._standings.partitions.items()},
            "notifications_waiting": notifier.waiting if notifier else 0,
        }

    def about(self) -> Record:
        return {"workers": self._standings.workers()}

    def rows(self, timeframe: str) -> list[Record]:
        return [row | {"health": self._collector.health(name)} for name, row in self._standings.rows[timeframe].items()]

    async def chart_of(self, timeframe: str, symbol: str) -> tuple[SymbolState, Charts] | None:
        if symbol not in self._standings.homes:
            return None
        shard, charts = await self._standings.chart_of(symbol)
        state = shard.pipeline.timeframes[timeframe].symbols.get(symbol)
        return (state, charts) if state else None

    def listen(self, listener: Listener) -> None:
        self._collector.listeners.append(listener)
        self._collector.recallers.append(listener)


class Working(Monitored):
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker

    def feed(self) -> str:
        return self._worker.feed

    def counts(self) -> dict[str, int]:
        return dict(self._worker.counts)

    def measures(self) -> dict[str, Any]:
        lags = dict(self._worker.lags)
        return {
            "connected": self.feed() == "live",
            "symbols": self._worker.symbols,
            "partitions": len(lags),
            "lag_messages": lags,
        }
