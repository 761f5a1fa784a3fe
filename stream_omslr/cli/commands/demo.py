"""stream-omslr demo"""

import sys
from collections import Counter
from itertools import chain

from ...options.chosen import Options
from ..options.declaring import command, declared, page_options
from ..output.browser import open_browser
from ..output.messages import say

_FIRST_DAY = "2009-01-01"
_LAST_DAY = "2018-12-31"
_TERMINAL_SECONDS = 60


@command(
    *page_options(),
    declared("speed", default=None, help="Ticks a second; 0 is flat out. Default: a minute on a terminal."),
    "as_json",
)
def demo(options: Options) -> None:
    """See it all on bundled data, with no network or set-up.

    Ten years of oil prices and exchange rates are served over a loopback websocket, watched, paper-traded and
    checked against batch OMSLR.
    """
    from ..running.signals import run

    if run(_demo(options.dashboard or "", options.speed, options.no_browser, options.as_json)):
        sys.exit(1)


async def _demo(dashboard: str, speed: float | None, no_browser: bool, as_json: bool) -> int:
    from operator import attrgetter

    from omslr_connectors import serving
    from omslr_connectors.files.reader import read_ticks
    from omslr_connectors.times import parse_time
    from omslr_connectors.websocket import WebSocketSource

    from ...clock import WallClock
    from ...dashboard.data_sources import Running
    from ...dashboard.server import serve_dashboard
    from ...live.run import LiveRun
    from ...live.watching import Watcher
    from ...loading import load_trader
    from ...monitor.pipeline import Pipeline
    from ...research.harness.tables import PipelineCheck
    from ...samples import sample_path
    from ...settings import Settings, TradingSettings
    from ...state.charting import Charts
    from ..output.live_view import LiveView
    from ..output.printing import Output
    from ..running.signals import stop_on_signals

    stop = stop_on_signals()
    is_attended = sys.stdout.isatty() and not as_json
    first = parse_time(_FIRST_DAY)
    last = parse_time(_LAST_DAY)
    ticks = [
        tick for name in ("wti", "ecb") for tick in read_ticks(sample_path(name)) if first <= (tick.time or 0) <= last
    ]
    ticks.sort(key=attrgetter("time"))
    if speed is None:
        speed = len(ticks) / _TERMINAL_SECONDS if is_attended else 0.0
    weeks = Settings(false_alarms=10.0, every="7d", span=26)
    output = Output(as_json)
    pipeline = Pipeline(Settings(false_alarms=5.0, span=100), load_trader(TradingSettings()), others=[weeks])
    checks = [PipelineCheck(timeframe) for timeframe in pipeline.timeframes.values()]
    playing = serving.websocket_server("ws://127.0.0.1:0", lambda: serving.paced(ticks, speed, by_time=False))
    async with playing as (url, _):
        run = LiveRun(WebSocketSource(url), pipeline, WallClock(), max_ticks=len(ticks))
        run.charts = Charts.in_memory(pipeline)
        view = LiveView(Watcher(run), output)
        run.begin()
        async with serve_dashboard(Running(run, is_replay=True), dashboard) as address:
            view.address = address
            say(f"Playing WTI crude (EIA) and euro rates (ECB), 2009 to 2018.\nDashboard: {address}")
            if is_attended and not no_browser:
                open_browser(address)
            await view.show(stop)
            totals = Counter(checks=0, mismatches=0)
            for check in checks:
                output.write([*check.take_found(), *chain.from_iterable(map(check.finish, pipeline.symbols))])
                totals.update(check.counts())
            view.finish(dict(totals))
            if is_attended and not stop.is_set():
                say(f"The dashboard stays at {address} until Ctrl-C.")
                await stop.wait()
    return totals["mismatches"]
