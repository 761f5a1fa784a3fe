"""Units of work on history. Each reads its own input, so it can run in any process."""

import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any

from omslr_connectors.extras import MissingExtra

from ..errors import OUR_FAULT, RunError, UsageError
from ..options.chosen import Options
from ..report import Record
from ..settings import Values

# A record, and its place in the file's output: shares of one file are merged by it.
Placed = tuple[tuple[float, int], Record]
Progress = Callable[[str], Any]
END = math.inf


@dataclass(frozen=True)
class Job:
    """`work` on one file. With `shares` above 1, it takes only every so-manyth symbol, from number `share`."""

    work: Callable[["Job", Progress], Iterator[Placed]]
    path: str
    name: str  # The path as the user wrote it.
    options: Options
    share: int = 0
    shares: int = 1
    variants: tuple[Values, ...] = ()  # Of a sweep: further options, to be tried side by side.
    merged: tuple[str, ...] = ()  # The files that are read as one, in place of `path`.
    is_alone: bool = True  # Whether the command has no other file.

    def run(self, progress: Progress = len) -> Iterator[Placed]:
        """Failures come back as records, so that one bad file stops no other."""
        try:
            yield from self.work(self, progress)
        except (UsageError, MissingExtra) as error:
            yield (END, -1), self.failure(str(error), 2)
        except RunError as error:
            yield (END, -1), self.failure(str(error), 1)
        except MemoryError:
            yield (END, -1), self.failure("there is not enough memory; use a smaller --window or fewer segments", 1)
        except Exception:
            yield (END, -1), self.failure(f"{OUR_FAULT}\n{traceback.format_exc()}", 1)

    def failure(self, message: str, code: int) -> Record:
        return {"event": "error", "file": self.name, "message": message.replace(self.path, self.name), "code": code}


def collect(job: Job) -> list[Placed]:
    """In a worker, where a strategy's prints would land among the results."""
    with redirect_stdout(sys.stderr):
        return list(job.run())
