"""State folders to test on."""

import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

from omslr_connectors.source import Source

from stream_omslr.clock import WallClock
from stream_omslr.live.run import LiveRun
from stream_omslr.loading import load_trader
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings, TradingSettings
from stream_omslr.state.database import FILE_NAME
from stream_omslr.state.journal import Journal
from stream_omslr.state.recorder import Recorder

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


@contextmanager
def live_run(folder, settings=Settings(window=200), trading=TradingSettings(), retain=None, clock=None):  # noqa: B008
    """Recovered from the folder. It ends as a killed one does, with no last checkpoint."""
    clock = clock or WallClock()
    pipeline = Pipeline(settings, trading and load_trader(trading))
    with (
        closing(Journal(folder, pipeline.run_settings)) as journal,
        closing(Recorder(journal, pipeline, clock, retain)) as recorder,
    ):
        run = LiveRun(Source([], 60), recorder.pipeline, clock, recorder=recorder)
        run.shown = []
        run.audience.listeners.append(run.shown.extend)
        run.begin(60)
        yield run
