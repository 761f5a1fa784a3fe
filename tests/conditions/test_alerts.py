"""Alerts by condition in a live run, and what people are told of them."""

import json
import math
from dataclasses import replace
from datetime import UTC

import pytest

from benchmarks.random_conditions import Twin
from benchmarks.watchlist import Phone
from stream_omslr import Monitor, UsageError
from stream_omslr.conditions.language import read_formula
from stream_omslr.group import group_settings
from stream_omslr.group.group_settings import GroupSettings
from stream_omslr.monitor.pictures import picture_of
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.report.marking import with_condition
from stream_omslr.report.phone import compose, message_for
from stream_omslr.report.records import to_record
from stream_omslr.settings import RunSettings, TradingSettings
from stream_omslr.trading.symbol_trader import SymbolTrader

from ..helpers import cli, events_of, live, messages, waves, write_messages
from ..live.watcher import MINUTE, Watcher, by_minute, setup_of
from ..state.folders import piped

CHANNEL = [100 + 0.2 * at + 0.3 * (-1) ** at for at in range(80)]


def alerts(*texts):
    return tuple(Twin(text, None) for text in texts)


def last_event(prices, alert, **settings):
    pipeline = Pipeline.of(RunSettings.of({"alert": [alert], **settings}))
    event = [each for each in events_of(pipeline, by_minute({"A": prices})) if each.event == "condition"][-1]
    return to_record(event), pipeline


@pytest.mark.parametrize(
    ("prices", "alert", "words"),
    [
        ([-19, -11.5], "warm: price > -12", "A: warm: -11.5 is above -12 ("),
        ([149, 151], "150 <= price", "A: 151 is at least 150 ("),
        ([149, 151], "crosses_above(price, 150) or price < 1", "A: 151 crossed above 150 ("),
        ([9, 9, 3], "not price >= mean(price, 3)", "A: 3 is below mean(price, 3) (7) ("),
        ([100, 95], "change(price, 1) < -3%", "A: change(price, 1) (-5.0%) is below -3.0%, at 95 ("),
        ([*CHANNEL, 110], "breakout_down", "A: it broke out below its channel, by 20.0 spreads, after 79 points in it"),
        ([*CHANNEL, 110], "price < line_lower and trend == up", "is below the channel's lower edge (115.389), and the"),
    ],
)
def test_a_message_says_what_held_and_at_what_value(prices, alert, words):
    assert words in message_for(last_event(prices, alert)[0], UTC)[1]


def test_a_picture_has_the_level_or_the_channel_that_was_left():
    event, pipeline = last_event([*CHANNEL, 110], "price < 111 and prev(price) > 115")
    picture = with_condition(picture_of(pipeline.symbols["A"]), event)
    assert (picture["levels"], picture["lines"], picture["dot"]) == ([111], [], 80) and "▲" not in picture["title"]
    event, pipeline = last_event([*CHANNEL, 114.9], "breakout_down")
    ((first, last, value, slope, _),) = with_condition(picture_of(pipeline.symbols["A"]), event)["lines"]
    assert (first, last, value, slope) == (0, 80, pytest.approx(116, abs=0.05), pytest.approx(0.2, abs=0.01))


def test_a_burst_names_the_alert_once_and_its_name_stays_text():
    event, _ = last_event([1, 3], "{0} <b>é: price > 2")
    text = compose([event | {"symbol": f"S{n}", "of": 20} for n in range(7)], UTC, 2000).text
    assert text.startswith("● 7 of 20 met {0} <b>é: S0 at 3, S1 at 3") and event["id"].isascii()


def play(watcher, prices, first=0):
    """A tick a minute, by both clocks."""
    for at in range(first, len(prices)):
        watcher.world.clock.now += MINUTE
        watcher.process.take(by_minute({"A": prices}, at, at + 1))
        watcher.process.notifier.look()
        watcher.process.commit()


def conditions(records):
    return [each for each in records if each["event"] == "condition"]


def watcher_with(folder, *texts, **options):
    return Watcher(folder, replace(setup_of(**options), alerts=alerts(*texts)))


def test_a_price_that_hovers_for_a_day_floods_no_phone_even_across_kills(tmp_path):
    prices = [149.9, 150.1] * 720
    with watcher_with(tmp_path, "price > 150") as watcher:
        for stop in 100, 700, 1440:
            play(watcher, prices[:stop], watcher.pipeline.symbols["A"].clock.points if stop > 100 else 0)
            watcher.restart()
        watcher.process.stop()
    told = conditions(watcher.told_people)
    assert len(conditions(watcher.told_programs)) == 720 and len(told) == 8
    assert sum(1 + each.get("untold", 0) for each in told) == 720
    assert "it also fired 6 times since the last message" in message_for(told[1], UTC)[1]


def test_one_that_stops_hovering_and_holds_is_told_without_the_long_wait(tmp_path):
    with watcher_with(tmp_path, "price > 150") as watcher:
        play(watcher, [149.9, 150.1] * 250 + [160.0] * 16)
        last = conditions(watcher.told_people)[-1]
    assert (last["index"], last["now"]) == (499, 160.0)


