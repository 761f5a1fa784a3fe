"""What a state folder holds, and backups of it. Nothing that a folder names is imported or unpickled."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..errors import RunError, UsageError
from ..monitor.pipeline import Pipeline
from ..report import Record
from ..trading.trader import PaperTrader
from .checkpoint_codec import load_account
from .database import FILE_NAME
from .differences import describe_changes
from .journal import Journal
from .stages import stages, trader_for

_DRAFT = f"{FILE_NAME}.new"


def summarise(journal: Journal) -> Record:
    with journal.explained():
        rows = """SELECT symbol, count(*), min(time), max(time) FROM ticks
                  WHERE seq > ? AND ifnull(span, 0) >= 0 GROUP BY symbol"""
        symbols = journal.db.execute(rows, (journal.first_tick,)).fetchall()
        events = dict(journal.db.execute("SELECT kind, count(*) FROM events GROUP BY kind").fetchall())
        (waiting,) = journal.db.execute("SELECT count(*) FROM outbox").fetchone()
        times = [time for row in symbols for time in row[2:] if time is not None]
        ranges = journal.ranges()
        return {
            "event": "info",
            "folder": str(journal.folder),
            "format": journal.version,
            "bytes": sum(path.stat().st_size for path in journal.folder.iterdir() if path.is_file()),
            "ticks": sum(row[1] for row in symbols),
            "first_time": format_time(min(times, default=None)),
            "last_time": format_time(max(times, default=None)),
            "symbols": {
                symbol: {"ticks": count, "first_time": format_time(first), "last_time": format_time(last)}
                for symbol, count, first, last in symbols
            },
            "events": events,
            "ranges": [
                {"after_tick": each.after_tick, "time": _time_of(journal, each.after_tick + 1), "rule": each.rule}
                | {"settings": each.settings.stored(), "changes": describe_changes(before.settings, each.settings)}
                for before, each in zip([ranges[0], *ranges], ranges, strict=False)
            ],
            "account": _account(journal),
            "notifications_waiting": waiting,
        }


def _time_of(journal: Journal, tick: int) -> str | None:
    return None if (time := journal.time_of(tick)) == NO_TIME else format_time(time)


def as_it_ended(journal: Journal) -> Pipeline:
    """The run after its last tick. Stored orders stand in for the strategy."""
    base = next((tick for tick, _ in journal.checkpoints()[::-1] if journal.is_sound(tick)), journal.first_tick)
    for stage in stages(journal, base, True, is_live=True):
        stage.play_to_end()
    roster = stage.pipeline.roster
    roster.rejoin(sorted(roster.absent))  # Their history is there to be looked at.
    return stage.pipeline


def resting_trader(journal: Journal, pipeline: Pipeline) -> PaperTrader | None:
    """The account as it was when `--paper` was dropped, for looking at."""
    if not (account := pipeline.resting_account):
        return None
    traded = [each.settings for each in journal.ranges() if each.settings.trading][-1]
    shown = Pipeline.of(traded, trader_for(traded, None, False))
    for symbol in account["books"]:
        shown.symbols.open(symbol)
    load_account(shown, account, None)
    return shown.trader


def _account(journal: Journal) -> Record | None:
    if not any(each.settings.trading for each in journal.ranges()):
        return None
    pipeline = as_it_ended(journal)
    trader = pipeline.trader or resting_trader(journal, pipeline)
    return trader.balance() if trader else None


def back_up(journal: Journal, folder: Path) -> int:
    """One moment's copy, as a state folder of its own. Returns its size."""
    if folder.exists() and (not folder.is_dir() or any(each.name != _DRAFT for each in folder.iterdir())):
        raise UsageError(f"{folder} exists and is not an empty folder; name a new one for the backup")
    draft = folder / _DRAFT
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as copy:
            journal.db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # One file, which opens on a read-only disk too.
    except (OSError, sqlite3.Error) as error:
        with suppress(OSError):
            draft.unlink()
        raise RunError(f"cannot write the backup in {folder} ({error}); check the space and the permissions") from None
    return draft.replace(folder / FILE_NAME).stat().st_size
