"""Text whose fields are cut by commas or the like."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from ..errors import UsageError
from .dates import days_of
from .numbers import readings
from .rows import SAMPLE_ROWS, Row, Rows

_MOST_LINES_IN_A_CELL = 50
_ALL_BUT_QUOTES = bytes(set(range(256)) - set(b'"\n'))
_OPENS = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*" *(?:[,;\t|]|$)')


@dataclass(frozen=True)
class TextRows(Rows):
    blocks: Callable[[], Iterator[str]] = lambda: iter(())  # The same rows, not yet split.

    def spread(self) -> Iterator[Row]:
        ends = (line for block in self.blocks() for line in block.rstrip().rsplit("\n", 4)[1:])
        return _split(ends, self.delimiter or ",")


def delimited_rows(raw_blocks: Callable[[], Iterator[str]]) -> TextRows:
    def blocks() -> Iterator[str]:
        return _one_line_a_row(raw_blocks())

    sample = list(islice(filter(str.strip, chain.from_iterable(block.split("\n") for block in blocks())), SAMPLE_ROWS))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', sample[0], re.IGNORECASE)
    if 2 * sum(bool(re.fullmatch(r"[^,;\t|]*\d{25}[^,;\t|]*", line[:2000])) for line in sample[:50]) > len(sample[:50]):
        raise UsageError("its fields have fixed widths, with nothing between them; convert it to CSV by its layout")
    mark = declared[1] if declared else _delimiter(sample)
    return TextRows(
        lambda: chain.from_iterable(split_block(text, mark) for text in blocks()), delimiter=mark, blocks=blocks
    )


def _one_line_a_row(blocks: Iterator[str]) -> Iterator[str]:
    """Joins the lines of a quoted cell. A stray quote swallows nothing: what follows it looks like more rows."""
    held: list[str] = []
    for block in blocks:
        if not held and ('"' not in block or not _has_open_quote(block)):
            yield block
            continue
        lines: list[str] = []
        for line in block.split("\n"):
            if held and (len(held) > _MOST_LINES_IN_A_CELL or _shape(line) == _shape(held[0])):
                lines, held = lines + held, []
            if held and _CLOSES.match(line):
                line, held = " ".join([*held, line]), []
            if held or (line.count('"') % 2 and _OPENS.search(line)):
                held.append(line)
            else:
                lines.append(line)
        if lines:
            yield "\n".join(lines)
    if held:
        yield "\n".join(held)


def _has_open_quote(block: str) -> bool:
    quotes_and_ends = block.encode().translate(None, _ALL_BUT_QUOTES)
    return b'"' in quotes_and_ends.replace(b'""', b"")


def _shape(line: str) -> str:
    return re.sub(r"\d", "0", line[:11])


def split_block(text: str, delimiter: str) -> list[Row]:
    lines = text.split("\n")
    rows = list(_split(lines, delimiter))
    return rows if len(rows) == len(lines) else [next(_split([line], delimiter), []) for line in lines]


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        return (
            [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] if '"' in line else line.split() for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(sample: list[str]) -> str:
    """The one that cuts most lines alike. Commas come late, since they also turn up inside numbers."""
    body = sample[len(sample) // 2 :]
    for delimiter in "\t;|, ":
        rows = list(_split(body, delimiter))
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        width = Counter(map(len, rows)).most_common(1)[0][0]
        cells = [cell for row in rows[:20] for cell in row]
        has_dates = any(map(days_of, cells))
        if not has_dates and not any(map(readings, cells)):
            continue
        # Under a one-word header, commas belong to the numbers.
        is_one_word = "," not in sample[0] and [line.strip('"')[:1].isalpha() for line in sample[:2]] == [True, False]
        if has_dates or not ((delimiter == "," and is_one_word and width <= 3) or delimiter == " "):
            return delimiter
        if delimiter == " " and not re.search(r"\d \d{3}\b|[^\d\s.+-]", body[-1]):
            return delimiter
    return "\x1f"  # One column.
