"""Writing a data set to a NetCDF-4 file, a chunk of rows at a time."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import Schema, global_attributes, stored_attributes, stored_values, table_schema
from tapeio.decoding.format import Table
from tapeio.errors import TapeError
from tapeio.library_output import library_output
from tapeio.output import PathLike

# Large enough to spread each call's overhead, small enough to stay near the processor's cache.
_CHUNK_BYTES = 12 << 20
# HDF5 is not safe in two threads at once, and a Dask worker runs several.
_HDF5_LOCK = threading.Lock()


def write_netcdf(
    dataset: DataSet,
    path: Path,
    *,
    variables: Collection[str] | None = None,
    compress: bool = False,
    force: bool = False,
    accept_same: bool = False,
    inputs: Iterable[PathLike] = (),
    advance: Callable[[float, float], None] = lambda done, total: None,
) -> None:
    """With `accept_same`, a file that exists is no error if it is just what would be written."""
    import netCDF4

    tables = dataset.product.tables
    total, done = sum(table.length for table in tables.values()), 0
    with _HDF5_LOCK, library_output(path, force=force, accept_same=accept_same, inputs=inputs) as scratch:
        try:
            with netCDF4.Dataset(scratch.path, "w") as root:
                scratch.opened()
                root.set_fill_off()
                root.setncatts(global_attributes(dataset))
                for name, table in tables.items():
                    group = root.createGroup(name) if name else root
                    for rows in _write_table(group, table, table_schema(table, variables), compress):
                        done += rows
                        advance(done, total)
        except RuntimeError as error:  # netCDF4's form of any failure inside HDF5
            raise TapeError(f"cannot write {path}: {error}; check that the disk has room") from error


def rows_per_chunk(schemas: Iterable[Schema], size: int = _CHUNK_BYTES) -> int:
    row_bytes = sum(
        math.prod(schema.shape[1:]) * schema.dtype.itemsize for schema in schemas if schema.by_row
    )
    return max(1, size // max(row_bytes, 1))


def _write_table(group: Any, table: Table, schemas: dict[str, Schema], compress: bool) -> Iterable[int]:
    group.setncatts(stored_attributes(table.attrs))
    step = rows_per_chunk(schemas.values())
    targets = {
        name: _define(group, name, schema, step if compress else None) for name, schema in schemas.items()
    }
    for start in range(0, max(table.length, 1), step):
        rows = slice(start, min(start + step, table.length))
        chunk = table.read(rows)
        for name, schema in schemas.items():
            if (schema.by_row or start == 0) and math.prod(schema.shape):
                targets[name][rows if schema.by_row else ...] = stored_values(chunk[name])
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
