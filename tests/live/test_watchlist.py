"""Many symbols on a phone, and files that are edited while `watch` runs."""

import asyncio
import json
import signal
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from benchmarks.watchlist import LiveBinance, Phone, crash
from stream_omslr import TrendDetector
from stream_omslr.report.phone import compose, message_for

from ..helpers import KILL, cli, eventually, feed, free_port, messages, running, sending, waves, webhook
from ..state.folders import piped, query

pytestmark = pytest.mark.slow

TREND = {"event": "trend", "symbol": "A", "every": "1m", "direction": "down", "index": 9, "pivot_index": 2, "id": "a"}
TREND |= {"price": 97.0, "pivot_price": 100.0, "time": "2026-01-05T16:00:00Z", "pivot_time": "2026-01-05T14:15:00Z"}


@pytest.mark.parametrize(("kills", "more"), [(0, ["--cooldown", "2h"]), (3, [])])
async def test_a_crash_is_a_few_messages_and_leaves_a_true_picture(kills, more):
    result = await crash(120, 6.0, kills, *more)
    assert result["alerts"] > 500 and result["messages"] <= result["alerts"] / 6
    assert (result["refused"], result["wrong"]) == (0, 0) and result["twice"] <= kills
    assert more or result["not posted"] == 0


@pytest.mark.parametrize("room", [160, 1000, 3500])
def test_a_burst_names_every_symbol_once_in_messages_that_fit(room):
    records = [TREND | {"symbol": f"<{n}é>", "price": 99 - n / 100, "of": 500} for n in range(400)]
    records = [each | {"direction": "up"} for each in records[:50]] + records
    texts = []
    while records:
        message = compose(records, UTC, room)
        records = [record for at, record in enumerate(records) if at not in message.used]
        texts.append(message.text)
    assert max(len(text.encode()) for text in texts) <= room and "▲" not in "".join(texts)
    assert texts[0].startswith("▼ 400 of 500 turned down on 1m; the largest: <399é> -5.0%, <398é> -5.0%")
    assert all("\n".join(texts).count(f"<{n}é>") == 1 for n in range(400))


def test_a_move_that_contradicts_its_direction_is_left_out():
    assert "%" not in "".join(message_for(TREND | {"price": 100.14}, UTC))


async def test_a_lone_alert_is_told_in_full():
    async with (
        (phone := Phone()).serving() as ntfy,
        feed(sending(messages(100))) as url,
        running("watch", url, "--notify", ntfy, "--json") as command,
    ):
        await command.until('"trend"')
        await eventually(lambda: len(phone.messages) == 2)
    assert "ABC: ▼ DOWN" in phone.messages[1]


async def test_conditions_filter_only_what_is_sent(tmp_path):
    options = "--every", "1s", "--every", "3s", "--false-alarms", 10
    plain = await piped(tmp_path, messages(900), *options)
    async with webhook(port := free_port()) as received:
        more = "--notify", f"http://127.0.0.1:{port}", "--confirm", "3s", "--min-move", "13%"
        result = await piped(tmp_path, messages(900), *options, *more)
    assert result.of("trend") == plain.of("trend") and "before your filters" in result.err
    # Rises are 15%, and falls 13.04% before the noise.
    ups = [trend for trend in plain.of("trend") if trend["direction"] == "up"]
    assert [each for each in received if each["direction"] == "up"] == ups != []
    assert all(trend["price"] / trend["pivot_price"] < 1.1 for trend in ups)


async def test_a_strategys_notes_stay_text_and_are_stored_once(tmp_path):
    code = (
        "class S:\n def decide(self, m):\n  if m.index == 7: m.alert('<b>hi</b>\\n\\x1b[2J ABC: UP'); m.alert('two')\n"
    )
    (tmp_path / "s.py").write_text(code)
    async with (phone := Phone()).serving() as ntfy:
        options = "--paper", "--strategy", tmp_path / "s.py", "--state", tmp_path / "state", "--notify", ntfy
        first = await piped(tmp_path, messages(8), *options)
        second = await piped(tmp_path, messages(20), *options)
    assert [note["id"] for note in first.of("note")] == ["ABC:7:note1", "ABC:7:note2"] and not second.of("note", "fill")
    assert "ABC: <b>hi</b> ?[2J ABC: UP (" in phone.messages[1] and "ABC: two" in phone.messages[1]
    assert cli("backtest", tmp_path / "state", "--json").of("note") == first.of("note")


