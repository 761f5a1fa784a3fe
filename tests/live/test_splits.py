"""Splits in `watch`, named in time or only after they have raised a false alert."""

from contextlib import closing
from datetime import UTC

import pytest

from stream_omslr.dashboard.charts import ChartData
from stream_omslr.dashboard.data_sources import Stored
from stream_omslr.dashboard.events import EventLog
from stream_omslr.report.phone import message_for
from stream_omslr.state.journal import Journal

from ..helpers import cli
from ..state.folders import piped
from ..test_splits import DAYS, adjusted_bars, as_traded, option

pytestmark = pytest.mark.slow

ROW = 430
SPLIT = "--splits", option(ROW)
HOLD = "class Hold:\n    def decide(self, market):\n        return 1\n"


def rows_of(bars):
    return [{"symbol": "ABC", "price": price, "time": day.isoformat()} for day, price in bars.Close.items()]


TRADED = rows_of(as_traded(adjusted_bars(), ROW))
ADJUSTED = rows_of(adjusted_bars())


async def closes_of(state, every):
    with closing(Journal(state)) as journal:
        symbol, charts = await Stored(journal).chart_of(every, "ABC")
        return ChartData(symbol, charts, [every], EventLog(journal, False), journal).page(0, len(DAYS))["close"]


@pytest.mark.parametrize("every", ["tick", "1d"])
@pytest.mark.parametrize("named_at", [0, ROW - 20, ROW + 20])
async def test_a_folder_ends_as_if_the_prices_had_been_adjusted_whenever_the_split_is_named(tmp_path, every, named_at):
    (bot := tmp_path / "hold.py").write_text(HOLD)
    options = "--every", every, "--paper", "--strategy", bot, "--span", 20
    state = tmp_path / "state"
    expected = await piped(tmp_path, ADJUSTED, "--state", tmp_path / "twin", *options)
    await piped(tmp_path, TRADED[:named_at], "--state", state, *options)
    found = await piped(tmp_path, TRADED[named_at:], "--state", state, *options, *SPLIT)
    assert ("--splits was off and is now ABC=2021-08-25:4" in found.err) == bool(named_at)

    def later(run):
        return [each for each in run.of("trend", "bend") if each["index"] > ROW + 20]

    assert later(found) == later(expected) != []
    ours, theirs = (cli("backtest", each, "--json").summary for each in (state, tmp_path / "twin"))
    assert ours["equity"] == pytest.approx(theirs["equity"])
    assert ours["buy_and_hold"]["return"] == pytest.approx(theirs["buy_and_hold"]["return"])
    assert await closes_of(state, every) == await closes_of(tmp_path / "twin", every)
    assert cli("replay", state).code == 0


async def test_the_false_alert_says_what_to_do_and_that_withdraws_it(tmp_path):
    state = tmp_path / "state"
    false = (await piped(tmp_path, TRADED[: ROW + 5], "--state", state)).of("trend")[-1]
    title, text = message_for(false, UTC)
    assert title.endswith("(a split?)") and "restart with --splits ABC=DATE:4" in text
    mended = await piped(tmp_path, [], "--state", state, *SPLIT)
    assert [each["retracts"] for each in mended.of("retraction")] == [false["id"]]


async def test_a_split_that_is_dropped_is_taken_out_of_the_position_again(tmp_path):
    (bot := tmp_path / "hold.py").write_text(HOLD)
    options = "--state", tmp_path / "state", "--paper", "--strategy", bot
    (fill,) = (await piped(tmp_path, ADJUSTED, *options, *SPLIT)).of("fill")
    await piped(tmp_path, [], *options)
    account = cli("info", tmp_path / "state", "--json").summary["account"]
    assert account["positions"]["ABC"] == pytest.approx(fill["quantity"])


async def test_auto_takes_those_of_a_file_of_history(tmp_path):
    as_traded(adjusted_bars(), ROW)[:500].to_csv(path := tmp_path / "history.csv")
    adjusted_bars()[:500].to_csv(twin := tmp_path / "twin.csv")
    found = await piped(tmp_path, TRADED[500:], "--symbols", "ABC", "--warm-up", path, "--splits", "auto")
    expected = await piped(tmp_path, TRADED[500:], "--symbols", "ABC", "--warm-up", twin)
    assert found.of("trend") == expected.of("trend") != [] and "Warning" not in found.err
