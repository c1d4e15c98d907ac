"""`tapeio.decode`: a tape's data sets as xarray data sets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tapeio.decoding.contents import Contents, DataSet
from tapeio.decoding.encoding import global_attributes, stored_attributes, stored_values, table_schema
from tapeio.decoding.format import Format
from tapeio.decoding.netcdf import rows_per_chunk
from tapeio.opening import Input, open_tape

if TYPE_CHECKING:
    import xarray


def decode(
    source: Input,
    format: str | Format | None = None,
    *,
    container: str | None = None,
    block_size: int | None = None,
    **options: Any,
) -> Iterator[xarray.Dataset]:
    """Yield each data set of a tape or a loose file, in memory, as its NetCDF file would read."""
    with open_tape(source, container, block_size=block_size) as tape:
        contents = Contents([tape], format, options)
        dataset = None
        for dataset in contents:
            for group in dataset.product.groups or [""]:
                yield _loaded(dataset, group)
        if dataset is None:
            raise contents.nothing_found()


def _loaded(dataset: DataSet, group: str) -> xarray.Dataset:
    import xarray

    table = dataset.product.tables[group]
    schemas = table_schema(table)
    arrays = {name: np.empty(schema.shape, schema.dtype) for name, schema in schemas.items()}
    step = rows_per_chunk(schemas.values())
    for start in range(0, max(table.length, 1), step):
        rows = slice(start, min(start + step, table.length))
        for name, variable in table.read(rows).items():
            arrays[name][rows if schemas[name].by_row else ...] = stored_values(variable)
    attrs = global_attributes(dataset) | stored_attributes(table.attrs) | ({"group": group} if group else {})
    stored = {name: (schema.dims, arrays[name], schema.attrs) for name, schema in schemas.items()}
    return xarray.decode_cf(xarray.Dataset(stored, attrs=attrs), decode_timedelta=False).load()
