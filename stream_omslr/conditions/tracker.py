"""What the conditions remember of one symbol in one timeframe. The steps are in `kernels/evaluating.py`."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Shared, shared
from ..report.wording import SIDES
from ..saving import Saved
from ..tape import ROW, UNKNOWN_TREND, WARM_UP, Tape
from ..trends.line import LineFitter
from ..trends.rescaling import Rescaling, change
from ..trends.scanner import Scanner
from .alerts import Alert
from .nodes import Fact, Node
from .program import PLACE, Program

kernels = Kernels("conditions.kernels.evaluating")


@shared
class LineFit(Shared):
    """The line on one point, in the units that it is fitted in."""

    age: float
    value: float
    slope: float
    spread: float


@shared
class TrackerState(Shared):
    steps: int  # Addresses, and the lengths of their arrays.
    step_count: int
    outputs: int
    output_count: int
    cells: int
    cell_count: int
    line: int  # Or 0.
    is_log: int
    points: int  # How many the symbol had, with the last that was taken.
    facts: ctypes.c_double * len(Fact)  # type: ignore[valid-type]
    channel: LineFit
    channel_before: LineFit


class Drawn(NamedTuple):
    """A channel, carried on to the newest point, as a picture takes it."""

    age: int
    value: float
    slope: float
    spread: float


class Tracker:
    """It fits a line of its own, so that a condition on the line brings no bends."""

    def __init__(self, program: Program, alerts: Sequence[Alert]) -> None:
        self.program = program
        self.alerts = alerts
        self._cells = program.blank.copy()
        self._values: Any = self._cells.data  # Faster than NumPy for one at a time.
        self._fitter = LineFitter(program.span) if program.has_line else None
        unknown = LineFit(math.nan, math.nan, math.nan, math.nan)
        self.state = TrackerState(
            steps=program.steps.ctypes.data,
            step_count=len(program.steps),
            outputs=program.outputs.ctypes.data,
            output_count=len(program.outputs),
            cells=self._cells.ctypes.data,
            cell_count=len(self._cells),
            line=self._fitter.address if self._fitter else 0,
            is_log=program.is_log,
            channel=unknown,
            channel_before=unknown,
        )

    def value_of(self, node: Node) -> float:
        """On the newest point."""
        return self._values[self.program.cell_of[node.key]]

    def holding(self) -> list[str]:
        """The names of the alerts that hold on it."""
        return [alert.name for alert in self.alerts if self.value_of(alert.formula.root) == 1.0]

    def channel(self, of_the_point_before: bool) -> Drawn | None:
        channel = self.state.channel_before if of_the_point_before else self.state.channel
        if math.isnan(channel.age):
            return None
        steps = int(of_the_point_before)
        return Drawn(int(channel.age) + steps, channel.value + steps * channel.slope, channel.slope, channel.spread)

    def rescale(self, ratio: float) -> None:
        """After a split."""
        for name, cells in self.program.kept.items():
            values = np.delete(cells, 1 + PLACE) if len(cells) > 1 else cells
            self._cells[values] /= ratio ** self.program.powers[name]
        if self._fitter:
            to = Rescaling(ratio, self.program.is_log)
            self._fitter.rescale(to)
            for channel in self.state.channel, self.state.channel_before:
                change(channel, to.point, "value")
                change(channel, to.move, "slope", "spread")

    def saved(self) -> Saved:
        program = self.program
        saved: Saved = {name: self._cells[cells].astype("<f8").tobytes() for name, cells in program.kept.items()}
        if self._fitter:
            channels = {"channel": self.state.channel.saved(), "channel_before": self.state.channel_before.saved()}
            saved[program.line_name] = channels | {"fitter": self._fitter.saved()}
        return saved

    def load(self, saved: Saved, scanner: Scanner) -> None:
        """Into a new tracker, which `scanner` already points to. What is not saved is worked out from its points."""
        program = self.program
        if not saved.keys() >= program.kept.keys():
            held = held_points(scanner)
            kernels.evaluate(held, 0, np.full((len(held), program.width), np.nan), False)
        for name, cells in program.kept.items():
            if name in saved:
                self._cells[cells] = np.frombuffer(saved[name], "<f8")
        if self._fitter and (line := saved.get(program.line_name)):
            self._fitter.load(line["fitter"])
            self.state.load(line)
        self.state.points = scanner.points


def held_points(scanner: Scanner) -> Tape:
    """As history. A detector holds only their closes, and the trend that stands."""
    points = scanner.window.prices
    tape = np.zeros(len(points), ROW)
    tape["scan"] = scanner.address
    tape["mark"] = WARM_UP
    tape["is_point"] = True
    tape["points"] = np.arange(scanner.points - len(points), scanner.points) + 1
    tape["point_price"] = np.exp(points) if scanner.is_log else points
    for name in "point_open", "point_high", "point_low", "point_volume":
        tape[name] = np.nan
    tape["trend"] = UNKNOWN_TREND
    trend = scanner.trends[0]
    since = trend.index if trend else scanner.points - 1
    tape["trend"][tape["points"] > since] = SIDES[trend.direction] if trend else 0
    return tape