async def test_the_start_says_what_chance_would_give(tmp_path):
    options = "--symbols", ",".join(f"S{n}" for n in range(120)), "--every", "15m", "--every", "4h"
    assert "480 alerts a week on 120" in (await piped(tmp_path, [], *options, "--false-alarms", "2/week")).err


async def test_a_digest_goes_once_even_if_its_time_came_while_we_were_down(tmp_path):
    due = datetime.now(ZoneInfo("Asia/Tokyo")) + timedelta(hours=2)
    async with (phone := Phone()).serving() as ntfy, feed(sending()) as url:
        options = "--state", tmp_path, "--notify", ntfy, "--digest", f"{due:%H:%M}", "--timezone", "Asia/Tokyo"
        await piped(tmp_path, messages(200, "AB"), *options)
        stored = json.loads(query(tmp_path, "SELECT value FROM meta WHERE key = 'digest'")[0][0])
        assert stored["due"] == due.replace(second=0, microsecond=0).timestamp()
        query(tmp_path, f"UPDATE meta SET value = '{json.dumps(stored | {'due': 5})}' WHERE key = 'digest'")
        for _ in range(2):
            async with running("watch", url, *options) as command:
                await command.until("Chance")
                await asyncio.sleep(1)
                await command.ended(signal.SIGTERM)
    (digest,) = (text for text in phone.messages if text.startswith("Lines"))
    assert digest.startswith("Lines: 2 rise, 0 fall.") and "a point for" in digest


@pytest.mark.parametrize(
    ("options", "table", "cause"),
    [
        (["--confirm", "4h"], "", "--confirm has no effect without --notify"),
        (["--confirm", "4h", "--notify", "http://127.0.0.1:1"], "", "give --every once for each"),
        (["--digest", "8:00", "--notify", "http://127.0.0.1:1"], "", "--digest is for people"),
        (["--notify-chart", "--notify", "http://127.0.0.1:1"], "", "takes pictures"),
        (["--min-move", "much"], "", "write it like 3%"),
        (["--symbols", "top:5"], "", "needs a venue"),
        (["--symbols", "@missing"], "", "cannot read missing"),
        ([], 'every = "5m"', "which all symbols share"),
        ([], "false-alarms = 9999", "in the settings of A"),
        ([], 'cooldown = "1h"', "no effect without --notify"),
    ],
)
async def test_what_would_do_nothing_is_refused(tmp_path, options, table, cause):
    (config := tmp_path / "watch.toml").write_text(f"[symbol.A]\n{table}")
    result = await piped(tmp_path, [], *options, "--config", config)
    assert result.code == 2 and cause in result.err


async def test_a_symbol_has_its_own_detector_and_address_and_the_replay_follows(tmp_path):
    async with webhook(a := free_port()) as usual, webhook(b := free_port()) as own:
        lines = [f'notify = "http://127.0.0.1:{a}"', '[symbol."B.X"]', f'notify = "http://127.0.0.1:{b}"']
        lines += ["false-alarms = 40", "log = true", "span = 20", "window = 200", "penalty = 0.001"]
        (config := tmp_path / "watch.toml").write_text("\n".join(lines))
        rows = messages(700, ["A", "B.X"])
        result = await piped(tmp_path, rows, "--config", config, "--state", tmp_path / "state")
    alone = await piped(
        tmp_path, rows, *["--false-alarms", "40", "--log", "--span", "20", "--window", "200", "--penalty", "0.001"]
    )
    kinds, plain = ("trend", "retraction", "bend", "segment"), await piped(tmp_path, rows)
    for symbol, twin, received in ("A", plain, usual), ("B.X", alone, own):
        ours, theirs = ([e for e in run.of(*kinds) if e["symbol"] == symbol] for run in (result, twin))
        assert ours == theirs and received == [event for event in ours if event["event"] in kinds[:2]] != []
    replayed = cli("replay", tmp_path / "state", "--json")
    assert replayed.code == 0 and replayed.of(*kinds) == result.of(*kinds)


