"""A record layout: one `Struct`, parsed by construct record by record and by NumPy in bulk."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import construct
import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import TapeError
from tapeio.common.variable import Variable
from tapeio.disk.source import Buffer
from tapeio.layout.leaves import Leaf, leaves, narrowed
from tapeio.layout.meaning import attributes, masked, physical


class Layout:
    """A fixed-size record, declared as a construct `Struct`.

    Every value has a flat name: a nested field is `outer_inner`, and a `Part` has its own. A name that starts
    with an underscore makes no variable, and as an outer name it is left out of the inner ones.

    Args:
        struct: The declaration.
        swapped: Every number is stored in the byte order opposite to the declared one.
    """

    def __init__(self, struct: Any, *, swapped: bool = False) -> None:
        self.struct = struct
        self.swapped = swapped

    @cached_property
    def leaves(self) -> dict[str, Leaf]:
        """Where each value lies and what it means, by flat name."""
        found: dict[str, Leaf] = {}
        for leaf in leaves(self.struct, Leaf()):
            if leaf.name in found:
                raise TapeError(f"the layout has two fields named {leaf.name!r}; rename one")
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
            parsed = self.struct.parse((record[self._declared_order] if self.swapped else record).tobytes())
        except construct.ConstructError as error:
            raise TapeError(f"the record does not fit its layout: {' '.join(str(error).split())}") from error
        values = {}
        for name, leaf in self.leaves.items():
            if leaf.path:
                value = _pick(parsed, leaf.path)
                if leaf.part:
                    value = _part_of(np.asarray([value]), leaf)[0].tolist()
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
            shape, strides = leaf.shape, leaf.strides
            if not leaf.span:
                shape, strides = (*shape, np.dtype(leaf.stored).itemsize), (*strides, 1)
            where = leaf.offset + np.tensordot(strides, np.indices(shape), 1)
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
                _view(rows, leaf)[...] = stored.byteswap() if self.swapped else stored
            elif name in values:
                try:
                    _put(rows, leaf, values[name])
                except (ValueError, OverflowError, TypeError) as error:
                    raise TapeError(f"cannot store that value in the field {name!r}: {error}") from error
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
        is_float = _get(np.zeros((0, self.size), np.uint8), self.leaves[name]).dtype.kind == "f"
        return exact if is_float else np.rint(exact).astype(np.int64)


class Columns(Mapping[str, Array]):
    """The stored values of many records, by flat name, each with the records along its first axis."""

    def __init__(self, layout: Layout, rows: Bytes) -> None:
        self.layout = layout
        self.rows = rows
        self._decoded: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._decoded:
            leaf = self.layout.leaves[name]
            # A word is gathered from the records once, however many parts it has.
            self._decoded[name] = _part_of(self[leaf.whole], leaf) if leaf.whole else _get(self.rows, leaf)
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
            _get(self.rows[:0], leaf)
            if leaf.converted or leaf.span or leaf.part
            else _view(self.rows[:0], leaf)
        )
        dims = [*leaf.outer_dims, *leaf.meaning.dims]
        dims += [
            f"{name}_{'index' if axis == 0 else axis + 1}" for axis in range(sample.ndim - 1 - len(dims))
        ]
        attrs = attributes(name, leaf.meaning, sample.dtype)
        return Variable((dimension, *dims), partial(self._masked, name), **attrs)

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
            if name not in skipped and leaf.constant is None and not _is_hidden(name, leaf)
        }

    def _masked(self, name: str) -> Array:
        return masked(self[name], self.layout.leaves[name].meaning)


def _is_hidden(name: str, leaf: Leaf) -> bool:
    return name.startswith("_") or (not leaf.part and leaf.path[-1].startswith("_"))


def _view(rows: Bytes, leaf: Leaf) -> Array:
    if not len(rows):
        return np.zeros((0, *leaf.shape), leaf.stored)
    view = np.ndarray(
        (len(rows), *leaf.shape), leaf.stored, rows, leaf.offset, (rows.shape[1], *leaf.strides)
    )
    return view[..., ::-1] if leaf.reversed_bytes else view


def _get(rows: Bytes, leaf: Leaf) -> Array:
    values = _view(rows, leaf)
    if leaf.span:
        values = leaf.span.get(values)
    if leaf.converted:
        values = leaf.converted.decode(values)
    elif not leaf.span:
        if values.ndim > 2 and values.size and values.strides[-1] == values.itemsize:
            # NumPy copies a short last axis several times faster as one item.
            values = values.view(f"V{values.shape[-1] * values.itemsize}").copy().view(values.dtype)
        values = values.astype(values.dtype.newbyteorder("="))
    return _part_of(values, leaf) if leaf.part else values


def _part_of(words: Array, leaf: Leaf) -> Array:
    assert leaf.part
    return narrowed(words >> leaf.part.low, leaf.part.width, leaf.part.signed)


def _put(rows: Bytes, leaf: Leaf, value: ArrayLike) -> None:
    whole = replace(leaf, part=None)
    sample = _get(rows[:0], whole)
    values = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else np.asarray(value)
    values = np.broadcast_to(values, (len(rows), *sample.shape[1:]))
    if leaf.part:
        _check_range(values, leaf.part.width, leaf.part.signed)
        mask = ((1 << leaf.part.width) - 1) << leaf.part.low
        words = _get(rows, whole).astype(np.int64) & ~mask | values.astype(np.int64) << leaf.part.low & mask
        values = words if leaf.span else words.astype(sample.dtype)
    if leaf.converted:
        values = leaf.converted.encode(values)
    view = _view(rows, leaf)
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
