"""Imported by the soak run's fork server, so that each `watch` starts in milliseconds."""

import aiohttp  # noqa: F401
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

import stream_omslr.cli.running.watching  # noqa: F401
from stream_omslr import segment
from stream_omslr.loading import load_trader
from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings, TradingSettings

_prices = [100.0 + abs(at % 200 - 100) for at in range(600)]
_ticks = [Tick("A", price, at * 10**9, at) for at, price in enumerate(_prices)]
Pipeline(Settings(every="1s", window=100), load_trader(TradingSettings())).offer(Ticks.live(Batch.of(_ticks)))
segment(_prices)
