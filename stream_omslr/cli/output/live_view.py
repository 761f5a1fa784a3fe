"""A live run on the terminal, or in a pipe."""

import asyncio
import gc
import heapq
import sys
from contextlib import suppress

from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...live.watching import Watcher
from ...monitor.symbol_row import pace, row_of
from ...monitor.symbol_state import SymbolState
from ...report import Record
from ...report.wording import ARROWS, line_text, name_of, price_text
from .printing import STYLES, Output
from .tables import make_table

_REFRESH_SECONDS = 0.5
_SEGMENTS_SHOWN = 5


class LiveView:
    def __init__(self, watcher: Watcher, output: Output, k: int | None = None, segments_every: float = 0.0) -> None:
        self.address: str | None = None  # The dashboard's, which stays in sight under the table.
        self._watcher = watcher
        self._run = watcher.run
        self._output = output
        self._k = k
        self._segments_every = segments_every
        self._run.audience.listeners.append(self._print)

    def _print(self, records: list[Record]) -> None:
        self._output.write(records if self._output.as_json else map(self._run.core.arrivals.timed, records))

    async def show(self, stop: asyncio.Event) -> None:
        """Run to the end, showing events as they come."""
        gc.freeze()  # The libraries' many objects would make every full collection a visible pause.
        is_table = self._output.stream.isatty() and not self._output.as_json
        side = asyncio.create_task(self._keep_table() if is_table else self._keep_printing())
        try:
            await self._watcher.follow(stop)
        finally:
            side.cancel()
            with suppress(asyncio.CancelledError):
                await side

    async def _keep_printing(self) -> None:
        printed: dict[SymbolState, int] = {}
        while self._segments_every:
            await asyncio.sleep(self._segments_every)
            for state in list(self._run.core.watchlist.states()):
                if printed.get(state) != state.clock.points and not self._run.audience.screen.is_behind:
                    printed[state] = state.clock.points
                    self._output.write(self._segments(state))
                    await asyncio.sleep(0)

    async def _keep_table(self) -> None:
        with Live(
            console=self._output.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stderr.isatty(),
            redirect_stderr=sys.stderr.isatty(),
        ) as live:
            while True:
                if not self._run.audience.screen.is_behind:
                    live.update(self._table(), refresh=True)
                await asyncio.sleep(_REFRESH_SECONDS)

    def _table(self) -> Table:
        states = list(self._run.core.watchlist.states())
        room = max(self._output.console.height // 2 - 3, 4)
        has_lines = any(state.scanner.fitter for state in states)
        header = ["Symbol", "Last", "Trend", "Age", "Line", "Feed", "Segments (points)"]
        if not has_lines:
            header.remove("Line")
        table = make_table(
            "", header, (self._cells(each, has_lines) for each in heapq.nlargest(room, states, key=pace))
        )
        more = f"; {len(states) - room:,} more rows on --dashboard" if len(states) > room else ""
        page = f"\nDashboard: {self.address}" if self.address else ""
        table.caption = Text(f"{self._run.counts()['ticks']:,} ticks{more}. Ctrl-C stops.{page}")
        return table

    def _cells(self, state: SymbolState, has_lines: bool) -> list[Text | str]:
        row = row_of(state)
        record = row.for_page()
        trend = Text(f"{ARROWS[row.trend]} {row.trend}", STYLES[row.trend]) if row.trend else "-"
        cells: list[Text | str] = [name_of(record), price_text(row.price), trend, str(row.age or "")]
        if has_lines:
            cells.append(Text(line_text(record), STYLES["down" if (row.line_slope or 0) < 0 else "up"]))
        return [*cells, self._run.core.health.of_symbol(row.symbol), self._last_segments(state)]

    def _last_segments(self, state: SymbolState) -> Text:
        parts = [part for record in self._segments(state) for part in record["segments"]]
        return Text(" ").join(
            Text(f"{ARROWS[part['direction']]}{part['stop'] - part['start']}", STYLES[part["direction"]])
            for part in parts[-_SEGMENTS_SHOWN:]
        )

    def _segments(self, state: SymbolState) -> list[Record]:
        return state.segments(self._k)

    def finish(self, more: Record | None = None) -> None:
        run = self._run
        for state in run.core.watchlist.states(run.pipeline.symbols):
            self._output.write(self._segments(state))
        summary = {"event": "summary", **run.counts(), **(more or {})}
        if run.pipeline.trader:
            report = run.pipeline.trader.report()
            self._output.write([{"event": "report", **report}])
            summary |= report
        if run.notifier:
            summary["notifications"] = run.notifier.summary()
        self._output.write([summary])
