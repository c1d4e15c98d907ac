"""Writing a data set to a NetCDF-4 file, a chunk of rows at a time."""

from __future__ import annotations

import contextlib
import errno
import math
import re
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tapeio.common.arrays import Array, keep_freed_memory
from tapeio.common.threads import in_threads
from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import Schema, global_attributes, stored_attributes, stored_values, table_schema
from tapeio.decoding.format import Table
from tapeio.export.choices import Advance, Choices
from tapeio.export.packing import OutOfRange, Packing, packing_of

Values = dict[str, Array]

# Large enough to spread each call's overhead, small enough to stay near the processor's cache.
_CHUNK_BYTES = 12 << 20
# Narrow rows go in smaller chunks, so that a long data set needs little more memory than a usual one.
_ENOUGH_ROWS, _SMALLEST_CHUNK_BYTES = 600, 2 << 20
# A write costs as much as copying this many bytes several times, so narrow variables wait for more rows.
_SMALLEST_WRITE = 1 << 15
# An imager's rows are this wide, and take longer to decode than to write, so a second thread is worth its memory.
_WIDE_ROW_BYTES = 18_000


def write(dataset: DataSet, path: Path, choices: Choices, advance: Advance) -> None:
    exact: set[str] = set()
    while True:
        try:
            return _write(dataset, path, choices, advance, exact)
        except OutOfRange as error:
            exact.add(str(error))
        except RuntimeError as error:  # netCDF4's form of any failure inside HDF5
            raise OSError(errno.EIO, f"the library said {error}") from error


def _write(dataset: DataSet, path: Path, choices: Choices, advance: Advance, exact: Collection[str]) -> None:
    tables = dataset.product.tables
    total, done = sum(table.length for table in tables.values()), 0
    with _lock(), _create(path) as root:
        root.set_fill_off()
        root.setncatts(global_attributes(dataset))
        for name, table in tables.items():
            group = root.createGroup(name) if name else root
            schemas = table_schema(table, choices.variables or None)
            packable = schemas.keys() - exact if choices.compact else ()
            packings = {key: packing for key in packable if (packing := packing_of(schemas[key]))}
            for rows in _write_table(group, table, schemas, packings, choices.compress or choices.compact):
                done += rows
                advance(done, total)


def _lock() -> Any:
    """HDF5 crashes if two threads are in it, so this is xarray's own lock wherever xarray may be reading.

    It is held for the whole file, because xarray reads a file's attributes between its own holds of the lock.
    """
    if "xarray" not in sys.modules and threading.current_thread() is threading.main_thread():
        return contextlib.nullcontext()  # importing xarray would add a third to the time of a short command
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def _create(path: Path) -> Any:
    import netCDF4

    if re.fullmatch(r"([A-Z]:)?[\w ./-]+", path.as_posix(), re.ASCII):
        return netCDF4.Dataset(path, "w")
    # The library misreads a path that is not UTF-8, has a backslash or, on Windows, is not ASCII.
    # The temporary file's own name is plain.
    with contextlib.chdir(path.parent):
        return netCDF4.Dataset(path.name, "w")


def rows_per_chunk(schemas: Iterable[Schema], size: int = _CHUNK_BYTES) -> int:
    """How many rows of these variables fit in `size` bytes; at least one."""
    return max(1, size // max(_row_bytes(schemas), 1))


def _row_bytes(schemas: Iterable[Schema]) -> int:
    return sum(math.prod(schema.shape[1:]) * schema.dtype.itemsize for schema in schemas if schema.by_row)


def _write_table(
    group: Any, table: Table, schemas: dict[str, Schema], packings: dict[str, Packing], compress: bool
) -> Iterable[int]:
    step = max(_ENOUGH_ROWS, rows_per_chunk(schemas.values(), _SMALLEST_CHUNK_BYTES))
    step = min(step, rows_per_chunk(schemas.values()))
    schemas = schemas | {name: packing.describe(schemas[name]) for name, packing in packings.items()}
    group.setncatts(stored_attributes(table.attrs))
    targets = {
        name: _define(group, name, schema, step if compress else None) for name, schema in schemas.items()
    }
    waiting: dict[str, list[Array]] = {name: [] for name in schemas}
    filled = {name: schema for name, schema in schemas.items() if math.prod(schema.shape)}

    def decode(start: int) -> tuple[slice, Values]:
        rows = slice(start, min(start + step, table.length))
        chunk = table.read(rows)
        names = [name for name, schema in filled.items() if schema.by_row or not start]
        values = {name: stored_values(chunk[name]) for name in names}
        return rows, values | {
            name: packings[name].pack(name, values[name]) for name in packings.keys() & names
        }

    threads = 2 if not compress and _row_bytes(schemas.values()) > _WIDE_ROW_BYTES else 1
    for rows, chunk in _decoded_ahead(decode, range(0, max(table.length, 1), step), threads):
        for name in list(chunk):
            values, parts = chunk.pop(name), waiting[name]
            if not schemas[name].by_row:
                targets[name][...] = values
            elif rows.stop < table.length and values.nbytes * (len(parts) + 1) < _SMALLEST_WRITE:
                parts.append(values.copy())
            else:
                values = np.concatenate([*parts, values]) if parts else values
                targets[name][rows.stop - len(values) : rows.stop] = values
                parts.clear()
        yield rows.stop - rows.start


def _decoded_ahead(
    decode: Callable[[int], tuple[slice, Values]], starts: range, threads: int
) -> Iterator[tuple[slice, Values]]:
    """Decode chunks in threads while an earlier one is written. NumPy and HDF5 can run side by side."""
    if len(starts) == 1:
        yield decode(starts[0])
        return
    keep_freed_memory(_CHUNK_BYTES)
    yield from in_threads(decode, starts, threads)


def _define(group: Any, name: str, schema: Schema, compressed_rows: int | None) -> Any:
    for dim, size in zip(schema.dims, schema.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    attrs = dict(schema.attrs)
    is_text = schema.dtype.kind == "O"
    storage: dict[str, Any] = {}
    if compressed_rows and schema.by_row and not is_text and math.prod(schema.shape):
        chunks = (min(compressed_rows, schema.shape[0]), *schema.shape[1:])
        # Each chunk is written once and whole, so a cache would only hold memory.
        storage = {
            "compression": "zlib",
            "complevel": 1,
            "shuffle": True,
            "chunksizes": chunks,
            "chunk_cache": 1,
        }
    fill = attrs.pop("_FillValue", None)
    target = group.createVariable(
        name, str if is_text else schema.dtype, schema.dims, fill_value=fill, **storage
    )
    target.set_auto_maskandscale(False)
    target.setncatts(attrs)
    return target