def test_a_cooldown_holds_for_programs_too_and_the_last_is_told_at_its_end(tmp_path):
    with watcher_with(tmp_path, "price > 150", rules={"cooldown": 300}) as watcher:
        play(watcher, [151, 149, 151, 149, 151, 149, 149])
    assert [each["index"] for each in conditions(watcher.told_programs)] == [0, 4]


@pytest.mark.parametrize("how", ["edit", "restart"])
def test_a_new_alert_knows_the_history_and_is_silent_on_it(tmp_path, how):
    series, text = {"A": waves(900)}, "price > mean(price, 100) and line_slope > 0"
    if how == "restart":
        text = text.replace("mean(price", "mean(high")  # Only the stored ticks have those.
    expected = [e.index for e in Monitor(alerts=[text]).run(by_minute(series)) if e.event == "condition"]
    with watcher_with(tmp_path, "price > 110", window=1000) as watcher:
        watcher.send(by_minute(series, 0, 560))
        if how == "edit":
            watcher.edit("detectors", alerts=alerts("price > 110", text))
        else:
            watcher.restart(alerts=alerts("price > 110", text))
        assert watcher.core.watchlist.holding("A") == ["0", "1"]
        watcher.send(by_minute(series, 560))
    assert (
        [each["index"] for each in watcher.shown("condition") if each["name"] == "1"]
        == [index for index in expected if index >= 560]
        != []
    )
    replayed = cli("replay", tmp_path, "--json")
    assert (replayed.code, replayed.of("condition")) == (0, watcher.shown("condition"))


def test_replay_says_how_often_each_would_have_fired(tmp_path):
    file = write_messages(tmp_path / "prices.jsonl", messages(901, "AB"))
    options = "--alert", "high: price > level", "--alert", "price > 999", "--param", "level=113"
    result = cli("replay", file, *options, "--json")
    high, never = result.of("frequency")
    assert (high["count"], high["symbols"], high["days"]) == (len(result.of("condition")), 2, pytest.approx(1 / 48))
    assert never["count"] == 0
    assert (
        f"high: {high['count']} times on 2 symbols, or about {2 * high['count']} an hour"
        in cli("replay", file, *options).out
    )


def test_a_release_without_conditions_refuses_a_group_that_has_them(monkeypatch):
    def settings(**values):
        return GroupSettings(RunSettings.of(values).stored(), "ticks", {}, [], None, 9).with_versions()

    settings(alert=["pullback"]).check_versions("desk")
    with_alerts, plain = settings(alert=["pullback"]), settings()
    monkeypatch.setattr(group_settings, "_CONDITIONS", {})
    plain.check_versions("desk")
    with pytest.raises(UsageError, match="version 1 of the conditions"):
        with_alerts.check_versions("desk")


@pytest.mark.slow
async def test_watch_with_a_symbols_own_alerts_a_bot_and_a_phone(tmp_path):
    lines = ['alert = ["high: price > level"]', 'enter = "trend == up"', 'exit = "price < mean(price, n)"']
    lines += ["param = {level = 113, n = 30}", "[symbol.B]", 'alert = ["high: price > 114", "price < 101"]']
    (config := tmp_path / "watch.toml").write_text("\n".join(lines))
    rows, state = messages(600, "AB"), tmp_path / "state"
    async with (phone := Phone()).serving() as ntfy:
        options = "--config", config, "--paper", "--state", state, "--notify", ntfy, "--notify-chart"
        first = await piped(tmp_path, rows[:602], *options)
        second = await piped(tmp_path, rows, *options)
    events = first.of("condition") + second.of("condition")
    assert {(each["symbol"], each["condition"]) for each in events} == {
        ("A", "price > level"),
        ("B", "price > 114"),
        ("B", "price < 101"),
    }
    assert any("● Holds already: high, for " in text for text in phone.messages) and phone.pictures[-1]
    assert cli("replay", state, "--json").of("condition") == events
    assert cli("backtest", state, "--json").of("fill") == first.of("fill") + second.of("fill") != []
    assert f",high: {events[0]['text']}," in cli("export", state, "--events").out
    assert json.loads(cli("info", state, "--json").out)["ranges"][0]["settings"]["alert"] == ["high: price > level"]


def test_the_rows_after_a_strategys_error_have_no_trend_to_judge():
    class Failing:
        def decide(self, market):
            raise RuntimeError("at once")

    pipeline = Pipeline.of(RunSettings.of({"alert": ["trend != up"]}), SymbolTrader(Failing, TradingSettings()))
    trend = read_formula("trend", "add", {}, ["tick"]).root
    pipeline.track(pipeline.conditions.alerts, traced=[trend])
    (outcome,) = pipeline.play([live(by_minute({"A": CHANNEL}))])
    first, *later = outcome.findings.trace_of(trend)
    assert outcome.failure and first == 0 and all(map(math.isnan, later))
