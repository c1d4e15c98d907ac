"""From what a walk has met to columns that are alike in every slice of a table.

The records of one kind may differ in their counts, and may lack fields. A `Survey` of all of them finds each column's
type and greatest shape. `KindColumns` then lays out any of them in that shape, with the rest marked as missing.
"""

from __future__ import annotations

import datetime
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import construct
import numpy as np

from tapeio.common.arrays import Array, Integers, Mask, expand_runs
from tapeio.common.variable import Exact, Variable, exact_of, with_values
from tapeio.layout.fields import Converted, Field
from tapeio.layout.layout import Columns
from tapeio.layout.leaves import Leaf, converted_by, is_hidden, part_of
from tapeio.layout.meaning import attributes, masked, physical
from tapeio.layout.translation import distinct, parts_of
from tapeio.layout.varying.plan import Parsed, Piece, Site
from tapeio.layout.varying.walk import Hit, Walk

# The dimension along the records, until the reader names it.
_ALONG = ""


@dataclass
class Cells:
    """The values that one source, a `Piece` or a `Parsed` field, gave in a walk.

    Attributes:
        lanes: For each place where the source was met, the record.
        indices: For each array around it, the index at each place.
        counts: If the innermost array was read at one go: how many values each place has.
    """

    lanes: Integers
    indices: list[Integers]
    counts: Integers | None
    leaves: Mapping[str, Leaf]

    def stored(self, name: str) -> Array:
        raise NotImplementedError

    def variable(self, name: str, empty: bool = False) -> Variable:
        """The values along the first axis. Each array around them has an axis of length 1."""
        raise NotImplementedError

    @property
    def axes(self) -> int:
        return len(self.indices) + (self.counts is not None)

    @cached_property
    def places(self) -> tuple[Integers, ...]:
        """The record of each value, and its index in each array."""
        if self.counts is None:
            return self.lanes, *self.indices
        owners, steps = expand_runs(self.counts)
        return self.lanes[owners], *(index[owners] for index in self.indices), steps

    @cached_property
    def extents(self) -> list[Integers]:
        """For each array, how long it must be to hold each place."""
        return [index + 1 for index in self.indices] + ([] if self.counts is None else [self.counts])


@dataclass
class PieceCells(Cells):
    """The values of fixed fields, which NumPy decodes from their `positions` when asked."""

    piece: Piece
    walk: Walk
    positions: Integers

    @cached_property
    def columns(self) -> Columns:
        rows = self.piece.rows(self.walk, self.positions, self.counts)
        return Columns(self.piece.layout.in_code(self.walk.code), rows)

    def stored(self, name: str) -> Array:
        return self.columns[name]

    def variable(self, name: str, empty: bool = False) -> Variable:
        layout = self.piece.layout.in_code(self.walk.code)
        return (layout.blank if empty else self.columns).variable(name, _ALONG)


@dataclass
class _ParsedCells(Cells):
    """Values that construct has parsed."""

    values: Array

    def stored(self, name: str) -> Array:
        leaf, values = self.leaves[name], self.values.reshape(-1, *[1] * self.axes)
        return part_of(values, leaf) if leaf.part else values

    def variable(self, name: str, empty: bool = False) -> Variable:
        leaf, stored = self.leaves[name], self.stored(name)[: 0 if empty else None]
        attrs = attributes(name, leaf.meaning, stored.dtype)
        return Variable((_ALONG, *leaf.dims(name, self.axes)), masked(stored, leaf.meaning), **attrs)


def cells_of(walk: Walk) -> list[Cells]:
    assert walk.hits is not None
    cells: list[Cells] = []
    for source, hits in walk.hits.items():
        if isinstance(source, Parsed):
            cells += _parsed_cells(source, hits)
            continue
        sizes = [len(hit.lanes) for hit in hits]
        indices = [np.repeat(each, sizes) for each in zip(*(hit.indices for hit in hits), strict=True)]
        lanes, positions = (
            np.concatenate([hit.lanes for hit in hits]),
            np.concatenate([hit.found for hit in hits]),
        )
        counts = [hit.counts for hit in hits if hit.counts is not None]
        if counts or source.site.axes == len(indices):
            joined = np.concatenate(counts) if counts else None
            cells.append(PieceCells(lanes, indices, joined, source.layout.leaves, source, walk, positions))
    return [each for each in cells if len(each.lanes)]


