"""The rows of Parquet and Feather files. A few bytes of those can stand for gigabytes, so sizes are checked first."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..extras import require_extra
from .rows import Row, as_cell
from .unpack import check_size, size_limit

_BATCH_ROWS = 8192
_BATCH_CELLS = 2**20
_BATCH_BYTES = 2**28
_CELL_BYTES = 8
_FRAME_MARKS = (0x184D2204, 0xFD2FB528)  # With which LZ4 and Zstandard begin.
_WORDS_AT_ONCE = 2**20


def parquet_rows(path: str) -> Iterator[Row]:
    parquet = require_extra("pyarrow.parquet", "files", "Reading Parquet")
    with parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        about = file.metadata
    groups = map(about.row_group, range(about.num_row_groups))
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    unpacked = sum(chunk.total_uncompressed_size for chunk in chunks)
    values = sum(chunk.num_values for chunk in chunks)
    check_size(max(unpacked, _CELL_BYTES * values, about.num_rows * _row_bytes(schema)), size_limit(path))
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    # Here each text may repeat all of the one before, and pyarrow cannot share it.
    repeating = [chunk for chunk in texts if "DELTA_BYTE_ARRAY" in chunk.encodings]
    longest = max((chunk.total_uncompressed_size for chunk in repeating), default=1)
    shared = {chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page}
    shared -= {chunk.path_in_schema for chunk in texts if any(name.startswith("DELTA") for name in chunk.encodings)}
    with parquet.ParquetFile(path, metadata=about, read_dictionary=sorted(shared)) as file:
        yield _header(schema)
        for batch in file.iter_batches(min(_batch_rows(schema), _BATCH_BYTES // longest + 1)):
            yield from _rows_of(batch)


def feather_rows(path: str) -> Iterator[Row]:
    ipc = require_extra("pyarrow.ipc", "files", "Reading Feather")
    check_size(_compressed_bytes(path), size_limit(path))
    with ipc.open_file(path) as file:
        yield _header(file.schema)
        step = _batch_rows(file.schema)
        for batch in map(file.get_batch, range(file.num_record_batches)):
            check_size(len(batch) * _row_bytes(file.schema), size_limit(path))
            for first in range(0, len(batch), step):
                yield from _rows_of(batch.slice(first, step))


def _compressed_bytes(path: str) -> int:
    """What a Feather file's buffers unpack to, which pyarrow tells only afterwards. Each begins with that size."""
    words = np.memmap(path, "<u8", "r", shape=os.path.getsize(path) // 8)
    total = 0
    for first in range(0, len(words), _WORDS_AT_ONCE):
        part = words[first : first + _WORDS_AT_ONCE + 1]
        is_frame = np.isin(part[1:] & np.uint64(0xFFFFFFFF), _FRAME_MARKS) & (part[1:] >= 2**32)
        total += sum(size for size in part[:-1][is_frame].tolist() if size < 2**44)
    return total


def _header(schema: Any) -> Row:
    return [re.sub(r"^__index_level_\d+__$", "", name) for name in schema.names]


def _row_bytes(schema: Any) -> int:
    is_fixed = [str(kind).startswith("fixed_size_binary") for kind in schema.types]
    return sum(kind.byte_width if fixed else _CELL_BYTES for kind, fixed in zip(schema.types, is_fixed, strict=True))


def _batch_rows(schema: Any) -> int:
    return min(_BATCH_ROWS, _BATCH_CELLS // max(len(schema), 1) + 1)


def _rows_of(batch: Any) -> Iterator[Row]:
    return map(list, zip(*map(_cells_of, batch.columns), strict=True))


def _cells_of(column: Any) -> list[str]:
    kind = str(column.type)
    if column.type.num_fields:
        return [""] * len(column)  # A list or a record is no price.
    if kind.startswith("dictionary"):
        places = column.indices.to_pylist()
        used = {place: "" if place is None else as_cell(column.dictionary[place].as_py()) for place in set(places)}
        return list(map(used.__getitem__, places))
    if kind.startswith("timestamp"):
        # They are stored in UTC. On Windows, pyarrow knows no time zones.
        suffix = "Z" if column.type.tz else ""
        texts = column.cast(f"timestamp[{column.type.unit}]").cast("string").to_pylist()
        return [text + suffix if text else "" for text in texts]
    return list(map(as_cell, column.to_pylist()))
