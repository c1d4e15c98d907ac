"""Where each value of a construct `Struct` lies in a record, and how to get it out of many records at once.

A *leaf* is a field that holds no other fields: a number, a text, or an array of them. Each becomes one column.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import construct
import numpy as np

from tapeio.codes.words import to_signed
from tapeio.common.arrays import Array, Bytes
from tapeio.common.errors import FieldError, TapeError
from tapeio.layout.fields import Converted, Field, Part, number_type
from tapeio.layout.meaning import Meaning
from tapeio.layout.numbers import Number
from tapeio.layout.old_floats import OldFloat

# To construct, any byte but zero is true.
_FLAG = Converted(construct.Byte, lambda stored: (stored != 0).astype(np.uint8), np.asarray)


class NotFixed(FieldError):
    """A field has no fixed place or size, or is of a type that NumPy cannot decode."""


@dataclass(frozen=True)
class BitSpan:
    """Integers of `width` bits inside a string of bytes, `first` bits from its top.

    An array has `count` of them, which start `step` bits apart.
    """

    first: int
    width: int
    signed: bool
    count: int | None = None
    step: int = 0

    def _bits(self) -> Array:
        return self.first + self.step * np.arange(self.count or 1)

    def get(self, data: Array) -> Array:
        firsts = self._bits()
        size = int((firsts % 8 + self.width + 7).max()) // 8
        window = np.zeros((*data.shape[:-1], len(firsts)), np.uint64 if size > 4 else np.uint32)
        for step in range(size):
            window = window << 8 | data[..., np.minimum(firsts // 8 + step, data.shape[-1] - 1)]
        values = narrowed(
            window >> (8 * size - firsts % 8 - self.width).astype(window.dtype), self.width, self.signed
        )
        return values if self.count else values[..., 0]

    def put(self, data: Array, values: Array) -> None:
        values = values if self.count else values[..., np.newaxis]
        bits = np.unpackbits(data, axis=-1)
        for step in range(self.width):
            bits[..., self._bits() + step] = values.astype(np.int64) >> (self.width - 1 - step) & 1
        data[...] = np.packbits(bits, axis=-1)


def narrowed(words: Array, width: int, signed: bool) -> Array:
    """The low `width` bits of each word, in the smallest type that holds them."""
    size = next(size for size in (1, 2, 4, 8) if width <= 8 * size)
    if not signed:
        narrow = words.astype(f"u{size}")
        narrow &= (1 << width) - 1
        return narrow
    spare = 8 * size - width
    return np.asarray((words.astype(f"u{size}") << spare).view(f"i{size}") >> spare)


@dataclass(frozen=True)
class Leaf:
    """One field, as NumPy needs to know it.

    Attributes:
        name: Its flat name, such as `outer_inner`.
        path: The names of the Structs that hold it, and then its own.
        offset: Where its first element lies in the record.
        shape: The counts of its stored elements, the outer arrays' axes first.
        strides: The bytes from one element to the next, along each axis.
        stored: The NumPy type of an element.
    """

    name: str = ""
    path: tuple[str, ...] = ()
    offset: int = 0
    shape: tuple[int, ...] = ()
    strides: tuple[int, ...] = ()
    stored: str = "u1"
    meaning: Meaning = Meaning()  # noqa: RUF009 (frozen)
    outer_dims: tuple[str, ...] = ()
    converted: Converted | None = None
    span: BitSpan | None = None
    reversed_bytes: bool = False
    part: Part | None = None
    whole: str = ""  # the name of the field that a part is of
    constant: bytes | None = None
    follows_code: bool = False  # it holds characters in the layout's code

    def byte_offsets(self) -> Array:
        """Where each of its bytes lies in the record."""
        shape, strides = (*self.shape, np.dtype(self.stored).itemsize), (*self.strides, 1)
        return np.asarray(self.offset + np.tensordot(strides, np.indices(shape), 1))

    @property
    def end(self) -> int:
        """The offset after its last byte."""
        reach = sum(
            (count - 1) * stride for count, stride in zip(self.shape, self.strides, strict=True) if stride > 0
        )
        return self.offset + reach + np.dtype(self.stored).itemsize if all(self.shape) else 0

    def dims(self, name: str, count: int) -> list[str]:
        """The names of its `count` axes: those declared, and then some made from the variable's `name`."""
        dims = [*self.outer_dims, *self.meaning.dims]
        return dims + [f"{name}_{'index' if axis == 0 else axis + 1}" for axis in range(count - len(dims))]

    def is_named_by(self, names: Collection[str], first_dim: str) -> bool:
        """Is it, an array around it, or its first dimension called by one of these names?"""
        return any(name in names for name in (self.name, *self.path, first_dim))

    def inside(self) -> Leaf:
        """The starting point for the members of a `Struct`. They keep its offset and axes, but not its meaning."""
        return replace(self, meaning=Meaning(), outer_dims=(*self.outer_dims, *self.meaning.dims))

    def with_axis(self, count: int, stride: int) -> Leaf:
        return replace(self, shape=(*self.shape, count), strides=(*self.strides, stride))


