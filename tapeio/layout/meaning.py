"""What a field's stored numbers mean, and so its physical values, masks and Climate and Forecast (CF) attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from tapeio.common.arrays import Array
from tapeio.common.variable import code_attributes, flag_attributes


@dataclass(frozen=True)
class Meaning:
    """What a field's stored numbers mean: physical = stored * scale + offset, unless stored is a `fill`.

    Attributes:
        description: The variable's long name.
        units: The units of the physical value.
        scale: One factor, or one for each element along the last axis.
        offset: What is added after scaling.
        fill: The stored value, or values, that mean "missing".
        dims: The names of the field's own axes.
        flags: The names of its bits. Bit 0 is the least significant.
        codes: The names of its values.
        attrs: Further NetCDF attributes, such as `standard_name` and `comment`.
    """

    description: str = ""
    _: KW_ONLY
    units: str | None = None
    scale: float | Sequence[float] | None = None
    offset: float = 0
    fill: float | Sequence[float] | None = None
    dims: Sequence[str] = ()
    flags: Mapping[int, str] = field(default_factory=dict)
    codes: Mapping[int, str] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, description: str, options: dict[str, Any]) -> Meaning:
        if isinstance(options.get("dims"), str):
            options["dims"] = [options["dims"]]
        known = {name: options.pop(name) for name in tuple(options) if name in cls.__dataclass_fields__}
        return cls(description, **{"attrs": options, **known})


def physical(stored: Array, meaning: Meaning) -> Array:
    values = stored.astype(np.float64)
    if meaning.scale is not None:
        # 1e-4 is not exact and 1e4 is, so dividing gives the decimal value that the document means.
        scale = np.asarray(meaning.scale, float)
        divisor = np.rint(1 / scale)
        if (abs(divisor * scale - 1) <= 1e-14).all():
            values /= divisor
        else:
            values *= scale
    if meaning.offset:
        values += meaning.offset
    if meaning.fill is not None:
        values[_is_fill(stored, meaning)] = np.nan
    return values


def masked(stored: Array, meaning: Meaning) -> Array:
    """The values as a data set holds them. 16-bit numbers lose nothing that matters in float32."""
    if _becomes_float(meaning, stored.dtype):
        values = physical(stored, meaning)
        return values.astype(np.float32) if stored.itemsize <= 2 and not meaning.offset else values
    if meaning.fill is not None and np.size(meaning.fill) > 1:
        return np.where(_is_fill(stored, meaning), _fill_value(meaning, stored.dtype), stored)
    return stored


def attributes(name: str, meaning: Meaning, dtype: np.dtype[Any]) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        "long_name": meaning.description or name.replace("_", " "),
        "units": meaning.units,
    }
    if meaning.fill is not None and not _becomes_float(meaning, dtype):
        attrs["_FillValue"] = _fill_value(meaning, dtype)
    if meaning.flags:
        attrs |= flag_attributes(meaning.flags)
    if meaning.codes:
        attrs |= code_attributes(meaning.codes)
    return {**attrs, **meaning.attrs}


def _becomes_float(meaning: Meaning, dtype: np.dtype[Any]) -> bool:
    return (
        meaning.scale is not None or bool(meaning.offset) or (dtype.kind == "f" and meaning.fill is not None)
    )


def _fills(meaning: Meaning, dtype: np.dtype[Any]) -> Array:
    """The fills in the field's own type, so that 0xFFFF also names -1 in a signed halfword."""
    return np.ravel(np.asarray(meaning.fill)).astype(dtype.newbyteorder("="))


def _fill_value(meaning: Meaning, dtype: np.dtype[Any]) -> Any:
    return _fills(meaning, dtype)[0]


def _is_fill(stored: Array, meaning: Meaning) -> Array:
    return np.asarray(np.logical_or.reduce([stored == fill for fill in _fills(meaning, stored.dtype)]))
