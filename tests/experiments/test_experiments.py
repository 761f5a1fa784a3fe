import numpy as np
import pytest

from stream_omslr.experiments.bottom_up import bottom_up

from ..helpers import cli, exact_sse, walk


def test_bottom_up_always_makes_the_cheapest_merge():
    prices, pivots = walk(31).tolist(), list(range(2, 30, 2))
    for found, sse in bottom_up(np.array(prices), 15):
        assert (found, sse) == (pivots, pytest.approx(float(exact_sse(prices, pivots))))
        pivots = min(
            ([p for p in pivots if p != gone] for gone in pivots),
            key=lambda cuts: exact_sse(prices, cuts),
            default=None,
        )
    assert pivots is None


def test_the_papers_experiments(tmp_path):
    result = cli("paper", "--json", "--figures", tmp_path)
    assert [row["omslr"]["pivots"] for row in result.of("paper_step")] == [
        [23],
        [23, 40],
        [23, 30, 40],
        [23, 32, 35, 40],
    ]
    assert [row["omslr"]["gmse"] < row["bottom_up"]["gmse"] for row in result.of("paper_gmse")[1:]] == [True] * 199
    assert "stand-in" in result.err and len(list(tmp_path.glob("*.png"))) == 2
