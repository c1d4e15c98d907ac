"""From stored values to an xarray data set that equals what xarray reads from the NetCDF file."""

from __future__ import annotations

import io
import math
import pickle
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray

from tapeio.common.arrays import Array, Integers
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import (
    Schema,
    chosen,
    global_attributes,
    stored_attributes,
    stored_values,
    table_schema,
)
from tapeio.decoding.format import Table

_OUR_TIME_UNITS = "milliseconds since 1970-01-01 00:00:00"
_LEFT_TO_XARRAY = frozenset(
    {"scale_factor", "add_offset", "missing_value", "_Unsigned", "_Encoding", "dtype"}
)


class Decoded(NamedTuple):
    """The makings of an xarray variable. `values` is an array, or an `xarray.Variable` that is not yet loaded."""

    dims: tuple[Any, ...]
    values: Any
    attrs: dict[str, Any]
    encoding: dict[str, Any]


Variables = Mapping[str, Decoded]
Decoder = Callable[[Array], Decoded]


def decoded_by_xarray(schemas: Mapping[str, Schema], arrays: Mapping[str, Any], **decoders: Any) -> Variables:
    """Lazily apply the CF conventions: fill values, scales and times. `decoders` are `xarray.decode_cf`'s keywords."""
    stored = {
        # xarray's NetCDF reader marks text in this way, and then gives it a type of fixed width.
        name: xarray.Variable(dims, arrays[name], attrs, {"dtype": str} if dtype.kind == "O" else None)
        for name, (dims, _, dtype, attrs, _) in schemas.items()
    }
    unindexed = xarray.Coordinates(stored, indexes={}).to_dataset()
    variables = xarray.decode_cf(unindexed, **{"decode_timedelta": False, **decoders}).variables
    return {
        name: Decoded(each.dims, each.to_base_variable(), each.attrs, each.encoding)
        for name in schemas
        if (each := variables.get(name)) is not None
    }


def decoder(name: str, schema: Schema) -> Decoder:
    """A function that does what `decoded_by_xarray` does, for one variable whose values are in memory.

    The usual cases are done here: through `xarray.decode_cf`, a reel of many small data sets takes five times as long.
    """
    attrs, dims, dtype = dict(schema.attrs), schema.dims, schema.dtype
    encoding: dict[str, Any] = {"dtype": dtype} | {
        key: attrs.pop(key) for key in ("_FillValue", "coordinates") if key in attrs
    }
    fill, units = encoding.get("_FillValue"), str(attrs.get("units"))

    def plain(values: Array) -> Decoded:
        return Decoded(dims, values, attrs, encoding)

    def by_xarray(values: Array) -> Decoded:
        variable = decoded_by_xarray({name: schema}, {name: values})[name]
        return variable._replace(values=variable.values.to_numpy(), encoding=encoding | variable.encoding)

    def times(values: Array) -> Decoded:
        if not _fit_nanoseconds(values, fill):
            return by_xarray(values)
        rest = dict(attrs)
        epoch = {key: rest.pop(key) for key in ("units", "calendar") if key in rest}
        return Decoded(dims, values.view("M8[ms]").astype("M8[ns]"), rest, encoding | epoch)

    def text(values: Array) -> Decoded:
        values = values.astype(str)
        return Decoded(dims, values, attrs, encoding | {"dtype": values.dtype})

    def masked(values: Array) -> Decoded:
        floats = values.astype(
            dtype if dtype.kind == "f" else np.float32 if dtype.itemsize <= 2 else np.float64
        )
        floats[values == fill] = np.nan
        return plain(floats)

    if units == _OUR_TIME_UNITS and dtype == np.int64:
        return times
    if dtype.kind == "O" and fill is None:
        return text
    if "since" in units or dtype.kind == "O" or not _LEFT_TO_XARRAY.isdisjoint(attrs):
        return by_xarray
    return plain if fill is None or math.isnan(fill) else masked


class WholeTables:
    """Decodes small tables, each in one read.

    A reel's data sets mostly have the same variables, so one table's decoders are used again for the next.
    """

    def __init__(self, wanted: Collection[str] | None) -> None:
        self._wanted = wanted
        self._description: list[tuple[Any, ...]] = []
        self._decoders: list[Decoder] = []

    def load(self, table: Table) -> Variables:
        """Decode a table. The values may be views of the tape, or shared, so a `DatasetMaker` copies them."""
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
        return {
            name: decode(stored_values(variable))
            for (name, variable), decode in zip(whole.items(), self._decoders, strict=True)
        }

    def _is_as_before(self, description: list[tuple[Any, ...]]) -> bool:
        try:
            return description == self._description
        except ValueError:  # an attribute is an array, and not the same one
            return False


