import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stream_omslr import StreamingOMSLR
from stream_omslr.research.harness.tables import PipelineCheck

from ..helpers import cli, messages, walk, write_messages


def price_file(tmp_path, prices):
    path = tmp_path / "prices.csv"
    path.write_text("price\n" + "\n".join(map(repr, np.asarray(prices, float).tolist())))
    return path


def test_every_tick_and_k_is_checked():
    summary = cli("replay", "sample:sp500", "--max-segments", 5, "--json").summary
    assert (summary["ticks"], summary["mismatches"]) == (42, 0)
    assert summary["checks"] == sum(min(n // 2, 5) for n in range(1, 43))
    assert cli("replay", "sample:sp500", "--no-check", "--json").summary["checks"] == 0


@pytest.mark.parametrize(
    "options", [["--window", 50], ["--window", 0], ["--log"], ["--every", "5s"], ["--min-length", 7]]
)
def test_the_stream_equals_batch_across_window_steps(options):
    result = cli("replay", "sample:synthetic_ticks", *options, "--json")
    assert (result.code, result.summary["mismatches"]) == (0, 0) and result.summary["checks"] > 5000


@pytest.mark.slow
@pytest.mark.parametrize(
    "prices",
    [np.arange(2500) % 2, 0.1 * np.arange(2500), np.cumsum(np.full(600, 0.1)), np.repeat(walk(50).round(2), 50)],
    ids=["alternating", "line", "accumulated line", "steps"],
)
def test_ties_and_rounding_are_no_mismatch(tmp_path, prices):
    assert cli("replay", price_file(tmp_path, prices), "--json").summary["mismatches"] == 0


def break_table(monkeypatch, damage):
    """Damage the table once the engine has solved every column."""
    finish = PipelineCheck.finish

    def broken(check, symbol):
        damage(check._states[symbol].scanner.window.table.arrays)
        return finish(check, symbol)

    monkeypatch.setattr(PipelineCheck, "finish", broken)


def test_a_slightly_wrong_error_is_caught_even_beside_a_spike(tmp_path, monkeypatch):
    break_table(monkeypatch, lambda arrays: np.multiply(arrays.best[120, 4:5], 1 + 1e-6, out=arrays.best[120, 4:5]))
    path = price_file(tmp_path, np.where(np.arange(200) == 50, 1e15, walk(200)))
    result = cli("replay", path, "--json")
    first = result.of("mismatch")[0]
    assert (result.code, first["index"], first["k"]) == (1, 119, 5)
    assert first["stream"]["sse"] == pytest.approx(first["batch"]["sse"] * (1 + 1e-6), rel=1e-9)
    assert "MISMATCH in prices at tick 119, k=5: stream sse" in cli("replay", path).out


@pytest.mark.parametrize(("prices", "code"), [(walk(200), 1), (np.ones(200), 0)])
def test_other_pivots_pass_only_if_they_tie(tmp_path, monkeypatch, prices, code):
    break_table(monkeypatch, lambda arrays: np.add(arrays.last_start[120, 1:2], 1, out=arrays.last_start[120, 1:2]))
    assert cli("replay", price_file(tmp_path, prices), "--json").code == code


def test_a_wrong_result_object_is_caught(monkeypatch):
    read = StreamingOMSLR.segmentation
    monkeypatch.setattr(StreamingOMSLR, "segmentation", lambda engine, k: replace(read(engine, k), sse=1.0))
    assert cli("replay", "sample:sp500").code == 1


@pytest.mark.parametrize("name", ["slope", "intercept"])
def test_a_slightly_wrong_line_is_caught(monkeypatch, name):
    read = StreamingOMSLR.segmentation

    def tilted(engine, k):
        fit = read(engine, k)
        last = replace(fit.segments[-1], **{name: getattr(fit.segments[-1], name) * (1 + 1e-6)})
        return replace(fit, segments=(*fit.segments[:-1], last))

    monkeypatch.setattr(StreamingOMSLR, "segmentation", tilted)
    result = cli("replay", "sample:sp500", "--json")
    stream, batch = (result.of("mismatch")[0][side]["segment"][name] for side in ("stream", "batch"))
    assert result.code == 1 and stream == pytest.approx(batch * (1 + 1e-6), rel=1e-9)


def test_repeats_and_late_ticks_in_a_file_are_counted(tmp_path):
    rows = messages(50)
    result = cli("replay", write_messages(tmp_path / "t.jsonl", [*rows, rows[3], rows[4] | {"id": 99}]), "--json")
    assert [result.summary[name] for name in ("ticks", "duplicates", "late")] == [50, 1, 1]
    assert "older than their symbol's newest" in result.err


def test_help_loads_no_kernel():
    code = """
import sys
from stream_omslr.cli import main
for name in main.commands:
    main([name, "--help"], standalone_mode=False)
assert not {"numba", "numpy"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
