"""Bad prints in a series that is all there."""

import numpy as np

from ..compiler.records import Floats

_BLOCK = 32  # Moves that share a measure of their noise.
_FAR = 10.0  # Median moves, or about seven standard deviations.
_MANY_MOVES = 50


def spikes_in(prices: Floats) -> list[int]:
    """Each point, or pair of points, that lies far from the ones before and after it, which lie near each other."""
    if len(prices) < 5:
        return []
    moves, far = _moves_and_limits(prices)
    runs = []
    for length in 1, 2:
        count = len(moves) - length
        offsets = np.cumsum([moves[at : at + count] for at in range(length + 1)], axis=0)
        height = np.minimum(np.abs(offsets[:-1]), np.abs(offsets[:-1] - offsets[-1])).min(axis=0)
        is_spike = (height > far[:count]) & (np.abs(offsets[-1]) < height / 2)
        runs += [(first + 1, length) for first in np.flatnonzero(is_spike).tolist()]
    found: list[int] = []
    for first, length in sorted(runs):
        if not found or first > found[-1] + 1:  # A good point between two spikes looks like one too.
            found += range(first, first + length)
    return found


def _moves_and_limits(prices: Floats) -> tuple[Floats, Floats]:
    """Each move less the drift around it, and the size from which it is far."""
    moves = np.diff(prices)
    size = min(_BLOCK, len(moves))
    firsts = np.minimum(np.arange(0, len(moves), size), len(moves) - size)
    blocks = moves[firsts[:, None] + np.arange(size)]
    drift = np.median(blocks, axis=1)
    noise = np.median(np.abs(blocks - drift[:, None]), axis=1)
    changes = np.abs(moves[moves != 0])
    if len(changes) >= _MANY_MOVES:  # Where most prices repeat, the noise is in those that do not.
        noise[(noise == 0) & (drift == 0)] = np.median(changes)
    around = np.pad(noise, 1, "edge")
    noise = np.maximum(noise, (around[:-2] + around[2:]) / 2)
    far = np.maximum(_FAR * noise.repeat(size)[: len(moves)], 1e-12 * np.abs(prices[:-1]))
    return moves - drift.repeat(size)[: len(moves)], far
