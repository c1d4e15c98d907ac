"""Writing a data set as Parquet, a group of rows at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from tapeio.common.arrays import Array
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import global_attributes, stored_attributes
from tapeio.export.choices import Advance, Choices
from tapeio.export.rows import FlatTable, TableColumn

_ROW_GROUP_BYTES = 6 << 20
# NetCDF's ways to mark a missing value. Parquet has nulls.
_NOT_METADATA = ("_FillValue", "valid_min")


def write(dataset: FoundProduct, path: Path, choices: Choices, advance: Advance) -> None:
    table = FlatTable(dataset, choices.variables or None)
    chunks = table.chunks(advance)
    first = next(chunks)
    fields = [pa.field(each.name, _type(each), metadata=_metadata(each.attrs)) for each in first]
    schema = pa.schema(fields, _metadata({**global_attributes(dataset), **table.table.attrs}))
    batches = (
        pa.record_batch(list(map(_array, columns)), schema=schema) for columns in chain([first], chunks)
    )
    # A dictionary is slow to build, and gains most for text and for values that repeat.
    repetitive = [each.name for each in first if each.repeats > 1 or each.cells.values.dtype.kind == "U"]
    compression = "zstd" if choices.compress else "snappy"
    with (
        open(path, "wb") as file,
        pyarrow.parquet.ParquetWriter(
            file, schema, compression=compression, use_dictionary=repetitive
        ) as writer,
    ):
        for group in _row_groups(batches):
            writer.write_table(pa.Table.from_batches(group))


def _row_groups(batches: Iterable[Any]) -> Iterator[list[Any]]:
    group, size = [], 0
    for batch in batches:
        group.append(batch)
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


def _metadata(attrs: Mapping[str, Any]) -> dict[str, bytes]:
    return {
        name: " ".join(map(str, np.ravel(value))).encode(errors="backslashreplace")
        for name, value in stored_attributes(attrs).items()
        if name not in _NOT_METADATA
    }


def _type(column: TableColumn) -> Any:
    values, _, digits, places = column.cells
    if places or values.dtype == object:
        return pa.decimal128(digits, places)
    if values.dtype.kind == "M":
        return pa.timestamp("ms", "UTC")
    return pa.string() if values.dtype.kind == "U" else pa.from_numpy_dtype(values.dtype.newbyteorder("="))


def _array(column: TableColumn) -> Any:
    """It is built from buffers, since `pyarrow.array` would import pandas, and has no fast way for decimals."""
    kind = _type(column)
    values, missing = (
        array.repeat(column.repeats) if column.repeats > 1 else np.ascontiguousarray(array)
        for array in column.cells[:2]
    )
    if pa.types.is_decimal(kind):
        buffers = [_as_128_bits(np.where(missing, 0, values))]
    elif values.dtype.kind == "U":
        buffers = _as_utf8(values)
    elif values.dtype.kind == "b":
        buffers = [np.packbits(values, bitorder="little")]
    elif values.dtype.kind == "M":
        buffers = [values.astype("M8[ms]").view(np.int64)]
    else:
        buffers = [values.astype(values.dtype.newbyteorder("="), copy=False)]
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(kind, len(values), [valid, *map(pa.py_buffer, buffers)])


def _as_128_bits(values: Array) -> Array:
    low, high = (values & (2**64 - 1), values >> 64) if values.dtype == object else (values, values >> 63)
    return np.column_stack([low.astype(np.uint64), high.astype(np.int64).view(np.uint64)])


def _as_utf8(texts: Array) -> list[Array]:
    """Where each text starts, and the bytes of all."""
    points = texts.view(np.uint32)
    if points.max(initial=0) > 0x7F:
        texts = np.strings.encode(texts, "utf-8", "backslashreplace")
        points = texts.view(np.uint8)
    lengths = np.strings.str_len(texts)
    rows = points.astype(np.uint8).reshape(len(texts), len(points) // max(1, len(texts)))
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return [starts, rows[np.arange(rows.shape[1]) < lengths[:, np.newaxis]]]
