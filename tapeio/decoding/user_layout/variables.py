"""From a user's columns to a data set's variables."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tapeio.common.errors import FieldError, TapeError
from tapeio.common.variable import Variable, exact_of
from tapeio.decoding.standard import time_variable

if TYPE_CHECKING:
    from tapeio.layout import Columns

Derive = Callable[["Columns"], Mapping[str, Any]]

_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")
_MILLISECONDS = {"day": 864e5, "hour": 36e5, "minute": 6e4, "second": 1e3, "millisecond": 1}
_SPANS = {"month": 0, **_MILLISECONDS, "microsecond": 1e-3}
_TIME_PART = re.compile(rf"(?:calendar )?year|({'|'.join(_SPANS)})s? of (?:the )?(year|{'|'.join(_SPANS)})")
_TIME_UNITS = re.compile(
    rf"({'|'.join(_MILLISECONDS)})s? since (\d{{4}})-(\d\d?)-(\d\d?)"
    r"(?:[ T](\d\d?):(\d\d)(?::(\d\d))?)? ?(?:Z|UTC)?"
)
# What xarray's nanoseconds can hold.
_EARLIEST, _LATEST = (np.datetime64(year, "ms").astype(np.int64) for year in ("1678", "2262"))
_PLACES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def record_variables(
    columns: Any, dimension: str, derive: Derive | None, header: Mapping[str, Variable] | None = None
) -> dict[str, Variable]:
    """The variables of `Columns` or `KindColumns`. Those of the `header` may supply parts of the time."""
    variables = columns.variables(dimension)
    if derive:
        variables |= _derived(derive, columns, dimension)
    result: dict[str, Variable] = {}
    for name, variable in variables.items():
        if bad := next((each for each in (name, *variable.dims) if not _NETCDF_NAME.fullmatch(each)), None):
            raise FieldError(
                f"NetCDF does not allow the name {bad!r}; use letters, digits and underscores", bad
            )
        units = str(variable.attrs.get("units", ""))
        if " since " in units:
            result |= _times(name, variable, units)
        elif name in _PLACES and units in (_PLACES[name], "degree", "degrees"):
            result[name] = _place(name, variable)
        else:
            result[name] = variable
    return _with_time_from_parts(result, header or {})


def _time_parts(variables: Mapping[str, Variable]) -> dict[str, tuple[str, str]]:
    """For each unit of time, the first variable that counts it, and the span within which it does."""
    parts: dict[str, tuple[str, str]] = {}
    for name, variable in variables.items():
        if not (units := variable.attrs.get("units")):
            continue
        units = re.sub(r"^ms(ec)?\b", "millisecond", str(units).strip().lower())
        if match := _TIME_PART.fullmatch(units):
            parts.setdefault(match[1] or "year", (name, match[2] or ""))
        # A bare "second" may be a duration, unless the field is called so too.
        elif (unit := units.removesuffix("s")) in _SPANS and unit.startswith(name.lower().rpartition("_")[2]):
            parts.setdefault(unit, (name, ""))
    return parts


def _with_time_from_parts(
    variables: dict[str, Variable], header: Mapping[str, Variable]
) -> dict[str, Variable]:
    """Add `time`, if there are fields with units such as "year", "day of year" and "second of day"."""
    if not (own := _time_parts(variables)):
        return variables
    parts = {unit: (header[name], span) for unit, (name, span) in _time_parts(header).items()}
    parts |= {unit: (variables[name], span) for unit, (name, span) in own.items()}
    # Each part must count within the one before it: a day of the year, then a second of that day.
    chain = ["year"]
    for unit, above in zip(_SPANS, ["year", *_SPANS], strict=False):
        usual = chain[-1] if unit == "day" else above
        if unit in parts and (parts[unit][1] or usual) == chain[-1]:
            chain.append(unit)
    is_taken = "time" in variables and all(name != "time" for name, _ in own.values())
    dims = max((variables[name].dims for name, _ in own.values()), key=len)
    fits = all(each.dims == dims[: len(each.dims)] for unit, (each, _) in parts.items() if unit in chain)
    if "year" not in parts or len(chain) < 2 or is_taken or not fits or own.keys().isdisjoint(chain):
        return variables

    def moments() -> NDArray[np.datetime64]:
        def count(unit: str) -> NDArray[Any]:
            variable = parts[unit][0]
            values = np.where(exact_of(variable).missing, np.nan, variable.values.astype(float))
            return values.reshape(*values.shape, *[1] * (len(dims) - values.ndim))

        year = count("year")
        year = np.where((year >= 0) & (year < 100), (year - 50) % 100 + 1950, year)
        month = count("month") if "month" in chain else np.ones(1)
        valid = (year >= 1678) & (year < 2262) & (month >= 1) & (month <= 12)
        first = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("M8[M]")
        start, end = (
            each.astype("M8[ms]").astype(float) for each in (first, first + (1 if "month" in chain else 12))
        )
        span = end - start
        for unit in chain[1 + ("month" in chain) :]:
            elapsed = (count(unit) - (unit == "day")) * _SPANS[unit]
            # The end of a span is allowed: hour 24, or a leap second.
            valid = valid & (elapsed >= 0) & (elapsed < span + (unit != "day") * 1e3)
            start, span = start + elapsed, _SPANS[unit]
        whole = np.rint(np.where(valid, start, 0)).astype(np.int64).view("M8[ms]")
        times = np.where(valid, whole, np.datetime64("NaT", "ms"))
        return np.broadcast_to(times, np.broadcast_shapes(times.shape, *(count(unit).shape for unit in own)))

    renamed = {"time_stored" if name == "time" else name: each for name, each in variables.items()}
    return {**renamed, "time": time_variable(dims, moments)}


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
        raise FieldError(
            f"the units {units!r} of {name!r} are no time that tapeio knows; write them like "
            "'seconds since 1979-01-01 00:00:00'",
            name,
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
