"""A record layout, and the columns that it makes of many records.

One `Struct` serves twice: construct parses it record by record, and NumPy decodes it in bulk.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import construct
import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.text_numbers import Fault
from tapeio.codes.words import from_signed
from tapeio.common.arrays import Array, Bytes, Mask
from tapeio.common.errors import FieldError, TapeError
from tapeio.common.variable import Exact, Variable, with_values
from tapeio.disk.source import Buffer
from tapeio.layout.fields import DEFAULT_CODE, Characters, one_byte_each, texts_of
from tapeio.layout.leaves import Leaf, is_hidden, leaf_values, leaf_view, leaves, part_of
from tapeio.layout.meaning import attributes, masked, physical
from tapeio.layout.numbers import NO_NUMBER, Number


class Layout:
    """A fixed-size record, declared as a construct `Struct`.

    Every value has a flat name: a nested field is `outer_inner`, and a `Part` has its own. A name that starts
    with an underscore makes no variable, and as an outer name it is left out of the inner ones.

    Args:
        struct: The declaration.
        swapped: Every number is stored in the byte order opposite to the declared one.
        code: The character code of the fields that name none.
    """

    def __init__(self, struct: Any, *, swapped: bool = False, code: str = DEFAULT_CODE) -> None:
        self.struct = struct
        self.swapped = swapped
        self.code = code
        self._in_other_codes: dict[str, Layout] = {}

    def in_code(self, code: str) -> Layout:
        """The same layout, with this character code for the fields that name none."""
        if code != self.code and code not in self._in_other_codes:
            self._in_other_codes[code] = Layout(self.struct, swapped=self.swapped, code=code)
        return self._in_other_codes.get(code, self)

    @cached_property
    def leaves(self) -> dict[str, Leaf]:
        """Where each value lies and what it means, by flat name."""
        found: dict[str, Leaf] = {}
        for leaf in leaves(self.struct, Leaf()):
            if leaf.name in found:
                raise FieldError(f"the layout has two fields named {leaf.name!r}; rename one", leaf.name)
            if leaf.converted and leaf.converted.recode:
                leaf = replace(leaf, converted=leaf.converted.recode(self.code), follows_code=True)
            if self.swapped:
                stored = np.dtype(leaf.stored).newbyteorder().str
                leaf = replace(leaf, stored=stored, reversed_bytes=bool(leaf.span) != leaf.reversed_bytes)
            found[leaf.name or f"_{len(found)}"] = leaf
        return found

    @cached_property
    def size(self) -> int:
        """Bytes in a record."""
        _ = self.leaves  # A field of varying size gets a clearer error here than from construct.
        return int(self.struct.sizeof())

    @cached_property
    def constants(self) -> tuple[Array, Bytes]:
        """The offsets of the bytes that `Const` fields fix, and those bytes."""
        fixed = np.zeros(self.size, bool)
        for leaf in self.leaves.values():
            if leaf.constant is not None:
                fixed[leaf.byte_offsets()] = True
        return np.flatnonzero(fixed), self.pack({}, 1)[0, fixed]

    @cached_property
    def blank(self) -> Columns:
        """The columns of no records, which show each one's type and shape."""
        return Columns(self, np.zeros((0, self.size), np.uint8))

    def offset_of(self, name: str) -> int:
        """Where the field of this flat name starts, in bytes from 0."""
        return self.leaves[name].offset

    # Record by record, through construct

    def parse(self, data: Buffer) -> dict[str, Any]:
        """Read one record.

        Args:
            data: Bytes that start with the record.

        Returns:
            The stored values by flat name: Python numbers and text, or arrays.
        """
        if len(data) < self.size:
            raise TapeError(f"a record of {len(data)} bytes is too short for a layout of {self.size}")
        record = np.frombuffer(bytes(data[: self.size]), np.uint8)
        try:
            declared = record[self._declared_order] if self.swapped else record
            parsed = self.struct.parse(declared.tobytes(), code=self.code)
        except construct.ConstructError as error:
            raise TapeError(f"the record does not fit its layout: {' '.join(str(error).split())}") from error
        values = {}
        for name, leaf in self.leaves.items():
            if leaf.path:
                value = _pick(parsed, leaf.path)
                if leaf.part:
                    value = part_of(np.asarray([value]), leaf)[0].tolist()
                values[name] = np.array(value) if isinstance(value, list) else value
        return values

    def build(self, values: Mapping[str, Any] | None = None, **more: Any) -> bytes:
        """Write one record.

        Args:
            values: Stored values by flat name. Fields left out are zero.
            **more: Further values, which take precedence.

        Returns:
            The record's bytes.
        """
        return self.pack({**(values or {}), **more}, 1).tobytes()

    @cached_property
    def _declared_order(self) -> Array:
        """For each byte as declared, where it lies in a swapped record."""
        order = np.arange(self.size)
        for leaf in self.leaves.values():
            where = leaf.byte_offsets()[..., 0] if leaf.span else leaf.byte_offsets()
            order[where] = where[..., ::-1]
        return order

    # In bulk, through NumPy

    def unpack(self, rows: Bytes) -> Columns:
        """Read many records.

        Args:
            rows: Their bytes, a record a row, as `Stream.rows` gives them.

        Returns:
            Their columns. Each is decoded when first asked for.
        """
        if rows.ndim != 2 or rows.shape[1] < self.size:
            raise TapeError(f"records of {rows.shape[-1]} bytes are too short for a layout of {self.size}")
        return Columns(self, np.ascontiguousarray(rows))

    def pack(self, values: Mapping[str, ArrayLike], count: int) -> Bytes:
        """Write many records.

        Args:
            values: Stored values by flat name, which are broadcast over the records. Fields left out are zero.
            count: How many records.

        Returns:
            Their bytes, a record a row.
        """
        if unknown := values.keys() - self.leaves.keys():
            raise TapeError(f"the layout has no field named {min(unknown)!r}")
        rows = np.zeros((count, self.size), np.uint8)
        for name, leaf in self.leaves.items():
            if leaf.constant is not None:
                stored = np.frombuffer(leaf.constant, leaf.stored)
                leaf_view(rows, leaf)[...] = stored.byteswap() if self.swapped else stored
            elif name in values:
                try:
                    _put(rows, leaf, values[name])
                except (ValueError, OverflowError, TypeError) as error:
                    raise FieldError(
                        f"cannot store that value in the field {name!r}: {error}", name
                    ) from error
        return rows

    def stored(self, name: str, value: ArrayLike) -> Array:
        """Turn physical values into stored ones, for writers.

        Args:
            name: The field's flat name.
            value: Values in the field's units. NaN becomes the fill.

        Returns:
            The nearest stored values.
        """
        meaning = self.leaves[name].meaning
        exact = (np.asarray(value, float) - meaning.offset) / np.asarray(
            1 if meaning.scale is None else meaning.scale
        )
        if meaning.fill is not None:
            exact = np.where(np.isnan(exact), np.ravel(meaning.fill)[0], exact)
        is_float = leaf_values(np.zeros((0, self.size), np.uint8), self.leaves[name]).dtype.kind == "f"
        return exact if is_float else np.rint(exact).astype(np.int64)


