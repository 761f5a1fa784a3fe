"""What differs among Windows, macOS and Linux. `.ci/windows` runs all of these under wine."""

import asyncio
import json
import os
import ssl
import subprocess
import sys
import tomllib

import certifi
import pandas
import pytest
from omslr_connectors.websocket import WebSocketSource
from packaging.requirements import Requirement

from benchmarks.watchlist import Phone
from stream_omslr.cli.options.windows import as_from_a_shell

from .helpers import (
    COMMAND,
    IS_WINDOWS,
    KILL,
    ROOT,
    cli,
    feed,
    free_port,
    messages,
    new_authority,
    running,
    sending,
    take,
    waves,
    write_messages,
)
from .state.folders import piped

WESTERN = {"PYTHONIOENCODING": "cp1252"}  # What Windows gives a redirected stream.
# Runs a command in this console, and saves what is then on its screen.
PHOTOGRAPHER = """
import ctypes, msvcrt, os, pathlib, subprocess, sys
console = os.open("CONOUT$", os.O_RDWR)
with open(sys.argv[1]) as ticks:
    subprocess.run(sys.argv[3:], stdin=ticks, stdout=console, stderr=console, check=True)
    text, count = ctypes.create_unicode_buffer(10_000), ctypes.c_ulong()
    handle = ctypes.c_void_p(msvcrt.get_osfhandle(console))
    ctypes.windll.kernel32.ReadConsoleOutputCharacterW(handle, text, 9999, 0, ctypes.byref(count))
pathlib.Path(sys.argv[2]).write_text(text.value, "utf-8")
"""
# Presses Ctrl-C in this console, once a command has connected.
INTERRUPTER = """
import ctypes, signal, subprocess, sys, time
signal.signal(signal.SIGINT, lambda *_: None)
with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE) as process:
    next(line for line in process.stdout if b"connected" in line)
    time.sleep(1)
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
    sys.stdout.buffer.write(process.stdout.read())
sys.exit(process.returncode)
"""


def printed(*arguments, env=WESTERN, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, env=os.environ | env, **options).stdout


@pytest.mark.skipif(not IS_WINDOWS, reason="needs a Windows console")
def test_a_console_shows_the_arrows(tmp_path):
    ticks, screen = write_messages(tmp_path / "ticks.jsonl", messages(400)), tmp_path / "screen"
    command = [sys.executable, "-c", PHOTOGRAPHER, ticks, screen, *COMMAND, "watch", "-"]
    subprocess.run(command, check=True, creationflags=subprocess.CREATE_NO_WINDOW, timeout=120)
    assert "▲" in screen.read_text("utf-8") and "Γ" not in screen.read_text("utf-8")


@pytest.mark.skipif(not IS_WINDOWS, reason="needs a Windows console")
async def test_ctrl_c_in_a_console_stops_a_quiet_run_in_good_order():
    async with feed(sending(messages(10))) as url:
        command = [sys.executable, "-c", INTERRUPTER, *COMMAND, "watch", url, "--json"]
        options = {"capture_output": True, "creationflags": subprocess.CREATE_NO_WINDOW, "timeout": 120}
        result = await asyncio.to_thread(subprocess.run, command, **options)
    assert (result.returncode, json.loads(result.stdout.splitlines()[-1])["ticks"]) == (0, 10)


def test_redirected_words_keep_their_direction(tmp_path):
    ticks = write_messages(tmp_path / "ticks.jsonl", messages(400))
    table = printed("segment", ticks, "-k", 3).decode("cp1252")
    assert [line.split()[0] for line in table.splitlines() if "2023-" in line] == ["v", "^", "v"]
    live = printed("watch", "-", input=ticks.read_bytes()).decode("cp1252")
    assert "^ UP" in live and "v DOWN" in live and "?" not in table + live


async def test_an_export_has_the_same_bytes_in_a_pipe_as_in_a_file(tmp_path):
    await piped(tmp_path, messages(20, ["日経"]), "--state", state := tmp_path / "state")
    assert cli("export", state, "-o", tmp_path / "ticks.csv").code == 0
    rows = printed("export", state)
    assert rows == (tmp_path / "ticks.csv").read_bytes() and "日経".encode() in rows and b"\r\r" not in rows


