"""What every streaming class promises, and every public call that takes prices."""

import copy
import pickle
from itertools import count

import numpy as np
import pytest
from omslr_connectors import Tick

from stream_omslr import (
    FinalSegments,
    Monitor,
    StreamingOMSLR,
    TrendDetector,
    UsageError,
    backtest,
    batch_omslr,
    features,
    segment,
)

from .helpers import waves
from .interrupts import interrupted_at

PRICES = np.round(10 * waves(700, leg=60))  # Whole numbers, which every dtype holds.


class Engine:
    def __init__(self, window=90):
        self.it = StreamingOMSLR(4, window=window)

    def one(self, price):
        return self.it.append(price) or []

    def many(self, prices):
        return self.it.extend(prices) or []

    def taken(self):
        return self.it.start + len(self.it)

    def answer(self):
        return self.it.sse_curve().tolist(), self.it.segmentation(3)


class Finals(Engine):
    def __init__(self, penalty=400.0, **options):
        self.it = FinalSegments(penalty, **options)

    def answer(self):
        return self.it.pending(), self.it.forced, self.it.penalty


class Detector(Engine):
    def __init__(self):
        self.it = TrendDetector(10, window=90, span=20)

    def one(self, price):
        return self.it.update(price)

    def taken(self):
        return self.it.engine.start + len(self.it.engine)

    def answer(self):
        return self.it.trend, self.it.line, self.it.segmentation()


class OneSymbol:
    def __init__(self):
        self.it = Monitor(10, window=90)

    def one(self, price):
        return self.it.update(Tick("A", price))

    def taken(self):
        return self.it.counts["ticks"]

    def answer(self):
        return self.it.trend("A"), self.it.segmentation("A")


class TwoTimeframes(OneSymbol):
    def __init__(self):
        self.it = Monitor(10, window=90, every=["tick", "2s"], span=20)

    def one(self, price):
        return self.it.update(Tick("A", price, self.taken() * 10**9))

    def answer(self):
        return super().answer(), self.it.line("A", "2s"), self.it.segmentation("A", every="2s")


class WithAlerts(TwoTimeframes):
    def __init__(self):
        self.it = Monitor(10, window=90, every=["tick", "2s"], alerts=['mean(price, 9) > on("2s", line_value)'])

    def answer(self):
        return self.it.trend("A"), self.it.__getstate__()["conditions"]


IN_BULK = {
    "engine": Engine,
    "engine with no window": lambda: Engine(None),
    "final segments": Finals,
    "final segments, auto and forced": lambda: Finals("auto", max_pending=210),
    "detector": Detector,
}
STREAMS = IN_BULK | {"monitor": OneSymbol, "two timeframes": TwoTimeframes, "alerts": WithAlerts}
each_stream = pytest.mark.parametrize("make", STREAMS.values(), ids=STREAMS)
each_in_bulk = pytest.mark.parametrize("make", IN_BULK.values(), ids=IN_BULK)


def read_only(values):
    (values := values.copy()).flags.writeable = False
    return values


