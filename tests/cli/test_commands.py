import subprocess
import sys
import zipfile

import pytest

from ..helpers import ROOT, cli, free_port, running, watch


def test_segment_gives_the_papers_partition():
    (record,) = cli("segment", "sample:sp500", "-k", 4, "--json").of("segmentation")
    assert (record["points"], record["pivots"], record["sse"]) == (42, [23, 30, 40], pytest.approx(11069.750626080026))
    assert (record["segments"][0]["start_time"], record["segments"][-1]["end_time"]) == (
        "2008-08-01T00:00:00Z",
        "2008-09-30T00:00:00Z",
    )
    assert cli("segment", "sample:sp500", "--max-gmse", 300, "--json").records[0]["k"] == 4


def test_segment_says_how_it_chose_k():
    text = cli("segment", "sample:sp500").out
    assert "k is chosen from 1 to 21" in text and "2008-09-04" in text and "Move" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("segment missing.csv", "No such file"),
        ("segment sample:sp500 -k 30", "use k <= 21"),
        ("segment sample:sp500 -k 2 --max-gmse 1", "not both"),
        ("segment sample:sp500 --column nope", "one of 'date', 'close'"),
        ("segment sample:sp500 --plot out.doc", ".png"),
        ("segment sample:sp500 --timezone Mars/Base", "unknown time zone"),
        ("segment sample:nope", "sample:wti"),
        ("replay sample:sp500 --false-alarms 0", "false_alarms"),
        ("replay sample:sp500 --false-alarms 1/fortnight", "a rate like 1/week"),
        ("replay sample:sp500 --false-alarms 1/hour", "shorter bars or fewer alerts"),
        ("replay sample:synthetic_ticks --false-alarms 1/hour", "add --every"),
        ("watch - --false-alarms 1/week", "add --every"),
        ("replay sample:sp500 --every soon", "duration"),
        ("backtest sample:sp500 --cash nan", "--cash"),
        ("backtest sample:sp500 --strategy nowhere:Bot", "no module"),
        ("backtest sample:sp500 --sweep colour=1,2", "false_alarms"),
        ("export docs", "journal"),
        ("serve sample:sp500 --to ws://127.0.0.1:port", "malformed"),
        ("watch ws://[127.0.0.1", "malformed"),
        ("watch - --notify http://127.0.0.1:99999/", "malformed"),
    ],
)
def test_bad_input_exits_2_with_the_cause(arguments, cause, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # Or the test run would keep a command's handlers.
    result = cli(*arguments.split())
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("replay sample:sp500", "stream_omslr.monitor.symbol_state.segmentation_record"),
        ("segment sample:sp500", "stream_omslr.research.segmenting.explained_segmentation"),
        ("segment sample:sp500", "omslr_connectors.files.layout.survey"),
        ("paper", "stream_omslr.experiments.paper.compare"),
    ],
)
def test_a_fault_of_our_own_exits_1_with_its_traceback(monkeypatch, command, place):
    monkeypatch.setattr(place, lambda *_, **__: int("ours"))
    result = cli(*command.split())
    assert result.code == 1 and "Traceback" in result.err and "'ours'" in result.err


@pytest.mark.parametrize("content", [b"PAR1" + bytes(50), b"\xff\xfe\x00", b"\x1f\x8b\x08"])
def test_a_broken_file_is_no_fault_of_ours(tmp_path, content):
    (path := tmp_path / "prices").write_bytes(content)
    result = cli("segment", path)
    assert result.code == 2 and "Traceback" not in result.err


def test_an_output_never_overwrites_an_input(tmp_path):
    (path := tmp_path / "a.csv").write_text("1\n2\n3\n")
    assert cli("segment", path, "--csv", path).code == 2 and path.read_text() == "1\n2\n3\n"


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in cli("segment", "sample:sp500", "--plot", "out.png").err


async def test_serve_into_watch_equals_replay():
    url = f"ws://127.0.0.1:{free_port()}"
    async with running("serve", "sample:synthetic_ticks", "--to", url, "--json") as server:
        await server.until("Serving on")
        live = await watch(url, "--max-ticks", 6000)
        assert (await server.ended()).summary["ticks"] == 6000
    kinds = "trend", "retraction", "segmentation"
    assert live.of(*kinds) == cli("replay", "sample:synthetic_ticks", "--json").of(*kinds)
    assert live.summary["alerts"] > 5


async def test_demo_plays_to_its_end_and_checks():
    async with running("demo", "--json") as demo:
        result = await demo.ended()
    assert (result.code, result.summary["mismatches"]) == (0, 0) and result.summary["checks"] > 100_000
    assert "Dashboard: http://127.0.0.1:" in result.err and result.of("trend") and result.of("fill")


def test_a_wheel_holds_both_packages_the_samples_and_the_page(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import omslr_connectors, stream_omslr.samples as s; print(omslr_connectors.__file__, s.sample_path('wti'))"
    )
    paths = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site", text=True)
    assert paths.count(str(tmp_path.resolve() / "site")) == 2
    assert all(
        (tmp_path / "site/stream_omslr" / name).exists()
        for name in ("dashboard/static/app.js", "trends/thresholds.json")
    )


@pytest.mark.parametrize(
    ("file", "rate", "per_thousand"),
    [
        ("sample:wti", "2/year", 2000 / 365.25),
        ("sample:wti --every 7d", "1/2years", 3500 / 365.25),
        ("sample:synthetic_ticks --every 2s", "1/5m", 20 / 3),
    ],
)
def test_a_false_alarm_rate_in_time(file, rate, per_thousand):
    ours, plain = (
        cli("replay", *file.split(), "--no-check", "--false-alarms", r, "--json") for r in (rate, per_thousand)
    )
    assert [e["id"] for e in ours.of("trend")] == [e["id"] for e in plain.of("trend")] != []


def test_rates_in_time_can_be_swept():
    rows = cli("backtest", "sample:wti", "--sweep", "false_alarms=1/year,1/month", "--json").of("sweep")
    trades = {row["settings"]["false_alarms"]: row["earlier"]["trades"] for row in rows}
    assert trades["1/month"] > 4 * trades["1/year"] > 0
