"""A NetCDF file that `decode` wrote, as a data set again, so that it can be drawn."""

from __future__ import annotations

from typing import Any

from tapeio.common.errors import TapeError
from tapeio.common.variable import Variable
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.format import Format, Product, Table
from tapeio.image.tape_image import TapeImage

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_netcdf(tape: TapeImage) -> bool:
    return tape.source.data[: len(_HDF5_SIGNATURE)] == _HDF5_SIGNATURE


def stored_dataset(tape: TapeImage) -> FoundProduct:
    import netCDF4

    try:
        # From memory, since the C library cannot open every path that Python can.
        root = netCDF4.Dataset("stored", memory=tape.source.array)  # type: ignore[arg-type]
    except OSError as error:
        raise TapeError(
            f"{tape.name} is a damaged NetCDF file ({error.strerror}); decode its tape again"
        ) from error
    attrs = {name: root.getncattr(name) for name in root.ncattrs()}
    if "source_format" not in attrs:
        raise TapeError(f"{tape.name} is not a NetCDF file that tapeio wrote; draw it with xarray")
    groups = {name: table for name, group in root.groups.items() if (table := _table(group))}
    product = Product(
        tape.name, attrs, _table(root), tape.blocks, groups=groups, quick_look=attrs.get("quick_look")
    )
    format = Format(attrs["source_format"], attrs.get("title", ""), lambda _: None, lambda *_: [product])
    return FoundProduct(int(attrs.get("source_dataset", 1)), format, product, tape)


def _table(group: Any) -> Table | None:
    import xarray

    if "from_bad_block" not in group.variables:
        return None
    (dimension,) = group["from_bad_block"].dimensions[:1]
    stored = xarray.open_dataset(xarray.backends.NetCDF4DataStore(group), cache=False, decode_timedelta=False)

    def variable(array: xarray.Variable, rows: slice) -> Variable:
        part = array.isel({dimension: rows}, missing_dims="ignore")
        return Variable([*map(str, array.dims)], lambda: part.values, **{"long_name": "", **array.attrs})

    def read(rows: slice) -> dict[str, Variable]:
        return {str(name): variable(array, rows) for name, array in stored.variables.items()}

    return Table(dimension, stored.sizes[dimension], read)