def leaves(subcon: Any, at: Leaf) -> Iterator[Leaf]:
    """Walk a construct, and give each leaf in it. `at` has what the walk has gathered so far: name, offset and axes."""
    if isinstance(subcon, construct.Renamed):
        yield from leaves(subcon.subcon, renamed(subcon, at))
    elif isinstance(subcon, Field):
        yield from with_parts(leaves(subcon.subcon, replace(at, meaning=subcon.meaning)), subcon)
    elif isinstance(subcon, Converted):
        yield from leaves(subcon.subcon, converted_by(subcon, at))
    elif isinstance(subcon, construct.Struct):
        inner = at.inside()
        for member in subcon.subcons:
            # Any other field without a name takes that of its Struct.
            is_nameless = isinstance(member, construct.Const)
            yield from leaves(member, replace(inner, name="", path=()) if is_nameless else inner)
            inner = replace(inner, offset=inner.offset + _size(member, at))
    elif isinstance(subcon, construct.Array):
        yield from leaves(subcon.subcon, at.with_axis(_fixed(subcon.count, at), _size(subcon.subcon, at)))
    elif isinstance(subcon, construct.Const) and isinstance(subcon.value, int | float | bytes | list):
        yield from leaves(subcon.subcon, replace(at, constant=subcon.build(None)))
    elif isinstance(subcon, construct.Padded | construct.FixedSized | construct.Peek):
        yield from leaves(subcon.subcon, at)
    elif isinstance(subcon, construct.Transformed) and subcon.decodefunc is construct.lib.swapbytes:
        yield from (_mirrored(leaf, at, _size(subcon, at)) for leaf in leaves(subcon.subcon, at))
    elif subcon is not construct.Pass:
        yield from _stored(subcon, at)


def with_parts(wholes: Iterable[Leaf], field: Field) -> Iterator[Leaf]:
    """Each leaf of a `Field`, followed by a leaf for each of its `Part`s."""
    for leaf in wholes:
        yield leaf
        if field.parts and leaf.converted and leaf.converted.signed not in (None, "twos-complement"):
            raise FieldError(
                f"the field {leaf.name!r} has parts, so leave it unsigned; give each Part its sign", leaf.name
            )
        for name, part in field.parts.items():
            meaning = part.meaning if part.meaning.dims else replace(part.meaning, dims=leaf.meaning.dims)
            yield replace(leaf, name=name, part=part, whole=leaf.name, meaning=meaning)


def converted_by(converted: Converted, at: Leaf) -> Leaf:
    return replace(at, converted=converted, meaning=_completed(at.meaning, converted))


def _mirrored(leaf: Leaf, at: Leaf, size: int) -> Leaf:
    """Where a leaf lies once the `size` bytes from `at` on are in reverse order, as under `ByteSwapped`."""
    stored, outer = np.dtype(leaf.stored), len(at.strides)
    return replace(
        leaf,
        offset=2 * at.offset + size - leaf.offset - stored.itemsize,
        strides=(*at.strides, *(-stride for stride in leaf.strides[outer:])),
        stored=stored.newbyteorder().str,
        constant=leaf.constant and np.frombuffer(leaf.constant, stored).byteswap().tobytes(),
    )


def _completed(meaning: Meaning, converted: Converted) -> Meaning:
    """The declared meaning, with the scale and the fill that the field's type brings."""
    if isinstance(converted, OldFloat) and meaning.fill is not None:
        meaning = replace(meaning, fill=converted.stored_fills(meaning.fill))
    if isinstance(converted, Number) and converted.places:
        scale = np.divide(1 if meaning.scale is None else meaning.scale, float(10**converted.places))
        meaning = replace(meaning, scale=scale.tolist())
    if converted.fill is None:
        return meaning
    declared = [] if meaning.fill is None else np.ravel(meaning.fill).tolist()
    return replace(meaning, fill=[*declared, converted.fill])


def _stored(subcon: Any, at: Leaf) -> Iterator[Leaf]:
    if kind := number_type(subcon):
        yield replace(at, stored=subcon.fmtstr[0] + kind)
    elif isinstance(subcon, construct.Bytes):
        yield at.with_axis(_size(subcon, at), 1)
    elif subcon is construct.Flag:
        yield replace(at, converted=_FLAG)
    elif (
        isinstance(subcon, construct.BytesInteger) and _size(subcon, at) <= 8 and not callable(subcon.swapped)
    ):
        span = BitSpan(0, 8 * subcon.length, subcon.signed)
        yield replace(at.with_axis(subcon.length, 1), span=span, reversed_bytes=bool(subcon.swapped))
    elif isinstance(subcon, construct.Transformed) and subcon.decodefunc is construct.lib.bytes2bits:
        yield from _bit_leaves(subcon.subcon, at.with_axis(_size(subcon, at), 1), 0)
    else:
        raise _unsupported(subcon, at)