@pytest.mark.parametrize("command", ["replay", "watch"])
def test_a_closed_pipe_ends_the_command_quietly(command, tmp_path):
    ticks = write_messages(tmp_path / "ticks.jsonl", messages(3000))
    reading, writing = os.pipe()
    os.close(reading)
    with ticks.open() as file:
        result = subprocess.run([*COMMAND, command, "-", "--json"], stdin=file, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert result.returncode == 1 and b"Err" not in result.stderr


@pytest.mark.parametrize("quotes", ["", "'"] if IS_WINDOWS else [""])
async def test_a_secret_on_the_command_line_is_blanked(quotes):
    address = f"{quotes}ws://${{HOST}}/{quotes}"
    async with running("watch", address, env={"HOST": (host := f"127.0.0.1:{free_port()}")}) as command:
        await command.until("ws://***")
        result = await command.ended(KILL)
    assert host not in result.out + result.err


def test_what_cmd_does_to_single_quotes():
    kept = ["on('1d', price) > 3%", "'a' and 'b'", "${NAME}", "*.csv"]
    assert as_from_a_shell(["'${URL}'", "~", *kept]) == ["${URL}", os.path.expanduser("~"), *kept]
    with pytest.raises(Exception, match="double quotes"):
        as_from_a_shell(["'price", "is", "high'"])


async def test_a_folder_goes_on_after_a_kill(tmp_path):
    rows, state = messages(900), tmp_path / "state"
    async with feed(sending(rows[:500])) as url, running("watch", url, "--state", state, "--paper") as command:
        await command.until("UP")
        assert (await command.ended(KILL)).code != 0
    await piped(tmp_path, rows, "--state", state, "--paper")
    unbroken = cli("backtest", write_messages(tmp_path / "all.jsonl", rows), "--json")
    assert cli("export", state, "--events", "--json").of("trend", "fill") == unbroken.of("trend", "fill") != []
    replayed = cli("replay", state, "--json").summary
    assert (replayed["ticks"], replayed["mismatches"]) == (900, 0)


async def test_a_notification_comes_with_its_picture(tmp_path):
    async with (phone := Phone()).serving() as ntfy:
        await piped(tmp_path, messages(400, ["$\\a$", "B"]), "--notify", ntfy, "--notify-chart", "--span", 50)
    assert phone.pictures[-1].startswith(b"\x89PNG") and len(phone.pictures[-1]) > 20_000


def test_an_account_from_before_1970(tmp_path):
    rows = [
        f"{1950 + day // 300}-{1 + day % 300 // 25:02}-{1 + day % 25:02},{price}"
        for day, price in enumerate(waves(900))
    ]
    (tmp_path / "old.csv").write_text("\n".join(["date,close", *rows]))
    (report,) = cli("backtest", tmp_path / "old.csv", "--json").of("report")
    assert all(str(year) in json.dumps(report["by_year"]) for year in (1950, 1951, 1952))


def test_a_parquet_file_with_a_time_zone(tmp_path):
    times = pandas.date_range("2024-01-02 09:30", periods=50, freq="min", tz="America/New_York")
    pandas.DataFrame({"time": times, "price": waves(50)}).to_parquet(tmp_path / "zoned.parquet")
    assert cli("scan", tmp_path / "zoned.parquet", "--json").of("scan")[0]["time"] == "2024-01-02T15:19:00Z"


async def test_a_python_with_no_root_certificates_trusts_certifis(tmp_path, monkeypatch):
    authority, context = new_authority(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "roots.pem")
    monkeypatch.setattr(certifi, "where", lambda: str(tmp_path / "roots.pem"))
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing"))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path / "missing"))
    async with feed(sending(messages(1)), ssl=context) as url:
        assert (await take(WebSocketSource(url), 1))[0].symbol == "ABC"


@pytest.mark.parametrize(
    ("system", "machine", "name", "version", "is_allowed"),
    [
        ("darwin", "x86_64", "numba", "0.63", False),
        ("darwin", "x86_64", "numba", "0.62.1", True),
        ("darwin", "arm64", "numba", "0.63", True),
        ("win32", "AMD64", "numpy", "1.26.4", False),
        ("linux", "x86_64", "numpy", "1.26.4", True),
    ],
)
def test_each_system_gets_versions_that_work_there(system, machine, name, version, is_allowed):
    needed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    there = {"sys_platform": system, "platform_machine": machine}
    limits = [each for each in needed if each.name == name and (not each.marker or each.marker.evaluate(there))]
    assert all(version in each.specifier for each in limits) == is_allowed
