from ..helpers import cli, messages
from ..state.folders import piped

BOT = """
class Bot:
    def decide(self, market):
        print("thinking")
        slow = market.timeframes["5s"].trend
        return 1 if slow and slow.direction == "up" else 0
"""


def without_ids(records):
    return [record | {"id": None} for record in records]


async def test_each_timeframe_gives_what_it_would_alone(tmp_path):
    live = await piped(tmp_path, messages(2000, "AB"), "--every", "2s", "--every", "5s")
    both = cli("replay", tmp_path / "input.jsonl", "--every", "2s", "--every", "5s", "--json")
    assert both.code == 0 and both.of("trend") == live.of("trend")
    for every in "2s", "5s":
        alone = cli("replay", tmp_path / "input.jsonl", "--every", every, "--json").of("trend")
        assert without_ids(t for t in both.of("trend") if t["every"] == every) == without_ids(alone) != []
    assert len({trend["id"] for trend in both.of("trend")}) == len(both.of("trend"))


async def test_a_strategy_sees_the_other_timeframes_as_they_were_and_prints_apart(tmp_path):
    (bot := tmp_path / "bot.py").write_text(BOT)
    result = await piped(tmp_path, messages(2000), "--every", "1s", "--every", "5s", "--paper", "--strategy", bot)
    rises = [t["time"] for t in result.of("trend") if (t["every"], t["direction"]) == ("5s", "up")]
    buys = [fill["time"] for fill in result.of("fill") if fill["side"] == "buy"]
    assert len(buys) == len(rises) > 3 and all(rise < buy for rise, buy in zip(rises, buys, strict=True))
    assert "trades the first timeframe, 1s" in result.err and "thinking" in result.err and "thinking" not in result.out
