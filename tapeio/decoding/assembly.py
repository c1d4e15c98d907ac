"""From stored values to an xarray data set that equals what xarray reads from the NetCDF file."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import Schema, global_attributes, stored_attributes

Variables = Mapping[str, xarray.Variable]

_OUR_TIME_UNITS = "milliseconds since 1970-01-01 00:00:00"
_LEFT_TO_XARRAY = frozenset(
    {"scale_factor", "add_offset", "missing_value", "_Unsigned", "_Encoding", "dtype"}
)


def decoded_by_xarray(
    schemas: Mapping[str, Schema], arrays: Mapping[str, Any], **decoders: Any
) -> dict[str, xarray.Variable]:
    """Masks and times, applied lazily. `decoders` are the keywords of `xarray.open_dataset`."""
    stored = {
        # xarray's NetCDF reader marks text in this way, and then gives it a type of fixed width.
        name: xarray.Variable(dims, arrays[name], attrs, {"dtype": str} if dtype.kind == "O" else None)
        for name, (dims, _, dtype, attrs, _) in schemas.items()
    }
    variables, _, _ = xarray.conventions.decode_cf_variables(
        stored, {}, **{"decode_timedelta": False, **decoders}
    )
    return {str(name): variable for name, variable in variables.items()}


def decoded_now(name: str, schema: Schema, values: NDArray[Any]) -> xarray.Variable:
    """The same for an array in memory, spared the cost of xarray's coders: a reel has 10,000 variables."""
    attrs = dict(schema.attrs)
    encoding: dict[str, Any] = {"dtype": values.dtype}
    for key in ("_FillValue", "coordinates"):
        if key in attrs:
            encoding[key] = attrs.pop(key)
    fill, units = encoding.get("_FillValue"), str(attrs.get("units"))
    if units == _OUR_TIME_UNITS and values.dtype == np.int64 and _fit_nanoseconds(values, fill):
        encoding |= {key: attrs.pop(key) for key in ("units", "calendar") if key in attrs}
        values = values.view("M8[ms]").astype("M8[ns]")
    elif values.dtype.kind == "O" and fill is None:
        values = values.astype(str)
        encoding["dtype"] = values.dtype
    elif "since" in units or values.dtype.kind == "O" or not _LEFT_TO_XARRAY.isdisjoint(attrs):
        variable = decoded_by_xarray({name: schema}, {name: values})[name].load()
        variable.attrs.pop("coordinates", None)
        variable.encoding = encoding | variable.encoding
        return variable
    elif fill is not None and not math.isnan(fill):
        missing = values == fill
        if values.dtype.kind != "f":
            values = values.astype(np.float32 if values.itemsize <= 2 else np.float64)
        values[missing] = np.nan
    return xarray.Variable(schema.dims, values, attrs, encoding, fastpath=True)


def _fit_nanoseconds(milliseconds: NDArray[np.int64], fill: Any) -> bool:
    limit = np.iinfo(np.int64).max // 1_000_000
    return bool(((milliseconds == fill) | ((-limit < milliseconds) & (milliseconds < limit))).all())


def assemble(
    dataset: DataSet, group: str, variables: Variables, root: Variables | None = None
) -> xarray.Dataset:
    """One group of a data set, "" being its root. Given `root`, a group also gets the root's contents."""
    tables = dataset.product.tables
    attrs = {} if group and root is None else global_attributes(dataset)
    for name in (group,) if root is None else ("", group):
        attrs |= stored_attributes(tables[name].attrs) if name in tables else {}
    if root is not None:
        attrs["group"] = group
        variables = {**variables, **_set_apart(root, tables[""].dimension if root else "", variables)}
    placing = {name for each in variables.values() for name in each.encoding.get("coordinates", "").split()}
    coordinates = {name: each for name, each in variables.items() if name in placing}
    rest = {name: each for name, each in variables.items() if name not in placing}
    # The constructor aligns and copies every variable, which costs more than decoding an orbit. xarray's own
    # short cut is private, and makes no index for a dimension's coordinate.
    direct = getattr(xarray.Dataset, "_construct_direct", None)
    if direct and not any(name in each.dims for name, each in variables.items()):
        return direct(variables=rest | coordinates, coord_names=set(coordinates), attrs=attrs)
    return xarray.Dataset(rest, coordinates, attrs)


def _set_apart(root: Variables, row_dimension: str, group: Variables) -> Variables:
    """The root's variables, with `root_` before each name that means something else in the group."""
    sizes = {dim: size for variable in group.values() for dim, size in variable.sizes.items()}
    clashes: set[Hashable] = {*root.keys() & group.keys(), *{row_dimension} & sizes.keys()}
    clashes |= {
        dim for each in root.values() for dim, size in each.sizes.items() if sizes.get(dim, size) != size
    }

    def renamed(name: Hashable) -> str:
        return f"root_{name}" if name in clashes else str(name)

    for variable in root.values():
        variable.dims = tuple(map(renamed, variable.dims))
        if "coordinates" in variable.encoding:
            variable.encoding["coordinates"] = " ".join(
                map(renamed, variable.encoding["coordinates"].split())
            )
    return {renamed(name): variable for name, variable in root.items()}
