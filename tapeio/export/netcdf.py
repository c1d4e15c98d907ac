"""Writing a data set to a NetCDF-4 file, a chunk of rows at a time.

With `--compact`, the large variables are rounded to a step well below what the instrument resolves (`Rounding`).
"""

from __future__ import annotations

import contextlib
import errno
import math
import re
import sys
import threading
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Array, keep_freed_memory
from tapeio.common.threads import in_threads
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import Schema, global_attributes, stored_attributes, stored_values, table_schema
from tapeio.decoding.format import Table
from tapeio.export.choices import Advance, Choices

# Large enough to spread each call's overhead, small enough to stay near the processor's cache.
_CHUNK_BYTES = 12 << 20
# Narrow rows go in smaller chunks, so that a long data set needs little more memory than a usual one.
_ENOUGH_ROWS, _SMALLEST_CHUNK_BYTES = 600, 2 << 20


def write(dataset: FoundProduct, path: Path, choices: Choices, advance: Advance) -> None:
    # A variable that proves too wide for 16 bits is kept exact. Its type changes, so the file is begun again.
    exact: set[str] = set()
    while True:
        try:
            return _write(dataset, path, choices, advance, exact)
        except OutOfRange as error:
            exact.add(str(error))
        except RuntimeError as error:  # netCDF4's form of any failure inside HDF5
            raise OSError(errno.EIO, f"the library said {error}") from error


def _write(
    dataset: FoundProduct, path: Path, choices: Choices, advance: Advance, exact: Collection[str]
) -> None:
    tables = dataset.product.tables
    total, done = sum(table.length for table in tables.values()), 0
    with _lock(), _create(path) as root:
        root.set_fill_off()
        root.setncatts(global_attributes(dataset))
        for name, table in tables.items():
            group = root.createGroup(name) if name else root
            schemas = table_schema(table, choices.variables or None)
            roundable = schemas.keys() - exact if choices.compact else ()
            roundings = {key: rounding for key in roundable if (rounding := rounding_of(schemas[key]))}
            for rows in _write_table(group, table, schemas, roundings, choices.compress or choices.compact):
                done += rows
                advance(done, total)


def _lock() -> Any:
    """The lock to hold while writing, since HDF5 crashes if two threads are in it at once.

    It is xarray's own lock, because xarray may be reading NetCDF in another thread. It is held for the whole file.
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
    group: Any, table: Table, schemas: dict[str, Schema], roundings: dict[str, Rounding], compress: bool
) -> Iterable[int]:
    step = max(_ENOUGH_ROWS, rows_per_chunk(schemas.values(), _SMALLEST_CHUNK_BYTES))
    step = min(step, rows_per_chunk(schemas.values()))
    schemas = schemas | {name: rounding.describe(schemas[name]) for name, rounding in roundings.items()}
    group.setncatts(stored_attributes(table.attrs))
    targets = {
        name: _define(group, name, schema, step if compress else None) for name, schema in schemas.items()
    }
    filled = {name: schema for name, schema in schemas.items() if math.prod(schema.shape)}

    def decode(start: int) -> tuple[slice, dict[str, Array]]:
        rows = slice(start, min(start + step, table.length))
        chunk = table.read(rows)
        values = {
            name: stored_values(chunk[name]) for name, schema in filled.items() if schema.by_row or not start
        }
        return rows, values | {
            name: roundings[name].apply(name, values[name]) for name in roundings.keys() & values
        }

    # The next chunk is decoded while this one is written, since NumPy and HDF5 can run side by side.
    keep_freed_memory(_CHUNK_BYTES)
    for rows, chunk in in_threads(decode, range(0, max(table.length, 1), step), threads=1):
        for name in list(chunk):
            targets[name][rows if schemas[name].by_row else ...] = chunk.pop(name)
        yield rows.stop - rows.start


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


_MISSING = np.int16(-32768)
# A variable with fewer values to a row takes little room, and is kept exact.
_FEWEST_IN_A_ROW = 100
_NEED_THE_OLD_TYPE = {"scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}


class OutOfRange(Exception):
    """A value does not fit in 16 bits. The message is the name of its variable."""


class Rounding(NamedTuple):
    """Values become 16-bit counts of `step` from `offset`. With no offset they are rounded, and stay floats."""

    step: float
    offset: float | None = None

    def describe(self, schema: Schema) -> Schema:
        attrs = schema.attrs | {"rounded_to": self.step}
        if self.offset is None:
            return schema._replace(attrs=attrs)
        attrs |= {
            "scale_factor": np.float32(self.step),
            "add_offset": np.float32(self.offset),
            "_FillValue": _MISSING,
        }
        return schema._replace(dtype=_MISSING.dtype, attrs=attrs)

    def apply(self, name: str, values: Array) -> Array:
        steps = values - (self.offset or 0.0)
        steps *= 1 / self.step
        np.rint(steps, out=steps)
        if self.offset is None:
            return steps * self.step
        # fmax passes over NaN.
        if np.fmax.reduce(np.abs(steps), axis=None) >= -int(_MISSING):
            raise OutOfRange(name)
        return np.fmax(steps, _MISSING, out=steps).astype(np.int16)


# GDAL reads places without their scale, so they stay floats. A step that is a power of two zeroes their last bits.
_PLACE = Rounding(2.0**-10)
_BY_UNITS = {
    "K": Rounding(0.01, 300.0),
    "%": Rounding(0.01, 0.0),
    "degree": Rounding(0.01, 90.0),
    "degrees_north": _PLACE,
    "degrees_east": _PLACE,
}


def rounding_of(schema: Schema) -> Rounding | None:
    """How `--compact` rounds a variable, or None if it is kept exact, as all integers are."""
    is_large = schema.by_row and math.prod(schema.shape[1:]) >= _FEWEST_IN_A_ROW
    is_plain = schema.dtype.kind == "f" and _NEED_THE_OLD_TYPE.isdisjoint(schema.attrs)
    if is_large and is_plain and np.isnan(schema.attrs["_FillValue"]):
        return _BY_UNITS.get(str(schema.attrs.get("units")))
    return None
