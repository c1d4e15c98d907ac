"""A data set as the Climate and Forecast (CF) conventions 1.11 store it, for both NetCDF and xarray."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tapeio._version import __version__
from tapeio.common.errors import FieldError
from tapeio.common.findings import Finding
from tapeio.common.text import printable
from tapeio.common.variable import Variable
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.format import Table

COORDINATES = ("time", "latitude", "longitude")
# The global attributes that tapeio sets itself.
OWN_ATTRIBUTES = re.compile(
    "Conventions|history|quick_look|findings|character_code|group|coordinates"
    "|source_(format|image|container|file|block|offset|dataset|label)"
)
_ALWAYS_KEPT = (*COORDINATES, "from_bad_block", "doubt_flags", "record_number", "frame_number")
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
    return _stored_array(variable.values)


def _stored_array(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "M":
        return values.astype("datetime64[ms]").view(np.int64)
    if values.dtype.kind == "b":
        return values.view(np.uint8)
    if values.dtype.kind in "US":
        return values.astype(str).astype(object)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def chosen(variables: Mapping[str, Variable], wanted: Collection[str] | None) -> Mapping[str, Variable]:
    """All the variables, or those `wanted` with their coordinates, `from_bad_block` and `doubt_flags`."""
    if wanted is None:
        return variables
    names = {name for name in variables if name in wanted or name in _ALWAYS_KEPT}
    names |= {dim for name in names for dim in variables[name].dims}
    return {name: variable for name, variable in variables.items() if name in names}


def table_schema(table: Table, wanted: Collection[str] | None = None) -> dict[str, Schema]:
    kept = chosen(table.read(slice(0, min(1, table.length))), wanted)
    placing = {dims: _coordinates(dims, kept) for dims in {variable.dims for variable in kept.values()}}
    schemas = {
        name: _schema(name, variable, table, placing[variable.dims]) for name, variable in kept.items()
    }
    _check_shapes(schemas)
    return schemas


def _coordinates(dims: tuple[str, ...], variables: Mapping[str, Variable]) -> str:
    """The names of the time and place variables that run along no other dimensions than these."""
    return " ".join(name for name in COORDINATES if name in variables and {*variables[name].dims} <= {*dims})


def _check_shapes(schemas: Mapping[str, Schema]) -> None:
    first_users: dict[tuple[tuple[str, ...], tuple[int, ...]], str] = {}
    for name, schema in schemas.items():
        first_users.setdefault((schema.dims, schema.shape), name)
    sizes: dict[str, int] = {}
    for (dims, shape), name in first_users.items():
        fits = len(dims) == len(shape) and all(
            sizes.setdefault(dim, size) == size for dim, size in zip(dims, shape, strict=True)
        )
        if not fits:
            raise FieldError(
                f"the variable {name!r} has the shape {shape}, which does not fit its dimensions "
                f"{dims}; correct the `dims` in its format",
                name,
            )


def _schema(name: str, variable: Variable, table: Table, coordinates: str) -> Schema:
    values, dims = variable.values, variable.dims
    is_axis = name in dims
    facts = (values.dtype, is_axis, "" if is_axis or name in COORDINATES else coordinates)
    try:
        dtype, attrs = _remembered_form(*facts, **variable.attrs)
    except TypeError:  # an attribute is a list or an array, which cannot be a key
        dtype, attrs = _stored_form(*facts, **variable.attrs)
    by_row = dims[:1] == (table.dimension,)
    shape = (table.length, *values.shape[1:]) if by_row else values.shape
    return Schema(dims, shape, dtype, attrs.copy(), by_row)


def _stored_form(
    given: np.dtype[Any], is_axis: bool, coordinates: str, /, **attrs: Any
) -> tuple[np.dtype[Any], dict[str, Any]]:
    """The type and the attributes with which a variable is stored."""
    dtype = _stored_array(np.empty(0, given)).dtype
    if given.kind == "M":
        attrs |= _TIME_ATTRS
    elif given.kind == "b" and "flag_meanings" not in attrs:
        attrs |= {"flag_values": [0, 1], "flag_meanings": "no yes"}
    elif given.kind == "f" and not is_axis:
        attrs.setdefault("_FillValue", np.nan)
    if attrs.get("units") in _TEMPERATURE_UNITS:
        attrs.setdefault("units_metadata", "temperature: on_scale")
    for key in attrs.keys() & _TYPED_ATTRS:
        attrs[key] = np.asarray(attrs[key]).astype(dtype)[()]
    if coordinates:
        attrs.setdefault("coordinates", coordinates)
    return dtype, stored_attributes(attrs)


# The hundreds of data sets on a reel describe their variables alike.
_remembered_form = lru_cache(maxsize=2048, typed=True)(_stored_form)


def stored_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes in the types that come back from a NetCDF file."""
    return {name: _stored_attribute(value) for name, value in attrs.items() if value is not None}


def _stored_attribute(value: Any) -> Any:
    if isinstance(value, str):
        return value if value.isprintable() else "\n".join(printable(line) for line in value.split("\n"))
    if type(value) is int and abs(value) < 1 << 63:
        return np.int64(value)
    array = np.asarray(value)
    if not array.ndim and array.dtype.kind in "iuf":
        return array[()]
    if array.dtype.kind == "M":
        return " ".join(f"{moment}Z" for moment in array.ravel())
    if array.dtype.kind in "USO":
        return _stored_attribute("\n".join(str(item) for item in array.ravel()))
    array = array.astype(np.uint8 if array.dtype.kind == "b" else array.dtype.newbyteorder("=")).ravel()
    array.flags.writeable = False  # data sets may share it
    return array[0] if array.size == 1 else array


def global_attributes(dataset: FoundProduct) -> dict[str, Any]:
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
        "quick_look": product.quick_look,
        "findings": json.dumps([finding.as_dict() for finding in dataset_findings(dataset)]),
    }
    return stored_attributes(attrs)


def dataset_findings(dataset: FoundProduct) -> list[Finding]:
    """The tape's findings that touch a data set, then its own."""
    product = dataset.product
    if not dataset.tape.findings:
        return list(product.findings)
    stop = product.stream.size if product.stop is None else product.stop
    first, last = product.stream.place(product.start), product.stream.place(max(product.start, stop - 1))

    def touches(finding: Finding) -> bool:
        if finding.file is None or first.block is None:
            return finding.file in (None, first.file)
        if finding.block is None:
            return finding.file == first.file
        return (first.file, first.block) <= (finding.file, finding.block) <= (last.file, last.block)

    return [*filter(touches, dataset.tape.findings), *product.findings]
