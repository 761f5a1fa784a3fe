"""A live run on the terminal, or in a pipe."""

import asyncio
import gc
import heapq
import sys
from contextlib import suppress

from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...live.overview import symbol_row
from ...live.run import LiveRun
from ...monitor.standing import pace
from ...monitor.symbol_state import SymbolState
from ...report import Record
from ...report.wording import ARROWS, line_text, name_of, price_text
from .printing import STYLES, Output, make_table

_REFRESH_SECONDS = 0.5
_SEGMENTS_SHOWN = 5


class LiveView:
    def __init__(self, run: LiveRun, output: Output, k: int | None = None, segments_every: float = 0.0) -> None:
        self._run, self._output, self._k, self._segments_every = run, output, k, segments_every
        self.address: str | None = None  # The dashboard's, which stays in sight under the table.
        run.listeners.append(
            output.write if output.as_json else lambda records: output.write(map(run.arrivals.timed, records))
        )

    async def show(self, stop: asyncio.Event) -> None:
        """Run to the end, showing events as they come."""
        gc.freeze()  # The libraries' many objects would make every full collection a visible pause.
        is_table = self._output.stream.isatty() and not self._output.as_json
        side = asyncio.create_task(self._keep_table() if is_table else self._keep_printing())
        try:
            await self._run.run(stop)
        finally:
            side.cancel()
            with suppress(asyncio.CancelledError):
                await side

    async def _keep_printing(self) -> None:
        printed: dict[SymbolState, int] = {}
        while self._segments_every:
            await asyncio.sleep(self._segments_every)
            for state in list(self._run.watchlist.states()):
                if printed.get(state) != state.clock.points and not self._run.screen.is_behind:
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
                if not self._run.screen.is_behind:
                    live.update(self._table(), refresh=True)
                await asyncio.sleep(_REFRESH_SECONDS)

    def _table(self) -> Table:
        states, room = list(self._run.watchlist.states()), max(self._output.console.height // 2 - 3, 4)
        has_lines = any(state.scanner.fitter for state in states)
        header = [
            "Symbol",
            "Last",
            "Trend",
            "Age",
            *["Line"] * has_lines,
            "Feed",
            "Segments (points)",
        ]
        table = make_table(
            "", header, (self._cells(each, has_lines) for each in heapq.nlargest(room, states, key=pace))
        )
        more = f"; {len(states) - room:,} more rows on --dashboard" if len(states) > room else ""
        page = f"\nDashboard: {self.address}" if self.address else ""
        table.caption = Text(f"{self._run.counts()['ticks']:,} ticks{more}. Ctrl-C stops.{page}")
        return table

    def _cells(self, state: SymbolState, has_lines: bool) -> list[Text | str]:
        row = symbol_row(self._run, state)
        trend = Text(f"{ARROWS[row['trend']]} {row['trend']}", STYLES[row["trend"]]) if row["trend"] else "-"
        parts = [part for record in self._segments(state) for part in record["segments"]]
        shapes = [(part["direction"], part["stop"] - part["start"]) for part in parts[-_SEGMENTS_SHOWN:]]
        picture = Text(" ").join(
            Text(f"{ARROWS[direction]}{length}", STYLES[direction]) for direction, length in shapes
        )
        line = [Text(line_text(row), STYLES["down" if (row.get("line_slope") or 0) < 0 else "up"])] * has_lines
        return [
            name_of(row),
            price_text(state.clock.price),
            trend,
            str(row["age"] or ""),
            *line,
            row["health"],
            picture,
        ]

    def _segments(self, state: SymbolState) -> list[Record]:
        return state.segments(self._k)

    def finish(self, more: Record | None = None) -> None:
        run = self._run
        for state in run.watchlist.states(run.pipeline.symbols):
            self._output.write(self._segments(state))
        summary = {"event": "summary", **run.counts(), **(more or {})}
        if run.pipeline.trader:
            report = run.pipeline.trader.report()
            self._output.write([{"event": "report", **report}])
            summary |= report
        if run.notifier:
            summary["notifications"] = {"delivered": 0, **run.notifier.counts, "waiting": run.notifier.waiting}
        self._output.write([summary])
