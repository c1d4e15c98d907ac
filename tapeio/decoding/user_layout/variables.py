"""From a user's columns to a data set's variables."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tapeio.common.errors import TapeError
from tapeio.common.variable import Variable

if TYPE_CHECKING:
    from tapeio.layout import Columns

Derive = Callable[["Columns"], Mapping[str, Any]]

_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")
_MILLISECONDS = {"day": 864e5, "hour": 36e5, "minute": 6e4, "second": 1e3, "millisecond": 1}
_TIME_UNITS = re.compile(
    rf"({'|'.join(_MILLISECONDS)})s? since (\d{{4}})-(\d\d?)-(\d\d?)"
    r"(?:[ T](\d\d?):(\d\d)(?::(\d\d))?)? ?(?:Z|UTC)?"
)
# What xarray's nanoseconds can hold.
_EARLIEST, _LATEST = (np.datetime64(year, "ms").astype(np.int64) for year in ("1678", "2262"))
_PLACES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def record_variables(columns: Columns, dimension: str, derive: Derive | None) -> dict[str, Variable]:
    variables = columns.variables(dimension)
    if derive:
        variables |= _derived(derive, columns, dimension)
    result: dict[str, Variable] = {}
    for name, variable in variables.items():
        if bad := next((each for each in (name, *variable.dims) if not _NETCDF_NAME.fullmatch(each)), None):
            raise TapeError(f"NetCDF does not allow the name {bad!r}; use letters, digits and underscores")
        units = str(variable.attrs.get("units", ""))
        if " since " in units:
            result |= _times(name, variable, units)
        elif name in _PLACES and units in (_PLACES[name], "degree", "degrees"):
            result[name] = _place(name, variable)
        else:
            result[name] = variable
    return result


def _derived(derive: Derive, columns: Columns, dimension: str) -> dict[str, Variable]:
    variables = {}
    try:
        with np.errstate(all="ignore"):
            for name, value in derive(columns).items():
                variable = (
                    value if isinstance(value, Variable) else _plain(name, np.asarray(value), dimension)
                )
                if variable.values.dtype.kind not in "biufMUS":
                    raise TypeError(
                        f"{name} is of the type {variable.values.dtype}, which NetCDF cannot hold"
                    )
                if variable.dims[:1] == (dimension,) and variable.values.shape[:1] != (len(columns.rows),):
                    raise ValueError(f"{name} does not have one value for each record")
                variables[name] = variable
    except Exception as error:
        home = getattr(getattr(derive, "__code__", None), "co_filename", None)
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == home]
        where = f" at line {frames[-1].lineno} of {home}" if frames else ""
        raise TapeError(
            f"the `derive` function failed{where} ({type(error).__name__}: {error}); "
            "it takes the columns of many records, and must give a dict of arrays or Variables"
        ) from error
    return variables


def _plain(name: str, values: NDArray[Any], dimension: str) -> Variable:
    dims = [dimension, *(f"{name}_{'index' if axis == 1 else axis}" for axis in range(1, values.ndim))]
    standard_name = "time" if values.dtype.kind == "M" else None
    return Variable(dims[: values.ndim], values, name.replace("_", " "), standard_name=standard_name)


def _times(name: str, stored: Variable, units: str) -> dict[str, Variable]:
    """A count since an epoch as two variables: times, with NaT where xarray could hold none, and the count."""
    try:
        if not (match := _TIME_UNITS.fullmatch(units.strip())):
            raise ValueError
        unit, *parts = match.groups("0")
        year, month, day, hour, minute, second = map(int, parts)
        epoch = np.datetime64(datetime(year, month, day, hour, minute, second), "ms")
    except ValueError:
        raise TapeError(
            f"the units {units!r} of {name!r} are no time that tapeio knows; write them like "
            "'seconds since 1979-01-01 00:00:00'"
        ) from None

    def moments() -> NDArray[np.datetime64]:
        with np.errstate(all="ignore"):
            counts = np.rint(stored.values.astype(float) * _MILLISECONDS[unit]) + epoch.astype(np.int64)
        valid = (counts >= _EARLIEST) & (counts < _LATEST) & (stored.values != stored.attrs.get("_FillValue"))
        return np.where(
            valid, np.where(valid, counts, 0).astype(np.int64).view("M8[ms]"), np.datetime64("NaT", "s")
        )

    attrs = {key: value for key, value in stored.attrs.items() if key not in ("units", "_FillValue")}
    as_stored = {key: value for key, value in stored.attrs.items() if key != "standard_name"}
    as_stored |= {"units": f"{unit}s", "long_name": f"{attrs['long_name']}, as stored: {units}"}
    return {
        name: Variable(stored.dims, moments, **{"standard_name": "time", **attrs}),
        f"{name}_stored": Variable(stored.dims, lambda: stored.values, **as_stored),
    }


def _place(name: str, variable: Variable) -> Variable:
    def degrees() -> NDArray[Any]:
        values = variable.values
        if name == "latitude":
            return values
        if values.dtype.kind != "f":
            values = np.where(values == variable.attrs.get("_FillValue"), np.nan, values)
        return np.where((values > 180) & (values <= 360), values - 360, values)

    attrs = {**variable.attrs, "units": _PLACES[name], "standard_name": name}
    if name == "longitude":
        attrs.pop("_FillValue", None)
    return Variable(variable.dims, degrees, **attrs)
