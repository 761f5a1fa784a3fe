"""The arrays behind one table, shared by the Python side and the kernels."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler.records import Floats, Grid, Indices

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS  # Candidates under one leaf of the bound tree, and children of one node.
TILE = 8  # Ticks that go through each step together, where many have come.
MOST_AHEAD = 4 * TILE  # Columns that are solved before their points are judged.
BAND = 16  # Values of k that share a tree and a vector.

# The tree is in float32, so that a node is one cache line. These keep its rounding on the safe side.
SINGLE_MARGIN = 2.0**-23
SINGLE_LEAST = 1e-36
SINGLE_MOST = 1e38

# Rows of `series`: the prices, then three prefix sums as high and low parts.
PRICE = 0
SUM = 1
SQUARES = 3
MOMENT = 5
SERIES_ROWS = 7


# The anchor moves once the sums outweigh what they must resolve by this much: after a bad print or a jump.
MAX_IMBALANCE = 2.0**30

Zeros = Callable[..., NDArray[Any]]
Starts = Annotated[NDArray[np.int32], np.dtype(np.int32), 2]
Tree = Annotated[NDArray[np.float32], np.dtype(np.float32), 3]


class Arrays(NamedTuple):
    series: Grid  # [row, point]
    best: Grid  # [n, k - 1]: least error of the first n points in k segments
    last_start: Starts  # [n, k - 1]: where the last of those segments starts
    bounds: Tree  # [band, node, lane]: no candidate under the node has a smaller total
    heads: Tree  # [band, node above the leaves, lane]: the least best[m][k - 1] under the node
    levels: Indices  # [level]: first node of each tree level, leaves first
    visits: Annotated[NDArray[np.int32], np.dtype(np.int32), 1]  # Scratch: the nodes that one tick opens.
    costs: Floats  # Scratch: the costs of the candidates swept.
    anchor: Indices  # [0]: the point at which the prefix sums are zero
    slope: Floats  # [0]: of the line through the anchor that the sums leave out
    min_length: int


def bytes_per_point(max_segments: int) -> int:
    return 8 * 8 + 12 * max_segments + _bands(max_segments) * BAND * 5 // (BLOCK - 1) + 1


def _bands(max_segments: int) -> int:
    return -(-(max_segments - 1) // BAND)


def _aligned(shape: tuple[int, ...], dtype: type, zeros: Zeros) -> Any:
    """So that as few vectors as can be straddle two cache lines."""
    memory = zeros(math.prod(shape) + 16, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][: len(memory) - 16].reshape(shape)


def allocate(capacity: int, max_segments: int, min_length: int, zeros: Zeros = np.zeros, reach: int = 0) -> Arrays:
    """Room for `capacity` points, padded so that whole vectors can be read and written at the ends.

    With a `reach`, the trees are shaped as those of a table for so many.
    """
    widths = [((reach or capacity) // BLOCK**2 + 1) * BLOCK]
    while widths[-1] > BLOCK:
        widths.append(-(-widths[-1] // BLOCK**2) * BLOCK)
    rows = capacity + BLOCK + BAND + 1
    arrays = Arrays(
        series=zeros((SERIES_ROWS, rows)),
        best=_aligned((rows, max_segments), np.float64, zeros),
        last_start=zeros((rows, max_segments), np.int32),
        bounds=_aligned((_bands(max_segments), sum(widths), BAND), np.float32, zeros),
        heads=_aligned((_bands(max_segments), sum(widths[1:]), BAND), np.float32, zeros),
        levels=zeros(len(widths), np.int64),
        visits=zeros(sum(widths) + 2 * len(widths) + 2, np.int32),
        costs=zeros(rows),
        anchor=zeros(1, np.int64),
        slope=zeros(1),
        min_length=min_length,
    )
    arrays.best[0] = arrays.bounds[:] = arrays.heads[:] = np.inf
    arrays.levels[1:] = list(accumulate(widths[:-1]))
    return arrays


def enlarge(old: Arrays, count: int, capacity: int, zeros: Zeros) -> Arrays:
    """A copy of the first `count` points with more room."""
    new = allocate(capacity, old.best.shape[1], old.min_length, zeros)
    if count == 0:
        return new
    new.series[:, : count + 1] = old.series[:, : count + 1]
    new.best[: count + 1] = old.best[: count + 1]
    new.last_start[: count + 1] = old.last_start[: count + 1]
    new.anchor[:] = old.anchor
    new.slope[:] = old.slope
    nodes = count // BLOCK + 1
    new.bounds[:, :nodes] = old.bounds[:, :nodes]
    for first in new.levels[1:]:
        nodes = -(-nodes // BLOCK)
        new.bounds[:, first : first + nodes] = 0.0  # Always true; the next tick tightens it.
    if len(new.levels) > 1:
        _gather_heads(new, count)
    return new


def _gather_heads(arrays: Arrays, count: int) -> None:
    least = arrays.best[: count + 1, :-1]
    least = np.minimum.reduceat(least, range(0, len(least), BLOCK))
    least = np.minimum(least * (1 - SINGLE_MARGIN), SINGLE_MOST)
    for first in arrays.levels[1:] - arrays.levels[1]:
        least = np.minimum.reduceat(least, range(0, len(least), BLOCK))
        for band, heads in enumerate(arrays.heads):
            lanes = least[:, band * BAND : (band + 1) * BAND]
            heads[first : first + len(lanes), : lanes.shape[1]] = lanes
