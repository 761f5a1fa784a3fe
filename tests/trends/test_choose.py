import numpy as np
import pandas
import pytest

from stream_omslr import TrendDetector, UsageError, segment

from ..helpers import cli, walk


def zigzag(legs, length):
    return np.abs(np.arange(legs * length) % (2 * length) - length) / length


SHAPES = {
    "30 legs": (zigzag(30, 20), 0.03, 30),
    "30 noisy legs": (zigzag(30, 40), 0.15, 30),
    "legs of five points": (zigzag(30, 5), 0.02, 30),
    "100 legs": (zigzag(100, 12), 0.03, 100),
    "legs on a slope": (zigzag(30, 20) + np.arange(600) / 100, 0.03, 30),
    "a square wave": (np.arange(1000) // 50 % 2, 0.1, 20),
    "an exact square wave": (np.arange(400) // 10 % 2, 0, 40),
    "stairs": (np.arange(1000) // 40, 0.05, 25),
    "a line": (0.05 * np.arange(600), 0.5, 1),
    "an exact line": (0.1 * np.arange(600), 0, 1),
    "a constant": (np.ones(50), 0, 1),
    "noise": (np.zeros(500), 1, 1),
    "a V": (15 * zigzag(2, 300), 0.5, 2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_k_is_what_a_person_would_count(name):
    shape, noise, k = SHAPES[name]
    for seed, unit in enumerate([1, 1e-6, 1e6]):
        assert segment(unit * (100 + shape + np.random.default_rng(seed).normal(0, noise, len(shape)))).k == k


def test_a_walk_gets_a_handful():
    ks = [segment(walk(2000, seed)).k for seed in range(30)]
    assert min(ks) >= 2 and 5 <= np.median(ks) <= 10 and max(ks) <= 20


def test_a_limit_that_the_user_sets_holds():
    assert segment(zigzag(30, 20), max_segments=12).k in (11, 12)
    (detector := TrendDetector()).extend(zigzag(30, 20))
    assert detector.segmentation().k in (9, 10)


def test_short_series_and_labels():
    assert (segment([1, 2]).k, segment([1, 2, 4]).k, segment([5, 4, 3, 2, 6, 8, 10]).pivots) == (1, 1, [4])
    series = pandas.Series(zigzag(2, 9), pandas.date_range("2024", periods=18))
    assert segment(series).to_frame()["start_time"][0] == series.index[0]
    with pytest.raises(UsageError, match="add points"):
        segment([1])


def test_oils_two_crashes_are_falling_segments():
    (fit,) = cli("segment", "sample:wti", "--json").of("segmentation")
    assert [part["start_time"][:4] for part in fit["segments"] if part["move"] < -0.4] == ["2008", "2014"]
