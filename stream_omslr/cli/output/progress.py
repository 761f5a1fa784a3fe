"""A bar that shows how many files are done."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .printing import Output


class FileProgress:
    """With no `bar`, it shows nothing."""

    def __init__(self, bar: Any = None, file_count: int = 0) -> None:
        self._bar = bar
        self._task = bar.add_task("", total=file_count) if bar else None

    def describe(self, text: str) -> None:
        if self._bar:
            self._bar.update(self._task, description=text)

    def advance(self) -> None:
        if self._bar:
            self._bar.advance(self._task)


@contextmanager
def file_progress(output: Output, file_count: int) -> Iterator[FileProgress]:
    # On one terminal, lines must go through the bar's console to appear above it.
    is_shared = sys.stdout.isatty() and not output.as_json
    if not (sys.stderr.isatty() and (is_shared or not sys.stdout.isatty())):
        yield FileProgress()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    columns = BarColumn(bar_width=24), MofNCompleteColumn(), TimeElapsedColumn(), description
    console = output.console if is_shared else Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield FileProgress(bar, file_count)
