"""Each killed folder has 713 ticks and a checkpoint after 413: 350 each of A and B, and 13 of C, whose last three are
stamped a year ahead."""

import json
import signal
from contextlib import closing

import pytest

from stream_omslr.state.database import FILE_NAME, FORMAT_VERSION
from stream_omslr.state.journal import Journal

from ..helpers import EPOCH, cli, flat, messages, stored_ticks, unix_only
from .folders import FROZEN, piped, query, thawed

pytestmark = pytest.mark.slow

KILLED = ["format_1_killed", "format_2_killed", "format_3_killed", "format_4_killed", "format_5_killed"]
BOT = "--strategy", "counting_bot.py", "--allow-short", "--stop-loss", 3, "--window", 100
ROWS = [row | {"id": f"t{row['id'] - 1}"} if row["symbol"] == "B" else row for row in messages(600, "AB")]

# Dies as by kill -9, just before the journal's so-manyth statement.
KILLER = """
import os, signal, sqlite3
connect, left = sqlite3.connect, int(os.environ["STATEMENTS"])

def count(statement):
    global left
    if not statement.startswith(("SELECT", "PRAGMA quick")) and (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)

def traced(*arguments, **options):
    db = connect(*arguments, **options)
    if options.get("uri"):
        db.set_trace_callback(count)
    return db

sqlite3.connect = traced
"""


async def go_on(tmp_path, state, rows, **options):
    return await piped(tmp_path, rows, "--state", state, "--paper", *BOT, cwd=FROZEN, **options)


def stored(state):
    ticks = query(state, "SELECT seq, symbol, price, time, id, bid, ask, id_span, mark FROM ticks")
    return ticks, query(state, "SELECT * FROM events WHERE kind != 'status'")


def test_todays_format_has_a_frozen_folder():
    assert f"format_{FORMAT_VERSION}_killed" in KILLED


@pytest.mark.parametrize("name", KILLED)
async def test_a_frozen_folder_opens_whole_and_goes_on(tmp_path, name):
    state = thawed(tmp_path, name)
    ticks, events = stored(state)
    result = await go_on(tmp_path, state, ROWS)
    assert (result.code, result.summary["ticks"], result.summary["duplicates"]) == (0, 500, 700)
    assert query(state, "PRAGMA user_version") == [(FORMAT_VERSION,)]
    assert (stored(state)[0][:713], stored(state)[1][: len(events)]) == (ticks, events)
    # The bot turns by its own count, and the account is what all the fills add up to.
    turns = {fill["signal_index"] for fill in result.of("fill") if fill["reason"] == "signal"}
    assert turns == set(range(359, 599, 40))
    fills = [json.loads(text) for (text,) in query(state, "SELECT json FROM events WHERE kind = 'fill'")]
    flows = [fill["quantity"] * fill["price"] * (1 if fill["side"] == "sell" else -1) - fill["fee"] for fill in fills]
    assert result.summary["cash"] == pytest.approx(10_000 + sum(flows))
    again = await go_on(tmp_path, state, ROWS)
    assert again.of("report") == result.of("report") and not again.of("trend", "retraction", "fill")
    assert cli("replay", state, "--json").code == 0


@pytest.mark.parametrize("name", KILLED)
async def test_its_report_is_that_of_an_unbroken_run(tmp_path, name, monkeypatch):
    (resumed,) = (await go_on(tmp_path, state := thawed(tmp_path, name), ROWS)).of("report")
    monkeypatch.chdir(FROZEN)
    (unbroken,) = cli("backtest", state, "--json").of("report")
    assert flat(resumed) == pytest.approx(flat(unbroken), rel=1e-9)


@pytest.mark.parametrize("name", KILLED)
async def test_a_symbol_that_wrong_stamps_had_silenced_speaks_again(tmp_path, name):
    rows = [{"symbol": "C", "price": 50.0, "time": EPOCH + at} for at in range(400, 450)]
    assert (await go_on(tmp_path, thawed(tmp_path, name), rows)).summary["ticks"] == 48


@pytest.mark.parametrize("name", KILLED)
def test_reading_a_folder_does_not_migrate_it(tmp_path, name):
    before = ((state := thawed(tmp_path, name)) / FILE_NAME).read_bytes()
    assert cli("replay", state, "--json").summary["ticks"] == len(cli("export", state, "--json").records) == 713
    assert (state / FILE_NAME).read_bytes() == before


@unix_only
async def test_a_kill_at_any_statement_of_the_migration_loses_nothing(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    await go_on(tmp_path, unbroken := thawed(tmp_path / "unbroken", KILLED[0]), ROWS)
    state, kills = thawed(tmp_path, KILLED[0]), 0
    while True:
        env = {"PYTHONPATH": str(tmp_path), "STATEMENTS": str(kills)}
        if (await go_on(tmp_path, state, [], env=env)).code != -signal.SIGKILL:
            break
        kills += 1 + kills // 8
    await go_on(tmp_path, state, ROWS)
    ours, theirs = ([stored(each)[0], [row[1:] for row in stored(each)[1]]] for each in (state, unbroken))
    assert kills > 8 and ours == theirs


async def test_a_folder_with_the_default_strategy_goes_on(tmp_path):
    state = thawed(tmp_path, "format_1")
    with closing(Journal(state)) as journal:
        prices = [tick.price for tick in stored_ticks(journal)]
    assert prices == [row["price"] for row in messages(230)]
    result = await piped(tmp_path, messages(400), "--state", state, "--paper", "--window", 100)
    assert (result.summary["ticks"], result.summary["duplicates"]) == (170, 230)
    assert [fill["side"] for fill in result.of("fill")] == ["sell"]
    assert json.loads(query(state, "SELECT json FROM events WHERE kind = 'fill'")[0][0])["side"] == "buy"


async def test_symbols_that_had_left_a_folder_go_on(tmp_path):
    """After 100 ticks each of A, B and C, the last two were taken off the list. B came back 10 ticks later."""
    state = thawed(tmp_path, "format_5_left")
    result = await go_on(tmp_path, state, messages(200, "ABC")[390:])
    points = {each["symbol"]: each["segments"][-1]["stop"] for each in result.of("segmentation")}
    assert points == {"A": 200, "B": 190, "C": 170}
    assert cli("replay", state, "--json").code == 0


CONDITIONS = ["--every", "2s", "--every", "10s", "--hold", "--window", 100, "--paper"]
CONDITIONS += ["--alert", "over: price > mean(high, 30)", "--alert", 'crosses_below(price, on("10s", prev(low, 9)))']
CONDITIONS += ["--enter", "line_slope > 0 and low > lowest(low, n)", "--exit", "off_peak < -9%", "--param", "n=20"]
PAUSING = [row for row in messages(900, "AB") if row["id"] % 100 < 90]


async def test_a_frozen_folder_with_conditions_goes_on_as_an_unbroken_run(tmp_path):
    """It has the first 700 ticks."""
    state = thawed(tmp_path, "format_5_conditions")
    resumed = await piped(tmp_path, PAUSING, *CONDITIONS, "--state", state)
    unbroken = await piped(tmp_path, PAUSING, *CONDITIONS)
    assert "Changed since" not in resumed.err and resumed.of("condition") and resumed.of("fill")
    assert cli("export", state, "--events", "--json").of("condition", "fill") == unbroken.of("condition", "fill")
