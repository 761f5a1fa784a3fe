"""From a path to bytes, and from bytes to lines: archives, encodings and their limits."""

import codecs
import gzip
import io
import math
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from ..errors import UsageError
from .names import is_known
from .rows import Row

MAX_LINE = 2**20
MAX_FIELD = 2**17
MAX_UNPACKED = 64 * 2**30
MAX_RATIO = 200  # Of unpacked to packed size, once past RATIO_FROM. Price files pack about tenfold.
RATIO_FROM = 32 * 2**20
_BLOCK = 2**18
_STRETCH = 4 * 2**20  # Of a gzip file's text, after which its packing is looked at.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gb18030", "cp932", "cp949", "cp950", "euc_jp"]


def size_limit(path: str) -> int:
    return min(max(RATIO_FROM, MAX_RATIO * os.path.getsize(path)), MAX_UNPACKED)


def check_size(unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise UsageError(
            f"it unpacks to more than {limit >> 20:,} MiB (the limit is {MAX_RATIO} times the packed size, and "
            f"{MAX_UNPACKED >> 30} GiB); unpack or split it first"
        )


def within_limits(rows: Iterable[Row], path: str) -> Iterator[Row]:
    """Those of a table that is no text, held to the limits that its text would have."""
    limit = size_limit(path)
    size = 0
    for row in rows:
        length = sum(map(len, row)) + len(row)
        if length > MAX_FIELD and (length > MAX_LINE or max(map(len, row)) > MAX_FIELD):
            raise UsageError(
                f"a row is over the limit of {MAX_LINE >> 20} MiB, or a cell over {MAX_FIELD >> 10} KiB; "
                "save the prices without it"
            )
        size += length
        if size > limit:
            check_size(size, limit)
        yield row


class _GzipWatch:
    """Reading up to the limit takes minutes, and unpacking a second. So dense text has the whole measured at once."""

    def __init__(self, path: str, stream: Any) -> None:
        self._path = path
        self._packed = stream.fileobj
        self._position = 0
        self._due: float = _STRETCH

    def look(self, size: int) -> None:
        if size < self._due:
            return
        taken = self._packed.tell() - self._position
        self._position += taken
        self._due = size + _STRETCH
        if taken * MAX_RATIO < _STRETCH:
            limit = size_limit(self._path)
            with gzip.open(self._path) as stream:
                check_size(stream.seek(limit + 1), limit)
            self._due = math.inf


def container(path: str) -> str:
    """One of parquet, feather, xlsx, zip, gzip and text, by content."""
    with open(path, "rb") as file:
        head = file.read(8)
    head = head[:4] if head[:4] != b"ARRO" or head == b"ARROW1\0\0" else head
    if head == b"\xd0\xcf\x11\xe0":
        raise UsageError("it is an old-style or protected Excel workbook; save it as CSV or xlsx")
    if head in (b"PK\x03\x04", b"PK\x05\x06"):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), size_limit(path))
            return "xlsx" if "xl/workbook.xml" in archive.namelist() else "zip"
    return {b"PAR1": "parquet", b"ARRO": "feather"}.get(head, "gzip" if head[:2] == b"\x1f\x8b" else "text")


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [m for m in archive.infolist() if not m.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", m.filename)]
    members = [m for m in members if m.filename.lower().endswith((".csv", ".tsv", ".jsonl"))] or members
    if len(members) != 1:
        raise UsageError(f"the archive holds {len(members)} files, not one; unpack it and name the files")
    if members[0].flag_bits & 1:
        raise UsageError("the archive has a password; unpack it first")
    return members[0]


@contextmanager
def open_bytes(path: str, kind: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream: Any
        if kind == "zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            stream = stack.enter_context(archive.open(_only_member(archive)))
        else:
            stream = stack.enter_context((gzip.open if kind == "gzip" else open)(path, "rb"))
        yield stream


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4 and min(head[::2].count(0), head[1::2].count(0)) < len(head) / 50:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in head.rstrip(b"\0") or head.startswith(b"%PDF"):
        raise UsageError("it is not a text, Parquet, Feather or xlsx file; export the prices as CSV")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    strays = text.count("\ufffd")
    if (
        len(text) - len(text.encode("ascii", "ignore")) - strays >= strays
    ):  # Other encodings are seldom valid by chance.
        return "utf-8"
    # A header is too short for statistics, so the page that spells the most column names wins.
    known = {
        page: sum(map(_is_name, re.split(r"[,;\t\n]", head[:2000].decode(page, "replace")))) for page in _CODE_PAGES
    }
    likely = [page for page in _CODE_PAGES if known[page] == max(known.values())]
    if len(likely) == 1 or not re.search(rb"[\x80-\xff]{3}", head):
        return likely[0]
    from charset_normalizer import from_bytes

    guess = from_bytes(head, cp_isolation=likely).best()
    return guess.encoding if guess else likely[0]


def _is_name(cell: str) -> bool:
    return is_known(cell) or re.search(r"\d[年月日]", cell) is not None


def read_text(path: str, kind: str, encoding: str, most: int) -> str:
    with open_bytes(path, kind) as stream, io.TextIOWrapper(stream, encoding, errors="replace") as text:
        whole = text.read(most)
    check_size(len(whole), size_limit(path))
    return whole


def text_blocks(path: str, kind: str, encoding: str) -> Iterator[str]:
    """Runs of whole lines, each without its last line end."""
    limit = size_limit(path)
    size = 0
    unfinished = ""
    with open_bytes(path, kind) as stream, io.TextIOWrapper(stream, encoding, errors="replace") as text:
        watch = _GzipWatch(path, stream) if kind == "gzip" else None
        while block := text.read(_BLOCK):
            size += len(block)
            check_size(size, limit)
            if watch:
                watch.look(size)
            lines, line_end, rest = block.rpartition("\n")
            if len(unfinished) + (block.find("\n") if line_end else len(block)) > MAX_LINE:
                raise UsageError(
                    f"a line is longer than the limit of {MAX_LINE >> 20} MiB; put each record on its own line"
                )
            if line_end:
                yield unfinished + lines
            unfinished = rest if line_end else unfinished + rest
    yield unfinished.rstrip("\x1a\0")