def _parsed_cells(source: Parsed, hits: Sequence[Hit]) -> Iterator[Cells]:
    """Take construct's containers and lists apart. In a path, None stands for a list."""
    Path = tuple[str | None, ...]
    found: dict[tuple[Path, bool], tuple[list[tuple[int, ...]], list[Any]]] = defaultdict(lambda: ([], []))

    def add(value: Any, path: Path, place: tuple[int, ...]) -> None:
        if hasattr(value, "_asdict"):  # construct's NamedTuple
            add(value._asdict(), path, place)
        elif isinstance(value, np.ndarray | np.generic):
            add(value.tolist(), path, place)
        elif isinstance(value, dict):
            for name, member in type(value).items(value):
                if name not in ("_io", "_flagsenum"):
                    add(member, (*path, str(name)), place)
        elif isinstance(value, bytes | bytearray) or (
            isinstance(value, list) and value and all(type(each) in (int, float) for each in value)
        ):
            places, values = found[(*path, None), True]
            places.append((*place, len(value)))
            values += value
        elif (
            isinstance(value, list | tuple) and str in (types := {*map(type, value)}) and types & {int, float}
        ):
            # A Sequence. As one array, its numbers would become text.
            add(dict(enumerate(value, 1)), path, place)
        elif isinstance(value, list | tuple):
            for index, element in enumerate(value):
                add(element, (*path, None), (*place, index))
        elif callable(value):  # construct's Lazy
            add(value(), path, place)
        elif value is not None:
            places, values = found[path, False]
            places.append(place)
            values.append(value)

    for hit in hits:
        values = hit.found.tolist()
        if not hit.indices and len(hits) == 1 and {*map(type, values)} in ({int}, {float}, {str}):
            found[(), False] = hit.lanes[:, np.newaxis], values  # type: ignore[assignment]
            break
        for lane, value in zip(hit.lanes.tolist(), values, strict=True):
            add(value, (), (lane, *hit.indices))
    for (path, is_run), (places, values) in found.items():
        if source.site.is_named or any(path):
            lanes, *indices = np.array(places).T
            counts = indices.pop() if is_run else None
            yield _ParsedCells(lanes, indices, counts, _leaves_at(source, path), _array(values))


def _array(values: list[Any]) -> Array:
    """construct's values as booleans, numbers or times, if all are so; or else as text."""
    types = set(map(type, values))
    if types <= {bool}:
        return np.array(values, bool if types else np.int64)
    if construct.EnumIntegerString in types:
        codes = [getattr(each, "intvalue", each) for each in values]
        return _array(
            codes if all(isinstance(each, int) for each in codes) else ["".join(each) for each in values]
        )
    if all(issubclass(each, int | float | np.number) for each in types):
        array, is_whole = np.array(values), all(issubclass(each, int | np.integer) for each in types)
        if array.dtype.kind == "i" or not is_whole:
            return array if is_whole else array.astype(float)
    elif all(issubclass(each, datetime.date) or hasattr(each, "naive") for each in types):
        seconds = [each.utcoffset() if hasattr(each, "utcoffset") else None for each in values]
        naive = [getattr(each, "datetime", each) for each in values]  # construct's Timestamp gives an Arrow
        pairs = zip(naive, seconds, strict=True)
        return np.array(
            [each if by is None else each.replace(tzinfo=None) - by for each, by in pairs], "M8[ms]"
        )
    return np.array([str(each).rstrip(" ") for each in values])


def _leaves_at(source: Parsed, path: tuple[str | None, ...]) -> Mapping[str, Leaf]:
    """The name and the meaning of what construct gives at a path, from the `Field`s on the way there."""
    if path not in source.leaves:
        declared = _declared(source.subcon, source.site, path)
        site, converted = declared or (_undeclared(source.site, path), None)
        leaves = site.layout(construct.Int64sb).leaves
        source.leaves[path] = {
            name: converted_by(converted, leaf) if converted and not leaf.part else leaf
            for name, leaf in leaves.items()
        }
    return source.leaves[path]


