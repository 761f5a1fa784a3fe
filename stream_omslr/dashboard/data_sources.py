"""What the page can show: a run, a state folder, or a group. The server reads them all the same way."""

import math
import time
from typing import TYPE_CHECKING

import msgspec
from omslr_connectors.times import format_time

from ..conditions.asking import Question
from ..errors import UsageError
from ..live.audience import Listener
from ..live.run import LiveRun
from ..monitor.pipeline import Pipeline
from ..monitor.symbol_row import row_of
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..state.charting import Charts
from ..state.folder import as_it_ended, resting_trader
from ..state.journal import Journal
from ..trading.trader import PaperTrader

if TYPE_CHECKING:
    from ..group.collector import Collector
    from ..group.worker import Worker

Measures = dict[str, float | dict[str, int]]  # One number, or one for each partition.


class Monitored:
    """All that `/healthz` and `/metrics` need."""

    def feed(self) -> str:
        raise NotImplementedError

    def counts(self) -> dict[str, int]:
        raise NotImplementedError

    def measures(self) -> Measures:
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

    def unseen(self) -> list[str]:
        """The symbols that are listed, and have had no price."""
        return []

    def question(self, condition: str) -> tuple[Question, list[str]]:
        """With the symbols to ask it of."""
        raise UsageError("a collector holds no prices to try a condition on; give the workers an --alert")

    def listen(self, listener: Listener) -> None:
        """To its events."""


class _OfPipeline(DataSource):
    def __init__(self, pipeline: Pipeline, charts: Charts) -> None:
        self._pipeline = pipeline
        self._charts = charts
        self.timeframes = list(pipeline.timeframes)
        self.trader = pipeline.trader

    async def chart_of(self, timeframe: str, symbol: str) -> tuple[SymbolState, Charts] | None:
        state = self._pipeline.timeframes[timeframe].symbols.get(symbol)
        return (state, self._charts) if state else None

    def question(self, condition: str) -> tuple[Question, list[str]]:
        settings = self._pipeline.run_settings
        return Question(condition, settings.timeframes, settings.alerts.params), list(self._pipeline.symbols)

    def health_of(self, symbol: str) -> str:
        raise NotImplementedError

    def rows(self, timeframe: str) -> list[Record]:
        return [self._row(state) for state in self._pipeline.timeframes[timeframe].symbols.values()]

    def _row(self, state: SymbolState) -> Record:
        row = row_of(state).for_page() | {"health": self.health_of(state.symbol)}
        if self.trader:
            bot = self.trader.account.bots.get(state.symbol)
            row["position"] = bot.holding.position if bot else 0.0
        return row


class Running(_OfPipeline):
    def __init__(self, run: LiveRun, is_replay: bool = False) -> None:
        assert run.charts is not None
        super().__init__(run.pipeline, run.charts)
        self._run = run
        self._is_replay = is_replay
        self._began = format_time(time.time_ns())
        self.journal = run.recorder.journal if run.recorder else None

    def feed(self) -> str:
        return "ended" if self._run.has_ended else self._run.core.health.of_feed()

    def counts(self) -> dict[str, int]:
        return self._run.counts()

    def measures(self) -> Measures:
        run = self._run
        health = run.core.health
        return {
            "reconnects": health.reconnects,
            "connected": health.is_connected,
            "symbols": len(run.pipeline.symbols),
            "stale_symbols": len(run.pipeline.stale),
            "dropping_symbols": len(health.drops.dropping),
            "lag_seconds": math.nan if health.lag is None else health.lag,
            "notifications_waiting": run.notifier.waiting if run.notifier else 0,
        }

    def about(self) -> Record:
        return {"replay": True} if self._is_replay else {"counted_since": self._began}

    def unseen(self) -> list[str]:
        return [symbol for symbol in self._run.core.watchlist.symbols if symbol not in self._run.pipeline.symbols]

    def health_of(self, symbol: str) -> str:
        return self._run.core.health.of_symbol(symbol)

    def listen(self, listener: Listener) -> None:
        self._run.audience.listeners.append(listener)


class Stored(_OfPipeline):
    def __init__(self, journal: Journal) -> None:
        super().__init__(pipeline := as_it_ended(journal), Charts.to_look_at(pipeline, journal))
        self.journal = journal
        self.trader = pipeline.trader or resting_trader(journal, pipeline)
        self._counts = dict.fromkeys(("duplicates", "rejected", "late", "ignored"), 0)
        self._counts |= {"ticks": journal.last_tick - journal.first_tick, "alerts": journal.count_events("trend")}

    def feed(self) -> str:
        return "stored"

    def counts(self) -> dict[str, int]:
        return self._counts

    def measures(self) -> Measures:
        idle: Measures = dict.fromkeys(
            ("reconnects", "connected", "stale_symbols", "dropping_symbols", "notifications_waiting"), 0
        )
        return idle | {"symbols": len(self._pipeline.symbols), "lag_seconds": math.nan}

    def about(self) -> Record:
        return {"account_rests": True} if self.trader and not self._pipeline.trader else {}

    def health_of(self, symbol: str) -> str:
        return "stored"


class Collected(DataSource):
    def __init__(self, collector: "Collector") -> None:
        self._collector = collector
        self._collection = collector.collection
        self._status = collector.collection.status
        self.timeframes = list(self._status.rows)

    def feed(self) -> str:
        return self._collector.feed

    def counts(self) -> dict[str, int]:
        """With those of earlier runs, as the page's list of alerts has them."""
        return self._collector.counts() | {"alerts": self._collector.alerts_in_all}

    def measures(self) -> Measures:
        workers = self._collector.workers()
        notifier = self._collector.notifier
        return {
            "connected": self.feed() == "live",
            "symbols": len(self._status.homes),
            "workers": sum(bool(each.worker) for each in workers),
            "lag_messages": {name: self._status.lag_of(name) for each in workers for name in each.partitions},
            "notifications_waiting": notifier.waiting if notifier else 0,
        }

    def about(self) -> Record:
        workers = msgspec.to_builtins(self._collector.workers())
        return {"workers": workers, "is_broker_away": bool(self._collection.watchlist.broker_trouble)}

    def unseen(self) -> list[str]:
        return [symbol for symbol in self._collection.watchlist.listed if symbol not in self._status.homes]

    def rows(self, timeframe: str) -> list[Record]:
        rows = self._status.rows[timeframe].values()
        return [row.for_page() | {"health": self._collection.health_of(row.symbol)} for row in rows]

    async def chart_of(self, timeframe: str, symbol: str) -> tuple[SymbolState, Charts] | None:
        if symbol not in self._status.homes:
            return None
        followed = await self._collector.charts.follow(symbol)
        state = followed.state(timeframe, symbol)
        return (state, followed.charts) if state else None

    def listen(self, listener: Listener) -> None:
        self._collection.audience.listeners.append(listener)
        self._collector.recallers.append(listener)


class Working(Monitored):
    def __init__(self, worker: "Worker") -> None:
        self._worker = worker

    def feed(self) -> str:
        return self._worker.feed

    def counts(self) -> dict[str, int]:
        return dict(self._worker.counts)

    def measures(self) -> Measures:
        lags = dict(self._worker.lags)
        return {
            "connected": self.feed() == "live",
            "symbols": self._worker.symbols,
            "partitions": len(lags),
            "lag_messages": lags,
        }
