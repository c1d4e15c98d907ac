"""A data set's variable, free of xarray and netCDF4, which are slow to import."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Mask


class Exact(NamedTuple):
    """Values as CSV and Parquet can hold them, where NetCDF cannot.

    Attributes:
        values: The values. Decimals are whole numbers: 12.50 with 2 places is 1250.
        missing: Which of them mean nothing.
        digits: The most digits that a decimal has.
        places: How many of them follow the point.
    """

    values: Array
    missing: Mask
    digits: int = 0
    places: int = 0

    def texts(self) -> Array:
        """Whole numbers and decimals in writing, with an empty text for a missing one."""
        if not self.places or not self.values.size:
            return np.where(self.missing, "", self.values.astype(str))
        sizes, unit = abs(self.values.astype(object) if self.places > 18 else self.values), 10**self.places
        whole, fraction = (
            (sizes // unit).astype(str),
            np.strings.zfill((sizes % unit).astype(str), self.places),
        )
        return np.where(self.missing, "", np.where(self.values < 0, "-", "") + whole + "." + fraction)


class Variable:
    """Values along named dimensions, with attributes that follow the CF (Climate and Forecast) conventions.

    Args:
        dims: The name of each dimension.
        values: An array, or a function that makes one and is called only if the variable is wanted. Missing values
            are NaN in floats, NaT in datetime64, and the attribute `_FillValue` in integers. Booleans are written
            as flags of 0 and 1.
        long_name: What the variable is, in words.
        units: Its units, if it has any.
        **attrs: Further attributes. Those that are None are left out.
    """

    # Set by a layout for a field that `values` cannot give exactly, or cannot mark as missing.
    exact: Callable[[], Exact] | None = None

    def __init__(
        self,
        dims: str | Sequence[str],
        values: ArrayLike | Callable[[], ArrayLike],
        long_name: str,
        units: str | None = None,
        **attrs: Any,
    ) -> None:
        self.dims = (dims,) if isinstance(dims, str) else tuple(dims)
        self._values = values
        given = {"long_name": long_name, "units": units, **attrs}
        self.attrs = {name: value for name, value in given.items() if value is not None}

    @property
    def values(self) -> Array:
        values = self._values
        if type(values) is not np.ndarray:
            values = self._values = np.asarray(values() if callable(values) else values)
        return values


def with_values(model: Variable, values: ArrayLike | Callable[[], ArrayLike]) -> Variable:
    """Reuse a variable's description, which is faster than making a new `Variable`.

    Args:
        model: The variable whose dimensions and attributes are copied.
        values: The new values, or a function that makes them.

    Returns:
        A new variable.
    """
    variable = Variable.__new__(Variable)
    variable.dims, variable.attrs, variable._values = model.dims, model.attrs.copy(), values
    return variable


def exact_of(variable: Variable) -> Exact:
    """A variable's values, and which of them are missing."""
    if variable.exact:
        return variable.exact()
    values, fill = variable.values, variable.attrs.get("_FillValue")
    if values.dtype.kind in "SO":
        values = values.astype(str)
    missing = np.isnan(values) if values.dtype.kind in "fM" else np.zeros(values.shape, bool)
    if fill is not None:
        missing |= values == np.asarray(fill).astype(values.dtype)
    return Exact(values, missing)


def flag_attributes(bits: Mapping[int, str]) -> dict[str, Any]:
    """Name the bits of a word of flags.

    Args:
        bits: A one-word meaning for each bit number, 0 being the least significant.

    Returns:
        The CF attributes `flag_masks` and `flag_meanings`.
    """
    return {"flag_masks": [1 << bit for bit in bits], "flag_meanings": " ".join(bits.values())}


def code_attributes(codes: Mapping[int, str]) -> dict[str, Any]:
    """Name the values of a coded variable.

    Args:
        codes: A one-word meaning for each value.

    Returns:
        The CF attributes `flag_values` and `flag_meanings`.
    """
    return {"flag_values": list(codes), "flag_meanings": " ".join(codes.values())}
