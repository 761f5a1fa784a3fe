"""Any supported file as rows of text cells."""

import csv
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, time
from itertools import chain, islice
from typing import Any

from ..errors import UsageError
from ..extras import require_extra
from .dates import days_of
from .numbers import readings
from .unpack import container, encoding_of, open_bytes, text_blocks

Row = list[str]
SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Rows:
    read: Callable[[], Iterator[Row]]  # From the top, on every call.
    delimiter: str | None = None  # None where the format has numbers of its own.
    is_json: bool = False
    text_blocks: Callable[[], Iterator[str]] | None = None  # The same rows, not yet split.


def open_rows(path: str) -> Rows:
    kind = container(path)
    if kind in ("parquet", "xlsx"):
        return Rows(lambda: (_parquet_rows if kind == "parquet" else _sheet_rows)(path))
    with open_bytes(path, kind) as stream:
        encoding = encoding_of(stream.read(2**16))

    def blocks() -> Iterator[str]:
        return text_blocks(path, kind, encoding)

    def lines() -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in blocks())

    sample = list(islice(filter(str.strip, lines()), SAMPLE_ROWS))
    if not sample:
        raise UsageError("the file is empty; export or download it again")
    first = sample[0].strip()
    if re.match(r"<(!doctype|html|\?xml|head|body|h1|!--|div|meta|title|error)", first, re.IGNORECASE):
        raise UsageError("it is a web page, not prices: probably a saved error or login page; download it again")
    if re.match(r"\{|\[\s*([\[{\d-]|$)", first):
        return Rows(lambda: _json_rows(lines()), is_json=True)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', sample[0], re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(sample)
    return Rows(
        lambda: chain.from_iterable(split_block(block, delimiter) for block in blocks()), delimiter, False, blocks
    )


def split_block(text: str, delimiter: str) -> list[Row]:
    lines = text.split("\n")
    rows = list(_split(lines, delimiter))
    # A row is a line. Otherwise one stray quote would swallow the rows after it.
    return rows if len(rows) == len(lines) else [next(_split([line], delimiter), []) for line in lines]


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        return map(str.split, lines)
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


def _cell(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    return "" if value is None or isinstance(value, dict | list) else str(value)


def _json_records(lines: Iterator[str]) -> Iterator[Any]:
    lines = filter(str.strip, lines)
    first = next(lines)
    is_one_document = first.strip() in ("[", "{", "[{", "[[")
    for line in ["".join([first, *lines])] if is_one_document else chain([first], lines):
        try:
            value = json.loads(line)
        except (ValueError, RecursionError):
            value = None
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            yield from value
        else:
            yield value


def _json_rows(lines: Iterator[str]) -> Iterator[Row]:
    records = _json_records(lines)
    head = list(islice(records, SAMPLE_ROWS))
    keys = list(dict.fromkeys(key for record in head if isinstance(record, dict) for key in record))
    if len(head) == 1 and isinstance(head[0], list):
        head = [[value] for value in head[0]]
    elif len(head) == 1 and not any(key.lower() in ("price", "close") for key in keys):
        raise UsageError(f"it is a JSON document, not rows of prices: probably a saved error ({head[0]!r:.100})")
    if keys:
        yield keys
    for record in chain(head, records):
        if isinstance(record, dict):
            yield [_cell(record.get(key)) for key in keys]
        else:
            yield list(map(_cell, record)) if isinstance(record, list) else ["?"]


@contextmanager
def _damage_explained() -> Iterator[None]:
    """pyarrow and openpyxl report a broken file with these."""
    try:
        yield
    except (ValueError, KeyError, OverflowError) as error:
        raise UsageError(f"the file is damaged or cut short ({error}); fetch it again") from None


def _parquet_rows(path: str) -> Iterator[Row]:
    parquet = require_extra("pyarrow.parquet", "files", "Reading Parquet")
    with _damage_explained(), parquet.ParquetFile(path) as file:
        yield list(file.schema_arrow.names)
        for batch in file.iter_batches(8192):
            columns = (
                column.cast("string") if str(column.type).startswith("timestamp") else column for column in batch
            )
            yield from map(list, zip(*(map(_cell, column.to_pylist()) for column in columns), strict=True))


def _sheet_rows(path: str) -> Iterator[Row]:
    openpyxl = require_extra("openpyxl", "files", "Reading xlsx")
    with _damage_explained(), open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sheet = max(book.worksheets, key=lambda sheet: sheet.max_row or 0)
            for row in sheet.iter_rows(values_only=True):
                yield list(map(_cell, row))