def _declared(subcon: Any, site: Site, path: tuple[str | None, ...]) -> tuple[Site, Converted | None] | None:
    """Follow a path down the declaration, to the site and the type of its field. None if it leads nowhere."""
    if isinstance(subcon, Converted):
        return None if any(path) else (_undeclared(site, path), subcon)
    if isinstance(subcon, construct.Struct | construct.LazyStruct | construct.Union):
        pairs = zip(subcon.subcons, distinct(subcon.subcons), strict=True)
        members = [member for given, member in pairs if path and given.name and given.name == path[0]]
        return _declared(members[-1], site.within(construct.Struct()), path[1:]) if members else None
    if isinstance(
        subcon, construct.Array | construct.GreedyRange | construct.RepeatUntil | construct.LazyArray
    ):
        return _declared(subcon.subcon, site.in_array(), path[1:]) if path[:1] == (None,) else None
    if isinstance(subcon, construct.Renamed | Field):
        inner = site.within(subcon)
        return _declared(subcon.subcon, inner, path) or (_undeclared(inner, path), None)
    parts = parts_of(subcon)
    if isinstance(subcon, construct.FocusedSeq):
        parts = [each for each in parts if each.name == subcon.parsebuildfrom]
    if isinstance(subcon, construct.Sequence | construct.Adapter):
        return None
    cases = (
        each.subcon if len(parts_of(subcon)) > 1 and type(each) is construct.Renamed else each
        for each in parts
    )
    return next(filter(None, (_declared(each, site, path) for each in cases)), None)


def _undeclared(site: Site, path: tuple[str | None, ...]) -> Site:
    """The site of a value that no field declares, such as a key in the dictionary that an adapter gives."""
    for name in path:
        site = site.within(construct.Struct()).within(name / construct.Pass) if name else site.in_array()
    return site


@dataclass
class _Shape:
    """What a column is like in all the records of a kind.

    Attributes:
        model: Its dimensions and attributes, and no values.
        exact: The form of its exact values, if all its sources have the same.
        count: How many values the records have.
        is_framed: Its first array is the one whose elements become the rows.
        is_long: Its integers may be too long for a float64.
    """

    model: Variable
    exact: Exact | None
    count: int = 0
    is_framed: bool = False
    is_long: bool = False

    def widen(self, other: _Shape) -> None:
        """Make room for what another source gives under the same name."""
        ours, theirs = self.model.values, other.model.values
        kinds = {ours.dtype.kind, theirs.dtype.kind}
        if len(kinds) > 1 and (kinds & {"M", "U"} or np.result_type(ours, theirs).kind not in kinds):
            dtype = np.dtype("U32") if "U" not in kinds or "M" in kinds else np.result_type(ours, theirs)
        else:
            dtype = np.result_type(ours, theirs)
        dims = max(self.model.dims, other.model.dims, key=len)
        self.model = with_values(self.model, np.zeros(0, dtype))
        self.model.dims = dims
        if (
            self.model.attrs.get("_FillValue") != other.model.attrs.get("_FillValue")
            or dtype.kind not in "iu"
        ):
            had_fill = "_FillValue" in {**self.model.attrs, **other.model.attrs}
            self.model.attrs.pop("_FillValue", None)
            self.count -= had_fill  # so that the column gets a fill of its own
        if not (self.exact and other.exact and self.exact[2:] == other.exact[2:]):
            self.exact = None


