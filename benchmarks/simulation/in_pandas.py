"""The alerts that a run has stored, beside the same conditions in pandas."""

import numpy as np
import pandas as pd
from omslr_connectors.batch import Batch

from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.report import Record
from stream_omslr.report.wording import SIDES
from stream_omslr.settings import DEFAULT_SPAN, Settings
from stream_omslr.tape import Tape
from stream_omslr.trends.line import COLUMNS, LineFitter

from ..random_conditions import Points, beginnings, with_derived
from .checks import same
from .scenario import Scenario


def _frame(rows: Tape, turns: list[Record], settings: Settings) -> pd.DataFrame:
    points = rows[rows["is_point"]]
    frame = pd.DataFrame({name: points[f"point_{name}"] for name in ("price", "open", "high", "low", "volume")})
    sides = pd.Series({each["index"]: SIDES[each.get("direction", "flat")] for each in turns}, dtype=float)
    frame["trend"] = sides.reindex(frame.index).ffill().fillna(0)
    span = settings.span or DEFAULT_SPAN
    lines = LineFitter(span).trace(points["point_price"].copy(), settings.log)
    frame = frame.assign(**{f"line_{name}": values for name, values in zip(COLUMNS, lines, strict=True)})
    if settings.log:
        frame["line_value"] = np.exp(frame["line_value"])
    return with_derived(frame, span, settings.log)


def check_conditions(scenario: Scenario, stored: list[Record]) -> None:
    """Of a run with no edits, no portfolio, and a feed whose bars no clock closes."""
    setup = scenario.setup
    pipeline = Pipeline(setup.timeframes[0], others=setup.timeframes[1:])
    outcomes = list(pipeline.play([Ticks.live(Batch.of(scenario.ticks))]))
    tapes = [np.concatenate(parts) for parts in zip(*(each.tapes for each in outcomes), strict=True)]
    for symbol, state in pipeline.symbols.items():
        events = [each for each in stored if each["symbol"] == symbol]
        own = [tape[tapes[0]["number"] == state.clock.number] for tape in tapes]
        frames = []
        for rows, settings in zip(own, setup.timeframes, strict=True):
            turns = [e for e in events if e["event"] in ("trend", "retraction") and e["every"] == settings.every]
            frames.append(_frame(rows, turns, settings))
        others = {}
        for rows, frame, settings in zip(own[1:], frames[1:], setup.timeframes[1:], strict=True):
            newest = rows["points"] - 1 - (0 if settings.interval else rows["is_point"])
            others[settings.timeframe] = Points(frame), newest[own[0]["is_point"]]
        for place, twin in enumerate(setup.alerts):
            found = [each["index"] for each in events if each["event"] == "condition" and each["name"] == str(place)]
            same(f"{symbol} beside pandas, {twin.text}", found, beginnings(twin, Points(frames[0], others)))
