"""The fields of many records, as arrays and as a data set's variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Array, Bytes, Mask
from tapeio.common.variable import Exact, Variable, with_values
from tapeio.layout.leaves import Leaf, narrowed
from tapeio.layout.meaning import attributes, masked, physical
from tapeio.layout.numbers import NO_NUMBER, Number

if TYPE_CHECKING:
    from tapeio.layout.layout import Layout

# Any decimal of so many digits comes back unchanged from a float64.
_FLOAT_DIGITS = 15


class Columns(Mapping[str, Array]):
    """The stored values of many records, by flat name, each with the records along its first axis.

    Args:
        layout: The records' layout.
        rows: Their bytes, a record a row.
        present: Which of those bytes the records have, if some are shorter than the layout.
    """

    def __init__(self, layout: Layout, rows: Bytes, present: Mask | None = None) -> None:
        self.layout = layout
        self.rows = rows
        self._present = present
        self._decoded: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._decoded:
            leaf = self.layout.leaves[name]
            # A word is gathered from the records once, however many parts it has.
            self._decoded[name] = (
                part_of(self[leaf.whole], leaf) if leaf.whole else leaf_values(self.rows, leaf)
            )
        return self._decoded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.leaves)

    def __len__(self) -> int:
        return len(self.layout.leaves)

    def __contains__(self, name: object) -> bool:
        return name in self.layout.leaves

    def physical(self, name: str) -> Array:
        """The column of this flat name in its units, as float64, with NaN for fill."""
        return physical(self[name], self.layout.leaves[name].meaning)

    def variable(self, name: str, dimension: str) -> Variable:
        """Make a data set's variable of a column.

        Args:
            name: The field's flat name.
            dimension: The name of the axis along the records.

        Returns:
            The variable: scaled if the field has a scale, else as stored, with its fill masked.
        """
        leaf = self.layout.leaves[name]
        sample = (
            leaf_values(self.rows[:0], leaf)
            if leaf.converted or leaf.span or leaf.part
            else leaf_view(self.rows[:0], leaf)
        )
        dims = [*leaf.outer_dims, *leaf.meaning.dims]
        dims += [
            f"{name}_{'index' if axis == 0 else axis + 1}" for axis in range(sample.ndim - 1 - len(dims))
        ]
        attrs = attributes(name, leaf.meaning, sample.dtype)
        variable = Variable((dimension, *dims), partial(self._masked, name), **attrs)
        if isinstance(leaf.converted, Number) and leaf.converted.digits and not leaf.part:
            return self._decimal(leaf, leaf.converted, variable, wide=sample.dtype == object)
        if self._present is not None and sample.dtype.kind == "U":
            variable.exact = lambda: Exact(self[name], self._lacks(leaf, 0))
        return variable

    def variables(self, dimension: str, skip: Iterable[str] = ()) -> dict[str, Variable]:
        """Make a variable of every field, but for constants and names that start with an underscore.

        Args:
            dimension: The name of the axis along the records.
            skip: Further names to leave out.

        Returns:
            The variables, by flat name.
        """
        skipped = set(skip)
        return {
            name: self.variable(name, dimension)
            for name, leaf in self.layout.leaves.items()
            if name not in skipped and leaf.constant is None and not is_hidden(name, leaf)
        }

    def _masked(self, name: str) -> Array:
        leaf = self.layout.leaves[name]
        values = masked(self[name], leaf.meaning)
        if self._present is None or values.dtype.kind == "U":
            return values
        return np.where(self._lacks(leaf, -1), np.nan if values.dtype.kind == "f" else NO_NUMBER, values)

    def _lacks(self, leaf: Leaf, byte: int) -> Mask:
        """For each value of a field, whether its record is without its first (0) or its last (-1) byte."""
        assert self._present is not None
        offsets = leaf.byte_offsets()[..., byte]
        is_bytes = np.dtype(leaf.stored).itemsize == 1
        return ~self._present.take(offsets[..., byte] if is_bytes else offsets, axis=1)

    def faults(self, name: str) -> Bytes:
        """Why each value of a `Number` field is missing, as a `Fault`."""
        leaf = self.layout.leaves[name]
        assert isinstance(leaf.converted, Number)
        return self._with_absent(leaf, leaf.converted.faults(leaf_view(self.rows, leaf)))

    def _with_absent(self, leaf: Leaf, faults: Bytes) -> Bytes:
        if self._present is None:
            return faults
        return np.where(self._lacks(leaf, -1), np.uint8(Fault.ABSENT), faults)

    def _decimal(self, leaf: Leaf, number: Number, variable: Variable, wide: bool) -> Variable:
        """The variable of a whole or decimal number, in a form that loses no digit."""
        meaning, places = leaf.meaning, _decimal_places(leaf)
        if places is None:
            return variable

        def exact() -> Exact:
            values, faults = number.read(leaf_view(self.rows, leaf))
            missing = self._with_absent(leaf, faults) != Fault.NONE
            for fill in np.asarray(meaning.fill).tolist()[:-1]:  # the last is the type's own
                missing |= values == fill
            return Exact(values, missing, max(number.digits, places), places)

        def integers() -> Array:
            values, missing, *_ = exact()
            return np.where(missing, NO_NUMBER, values)

        if wide or (number.places and number.digits > _FLOAT_DIGITS):
            variable = with_values(variable, lambda: exact().texts().astype(f"U{number.digits + 3}"))
            variable.attrs.pop("_FillValue", None)
        elif not places and number.digits > _FLOAT_DIGITS and "_FillValue" in variable.attrs:
            # xarray turns integers that have a _FillValue into floats, which would round these.
            variable = with_values(variable, integers)
            del variable.attrs["_FillValue"]
            variable.attrs.setdefault("valid_min", NO_NUMBER + 1)
        variable.exact = exact
        return variable


def _decimal_places(leaf: Leaf) -> int | None:
    """The digits after the point, if the field's scale does no more than move the point to the left."""
    scale = 1 if leaf.meaning.scale is None else leaf.meaning.scale
    if leaf.meaning.offset or not isinstance(scale, int | float) or not 1e-39 < scale <= 1:
        return None
    places = round(-math.log10(scale))
    return places if math.isclose(scale * 10**places, 1, rel_tol=1e-14) else None


def is_hidden(name: str, leaf: Leaf) -> bool:
    return name.startswith("_") or (not leaf.part and leaf.path[-1].startswith("_"))


def leaf_view(rows: Bytes, leaf: Leaf) -> Array:
    if not len(rows):
        return np.zeros((0, *leaf.shape), leaf.stored)
    view = np.ndarray(
        (len(rows), *leaf.shape), leaf.stored, rows, leaf.offset, (rows.shape[1], *leaf.strides)
    )
    return view[..., ::-1] if leaf.reversed_bytes else view


def leaf_values(rows: Bytes, leaf: Leaf) -> Array:
    values = leaf_view(rows, leaf)
    if leaf.span:
        values = leaf.span.get(values)
    if leaf.converted:
        values = leaf.converted.decode(values)
    elif not leaf.span:
        if values.ndim > 2 and values.size and values.strides[-1] == values.itemsize:
            # NumPy copies a short last axis several times faster as one item.
            values = values.view(f"V{values.shape[-1] * values.itemsize}").copy().view(values.dtype)
        values = values.astype(values.dtype.newbyteorder("="))
    return part_of(values, leaf) if leaf.part else values


def part_of(words: Array, leaf: Leaf) -> Array:
    assert leaf.part
    return narrowed(words >> leaf.part.low, leaf.part.width, leaf.part.signed)
