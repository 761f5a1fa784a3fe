import pytest

from ..helpers import EPOCH, cli, messages
from .folders import piped, query

pytestmark = pytest.mark.slow

ROWS = messages(1500, "AB")
BOT = """
class {name}:
    def __init__(self, share=1.0):
        self.share, self.points = share, 0
        {more}

    def decide(self, market):
        self.points += 1
        print("points", market.symbol, self.points, {shown})
        return self.share if market.trend and market.trend.direction == "up" else 0
"""


def write_bot(path, name="Bot", more="", shown="'old'"):
    path.write_text(BOT.format(name=name, more=more, shown=shown))


def account(state):
    return cli("info", state, "--json").summary["account"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (["--false-alarms", 0.5], "--false-alarms was 2 and is now 0.5"),
        (["--window", 300], "--window was 1000 and is now 300"),
        (["--fee-bps", 20, "--stop-loss", 1], "--stop-loss was off and is now 1"),
        (["--every", "tick", "--every", "3s"], "--every was tick and is now tick and 3s"),
        (["--every", "3s", "--log"], "--every was tick and is now 3s"),
    ],
)
async def test_a_changed_setting_keeps_the_events_and_the_account(tmp_path, change, said):
    state = tmp_path / "state"
    await piped(tmp_path, ROWS[:1100], "--state", state, "--paper")
    events, before = query(state, "SELECT * FROM events"), account(state)
    changed = await piped(tmp_path, [], "--state", state, "--paper", *change)
    assert said in changed.err and account(state) == before and before["positions"]
    later = await piped(tmp_path, ROWS[:2200], "--state", state, "--paper", *change)
    back = await piped(tmp_path, ROWS, "--state", state, "--paper")
    assert "Changed" not in later.err and later.of("fill") and back.of("fill")
    assert query(state, "SELECT * FROM events")[: len(events)] == events
    stored, replayed = cli("export", state, "--events", "--json"), cli("replay", state, "--json")
    assert (replayed.code, replayed.summary["ticks"], replayed.of("trend")) == (0, len(ROWS), stored.of("trend"))
    assert cli("backtest", state, "--json").of("fill") == stored.of("fill")
    assert len({record["id"] for record in stored.of("trend", "fill")}) == len(stored.of("trend", "fill"))
    query(state, "DELETE FROM events WHERE seq = (SELECT min(seq) FROM events WHERE kind = 'trend' AND tick > 1100)")
    assert cli("replay", state).code == 1


@pytest.mark.parametrize(
    ("edit", "options"),
    [
        ({"more": "self.word = 'new'", "shown": "self.word"}, []),
        ({"name": "Other", "shown": "'new'"}, []),
        ({}, ["--param", "share=0.5"]),
    ],
)
async def test_an_edited_strategy_starts_on_the_history_with_the_positions_kept(tmp_path, edit, options):
    write_bot(bot := tmp_path / "bot.py")
    common = "--state", (state := tmp_path / "state"), "--paper", "--strategy", bot
    await piped(tmp_path, ROWS[:1100], *common)
    before = account(state)
    write_bot(bot, **edit)
    restarted = await piped(tmp_path, [], *common, *options)
    assert "starts anew" in restarted.err and account(state) == before and before["positions"]
    result = await piped(tmp_path, ROWS[:1102], *common, *options)
    assert result.code == 0 and f"points A 551 {'new' if edit else 'old'}" in result.err and "anew" not in result.err
    assert cli("replay", state).code == 0


async def test_the_same_code_under_another_path_keeps_its_state(tmp_path):
    write_bot(tmp_path / "bot.py")
    await piped(tmp_path, ROWS[:100], "--state", "state", "--paper", "--strategy", "bot.py", cwd=tmp_path)
    result = await piped(tmp_path, ROWS[:102], "--state", "state", "--paper", "--strategy", "./bot.py", cwd=tmp_path)
    assert [line for line in result.err.splitlines() if "points A" in line or "anew" in line] == ["points A 51 old"]


async def test_a_position_that_is_no_longer_watched_is_named(tmp_path):
    await piped(tmp_path, ROWS[:1100], "--state", tmp_path / "state", "--paper")
    assert (
        "still holds B" in (await piped(tmp_path, [], "--state", tmp_path / "state", "--paper", "--symbols", "A")).err
    )
    before = account(tmp_path / "state")
    assert "--paper is off" in (await piped(tmp_path, ROWS, "--state", tmp_path / "state")).err
    assert account(tmp_path / "state")["positions"] == before["positions"]


async def test_ids_are_remembered_across_a_change_of_settings(tmp_path):
    rows = [row | {"time": None} for row in ROWS[:200]]
    await piped(tmp_path, rows, "--state", tmp_path / "state")
    # As after --retain: no stored tick is left to learn the ids from, and no checkpoint has the new timeframe.
    query(tmp_path / "state", "INSERT INTO meta VALUES ('first_tick', '200')")
    query(tmp_path / "state", "DELETE FROM ticks")
    changed = await piped(tmp_path, rows, "--state", tmp_path / "state", "--every", "1s")
    assert (changed.summary["ticks"], changed.summary["duplicates"]) == (0, 200)


async def test_no_id_comes_twice_after_a_change(tmp_path):
    """The first segment is the same under both penalties, but the larger one makes it final later."""
    rows = [{"symbol": "A", "price": 100 + abs(at % 200 - 100) + at % 2 / 10, "time": EPOCH + at} for at in range(900)]
    options = "--state", tmp_path / "state"
    first = await piped(tmp_path, rows[:350], *options, "--penalty", 5)
    second = await piped(tmp_path, rows[350:], *options, "--penalty", 50_000)
    assert first.of("segment")[0]["stop"] == second.of("segment")[0]["stop"]
    later = [row | {"time": row["time"] + 3600} for row in rows]
    third = await piped(tmp_path, later, *options, "--penalty", 50_000, "--session", "23:00-23:59")
    events = [event for result in (first, second, third) for event in result.of("segment", "trend")]
    assert len({event["id"] for event in events}) == len(events) and cli("replay", tmp_path / "state").code == 0
    assert {t["index"] for t in first.of("trend")} & {t["index"] for t in third.of("trend")}


async def test_a_backtest_gives_the_stored_account_after_paper_was_dropped_and_names_each_strategy(tmp_path):
    state = tmp_path / "state"
    write_bot(bot := tmp_path / "bot.py")
    await piped(tmp_path, ROWS[:1000], "--state", state, "--paper", "--fee-bps", 1)
    await piped(tmp_path, ROWS[:2000], "--state", state, "--paper", "--strategy", bot, "--param", "share=0.5")
    await piped(tmp_path, ROWS, "--state", state)
    stored = cli("export", state, "--events", "--json").of("fill")
    tested = cli("backtest", state, "--json")
    assert [fill | {"file": None} for fill in tested.of("fill")] == [fill | {"file": None} for fill in stored]
    assert tested.summary["equity"] == account(state)["equity"]
    stretches = [(each["strategy"], each["last_tick"]) for each in tested.summary["stretches"]]
    assert stretches == [("TrendFollower", 1000), ("bot.py (share=0.5)", 2000), (None, 3000)]
    assert "about to run the strategy" in tested.err and "new simulation" not in tested.err
    assert "traded by TrendFollower" in cli("backtest", state).out
    assert "new simulation" in cli("backtest", state, "--fee-bps", 9).err


async def test_a_backtest_of_a_folder_that_never_traded_says_that_it_simulates(tmp_path):
    await piped(tmp_path, ROWS[:600], "--state", tmp_path / "state")
    assert "new simulation" in cli("backtest", tmp_path / "state").err
