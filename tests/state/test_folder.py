import asyncio
import os
import shutil
import signal
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path, PureWindowsPath

import pytest

from stream_omslr.state.database import FILE_NAME, address_of

from ..helpers import KILL, cli, feed, messages, running, sending, unix_only
from .folders import piped, query

pytestmark = pytest.mark.slow

ROWS = messages(1500)
TELLTALE = "open({flag!r}, 'w').close()\nclass Bot:\n    def decide(self, market):\n        return 1\n"


async def test_a_bad_checkpoint_is_rebuilt_from_the_ticks(tmp_path):
    options = "--state", (state := tmp_path / "state"), "--paper"
    await piped(tmp_path, ROWS[:700], *options)
    query(state, "UPDATE checkpoint_parts SET data = x'00'")
    result = await piped(tmp_path, ROWS, *options)
    unbroken = cli("backtest", tmp_path / "input.jsonl", "--json")
    assert "rebuilding from 700 stored ticks" in result.err and result.summary["equity"] == unbroken.summary["equity"]
    assert cli("export", state, "--events", "--json").of("trend", "fill") == unbroken.of("trend", "fill")


@contextmanager
def read_only_copy(state):
    """Permissions do not bind root."""
    with tempfile.TemporaryDirectory() as place:
        shutil.copytree(state, place, dirs_exist_ok=True)
        for path in *Path(place).iterdir(), Path(place):
            path.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)
        try:
            yield place
        finally:
            os.seteuid(user)


@pytest.mark.parametrize("ending", [signal.SIGTERM, KILL])
@unix_only
async def test_a_read_only_folder_is_read(tmp_path, ending):
    async with feed(sending(ROWS[:100])) as url, running("watch", url, "--state", tmp_path, "--json") as command:
        await command.until('"trend"')
        await command.ended(ending)
    shutil.copytree(tmp_path, twin := tmp_path / "twin")
    commands = ("export", "--json"), ("replay", "--json"), ("info", "--json")
    wanted = [cli(name, twin, *rest) for name, *rest in commands]
    shutil.rmtree(twin)
    with read_only_copy(tmp_path) as place:
        found = [cli(name, place, *rest) for name, *rest in commands]
    assert [result.code for result in found] == [0] * 3 and found[0].out == wanted[0].out
    assert found[1].summary["ticks"] == found[2].summary["ticks"] == 100


async def test_another_clients_write_lock_is_waited_for_and_named(tmp_path):
    async with running("watch", "-", "--state", tmp_path, "--json", stdin=asyncio.subprocess.PIPE) as command:
        await command.until("connected")
        with closing(sqlite3.connect(tmp_path / FILE_NAME, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            command.process.stdin.write(b'{"symbol": "A", "price": 1}\n')
            await command.until("lock")
        command.process.stdin.close()
        result = await command.ended()
    assert (result.code, query(tmp_path, "SELECT count(*) FROM ticks")) == (0, [(1,)]) and "full" not in result.err


async def test_a_copy_gets_its_own_client_id_and_a_moved_folder_keeps_its_own(tmp_path):
    async def client_id(name):
        await piped(tmp_path, [], "--state", tmp_path / name)
        return query(tmp_path / name, "SELECT value FROM meta WHERE key = 'client_id'")

    first = await client_id("first")
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    assert await client_id("copy") != first
    (tmp_path / "first").rename(tmp_path / "moved")
    assert await client_id("moved") == first != []


async def test_a_backup_of_a_running_watch_goes_on_like_the_original(tmp_path):
    options, copy = ["--paper", "--json"], tmp_path / "copy"
    script = sending(*(ROWS[at : at + 5] for at in range(0, len(ROWS), 5)), pause=0.02)
    async with feed(script) as url, running("watch", url, "--state", tmp_path / "state", *options) as command:
        await command.until('"fill"')
        assert cli("backup", tmp_path / "state", copy).code == 0
    assert cli("backup", tmp_path / "state", copy).code == 2
    summary = cli("info", copy, "--json").summary
    assert (
        100 < summary["ticks"] == summary["symbols"]["ABC"]["ticks"] < len(ROWS) and summary["account"]["cash"] != 1e4
    )
    resumed = await piped(tmp_path, ROWS, "--state", copy, *options)
    assert resumed.summary["equity"] == cli("backtest", tmp_path / "input.jsonl", "--json").summary["equity"]


@unix_only
async def test_a_strangers_folder_runs_nothing_unasked(tmp_path):
    flag, bot, state = tmp_path / "ran", tmp_path / "bot.py", tmp_path / "state"
    bot.write_text(TELLTALE.format(flag=str(flag)))
    await piped(tmp_path, ROWS[:300], "--state", tmp_path / "theirs", "--paper", "--strategy", bot)
    (tmp_path / "theirs").rename(state)
    flag.unlink()
    for name in "replay", "export", "info":
        async with running(name, state) as command:
            assert (await command.ended()).code == 0 and not flag.exists()
    for answer, code in (b"n\n", 1), (b"y\n", 0):
        keyboard, terminal = os.openpty()
        os.write(keyboard, answer)
        async with running("backtest", state, stdin=terminal) as command:
            result = await command.ended()
        os.close(keyboard), os.close(terminal)
        assert (result.code, flag.exists()) == (code, not code) and str(bot) in result.err and "elsewhere" in result.err


def test_a_unc_path_has_no_authority_in_its_address():
    assert address_of(PureWindowsPath(r"\\server\share\a b\journal"), "mode=ro").startswith(
        "file:////server/share/a%20b/journal"
    )