def _fit_nanoseconds(milliseconds: Integers, fill: Any) -> bool:
    limit = np.iinfo(np.int64).max // 1_000_000
    return bool(((milliseconds == fill) | ((-limit < milliseconds) & (milliseconds < limit))).all())


class DatasetMaker:
    """Makes `xarray.Dataset`s from copies of the values.

    xarray's constructor and `Dataset.copy` inspect every array, which costs more than decoding a small data set. So
    once two in a row have the same shapes, one is pickled without its arrays, and later ones are made by unpickling
    that model with their own arrays put in.
    """

    def __init__(self) -> None:
        self._outline: list[Any] = []
        self._model = b""

    def make(self, variables: Variables) -> xarray.Dataset:
        outline = [
            (
                name,
                dims,
                values.shape,
                values.dtype,
                encoding.get("coordinates"),
                name in dims and values.tobytes(),
            )
            for name, (dims, values, _, encoding) in variables.items()
        ]
        is_new = outline != self._outline
        if is_new or not self._model:
            made = _bare_dataset(
                {name: each._replace(values=each.values.copy()) for name, each in variables.items()}
            )
            self._outline, self._model = outline, b"" if is_new else _Emptier(made).model()
            return _described(made, variables)
        return _described(_Filler(self._model, variables).load(), variables)


class _Emptier(pickle.Pickler):
    """Pickles a data set with each variable's name in place of its array. Indexes stay as they are."""

    def __init__(self, dataset: xarray.Dataset) -> None:
        self._dataset, self._file = dataset, io.BytesIO()
        self._arrays = {name: each.data for name, each in dataset.variables.items() if name not in each.dims}
        self._names = {id(array): name for name, array in self._arrays.items()}
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)

    def persistent_id(self, value: object) -> object:
        return self._names.pop(id(value), None)

    def model(self) -> bytes:
        """The pickle, or nothing if an array was not met, since every clone would then have its values."""
        self.dump(self._dataset)
        return b"" if self._names else self._file.getvalue()


class _Filler(pickle.Unpickler):
    def __init__(self, model: bytes, variables: Variables) -> None:
        super().__init__(io.BytesIO(model))
        self._variables = variables

    def persistent_load(self, name: str) -> Array:
        return np.array(self._variables[name].values, order="C")


def _described(dataset: xarray.Dataset, variables: Variables) -> xarray.Dataset:
    for name, variable in dataset.variables.items():
        _, _, variable.attrs, variable.encoding = variables[str(name)]
    return dataset


def _bare_dataset(variables: Variables) -> xarray.Dataset:
    """A data set with no attributes yet, since the constructor copies each variable that has any."""
    coordinates = " ".join({each.encoding.get("coordinates", "") for each in variables.values()}).split()
    return xarray.Dataset(
        {name: (each.dims, each.values) for name, each in variables.items() if name not in coordinates},
        {name: (each.dims, each.values) for name, each in variables.items() if name in coordinates},
    )


def assemble(
    dataset: FoundProduct,
    group: str,
    variables: Variables,
    root: Variables | None = None,
    maker: DatasetMaker | None = None,
) -> xarray.Dataset:
    """One group of a data set, "" being its root. Given `root`, a group also gets the root's contents."""
    tables = dataset.product.tables
    attrs = {} if group and root is None else global_attributes(dataset)
    for name in (group,) if root is None else ("", group):
        attrs |= stored_attributes(tables[name].attrs) if name in tables else {}
    if root is not None:
        attrs["group"] = group
        variables = {**variables, **_without_clashes(root, tables[""].dimension if root else "", variables)}
    result = maker.make(variables) if maker else _described(_bare_dataset(variables), variables)
    result.attrs = attrs
    return result


def _without_clashes(root: Variables, row_dimension: str, group: Variables) -> Variables:
    """The root's variables, with `root_` before each name that means something else in the group."""
    sizes, root_sizes = (
        {dim: size for each in part.values() for dim, size in zip(each.dims, each.values.shape, strict=True)}
        for part in (group, root)
    )
    clashes = {*root.keys() & group.keys(), *{row_dimension} & sizes.keys()}
    clashes |= {dim for dim, size in root_sizes.items() if sizes.get(dim, size) != size}

    def renamed(name: str) -> str:
        return f"root_{name}" if name in clashes else name

    result = {}
    for name, (dims, values, attrs, encoding) in root.items():
        if "coordinates" in encoding:
            encoding = encoding | {"coordinates": " ".join(map(renamed, encoding["coordinates"].split()))}
        result[renamed(name)] = Decoded(tuple(map(renamed, dims)), values, attrs, encoding)
    return result
