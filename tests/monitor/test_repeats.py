import pytest
from omslr_connectors import Tick

from stream_omslr import Monitor

from ..helpers import EPOCH, SECOND, cli, messages, waves, write_messages


def taken(ticks):
    monitor = Monitor()
    list(monitor.run(ticks))
    return monitor.counts["ticks"], monitor.counts["duplicates"]


def counting(cycle, length, prices=None, label=int, stamp=lambda at: at * SECOND // 2):
    prices = waves(length) if prices is None else prices
    return [Tick("A", float(prices[at]), stamp(at), label(at % cycle)) for at in range(length)]


@pytest.mark.parametrize("label", [int, "T{}".format])
@pytest.mark.parametrize("prices", [None, [5.0] * 7000])
@pytest.mark.parametrize("cycle", [3, 120, 200, 3000])
def test_ids_may_count_anew_and_true_repeats_are_still_dropped(cycle, prices, label):
    ticks = counting(cycle, 7000, prices, label)
    assert taken(ticks) == (7000, 0)
    assert taken(ticks[:6010] + ticks[5990:]) == (7000, 20)


@pytest.mark.parametrize(("cycle", "label"), [(700, int), (10**6, int), (10**6, "T{}".format)])
def test_sending_everything_again_adds_no_tick(cycle, label):
    ticks = counting(cycle, 23_000, label=label)
    assert taken(ticks + ticks)[0] == 23_000


def test_with_stamps_of_whole_seconds():
    assert taken(counting(121, 1000, stamp=lambda at: at // 2 * SECOND)) == (1000, 0)


def test_with_no_times_at_all():
    ticks = counting(120, 1000, stamp=lambda at: None)
    assert taken(ticks + ticks[-30:]) == (1000, 30)


def test_text_ids_that_start_again_the_next_day():
    ticks = counting(500, 1500, label="T{}".format, stamp=lambda at: (at // 500 * 86_400 + at % 500) * SECOND)
    assert taken(ticks + ticks) == (1500, 1500)


@pytest.mark.parametrize("label", [int, "T{}".format])
def test_a_repeat_that_was_stamped_again_is_still_one(label):
    ticks = counting(1000, 100, label=label)
    assert taken(ticks + [Tick("A", tick.price, tick.time + 60 * SECOND, tick.id) for tick in ticks[50:]]) == (100, 50)


def test_a_wrong_stamp_does_not_spoil_its_id():
    ticks = counting(120, 1000, stamp=lambda at: (EPOCH + at + 10**8 * (at == 50)) * SECOND)
    assert taken(ticks) == (1000, 0)


def test_segment_drops_the_repeats_that_replay_does(tmp_path):
    rows = messages(300, "AB")
    path = write_messages(tmp_path / "a.jsonl", rows[:400] + rows[350:])
    whole, replayed = (cli(command, path, "-k", 3, "--json") for command in ("segment", "replay"))
    assert [fit["segments"] for fit in whole.of("segmentation")] == [f["segments"] for f in replayed.of("segmentation")]
    assert whole.summary["duplicates"] == replayed.summary["duplicates"] == 50


def test_with_no_times_only_the_opening_id_at_another_price_begins_a_count():
    def untimed(*pairs):
        return taken([Tick("A", float(price), None, number) for number, price in pairs])

    first = [(0, 10), (1, 11), (2, 12)]
    assert untimed(*first, (0, 10)) == untimed(*first, (1, 99)) == (3, 1)
    assert untimed(*first, (0, 99), (1, 11), (2, 12)) == (6, 0)
    assert untimed(*first, (0, 99), (2, 12)) == (4, 1)


def test_text_that_looks_like_a_number_and_a_repeat_with_no_time():
    assert taken([Tick("A", 1.0, 1, 7), Tick("A", 1.0, 2, "7"), Tick("A", 2.0, None, "7")]) == (2, 1)
