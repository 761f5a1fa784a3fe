"""The tables of any supported file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from typing import Any

from ..errors import UsageError
from ..extras import require_extra
from .arrow import feather_rows, parquet_rows
from .delimited import delimited_rows
from .documents import json_tables, xml_table
from .rows import Row, Rows, as_cell
from .unpack import MAX_LINE, container, encoding_of, open_bytes, read_text, text_blocks, within_limits


def open_tables(path: str) -> list[Rows]:
    kind = container(path)
    if kind in ("parquet", "feather"):
        return [Rows(partial(_arrow_rows, path, kind))]
    if kind == "xlsx":
        with _workbook(path) as book:
            shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return [Rows(partial(_sheet_rows, path, name), name) for name in shown]
    with open_bytes(path, kind) as stream:
        encoding = encoding_of(stream.read(2**16))
    blocks = partial(text_blocks, path, kind, encoding)
    whole = partial(read_text, path, kind, encoding)
    head = whole(MAX_LINE).lstrip()
    if re.match(r"<(\?xml|[\w:]+ xmlns)", head) and not re.search(r"<(html|error)", head[:500], re.IGNORECASE):
        return [xml_table(whole)]
    if re.match(r"<(!doctype|html|\?xml|head|body|h1|!--|div|meta|title|error)", head, re.IGNORECASE):
        raise UsageError("it is a web page, not prices: probably a saved error or login page; download it again")
    if re.match(r"\{|\[\s*([\[{\d\]-]|$)", head):
        return json_tables(head, whole, lambda: chain.from_iterable(block.split("\n") for block in blocks()))
    if not any(block.strip() for block in blocks()):
        raise UsageError("the file is empty; export or download it again")
    return [delimited_rows(blocks)]


@contextmanager
def _damage_explained() -> Iterator[None]:
    """pyarrow and openpyxl report a broken file with these."""
    try:
        yield
    except UsageError:
        raise
    except (ValueError, KeyError, OverflowError) as error:
        raise UsageError(f"the file is damaged or cut short ({error}); fetch it again") from None


def _arrow_rows(path: str, kind: str) -> Iterator[Row]:
    with _damage_explained():
        yield from within_limits(parquet_rows(path) if kind == "parquet" else feather_rows(path), path)


@contextmanager
def _workbook(path: str) -> Iterator[Any]:
    openpyxl = require_extra("openpyxl", "files", "Reading xlsx")
    with _damage_explained(), open(path, "rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


def _sheet_rows(path: str, name: str) -> Iterator[Row]:
    with _workbook(path) as book:
        rows = book[name].iter_rows(values_only=True)
        yield from within_limits((list(map(as_cell, row)) for row in rows), path)
