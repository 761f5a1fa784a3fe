"""The rows of a scan: those for which `--where` holds, with the values that it used."""

from collections.abc import Iterable

from ..conditions.explaining import Explanation, value_text
from ..conditions.formula import Formula
from ..conditions.language import read_condition, refuse_unused
from ..monitor.pictures import channel_of, picture_of
from ..monitor.pipeline import Pipeline
from ..monitor.symbol_row import row_of
from ..monitor.symbol_state import SymbolState
from ..options.chosen import Options
from ..report import Record
from ..report.marking import marked
from ..report.ranking import by_pace

# A row has these beside the fields of its `scan` record, for a table, a digest or a sheet.
_FOR_PEOPLE = ("trend_since", "is_daily", "mark", "is_hit", "cells", "picture")
_SHOWN_ANYWAY = ("close", "line_slope", "line_rate")


def track_screen(pipeline: Pipeline, options: Options) -> Formula | None:
    """Have an empty pipeline follow any `--where`, beside its alerts."""
    conditions = pipeline.conditions
    if options.where is None:
        refuse_unused(options.params, conditions.formulas)
        return None
    screen = read_condition(options.where, "--where", options.params, list(pipeline.timeframes))
    refuse_unused(options.params, [screen])
    pipeline.track(conditions.alerts, tracked=screen.nodes)
    return screen


def standings(pipeline: Pipeline, screen: Formula | None, is_drawn: bool = False) -> list[Record]:
    """A row for each symbol and timeframe. Those that are no hit still show how recent the newest prices are."""
    rows = []
    for timeframe in pipeline.timeframes.values():
        for symbol, state in timeframe.symbols.items():
            tracker = pipeline.symbols[symbol].tracker
            why = Explanation(screen, tracker) if screen and tracker else None
            row = row_of(state, fits_line=True).for_people()
            row["is_hit"] = why is None or why.holds
            if why:
                row |= _values(why, row)
            if is_drawn and row["is_hit"]:
                row["picture"] = _picture(state, why if timeframe is pipeline else None)
            rows.append(row)
    return rows


def _values(why: Explanation, row: Record) -> Record:
    """Those that the row lacks, and as `cells` their texts."""
    values = {name: value for name, value in why.values().items() if name not in row}
    unshown = [*_SHOWN_ANYWAY, *(term.text for term in why.formula.terms if term.is_detail)]
    cells = {name: _cell(name, value) for name, value in values.items() if name not in unshown}
    return values | {"cells": cells}


def _cell(name: str, value: float | bool | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value_text(value, name)


def _picture(state: SymbolState, why: Explanation | None) -> Record | None:
    picture = picture_of(state)
    if picture is None:
        return None
    channel = (why.channel() if why else None) or channel_of(state)
    return marked(picture, state.symbol, state.scanner.points - 1, why.levels() if why else [], channel)


def hits_among(rows: Iterable[Record], is_reversed: bool = False) -> list[Record]:
    return [row for row in by_pace(rows, is_reversed) if row["is_hit"]]


def record_of(row: Record) -> Record:
    """As a program gets it."""
    return {name: value for name, value in row.items() if name not in _FOR_PEOPLE}
