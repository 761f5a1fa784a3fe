"""Exact segmented linear regression of a live price feed.

Where to start:

- `segment(prices)` cuts a whole series into its best straight lines.
- `TrendDetector` takes one price at a time, and says when the trend changes. `Monitor` does so for many symbols.
- `scan(data, where=...)` finds the symbols that meet a condition.
- `features(data, span=50)` gives a model its columns.
- `backtest(data, strategy)` tries a bot on paper.

>>> from stream_omslr import segment
>>> segment([1, 2, 3, 4, 3, 2, 1], 2, continuous=True).pivots
[3]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from omslr_connectors import Tick

    from .engine.final import FinalSegments
    from .engine.reference import batch_omslr
    from .engine.results import Segment, Segmentation
    from .engine.streaming import StreamingOMSLR
    from .errors import UsageError
    from .monitor.monitor import Monitor
    from .research.features import features
    from .research.python_api import backtest, sweep
    from .research.scanning import scan
    from .trading.events import Fill
    from .trading.strategy import Market, Strategy, Target
    from .trends.detector import TrendDetector
    from .trends.events import Bend, Retraction, Trend
    from .trends.line import Line
    from .trends.segment import segment

__version__ = "0.1.0"

__all__ = [
    "Bend",
    "Fill",
    "FinalSegments",
    "Line",
    "Market",
    "Monitor",
    "Retraction",
    "Segment",
    "Segmentation",
    "Strategy",
    "StreamingOMSLR",
    "Target",
    "Tick",
    "Trend",
    "TrendDetector",
    "UsageError",
    "backtest",
    "batch_omslr",
    "features",
    "scan",
    "segment",
    "sweep",
]

# Imported on first use, so that the command line starts without NumPy and numba.
_HOMES = {
    "Tick": "monitor.monitor",
    "scan": "research.scanning",
    "Line": "trends.line",
    "Bend": "trends.events",
    "FinalSegments": "engine.final",
    "Segment": "engine.results",
    "Segmentation": "engine.results",
    "StreamingOMSLR": "engine.streaming",
    "Retraction": "trends.events",
    "Trend": "trends.events",
    "TrendDetector": "trends.detector",
    "Monitor": "monitor.monitor",
    "UsageError": "errors",
    "Fill": "trading.events",
    "Market": "trading.strategy",
    "Strategy": "trading.strategy",
    "batch_omslr": "engine.reference",
    "Target": "trading.strategy",
    "sweep": "research.python_api",
    "backtest": "research.python_api",
    "features": "research.features",
    "segment": "trends.segment",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
