"""What `--compact` does to the large variables: it rounds them to a step well below what the instrument resolves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Array
from tapeio.decoding.encoding import Schema

_MISSING = np.int16(-32768)
# A variable with fewer values to a row takes little room, and is kept exact.
_FEWEST_IN_A_ROW = 100
_NEED_THE_OLD_TYPE = {"scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}


class OutOfRange(Exception):
    """The variable that it names has a value that 16 bits cannot hold."""


class Packing(NamedTuple):
    """Values become 16-bit counts of `step` from `offset`. With no offset they are rounded, and stay floats."""

    step: float
    offset: float | None = None

    def describe(self, schema: Schema) -> Schema:
        attrs = schema.attrs | {"rounded_to": self.step}
        if self.offset is None:
            return schema._replace(attrs=attrs)
        attrs |= {
            "scale_factor": np.float32(self.step),
            "add_offset": np.float32(self.offset),
            "_FillValue": _MISSING,
        }
        return schema._replace(dtype=_MISSING.dtype, attrs=attrs)

    def pack(self, name: str, values: Array) -> Array:
        steps = values - (self.offset or 0.0)
        steps *= 1 / self.step
        np.rint(steps, out=steps)
        if self.offset is None:
            return steps * self.step
        # fmax passes over NaN.
        if np.fmax.reduce(np.abs(steps), axis=None) >= -int(_MISSING):
            raise OutOfRange(name)
        return np.fmax(steps, _MISSING, out=steps).astype(np.int16)


# GDAL reads places without their scale, so they stay floats. A step that is a power of two zeroes their last bits.
_PLACE = Packing(2.0**-10)
_BY_UNITS = {
    "K": Packing(0.01, 300.0),
    "%": Packing(0.01, 0.0),
    "degree": Packing(0.01, 90.0),
    "degrees_north": _PLACE,
    "degrees_east": _PLACE,
}


def packing_of(schema: Schema) -> Packing | None:
    """None for a variable that is kept exact, as all integers are."""
    is_large = schema.by_row and math.prod(schema.shape[1:]) >= _FEWEST_IN_A_ROW
    is_plain = schema.dtype.kind == "f" and _NEED_THE_OLD_TYPE.isdisjoint(schema.attrs)
    if is_large and is_plain and np.isnan(schema.attrs["_FillValue"]):
        return _BY_UNITS.get(str(schema.attrs.get("units")))
    return None
