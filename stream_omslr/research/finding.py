"""From folders and globs to the inputs that they stand for."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from ..state.database import FILE_NAME

_DATA_ENDINGS = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".gz", ".zip", ".parquet", ".feather", ".xlsx")


def find_files(arguments: Sequence[str]) -> list[str]:
    """Folders and globs become their files, in order of name. A state folder is one input."""
    found: list[str] = []
    for argument in arguments:
        is_pattern = not os.path.exists(argument) and any(char in argument for char in "*?[")
        for path in (sorted(glob.glob(argument, recursive=True)) if is_pattern else None) or [argument]:
            found += _files_in(Path(path)) or [path] if os.path.isdir(path) else [path]
    return list(dict.fromkeys(found))


def _files_in(folder: Path) -> list[str]:
    if (folder / FILE_NAME).exists():
        return [str(folder)]
    found = []
    for path in sorted(folder.iterdir()):
        if not path.name.startswith((".", "~$")):
            if path.is_dir():
                found += _files_in(path)
            elif path.name.lower().endswith(_DATA_ENDINGS):
                found.append(str(path))
    return found