class Survey:
    """The shape of one kind's table.

    Args:
        frame: The names of the arrays, or of their dimension, whose elements are to be the rows.
    """

    def __init__(self, frame: Collection[str] = ()) -> None:
        self.shapes: dict[str, _Shape] = {}
        self.sizes: dict[str, int] = defaultdict(int)
        self.records = self.frames = 0
        self._frame, self._known = frame, dict[tuple[Any, str], _Shape]()

    def add(self, cells: Sequence[Cells], chosen: Mask) -> Integers:
        """Take in the `chosen` records of a walk, and give the number of frames in each."""
        frames = np.zeros(len(chosen), np.int64)
        for each in cells:
            if not (ours := chosen[each.lanes]).any():
                continue
            extents = [int(extent[ours].max()) for extent in each.extents]
            places = int(ours.sum() if each.counts is None else each.counts[ours].sum())
            lengths = set()
            for name, leaf in each.leaves.items():
                if leaf.constant is None and not is_hidden(name, leaf):
                    source = self._source(each, name, leaf)
                    own = source.model.values.shape[1 + each.axes :]
                    shape = self.shapes[name]
                    shape.count += places * math.prod(own)
                    for dim, size in zip(shape.model.dims[1:], [*extents, *own], strict=False):
                        self.sizes[dim] = max(self.sizes[dim], size)
                    if source.is_framed:
                        lengths.add(0 if extents else own[0])
            for length in lengths:
                np.maximum.at(
                    frames, each.lanes[ours], length or each.extents[0][ours] if extents else length
                )
        self.records, self.frames = self.records + int(chosen.sum()), self.frames + int(frames.sum())
        return frames[chosen]

    def _source(self, cells: Cells, name: str, leaf: Leaf) -> _Shape:
        key = (cells.piece if isinstance(cells, PieceCells) else (id(leaf), cells.stored(name).dtype), name)
        if key not in self._known:
            model = cells.variable(name, empty=True)
            is_framed = len(model.dims) > 1 and leaf.is_named_by(self._frame, model.dims[1])
            self._known[key] = source = _Shape(model, model.exact and model.exact(), 0, is_framed)
            if name in self.shapes:
                self.shapes[name].widen(source)
            self.shapes.setdefault(name, replace(source)).is_framed |= is_framed
        values = self._known[key].model.values
        if values.dtype.kind in "iu" and values.itemsize == 8:
            is_stored = isinstance(cells, PieceCells)
            self.shapes[name].is_long |= (
                leaf.stored[1:] in ("i8", "u8")
                if is_stored
                else abs(cells.stored(name)).max(initial=0) > 1 << 53
            )
        return self._known[key]

    @cached_property
    def frame_dims(self) -> set[str]:
        return {shape.model.dims[1] for shape in self.shapes.values() if shape.is_framed}

    def shape_of(self, name: str) -> list[int]:
        """The lengths of a column's own axes. The arrays of a frame all have the same."""
        longest = max((self.sizes[dim] for dim in self.frame_dims), default=0)
        dims = self.shapes[name].model.dims[1:]
        return [longest if dim in self.frame_dims else self.sizes[dim] for dim in dims]

    def has_gaps(self, name: str) -> bool:
        shape, sizes = self.shapes[name], self.shape_of(name)
        rows, sizes = (self.frames, sizes[1:]) if shape.is_framed else (self.records, sizes)
        return shape.count != rows * math.prod(sizes)


