"""A condition that is asked afterwards, of the points that were kept. The run's own conditions are not touched."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compiler.records import Grid
from ..settings import Alerts, Settings
from ..tape import Tape
from ..trends.rule import Scan
from .book import ConditionBook
from .explaining import Explanation
from .language import read_condition
from .tracker import Tracker, kernels


class Question:
    def __init__(self, text: str, timeframes: Sequence[Settings], params: Mapping[str, Any]) -> None:
        self._timeframes = timeframes
        self._formula = read_condition(text, "the condition", params, [each.timeframe for each in timeframes])
        self._book = ConditionBook(timeframes, Alerts(), tracked=self._formula.nodes)

    def answer(self, symbol: str, tapes: Sequence[Tape]) -> Explanation | None:
        """On the last row of the first tape. Each timeframe has one, of points alone. None if the first is empty."""
        tape, *others = tapes
        board = np.full((len(tape), self._book.width), np.nan)
        for other, timeframe in zip(others, self._timeframes[1:], strict=True):
            own = np.full((len(other) + 1, self._book.width), np.nan)  # The first row is for before it began.
            self._follow(timeframe, symbol, other, own[1:])
            finished = np.searchsorted(other["point_time"], tape["point_time"], "right")
            board = np.fmax(board, own[finished])
        tracker = self._follow(self._timeframes[0], symbol, tape, board)
        return Explanation(self._formula, tracker) if tracker and len(tape) else None

    def _follow(self, timeframe: Settings, symbol: str, tape: Tape, board: Grid) -> Tracker | None:
        tracker = self._book.new_tracker(timeframe, symbol)
        if tracker:
            scan = Scan(tracker=tracker.state.address)
            tape["scan"] = scan.address
            kernels.evaluate(tape, 0, board, False)
        return tracker