def _bit_leaves(subcon: Any, at: Leaf, first: int, count: int | None = None, step: int = 0) -> Iterator[Leaf]:
    if isinstance(subcon, construct.Renamed):
        yield from _bit_leaves(subcon.subcon, renamed(subcon, at), first, count, step)
    elif isinstance(subcon, Field):
        inner = replace(at, meaning=subcon.meaning)
        yield from with_parts(_bit_leaves(subcon.subcon, inner, first, count, step), subcon)
    elif isinstance(subcon, Converted):
        yield from _bit_leaves(subcon.subcon, converted_by(subcon, at), first, count, step)
    elif isinstance(subcon, construct.Struct):
        inner = at.inside()
        for member in subcon.subcons:
            yield from _bit_leaves(member, inner, first, count, step)
            first += _size(member, at)
    elif isinstance(subcon, construct.Array) and count is None and _fixed(subcon.count, at):
        yield from _bit_leaves(subcon.subcon, at, first, subcon.count, _size(subcon.subcon, at))
    elif isinstance(subcon, construct.Padded):
        yield from _bit_leaves(subcon.subcon, at, first, count, step)
    elif subcon is construct.Flag:
        yield replace(at, span=BitSpan(first, 1, False, count, step))
    elif isinstance(subcon, construct.BitsInteger) and subcon.swapped is False:
        # A number is read through a window of 64 bits that starts at a byte.
        if max((first + step * index) % 8 for index in range(min(count or 1, 8))) + _size(subcon, at) > 64:
            raise _unsupported(subcon, at)
        yield replace(at, span=BitSpan(first, subcon.length, subcon.signed, count, step))
    elif subcon is not construct.Pass:
        raise _unsupported(subcon, at)


def flat_name(path: Sequence[str]) -> str:
    """A nested field is named outer_inner. An outer name that starts with an underscore is left out.

    NetCDF forbids a slash, a control character and a blank at the end, which become `_`, and a sign at the start.
    """
    name = "_".join([*(each for each in path[:-1] if not each.startswith("_")), path[-1]])
    return "field_" * (not re.match(r"\w", name)) + re.sub(r"[/\x00-\x1f\x7f]| $", "_", name)


def renamed(subcon: Any, at: Leaf) -> Leaf:
    meaning = replace(at.meaning, description=subcon.docs) if subcon.docs else at.meaning
    inner = subcon.subcon
    if not subcon.name or (isinstance(inner, construct.Renamed) and inner.name == subcon.name):
        return replace(at, meaning=meaning)
    path = (*at.path, subcon.name)
    return replace(at, name=flat_name(path), path=path, meaning=meaning)


def _size(subcon: Any, at: Leaf) -> int:
    try:
        return int(subcon.sizeof())
    except Exception as error:  # a size that a lambda gives can fail in any way
        raise _varies(getattr(subcon, "name", None) or at.name) from error


def _fixed(count: Any, at: Leaf) -> int:
    if not isinstance(count, int):
        raise _varies(at.name)
    return count


def _varies(name: str) -> TapeError:
    return NotFixed(
        f"the size of the layout's field {name!r} varies; a layout needs fields of fixed size", name
    )


def _unsupported(subcon: Any, at: Leaf) -> TapeError:
    return NotFixed(
        f"the layout's field {at.name!r} is a {type(subcon).__name__}, which cannot be decoded in bulk; use numbers, "
        "Bytes, arrays, Struct, BitStruct, Const, Padding, or a type from tapeio.layout (Text for strings)",
        at.name,
    )


def is_hidden(name: str, leaf: Leaf) -> bool:
    """Does the field make no variable? That is so if its name starts with an underscore."""
    return name.startswith("_") or (not leaf.part and leaf.path[-1].startswith("_"))


def leaf_view(rows: Bytes, leaf: Leaf) -> Array:
    """A field's stored elements in each record, as a view that can also be written to."""
    if not len(rows) or not all(leaf.shape):
        return np.zeros((len(rows), *leaf.shape), leaf.stored)
    view = np.ndarray(
        (len(rows), *leaf.shape), leaf.stored, rows, leaf.offset, (rows.shape[1], *leaf.strides)
    )
    return view[..., ::-1] if leaf.reversed_bytes else view


def leaf_values(rows: Bytes, leaf: Leaf) -> Array:
    """A field's values in each record: converted by its type, but not yet scaled."""
    values = leaf_view(rows, leaf)
    if leaf.span:
        values = leaf.span.get(values)
    if leaf.converted:
        values = leaf.converted.decode(values)
    elif not leaf.span:
        if values.ndim > 2 and values.size and values.strides[-1] == values.itemsize:
            # NumPy copies a short last axis several times faster as one item.
            values = values.view(f"V{values.shape[-1] * values.itemsize}").copy().view(values.dtype)
        # NetCDF has no 16-bit floats.
        values = values.astype(np.float32 if leaf.stored[1:] == "f2" else values.dtype.newbyteorder("="))
    return part_of(values, leaf) if leaf.part else values


def part_of(words: Array, leaf: Leaf) -> Array:
    """The bits that a `Part` names, from the words that hold them."""
    assert leaf.part
    width, signed = leaf.part.width, leaf.part.signed
    bits = narrowed(words >> leaf.part.low, width, signed == "twos-complement")
    return to_signed(bits, width, signed) if signed and signed != "twos-complement" else bits
