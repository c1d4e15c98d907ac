"""From stored values to an xarray data set that equals what xarray reads from the NetCDF file."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import (
    Schema,
    chosen,
    global_attributes,
    stored_attributes,
    stored_values,
    table_schema,
)
from tapeio.decoding.format import Table

Variables = Mapping[str, xarray.Variable]
Decoder = Callable[[NDArray[Any]], xarray.Variable]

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


def decoder(name: str, schema: Schema) -> Decoder:
    """The same for arrays in memory, spared the cost of xarray's coders: a reel has 10,000 variables."""
    attrs, dims, dtype = dict(schema.attrs), schema.dims, schema.dtype
    encoding: dict[str, Any] = {"dtype": dtype}
    for key in ("_FillValue", "coordinates"):
        if key in attrs:
            encoding[key] = attrs.pop(key)
    fill, units = encoding.get("_FillValue"), str(attrs.get("units"))

    def plain(values: NDArray[Any]) -> xarray.Variable:
        return xarray.Variable(dims, values, attrs, encoding, True)

    def by_xarray(values: NDArray[Any]) -> xarray.Variable:
        variable = decoded_by_xarray({name: schema}, {name: values})[name].load()
        variable.attrs.pop("coordinates", None)
        variable.encoding = encoding | variable.encoding
        return variable

    def times(values: NDArray[Any]) -> xarray.Variable:
        if not _fit_nanoseconds(values, fill):
            return by_xarray(values)
        variable = plain(values.view("M8[ms]").astype("M8[ns]"))
        variable.encoding |= {key: variable.attrs.pop(key) for key in ("units", "calendar") if key in attrs}
        return variable

    def text(values: NDArray[Any]) -> xarray.Variable:
        variable = plain(values.astype(str))
        variable.encoding["dtype"] = variable.dtype
        return variable

    def masked(values: NDArray[Any]) -> xarray.Variable:
        missing = values == fill
        if dtype.kind != "f":
            values = values.astype(np.float32 if dtype.itemsize <= 2 else np.float64)
        values[missing] = np.nan
        return plain(values)

    if units == _OUR_TIME_UNITS and dtype == np.int64:
        return times
    if dtype.kind == "O" and fill is None:
        return text
    if "since" in units or dtype.kind == "O" or not _LEFT_TO_XARRAY.isdisjoint(attrs):
        return by_xarray
    return plain if fill is None or math.isnan(fill) else masked


class WholeTables:
    """Decodes tables in one call each. What a table has in common with the one before is not worked out again."""

    def __init__(self, wanted: Collection[str] | None) -> None:
        self._wanted = wanted
        self._description: list[tuple[Any, ...]] = []
        self._decoders: list[Decoder] = []

    def load(self, table: Table) -> dict[str, xarray.Variable]:
        whole = chosen(table.read(slice(0, table.length)), self._wanted)
        along = (table.dimension,)
        description = [
            (
                name,
                each.dims,
                (values := each.values).dtype,
                values.shape[each.dims[:1] == along :],
                each.attrs,
            )
            for name, each in whole.items()
        ]
        if not self._is_as_before(description):
            schemas = table_schema(replace(table, read=lambda _: whole))
            self._decoders = [decoder(name, schema) for name, schema in schemas.items()]
            self._description = [(*facts, dict(attrs)) for *facts, attrs in description]
        # Copies, since a format may give views of the tape, or one array to every data set.
        return {
            name: decode(stored_values(variable).copy())
            for (name, variable), decode in zip(whole.items(), self._decoders, strict=True)
        }

    def _is_as_before(self, description: list[tuple[Any, ...]]) -> bool:
        try:
            return description == self._description
        except ValueError:  # an attribute is an array, and not the same one
            return False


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
    lists = {each.encoding.get("coordinates", "") for each in variables.values()}
    placing = set(" ".join(lists).split())
    coordinates = {name: each for name, each in variables.items() if name in placing}
    rest = {name: each for name, each in variables.items() if name not in placing}
    # The constructor aligns and copies every variable, which costs more than decoding an orbit. xarray's own
    # short cut is private, so it may not be there.
    direct = getattr(xarray.Dataset, "_construct_direct", None)
    axes = {name: each for name, each in variables.items() if name in each.dims}
    if not direct or any(each.ndim > 1 for each in axes.values()):
        return xarray.Dataset(rest, coordinates, attrs)
    everything: dict[Any, xarray.Variable] = rest | coordinates
    indexes = {name: PandasIndex.from_variables({name: each}, options={}) for name, each in axes.items()}
    for index in indexes.values():
        everything |= index.create_variables(axes)
    return direct(variables=everything, coord_names={*coordinates, *axes}, attrs=attrs, indexes=indexes)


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
