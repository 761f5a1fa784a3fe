"""No reading depends on the container or on the size of its batches, and every container keeps to the limits."""

import gzip
import tracemalloc
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors.errors import UsageError
from omslr_connectors.files import arrow, convert, unpack
from omslr_connectors.files.reader import PriceFile, read_ticks
from omslr_connectors.frames import PriceFrame
from pyarrow import feather, parquet

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv.gz": lambda table, path: table.to_csv(path, index=False),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True, date_format="iso"),
    "parquet": lambda table, path: table.to_parquet(path, row_group_size=37),
    "feather": lambda table, path: table.to_feather(path, chunksize=41),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}
RUNS = st.lists(st.tuples(st.sampled_from([0, 0, 3, 20, 70]), st.integers(1, 120)), max_size=2)


def table_of(seed, zeros, has_quotes):
    """Three symbols: a share with a split, one with runs of zeros, and a level that truly comes to 0."""
    dice = np.random.default_rng(seed)
    series = {name: 100 * np.exp(dice.normal(0, 0.01, 130).cumsum()) for name in ("ALFA", "BRVO")}
    series["ALFA"][60:] /= 2
    series["TANK"] = np.maximum(np.linspace(9, -3, 130), 0)
    for first, length in zeros:
        series["BRVO"][first : first + length] = 0
    table = pd.DataFrame(series, pd.date_range("2024", periods=130, name="date")).round(2)
    table = table.rename_axis(columns="symbol").stack().rename("close").reset_index()
    return table.rename(columns={"close": "bid"}).assign(ask=(table.close + 0.25).round(2)) if has_quotes else table


def reading_of(source):
    ticks = sorted((tick.symbol, tick.time, tick.price) for batch in source.batches() for tick in batch)
    return ticks, source.take_splits({}, finds_more=True)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 99), RUNS, st.booleans(), st.sampled_from(list(WRITERS)), st.integers(1, 200), st.booleans())
def test_any_container_in_any_batches_reads_as_a_frame_does(tmp_path_factory, seed, zeros, quotes, kind, rows, is_wide):
    table = table_of(seed, zeros, quotes)
    expected = reading_of(PriceFrame(table))
    if is_wide and not quotes:
        table = table.pivot(index="date", columns="symbol", values="close").reset_index()
    WRITERS[kind](table, path := tmp_path_factory.mktemp("table") / f"prices.{kind}")
    with (
        patch.object(convert, "_BATCH_ROWS", rows + 4),
        patch.object(arrow, "_BATCH_ROWS", rows),
        patch.object(unpack, "_BLOCK", 20 * rows + 100),
    ):
        assert reading_of(PriceFile(path)) == expected


def named(length, rows):
    names = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["A" * length])
    return pa.table({"symbol": names, "price": np.ones(rows)})


def write_gzip(path):
    path.write_bytes(gzip.compress(b"price\n") + gzip.compress(b"1.5\n" * 2**20) * 100)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: parquet.write_table(named(200_000, 9000), path, store_schema=False), "a cell over 128 KiB"),
        (lambda path: parquet.write_table(named(100_000, 9000), path, store_schema=False), "unpacks to more"),
        (lambda path: feather.write_feather(named(200_000, 9000), path), "a cell over 128 KiB"),
        (lambda path: parquet.write_table(named(1, 6 * 10**6), path), "unpacks to more"),
        (lambda path: feather.write_feather(pa.table({"a": ["A" * 2**26]}), path, "zstd"), "unpacks to more"),
        (lambda path: path.write_bytes(gzip.compress(b"[" + b"1," * 2**25 + b"1]")), "unpacks to more"),
    ],
)
def test_a_small_file_that_stands_for_gigabytes_is_refused_in_little_memory(tmp_path, write, cause):
    write(path := tmp_path / "prices")
    tracemalloc.start()
    with pytest.raises(UsageError, match=cause):
        list(read_ticks(path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 300 * 2**20


def test_a_gzip_that_is_too_dense_is_refused_long_before_the_limit_is_read(tmp_path):
    write_gzip(path := tmp_path / "prices.gz")
    read = 0
    with pytest.raises(UsageError, match="unpacks to more"):
        for block in unpack.text_blocks(str(path), "gzip", "utf-8"):
            read += len(block)
    assert read < unpack.size_limit(str(path)) / 8


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_parquet_texts_in_any_encoding_beside_a_nested_column(tmp_path, encoding):
    table = pa.table({"symbol": [b"A", b"B"] * 5, "price": np.arange(10) + 0.5, "tags": [["x"]] * 10})
    parquet.write_table(table, path := tmp_path / "prices", use_dictionary=False, column_encoding={"symbol": encoding})
    assert [(tick.symbol, tick.price) for tick in read_ticks(path)][:2] == [("A", 0.5), ("B", 1.5)]