FORMS = {
    "strided": lambda values: np.repeat(values, 2)[::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "a column": lambda values: np.column_stack([values, -values])[:, 0],
    "whole numbers": lambda values: values.astype(np.int32),
    "single precision": lambda values: values.astype(np.float32),
    "big-endian": lambda values: values.astype(">f8"),
    "unaligned": lambda values: np.frombuffer(b"\0" + values.tobytes(), float, offset=1),
    "read-only": read_only,
    "nothing masked": np.ma.masked_array,
    "a list": np.ndarray.tolist,
}
CALLS = {
    **{name: lambda prices, make=make: outcome(make(), prices) for name, make in IN_BULK.items()},
    "settle": lambda prices: FinalSegments(400.0).settle(prices),
    "segment": lambda prices: segment(prices, 5),
    "segment with a penalty": lambda prices: segment(prices, penalty=400),
    "batch": lambda prices: batch_omslr(prices, 5),
}
OF_FRAMES = {
    "features": lambda prices: features(prices).fillna(-1).values.tolist(),
    "backtest": lambda prices: backtest(prices).report,
}


def outcome(stream, prices):
    return stream.many(prices), stream.answer()


def one_by_one(stream, prices):
    return [event for price in prices.tolist() for event in stream.one(price)], stream.answer()


@each_in_bulk
def test_many_at_once_give_what_one_at_a_time_does(make):
    assert outcome(make(), PRICES) == one_by_one(make(), PRICES)


@pytest.mark.parametrize("call", (CALLS | OF_FRAMES).values(), ids=CALLS | OF_FRAMES)
def test_the_form_of_an_array_changes_no_answer(call):
    expected = call(PRICES)
    assert [name for name, form in FORMS.items() if call(form(PRICES)) != expected] == []


def test_the_form_of_x_changes_no_answer_and_a_mask_is_refused():
    x = np.cumsum(1.0 + np.arange(700) % 3)
    assert [name for name, form in FORMS.items() if segment(PRICES, 5, x=form(x)) != segment(PRICES, 5, x=x)] == []
    for call in lambda x: segment(PRICES, 5, x=x), lambda times: TrendDetector().extend(PRICES, times):
        with pytest.raises(UsageError, match="masked"):
            call(np.ma.masked_equal(x, 3.0))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_masked_price_is_refused(call):
    with pytest.raises(UsageError, match="masked"):
        call(np.ma.masked_greater(PRICES, 1050))


@pytest.mark.parametrize("call", OF_FRAMES.values(), ids=OF_FRAMES)
@pytest.mark.filterwarnings("ignore:.*missing value")
def test_in_a_frame_a_masked_price_is_a_missing_one(call):
    assert call(np.ma.masked_greater(PRICES, 1050)) == call(np.where(PRICES > 1050, np.nan, PRICES))


@each_stream
@pytest.mark.parametrize("bad", [np.nan, 1e200, "1", None])
def test_a_bad_price_changes_nothing(make, bad):
    one_by_one(stream := make(), PRICES[:300])
    for attempt in lambda: stream.one(bad), lambda: getattr(stream, "many", stream.one)([1.0, bad]):
        with pytest.raises(UsageError):
            attempt()
    assert one_by_one(stream, PRICES[300:])[1] == one_by_one(make(), PRICES)[1]


@each_stream
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_on_alike_and_apart(make, twin_of):
    one_by_one(stream := make(), PRICES[:333])
    twin = copy.copy(stream)
    twin.it = twin_of(stream.it)
    assert one_by_one(twin, PRICES[333:]) == one_by_one(stream, PRICES[333:])


@each_stream
def test_one_price_interrupted_anywhere_is_taken_whole_or_not_at_all(make):
    stream = make()
    for at, price in enumerate(PRICES.tolist()):
        for moment in count(at % 30, 1 + at % 7):
            interrupted_at(moment, lambda price=price: stream.one(price))
            if stream.taken() > at:
                break
        assert stream.taken() == at + 1
    assert one_by_one(stream, PRICES)[1] == one_by_one(make(), np.tile(PRICES, 2))[1]


@pytest.mark.slow
@each_in_bulk
def test_many_prices_interrupted_anywhere_are_all_taken_or_none(make):
    (unbroken := make()).many(PRICES[:150])
    expected = outcome(unbroken, PRICES[150:])
    for moment in count():
        (stream := make()).many(PRICES[:150])
        if not interrupted_at(moment, lambda stream=stream: stream.many(PRICES[150:])):
            break
        if stream.taken() == 150:
            assert outcome(stream, PRICES[150:]) == expected
        assert (stream.taken(), stream.answer()) == (len(PRICES), expected[1])
    assert moment > 10


@pytest.mark.parametrize(
    "add",
    [
        lambda detector: detector.update(1.0),
        lambda detector: detector.extend([1.0]),
        lambda detector: detector.engine.append(1.0),
    ],
)
def test_a_strategy_can_add_points_only_to_a_copy_of_the_runs_detector(add):
    def decide(market):
        with pytest.raises(UsageError, match="belongs to"):
            add(market.timeframes["tick"])
        copy.deepcopy(market.timeframes["tick"]).update(1.0)
        seen.append(market.timeframes["tick"].engine.prices[-1])

    seen = []
    backtest(PRICES[:20], decide)
    assert seen == PRICES[:20].tolist()
