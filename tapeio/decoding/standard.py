"""The variables that every data set has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from tapeio.common.variable import Variable

Dims = str | Sequence[str]
Values = ArrayLike | Callable[[], ArrayLike]


def time_variable(dims: Dims, values: Values, long_name: str = "time (UTC)", **attrs: Any) -> Variable:
    """Make the variable `time`.

    Args:
        dims: The names of its dimensions.
        values: Times as datetime64, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, standard_name="time", **attrs)


def latitude(dims: Dims, values: Values, long_name: str = "latitude", **attrs: Any) -> Variable:
    """Make the variable `latitude`.

    Args:
        dims: The names of its dimensions.
        values: Degrees north, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, "degrees_north", standard_name="latitude", **attrs)


def longitude(dims: Dims, values: Values, long_name: str = "longitude", **attrs: Any) -> Variable:
    """Make the variable `longitude`.

    Args:
        dims: The names of its dimensions.
        values: Degrees east in -180..180, or a function that gives them.
        long_name: Its description.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    return Variable(dims, values, long_name, "degrees_east", standard_name="longitude", **attrs)


def from_bad_block(dims: Dims, values: Values, **attrs: Any) -> Variable:
    """Make the variable `from_bad_block`.

    Args:
        dims: The names of its dimensions.
        values: Booleans, true for each damaged record, or a function that gives them.
        **attrs: Further attributes.

    Returns:
        The variable, with its standard attributes.
    """
    long_name = "the record holds bytes of a bad block, or is otherwise damaged"
    return Variable(dims, values, long_name, flag_values=[0, 1], flag_meanings="good bad", **attrs)
