"""A data set as CF-1.11 stores it. The NetCDF writer and the xarray views both start from here."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tapeio._version import __version__
from tapeio.decoding.contents import DataSet
from tapeio.decoding.format import Table
from tapeio.errors import TapeError
from tapeio.findings import Finding
from tapeio.text import printable
from tapeio.variable import Variable

COORDINATES = ("time", "latitude", "longitude")
_ALWAYS_KEPT = (*COORDINATES, "from_bad_block")
_TIME_ATTRS = {
    "units": "milliseconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
    "_FillValue": np.int64(np.iinfo(np.int64).min),  # NaT
}
_TEMPERATURE_UNITS = ("K", "degC", "degree_C", "degree_Celsius", "celsius")
_TYPED_ATTRS = ("_FillValue", "flag_masks", "flag_values", "valid_range", "valid_min", "valid_max")


class Schema(NamedTuple):
    """A variable without its values. It is `by_row` if it runs along its table's dimension."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    by_row: bool


def stored_values(variable: Variable) -> NDArray[Any]:
    values = variable.values
    if values.dtype.kind == "M":
        return values.astype("datetime64[ms]").view(np.int64)
    if values.dtype.kind == "b":
        return values.view(np.uint8)
    if values.dtype.kind in "US":
        return values.astype(str).astype(object)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def table_schema(table: Table, wanted: Collection[str] | None = None) -> dict[str, Schema]:
    """The table's variables, or those `wanted` and the ones that place them."""
    sample = table.read(slice(0, min(1, table.length)))
    names = [name for name in sample if wanted is None or name in wanted or name in _ALWAYS_KEPT]
    dims = {dim for name in names for dim in sample[name].dims}
    kept = {name: variable for name, variable in sample.items() if name in names or name in dims}
    schemas = {name: _schema(name, variable, table, kept) for name, variable in kept.items()}
    sizes: dict[str, int] = {}
    for name, schema in schemas.items():
        fits = len(schema.dims) == len(schema.shape) and all(
            sizes.setdefault(dim, size) == size for dim, size in zip(schema.dims, schema.shape, strict=True)
        )
        if not fits:
            raise TapeError(
                f"the variable {name!r} has the shape {schema.shape}, which does not fit its dimensions "
                f"{schema.dims}; correct the `dims` in its format"
            )
    return schemas


def _schema(name: str, variable: Variable, table: Table, others: Mapping[str, Variable]) -> Schema:
    values = stored_values(variable)
    attrs = dict(variable.attrs)
    kind = variable.values.dtype.kind
    if kind == "M":
        attrs |= _TIME_ATTRS
    elif kind == "b" and "flag_meanings" not in attrs:
        attrs |= {"flag_values": [0, 1], "flag_meanings": "no yes"}
    elif kind == "f" and name not in variable.dims:
        attrs.setdefault("_FillValue", np.nan)
    if attrs.get("units") in _TEMPERATURE_UNITS:
        attrs.setdefault("units_metadata", "temperature: on_scale")
    for key in attrs.keys() & _TYPED_ATTRS:
        attrs[key] = np.asarray(attrs[key]).astype(values.dtype)[()]
    if name not in COORDINATES and name not in variable.dims:
        placing = [
            other for other in COORDINATES if other in others and {*others[other].dims} <= {*variable.dims}
        ]
        if placing:
            attrs.setdefault("coordinates", " ".join(placing))
    by_row = variable.dims[:1] == (table.dimension,)
    shape = (table.length, *values.shape[1:]) if by_row else values.shape
    return Schema(variable.dims, shape, values.dtype, stored_attributes(attrs), by_row)


def stored_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes in the types that come back from a NetCDF file."""
    return {name: _stored_attribute(value) for name, value in attrs.items() if value is not None}


def _stored_attribute(value: Any) -> Any:
    if isinstance(value, str):
        return "\n".join(printable(line) for line in value.split("\n"))
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return " ".join(f"{moment}Z" for moment in array.ravel())
    if array.dtype.kind in "USO":
        return _stored_attribute("\n".join(str(item) for item in array.ravel()))
    array = array.astype(np.uint8 if array.dtype.kind == "b" else array.dtype.newbyteorder("=")).ravel()
    return array[0] if array.size == 1 else array


def global_attributes(dataset: DataSet) -> dict[str, Any]:
    """The product's own attributes, and where it came from. No clock time goes in, so a rerun gives the same file."""
    product, tape = dataset.product, dataset.tape
    first = product.stream.place(product.start)
    attrs = {
        "Conventions": "CF-1.11",
        "title": dataset.format.description,
        **product.attrs,
        "history": f"decoded by tapeio {__version__}",
        "source_format": dataset.format.name,
        "source_image": os.path.basename(tape.name),
        "source_container": tape.container,
        "source_file": first.file,
        "source_block": first.block,
        "source_offset": first.offset,
        "source_dataset": dataset.number,
        "source_label": product.stream.name,
        "findings": json.dumps([finding.as_dict() for finding in dataset_findings(dataset)]),
    }
    return stored_attributes(attrs)


def dataset_findings(dataset: DataSet) -> list[Finding]:
    """The tape's findings that touch a data set, then its own."""
    product = dataset.product
    stop = product.stream.size if product.stop is None else product.stop
    first, last = product.stream.place(product.start), product.stream.place(max(product.start, stop - 1))

    def touches(finding: Finding) -> bool:
        if finding.file is None or first.block is None:
            return finding.file in (None, first.file)
        if finding.block is None:
            return finding.file == first.file
        return (first.file, first.block) <= (finding.file, finding.block) <= (last.file, last.block)

    return [*filter(touches, dataset.tape.findings), *product.findings]