class KindColumns(Mapping[str, Array]):
    """As `Columns`, for walked records of one kind. A stored value that a record lacks is zero."""

    def __init__(self, walk: Walk, survey: Survey) -> None:
        self.rows = np.zeros((len(walk.starts), 0), np.uint8)
        self._survey, self._cells = survey, dict[str, list[Cells]]()
        for cells in cells_of(walk):
            for name, leaf in cells.leaves.items():
                if leaf.constant is None or name not in survey.shapes:
                    self._cells.setdefault(name, []).append(cells)

    def __getitem__(self, name: str) -> Array:
        return self._stored(name, lambda cells: cells.stored(name), 0)

    def __iter__(self) -> Iterator[str]:
        return iter({**self._survey.shapes, **self._cells})

    def __len__(self) -> int:
        return len({**self._survey.shapes, **self._cells})

    def __contains__(self, name: object) -> bool:
        return name in self._survey.shapes or name in self._cells

    def physical(self, name: str) -> Array:
        return self._stored(
            name, lambda cells: physical(cells.stored(name), cells.leaves[name].meaning), np.nan
        )

    def _stored(self, name: str, get: Any, blank: float) -> Array:
        if name not in self:
            raise KeyError(name)
        parts = [(cells, get(cells)) for cells in self._cells.get(name, ())]
        if name in self._survey.shapes:
            sizes = self._survey.shape_of(name)
        else:  # a hidden field has no column, so these records give its shape
            each = ([*(n.max() for n in cells.extents), *got.shape[1 + cells.axes :]] for cells, got in parts)
            sizes = np.max(list(each), axis=0).astype(int).tolist()
        dtype = np.result_type(*(got for _, got in parts)) if parts else np.dtype(type(blank))
        return self._laid_out(parts, sizes, np.zeros((), dtype) if blank == 0 else np.float64(blank))

    def variables(self, dimension: str) -> dict[str, Variable]:
        return {name: self.variable(name, dimension) for name in self._survey.shapes}

    def variable(self, name: str, dimension: str) -> Variable:
        shape, sizes = self._survey.shapes[name], self._survey.shape_of(name)
        dtype, attrs = shape.model.values.dtype, shape.model.attrs.copy()
        has_gaps = self._survey.has_gaps(name)
        if has_gaps and dtype.kind in "biu" and "_FillValue" not in attrs and "valid_min" not in attrs:
            # Widen the type, to have a value that means missing. xarray makes floats of integers that have a
            # _FillValue, which would round long ones, so those get a valid range instead.
            dtype = np.dtype(f"i{2 * dtype.itemsize}") if dtype.itemsize < 8 else dtype
            spare = np.iinfo(dtype).min or np.iinfo(dtype).max
            limit = {"valid_min": spare + 1} if spare < 0 else {"valid_max": spare - 1}
            attrs |= limit if shape.is_long else {"_FillValue": dtype.type(spare)}
        fills = {"f": np.nan, "M": "NaT", "U": "", "i": -(1 << 8 * dtype.itemsize - 1), "u": -1}
        blank = np.asarray(attrs.get("_FillValue", fills.get(dtype.kind, 0))).astype(dtype)
        sources = cache(lambda: [(cells, cells.variable(name)) for cells in self._cells.get(name, ())])

        @cache
        def values() -> Array:
            return self._laid_out([(cells, _as(each, blank)) for cells, each in sources()], sizes, blank)

        def exact() -> Exact:
            parts = [(cells, exact_of(each) if shape.exact else _plain(each)) for cells, each in sources()]
            missing = self._laid_out([(cells, each.missing) for cells, each in parts], sizes, np.True_)
            if not shape.exact:
                return Exact(values(), missing)
            zero = np.zeros((), shape.exact.values.dtype)
            whole = self._laid_out([(cells, each.values) for cells, each in parts], sizes, zero)
            return shape.exact._replace(values=whole, missing=missing)

        variable = Variable((dimension, *shape.model.dims[1:]), values, **attrs)
        variable.exact = exact if has_gaps or shape.exact else None
        return variable

    def _laid_out(self, parts: Sequence[tuple[Cells, Array]], sizes: Sequence[int], blank: Any) -> Array:
        shape = (len(self.rows), *sizes)
        if len(parts) == 1 and not parts[0][0].indices and parts[0][1].size == math.prod(shape):
            cells, values = parts[0]
            if (cells.lanes[1:] > cells.lanes[:-1]).all():
                return values.reshape(shape).astype(blank.dtype, copy=False)
        result = np.full(shape, blank, blank.dtype)
        for cells, values in parts:
            own = values.shape[1 + cells.axes :]
            lacking = [0] * (len(sizes) - cells.axes - len(own))
            index: tuple[Any, ...] = (*cells.places, *map(slice, own), *lacking)
            result[index] = values.reshape(len(values), *own)
        return result


def _plain(variable: Variable) -> Exact:
    return exact_of(variable)._replace(values=variable.values)


def _as(variable: Variable, blank: Array) -> Array:
    """The values in the type of `blank`, which also takes the place of their own fill."""
    values, fill = variable.values, variable.attrs.get("_FillValue")
    if fill is None or (values.dtype == blank.dtype and fill == blank):
        return values
    return np.where(values == fill, blank, values.astype(blank.dtype))
