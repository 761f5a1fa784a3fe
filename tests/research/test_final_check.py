from dataclasses import replace

import pytest

from stream_omslr import FinalSegments
from stream_omslr.engine import final

from ..helpers import cli, messages, walk, write_messages
from ..state.folders import piped


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "walk.csv").write_text("\n".join(["price", *map(repr, walk(12_000).tolist())]))
    return path


@pytest.mark.parametrize("options", [[], ["--min-length", 9, "--log", "--penalty", "auto"]])
def test_replay_reports_and_checks_each_final_segment(path, options):
    plain, result = (cli("replay", path, "--json", *more) for more in (options[:-2], options or ["--penalty", 60]))
    events = result.of("segment")
    assert (result.code, result.summary["checks"] - plain.summary["checks"]) == (0, len(events))
    assert result.of("trend") == plain.of("trend") and len(events) > 50
    if not options:
        assert [(e["start"], e["sse"]) for e in events] == [
            (s.start, s.sse) for s in FinalSegments(60).extend(walk(12_000))
        ]


def test_segments_of_another_penalty_are_caught(path, monkeypatch):
    settle = final.kernels.take_prices
    monkeypatch.setattr(
        final.kernels, "take_prices", lambda a, b, c, penalty, *rest: settle(a, b, c, penalty * 1.2, *rest)
    )
    result = cli("replay", path, "--penalty", 60)
    assert result.code == 1 and "penalty 60: stream pivots" in result.out


def test_a_slightly_wrong_line_is_caught(path, monkeypatch):
    right = final.segments_at
    monkeypatch.setattr(final, "segments_at", lambda *a: [replace(s, slope=s.slope * 1.0001) for s in right(*a)])
    assert cli("replay", path, "--penalty", 60).code == 1


def test_a_forced_cut_is_marked_and_is_no_mismatch(tmp_path, monkeypatch):
    monkeypatch.setitem(FinalSegments.__init__.__kwdefaults__, "max_pending", 700)
    prices = [*walk(900).tolist(), *[5.0] * 2000, *walk(1500).tolist()]
    result = cli(
        "replay", write_messages(tmp_path / "a.jsonl", [{"price": p} for p in prices]), "--penalty", 60, "--json"
    )
    assert result.code == 0 and sum(event["forced"] for event in result.of("segment")) >= 2


@pytest.mark.slow
async def test_a_live_run_journals_them_across_restarts_and_changes(tmp_path):
    rows, state = messages(3000, "AB"), tmp_path / "state"
    options = "--every", "tick", "--every", "2s", "--penalty", "auto"
    runs = [await piped(tmp_path, rows[:stop], "--state", state, *options) for stop in (150, 2500, 4000)]
    live, whole = [event for run in runs for event in run.of("segment")], await piped(tmp_path, rows[:4000], *options)
    assert live == whole.of("segment") and {event["every"] for event in live} == {None, "2s"}
    changed = await piped(tmp_path, rows, "--state", state, *options[:-1], 30)
    assert "--penalty was auto and is now 30" in changed.err
    stored, replayed = cli("export", state, "--events", "--json"), cli("replay", state, "--json")
    assert replayed.code == 0 and replayed.of("segment") == stored.of("segment") == live + changed.of("segment")
