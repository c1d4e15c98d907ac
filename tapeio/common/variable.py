"""A data set's variable, free of xarray and netCDF4, which are slow to import."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Variable:
    """Values along named dimensions, with CF attributes.

    `values` may be a function, called only if the variable is wanted. Missing values are NaN in floats, NaT in
    datetime64, and the attribute `_FillValue` in integers. Booleans become flags of 0 and 1.
    """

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
    def values(self) -> NDArray[Any]:
        values = self._values
        if type(values) is not np.ndarray:
            values = self._values = np.asarray(values() if callable(values) else values)
        return values


def with_values(model: Variable, values: ArrayLike | Callable[[], ArrayLike]) -> Variable:
    """A variable described as `model` is, at a fifth of the cost of describing it again."""
    variable = Variable.__new__(Variable)
    variable.dims, variable.attrs, variable._values = model.dims, model.attrs.copy(), values
    return variable


def flag_attributes(bits: Mapping[int, str]) -> dict[str, Any]:
    """The CF attributes that name a word's bits, 0 being the least significant."""
    return {"flag_masks": [1 << bit for bit in bits], "flag_meanings": " ".join(bits.values())}


def code_attributes(codes: Mapping[int, str]) -> dict[str, Any]:
    """The CF attributes that name a variable's values."""
    return {"flag_values": list(codes), "flag_meanings": " ".join(codes.values())}
