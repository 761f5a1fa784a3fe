"""The nodes of one timeframe, laid out as steps for the kernel."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..settings import DEFAULT_SPAN, PEAK_SPANS, Settings
from .nodes import Fact, Node, Operation, price_powers

# A step's result goes into the cell of its own number. `left` and `right` are cells too.
STEP = np.dtype(
    [
        ("operation", np.int64),
        ("left", np.int64),  # Or a fact, or for an import a column of the board.
        ("right", np.int64),
        ("length", np.int64),  # Of its window.
        ("memory", np.int64),  # The first cell of what it remembers.
    ]
)
OUTPUT = np.dtype([("cell", np.int64), ("column", np.int64)])

# What a window remembers: its place in its ring, its total since the ring's start, and then the ring.
PLACE, TOTAL, TOTAL_LOW, RING = range(4)

_BEFORE_ANY_POINT = {Operation.PEAK: -np.inf, Operation.TROUGH: np.inf}

Columns = Mapping[tuple[str | None, str], int]  # Of the board, by a node's timeframe and key.


class Program:
    """Symbols with the same alerts and the same line share one. Each has `cells` of its own, which begin as `blank`.

    `nodes` have their operands first. Those that have a column of the board are written there.
    """

    def __init__(self, nodes: Sequence[Node], columns: Columns, settings: Settings) -> None:
        self.span = settings.span or DEFAULT_SPAN
        self.is_log = settings.log
        self.line_name = f"line of {self.span}{' logarithms' if self.is_log else ''}"
        self.has_line = any(_is_fact_of_the_line(node) for node in nodes)
        self.width = max(columns.values(), default=-1) + 1
        self.cell_of = {node.key: cell for cell, node in enumerate(nodes)}
        self.steps = np.zeros(len(nodes), STEP)
        self.kept: dict[str, np.ndarray] = {}  # The cells of each node, by its name in a checkpoint.
        self.powers: dict[str, int] = {}  # Of the price in each node's unit, by that name.
        blank = [node.number if node.is_constant else np.nan for node in nodes]
        powers = price_powers(nodes, settings.log)
        for cell, node in enumerate(nodes):
            length = self._length_of(node)
            memory = _memory_for(node.operation, length)
            self.steps[cell] = (node.operation, *self._operands_of(node, columns), length, len(blank))
            name = f"{node.key} {self.line_name}" if node.needs_line else node.key
            self.kept[name] = np.append(cell, np.arange(len(blank), len(blank) + len(memory)))
            self.powers[name] = powers[node.timeframe, node.key]
            blank += memory
        self.blank = np.array(blank, np.float64)
        shown = [(cell, columns.get((node.timeframe, node.key))) for cell, node in enumerate(nodes)]
        self.outputs = np.array([(cell, column) for cell, column in shown if column is not None], OUTPUT)

    def _length_of(self, node: Node) -> int:
        if node.operation in _BEFORE_ANY_POINT:
            return PEAK_SPANS * self.span
        return int(node.number) if node.operation > Operation.BEGINS else 0

    def _operands_of(self, node: Node, columns: Columns) -> tuple[int, int]:
        if node.operation is Operation.FACT:
            return int(node.number), 0
        if node.operation is Operation.IMPORT:
            (source,) = node.operands
            return columns[source.timeframe, source.key], 0
        cells = [self.cell_of[each.key] for each in node.operands] or [0]
        return cells[0], cells[-1]


def _is_fact_of_the_line(node: Node) -> bool:
    return node.operation is Operation.FACT and Fact(int(node.number)).is_of_the_line


def _memory_for(operation: Operation, length: int) -> list[float]:
    if operation < Operation.BEGINS:
        return []
    if operation is Operation.BEGINS:
        return [0.0]
    ring = [_BEFORE_ANY_POINT.get(operation, np.nan)] * length
    low_parts = [0.0] * length if operation is Operation.MEAN else []
    return [0.0] * RING + ring + low_parts