def _put(rows: Bytes, leaf: Leaf, value: ArrayLike) -> None:
    whole = replace(leaf, part=None)
    sample = leaf_values(rows[:0], whole)
    values = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else np.asarray(value)
    values = np.broadcast_to(values, (len(rows), *sample.shape[1:]))
    if leaf.part:
        if leaf.part.signed:
            values = from_signed(values, leaf.part.width, leaf.part.signed)
        _check_range(values, leaf.part.width, False)
        mask = ((1 << leaf.part.width) - 1) << leaf.part.low
        words = (
            leaf_values(rows, whole).astype(np.int64) & ~mask
            | values.astype(np.int64) << leaf.part.low & mask
        )
        values = words if leaf.span else words.astype(sample.dtype)
    if leaf.converted:
        values = leaf.converted.encode(values)
    view = leaf_view(rows, leaf)
    if leaf.span:
        if not leaf.part:
            _check_range(values, leaf.span.width, leaf.span.signed)
        leaf.span.put(view, values)
    else:
        if view.dtype.kind != "f":
            _check_range(values, 8 * view.itemsize, view.dtype.kind == "i")
        view[...] = values


def _check_range(values: Array, width: int, signed: bool) -> None:
    low = -(1 << width - 1) if signed else 0
    if values.size and not low <= values.min().item() <= values.max().item() < low + (1 << width):
        raise ValueError(f"it holds {low} to {low + (1 << width) - 1}, not {values.min()} to {values.max()}")


def _pick(parsed: Any, path: tuple[str, ...]) -> Any:
    if isinstance(parsed, list):
        return [_pick(item, path) for item in parsed]
    if path:
        return _pick(parsed[path[0]], path[1:])
    return list(parsed) if isinstance(parsed, bytes) else parsed


# Any decimal of so many digits comes back unchanged from a float64.
_FLOAT_DIGITS = 15


class Columns(Mapping[str, Array]):
    """The stored values of many records, by flat name, each with the records along its first axis.

    Args:
        layout: The records' layout.
        rows: Their bytes, a record a row. Lines of text may be given as code points (uint32) instead.
        present: Which of those bytes the records have, if some are shorter than the layout.
    """

    def __init__(self, layout: Layout, rows: Array, present: Mask | None = None) -> None:
        self.layout = layout
        self.rows = one_byte_each(rows)
        self._code_points = None if self.rows is rows else rows
        self._present = present
        self._decoded: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._decoded:
            leaf = self.layout.leaves[name]
            if leaf.whole:  # a word is gathered from the records once, however many parts it has
                values = part_of(self[leaf.whole], leaf)
            elif self._code_points is not None and isinstance(leaf.converted, Characters):
                values = texts_of(self._code_points[:, leaf.byte_offsets()[..., 0]])
            else:
                values = leaf_values(self.rows, leaf)
            self._decoded[name] = values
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
        sample = self.layout.blank[name]
        dims = leaf.dims(name, sample.ndim - 1)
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
        """For each value of a field: does its record end before the value's first (`byte` 0) or last (-1) byte?"""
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
        """The variable of a whole or decimal number, in a form that loses no digit.

        A float64 keeps 15 digits. So a longer decimal becomes text, and a longer integer keeps its type but has no
        `_FillValue`. CSV and Parquet take every digit from `Variable.exact`.
        """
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
    """How many digits follow the point: 2 for a scale of 0.01. None if the scale is no such power of ten."""
    scale = 1 if leaf.meaning.scale is None else leaf.meaning.scale
    if leaf.meaning.offset or not isinstance(scale, int | float) or not 1e-39 < scale <= 1:
        return None
    places = round(-math.log10(scale))
    return places if math.isclose(scale * 10**places, 1, rel_tol=1e-14) else None