async def test_edits_take_effect_are_journalled_and_a_bad_one_changes_nothing(tmp_path):
    rows, waiting, state = messages(1200, "AB"), asyncio.Queue(), tmp_path / "state"
    (config := tmp_path / "watch.toml").write_text("false-alarms = 2\nmax-symbols = 50")

    async def script(client):
        while part := await waiting.get():
            await client.send(json.dumps(part))

    async def play(first, last):
        waiting.put_nowait(rows[first:last])
        await eventually(lambda: query(state, "SELECT count(*) FROM ticks") == [(last,)])

    async with (
        feed(script) as url,
        running("watch", url, "--config", config, "--state", state, "--paper", "--json") as run,
    ):
        await run.until("connected")
        await play(0, 800)
        config.write_text("false-alarms = 2\nfalse-alarm = 1")
        await run.until("old settings stand")
        config.write_text("max-symbols = 60\n[symbol.B]\nfalse-alarms = 50\nspan = 30")
        await run.until("own settings of B have changed")
        await play(800, 2400)
        result = await run.ended(KILL)
        waiting.put_nowait(None)
    assert "did you mean 'false-alarms'" in result.err and "--max-symbols cannot change while" in result.err
    for seed, (symbol, detector) in enumerate({"A": TrendDetector(), "B": TrendDetector(50, span=30)}.items()):
        ours = [(e["event"], e["index"]) for e in result.of("trend", "bend") if e["symbol"] == symbol]
        theirs = [(e.event, e.index) for e in detector.extend(waves(1200, seed)) if e.event != "retraction"]
        assert [e for e in ours if e[1] >= 400] == [e for e in theirs if e[1] >= 400] != []
    for _ in "sound", "damaged":
        replayed, traded = (cli(command, state, "--json") for command in ("replay", "backtest"))
        assert replayed.code == 0 and replayed.of("trend", "bend") == result.of("trend", "bend")
        assert traded.of("fill") == result.of("fill") != []
        query(state, "UPDATE checkpoint_parts SET crc = 0")
    again = await piped(tmp_path, [], "--config", config, "--state", state, "--paper")
    assert again.code == 0 and "Changed" not in again.err


async def test_a_symbol_that_is_added_is_warmed_up_and_the_others_lose_no_tick(tmp_path):
    exchange, state = LiveBinance(["AAA", "BBB", "CCC"]), tmp_path / "state"
    (listed := tmp_path / "list").write_text("aaa  # The first.\nBBB\n")
    count = "SELECT count(*) FROM ticks WHERE symbol = '{}' AND mark {} 2".format
    async with exchange.serving() as source:
        options = "--symbols", f"@{listed}", "--every", "1m", "--history", 300, "--state", state, "--stale-after", "2s"
        async with running("watch", *source, *options, "--json") as command:
            await command.until("connected")
            listed.write_text("")
            await command.until("must list symbols")
            exchange.delay = 1.0
            listed.write_text("AAA,CCC")
            await command.until("added CCC; removed BBB")
            before = query(state, count("AAA", "<"))
            await eventually(lambda: query(state, count("AAA", "<")) > before)
            assert query(state, count("CCC", "<")) == [(0,)]
            await eventually(lambda: query(state, count("CCC", "<"))[0][0] > 20)
            result = await command.ended(signal.SIGTERM)
    assert exchange.subscribed == {"AAA", "CCC"} and exchange.connections == 1
    assert query(state, count("CCC", "="))[0][0] >= 300 and cli("replay", state).code == 0
    ids = [each for (each,) in query(state, "SELECT id FROM ticks WHERE symbol = 'AAA' AND id IS NOT NULL")]
    assert ids == list(range(ids[0], ids[-1] + 1))
    assert not [status for status in result.of("status") if status["symbol"] == "BBB" or status["state"] == "gap"]
