"""The first seeds of `benchmarks/simulation`. A failure names its seed."""

from collections import Counter

import pytest

from benchmarks.simulation import simulate
from stream_omslr.state.journal import Journal

AT_A_TIME = 30
QUICK = range(0, 60, AT_A_TIME)
SLOW = [pytest.param(first, marks=pytest.mark.slow) for first in range(60, 300, AT_A_TIME)]
ONCE_FAILED = [
    493,
    705,
    790,
    824,
    1054,
    1408,
    1442,
    1462,
    1563,
    1737,
    4043,
    4183,
    4274,
    6394,
    6697,
    6771,
    7949,
    8857,
    9571,
    10626,
    12193,
    16487,
    16642,
    19213,
]


@pytest.mark.parametrize("first", [*QUICK, *SLOW])
def test_faults_change_nothing(first):
    happened = sum(map(simulate, range(first, first + AT_A_TIME)), Counter())
    assert all(
        happened[each]
        for each in ("kills", "repeats", "takeovers", "edits", "trends", "conditions", "fills", "strict runs")
    )


def test_seeds_that_once_failed():
    happened = sum(map(simulate, ONCE_FAILED), Counter())
    assert happened["errors"]


def test_a_fault_is_found_and_its_seed_named(monkeypatch):
    monkeypatch.setattr(Journal, "events_since", lambda *_: [])  # What a kill left unshown is then lost.
    with pytest.raises(AssertionError, match="the events shown") as failure:
        for seed in range(AT_A_TIME):
            simulate(seed)
    assert f"python -m benchmarks.simulation {seed}" in failure.value.__notes__[0]
