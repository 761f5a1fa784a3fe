"""Where a folder was last run, which tells a copy from the original."""

import hashlib
import logging
import os
import platform
from contextlib import closing, suppress
from pathlib import Path

from omslr_connectors.secrets import new_client_id

from ..errors import RunError, UsageError
from .database import FILE_NAME, Database

log = logging.getLogger("stream_omslr")


def _here(journal: Database) -> dict[str, str]:
    machine = platform.node()
    with suppress(OSError):
        machine += Path("/etc/machine-id").read_text()
    return {"machine": hashlib.sha256(machine.encode()).hexdigest()[:16], "path": str(journal.folder.resolve())}


def is_at_home(journal: Database) -> bool:
    return bool(journal.get("home") == _here(journal))


def move_in(journal: Database) -> None:
    """A folder that was moved keeps its MQTT session. A copy gets its own, or the two would split the ticks."""
    before = journal.get("home")
    here = _here(journal)
    if not journal.get("client_id"):
        journal.put("client_id", new_client_id())
    elif before and before != here and before["machine"] == here["machine"] and _is_copy(journal, before["path"]):
        log.warning("%s is a copy of %s, so it gets an MQTT client id of its own.", journal.folder, before["path"])
        journal.put("client_id", new_client_id())
    if before != here:
        journal.put("home", here)


def _is_copy(journal: Database, original: str) -> bool:
    with suppress(UsageError, RunError, OSError):
        if not os.path.samefile(Path(original, FILE_NAME), journal.folder / FILE_NAME):
            with closing(Database(original, is_checked=False)) as other:
                return bool(other.get("client_id") == journal.get("client_id"))
    return False
