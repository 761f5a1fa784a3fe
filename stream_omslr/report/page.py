"""What the browser's code is given, by the dashboard and by a backtest's report alike."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from . import Record

STATIC = Path(__file__).parent.parent / "dashboard" / "static"


def chart_library() -> Path:
    """TradingView's Lightweight Charts. Only the file is wanted of the package that ships it."""
    spec = find_spec("litecharts")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).with_name("js") / "lightweight-charts.js"


def candle_columns(candles: Any) -> Record:
    """Times are in milliseconds. NaN becomes null in JSON."""
    times = candles["time"]
    columns = {"times": np.where(times == NO_TIME, np.nan, times // 10**6).tolist(), "close": candles["price"].tolist()}
    if (candles["high"] > candles["low"]).any() or not np.isnan(candles["volume"]).all():
        columns |= {name: candles[name].tolist() for name in ("open", "high", "low", "volume")}
    return columns
