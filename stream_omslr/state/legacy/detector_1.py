"""A detector as journal format 1 and its pickles saved it, by position."""

from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ...saving import Saved
from ...trends.scanner import LABELLED

_TREND = ("id", "symbol", "direction", "index", "time", "price")
_TREND_MORE = ("pivot_index", "pivot_time", "pivot_price", "slope", "strength", "k")


def _stamp_of(time: Any) -> int:
    if time is None:
        return NO_TIME
    return time if type(time) is int and LABELLED < time <= LATEST else LABELLED


def detector_by_name(saved: Saved) -> Saved:
    """The state of its rule, version 1, is left out: today's is rebuilt from the points."""
    stamps = list(map(_stamp_of, saved["times"]))
    return {name: saved[name] for name in ("shape", "false_alarms", "symbol", "start")} | {
        "rule_version": 1,
        "is_log": False,
        "prices": np.frombuffer(saved["prices"], "<f8"),
        "moves": np.frombuffer(saved["moves"], "<f8"),
        "stamps": np.array(stamps, np.int64),
        "labels": {saved["start"] + at: time for at, time in enumerate(saved["times"]) if stamps[at] == LABELLED},
        "trends": [saved["trend"] and dict(zip(_TREND + _TREND_MORE, saved["trend"], strict=True))],
    }
