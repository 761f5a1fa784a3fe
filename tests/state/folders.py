"""State folders to test on."""

import sqlite3
from contextlib import closing
from pathlib import Path

from stream_omslr.state.database import FILE_NAME

from ..helpers import watch, write_messages

FROZEN = Path(__file__).with_name("frozen")


async def piped(tmp_path, rows, *arguments, **options):
    with write_messages(tmp_path / "input.jsonl", rows).open() as file:
        return await watch("-", *arguments, stdin=file, **options)


def query(state, statement):
    with closing(sqlite3.connect(state / FILE_NAME, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def thawed(tmp_path, name):
    """A folder as a release wrote it. The dumps must never be regenerated."""
    (state := tmp_path / "state").mkdir(parents=True)
    with closing(sqlite3.connect(state / FILE_NAME)) as db:
        db.executescript((FROZEN / f"{name}.sql").read_text())
    return state
