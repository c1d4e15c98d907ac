"""Any construct as steps that read many records at once.

Neighbouring fields of fixed size make a `Piece`, which NumPy decodes. Counts, lengths and choices only move each
record's position, or part the records among further steps. Any other field is parsed by construct, record by record.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, groupby
from typing import Any

import construct
import numpy as np
from construct.expr import ExprMixin

from tapeio.common.arrays import Array, Integers, expand_runs
from tapeio.common.errors import TapeError
from tapeio.layout.fields import DEFAULT_CODE, Field
from tapeio.layout.layout import Columns, Layout
from tapeio.layout.leaves import Leaf, NotFixed
from tapeio.layout.translation import as_layout, bare, distinct, fixed_size, holds_struct, nested_in, parts_of
from tapeio.layout.varying.walk import Hit, Lookup, Scope, Walk, inside

# A step reads one field in some lanes of a walk (see `walk`), and gives the lanes that can go further.
Step = Callable[[Walk, Integers, Scope], Integers]
OTHER = "other"
_MOST_EMPTY_ELEMENTS = 1 << 16


@dataclass(frozen=True)
class Site:
    """Where a field stands in the declaration.

    Attributes:
        wrappers: The names, `Field`s, `Struct`s and arrays around it, the outermost first.
        swapped, code: As for `Layout`.
    """

    wrappers: tuple[Any, ...] = ()
    swapped: bool = False
    code: str = DEFAULT_CODE

    def within(self, wrapper: Any) -> Site:
        return replace(self, wrappers=(*self.wrappers, wrapper))

    def in_array(self) -> Site:
        return self.within(construct.Array(1, construct.Pass))

    @property
    def path(self) -> tuple[str, ...]:
        names = [each.name if isinstance(each, construct.Renamed) else None for each in self.wrappers]
        return tuple(name for name, _ in groupby(names) if name)

    @property
    def is_named(self) -> bool:
        """Whether a field here has a name of its own, and not only that of the `Struct` around it."""
        marks = [each for each in self.wrappers if isinstance(each, construct.Struct) or each.name]
        return bool(marks) and not isinstance(marks[-1], construct.Struct)

    @property
    def axes(self) -> int:
        return sum(isinstance(each, construct.Array) for each in self.wrappers)

    def layout(self, subcon: Any) -> Layout:
        """The layout of a fixed field that stands here. Each array around it has one element."""
        for wrapper in reversed(self.wrappers):
            if isinstance(wrapper, construct.Struct):
                subcon = construct.Struct(subcon)
            else:
                inner, subcon = subcon, copy.copy(wrapper)
                subcon.subcon = inner
        return as_layout(Layout(subcon, swapped=self.swapped, code=self.code))


class Piece:
    """Fields that lie at fixed offsets from one another."""

    def __init__(self, subcon: Any, site: Site) -> None:
        self.subcon, self.site, self.layout = subcon, site, site.layout(subcon)
        named = (leaf.name for leaf in self.layout.leaves.values())
        self._what = repr(name) if (name := next(filter(None, named), "")) else "its padding"

    def rows(self, walk: Walk, positions: Integers, counts: Integers | None = None) -> Array:
        """The bytes of the piece at each position, or of so many in a row."""
        size = self.layout.size
        if counts is not None and len(counts) and counts.min() == counts.max() > 0:
            return walk.rows(positions, size * int(counts[0])).reshape(-1, size)
        if counts is not None:
            owners, steps = expand_runs(counts)
            positions = positions[owners] + steps * size
        return walk.rows(positions, size)

    def __call__(self, walk: Walk, lanes: Integers, scope: Scope, counts: Integers | None = None) -> Integers:
        size = self.layout.size
        fits = walk.holds(lanes, size if counts is None else size * counts, self._what)
        lanes, counts = lanes[fits], None if counts is None else counts[fits]
        positions, (offsets, values) = walk.positions[lanes], self.layout.constants
        if len(offsets) and not walk.is_measuring:
            found = (
                walk.data[positions[:, np.newaxis] + offsets]
                if counts is None
                else self.rows(walk, positions, counts)[:, offsets]
            )
            wrong = (found != values).any(axis=1)
            walk.fail(lanes.repeat(1 if counts is None else counts)[wrong], "a constant is wrong")
            if walk.probes is not None:
                walk.probes += [
                    each + size * step + offsets
                    for each in positions
                    for step in range(1 if counts is None else counts[0])
                ]
        if walk.hits is not None and self.layout.leaves:
            walk.hits[self].append(Hit(lanes, scope.indices, positions, counts))
        walk.result = partial(self._lookup, walk, scope, walk.positions.copy()) if counts is None else None
        walk.positions[lanes] += size if counts is None else size * counts
        return lanes

    @cached_property
    def _leaves(self) -> dict[tuple[str, ...], tuple[str, Leaf]]:
        depth, leaves = len(self.site.path), self.layout.leaves.items()
        return {leaf.path[depth:]: (name, leaf) for name, leaf in leaves if not leaf.part}

    def _lookup(
        self, walk: Walk, scope: Scope, positions: Integers, names: Sequence[Any], lanes: Integers
    ) -> Array:
        """The value of one of its fields, for a `this` expression.

        A plain number comes from NumPy. For anything else, construct parses each distinct value once.
        """
        layout, starts = self.layout.in_code(walk.code), positions[lanes]
        name, leaf = self._leaves.get(tuple(names), ("", None))
        subcon, first = self.subcon, 0
        while names and isinstance(bare(subcon), construct.Struct):
            members = bare(subcon).subcons
            index = {member.name: place for place, member in enumerate(members)}[names[0]]
            first += sum(member.sizeof() for member in members[:index])
            subcon, names = members[index], names[1:]
        offsets = leaf.byte_offsets().ravel() if leaf else first + np.arange(subcon.sizeof())
        if walk.probes is not None:
            walk.probes += [each + offsets for each in starts]
        rows = self.rows(walk, starts)
        keys = np.ascontiguousarray(rows[:, offsets]).view(f"V{len(offsets) * rows.itemsize}")[:, 0]
        if leaf and (column := Columns(layout, rows)[name]).size == len(lanes) and column.dtype.kind in "iuf":
            keys, is_flag = column.ravel(), bare(subcon) is construct.Flag
            if column.ndim == 1 + self.site.axes and not (
                leaf.meaning.codes or leaf.meaning.flags or is_flag
            ):
                return keys
        _, chosen, copies = np.unique(keys, return_index=True, return_inverse=True)
        at = starts[chosen] + first
        values, _ = walk.parse(subcon, lanes[chosen], scope, at, at + subcon.sizeof())
        return inside(values, names)[copies]


class Parsed:
    """A field that construct parses, record by record."""

    def __init__(self, subcon: Any, site: Site) -> None:
        self.subcon, self.site, self._size = subcon, site, fixed_size(subcon)
        self.leaves: dict[Any, dict[str, Leaf]] = {}  # by the path within a value, once it has been met

    def __call__(self, walk: Walk, lanes: Integers, scope: Scope) -> Integers:
        walk.result = None
        if walk.is_measuring and self._size is not None:
            lanes = lanes[walk.holds(lanes, self._size, "its fields")]
            walk.positions[lanes] += self._size
            return lanes
        walk.probes = None
        values, ends = walk.parse(self.subcon, lanes, scope, walk.positions[lanes], walk.limits[lanes])
        if self._size is not None:  # a value that is refused need not cost the fields after it
            after = walk.positions[lanes] + self._size
            ends = np.where((ends < 0) & (after <= walk.limits[lanes]), after, ends)
        walk.positions[lanes[ends >= 0]] = ends[ends >= 0]
        self.keep(walk, lanes, scope, values)
        return lanes[ends >= 0]

    def keep(self, walk: Walk, lanes: Integers, scope: Scope, values: Array) -> None:
        if walk.hits is not None:
            walk.hits[self].append(Hit(lanes, scope.indices, values))
        column = np.empty(len(walk.starts), values.dtype)
        column[lanes] = values
        walk.result = lambda names, lanes: inside(column[lanes], names)


class Plan:
    """The steps that read a record.

    Attributes:
        declared: The record, as a `Layout` that need not be fixed.
        follows_code: It has text whose character code is not declared.
        pieces: Its fixed parts.
        size: Its bytes, if all records have as many.
    """

    def __init__(self, declared: Layout) -> None:
        self.declared, self.size = declared, fixed_size(declared.struct)
        self.follows_code = any(
            getattr(each, "__dict__", {}).get("recode") for each in nested_in(declared.struct)
        )
        self.pieces: list[Piece] = []
        self._first = self._step(declared.struct, Site((), declared.swapped, declared.code))

    def run(self, walk: Walk, keep_values: bool = False) -> Integers:
        """Walk every record, and give those that could be followed to their end."""
        lanes = self._first(walk, np.arange(len(walk.starts)), Scope(walk.outside))
        if not keep_values:
            walk.forget_values()
        return lanes

    @cached_property
    def start(self) -> Layout | None:
        """The fixed fields with which every record starts."""
        subcon = bare(self.declared.struct)
        while isinstance(subcon, construct.Struct | construct.Padded | construct.FixedSized):
            if not (parts := parts_of(subcon)):
                break
            if isinstance(subcon, construct.Struct) and _is_fixed(parts[0]):
                return self.pieces[0].layout
            subcon = bare(parts[0])
        return None

    @cached_property
    def has_mark(self) -> bool:
        """Whether a record starts with constants by which it can be found. Zeros are too common to count."""
        return bool(self.start and self.start.constants[1].any())

    @cached_property
    def ends_with_rest(self) -> bool:
        members = getattr(bare(self.declared.struct), "subcons", [])
        return any(bare(each) is construct.GreedyBytes for each in members[-1:])

    def _piece(self, subcon: Any, site: Site) -> Piece:
        self.pieces.append(Piece(subcon, site))
        return self.pieces[-1]

    def _step(self, subcon: Any, site: Site) -> Step:
        if subcon is construct.Pass:
            return _nothing
        if _is_fixed(subcon):
            return self._piece(subcon, site)
        if subcon is construct.Terminated:
            return _terminated
        if subcon is construct.GreedyBytes:
            is_hidden = not site.is_named or site.path[-1].startswith("_")
            return _rest if is_hidden else self._repeat(None, construct.Byte, site)
        kind = type(subcon)
        if kind in (construct.Renamed, Field):
            return self._step(subcon.subcon, site.within(subcon))
        if kind is construct.Struct:
            return self._struct(subcon.subcons, site.within(subcon))
        if kind is construct.FocusedSeq and [each.name for each in subcon.subcons] == ["count", "items"]:
            return self._counted(subcon, site)
        if kind in (construct.Array, construct.GreedyRange):
            return self._repeat(vars(subcon).get("count"), subcon.subcon, site)
        if kind is construct.Bytes:
            return self._repeat(subcon.length, construct.Byte, site)
        if kind in (construct.Switch, construct.IfThenElse, construct.Select):
            return self._choice(subcon, site)
        if kind in (construct.Padded, construct.FixedSized, construct.Prefixed):
            return self._box(subcon, site)
        if kind in (construct.Peek, construct.Pointer) and not vars(subcon).get("stream"):
            return partial(_aside, vars(subcon).get("offset"), self._step(subcon.subcon, site))
        if kind is construct.Aligned and isinstance(subcon.modulus, int):
            return partial(_aligned, subcon.modulus, self._step(subcon.subcon, site))
        if kind is construct.Computed:
            return partial(_computed, Parsed(subcon, site))
        if kind is construct.Check:
            return partial(_check, subcon.func)
        return Parsed(subcon, site)

    def _struct(self, members: Sequence[Any], site: Site) -> Step:
        given, members = members, distinct(members)
        # An expression knows a field by the name that the user gave it.
        known_as = {new.name: old.name for old, new in zip(given, members, strict=True)}
        steps: list[tuple[Any, Step]] = []
        for is_fixed, group in groupby(members, _is_fixed):
            if is_fixed:
                together = construct.Struct(*group)
                steps.append((together, self._piece(together, site)))
            else:
                steps += [(member, self._step(member, site)) for member in group]
        named = [
            [each.name for each in member.subcons if each.name] if type(member) is construct.Struct else []
            for member, _ in steps
        ]

        def run(walk: Walk, lanes: Integers, outer: Scope) -> Integers:
            scope, stopped = walk.enter(outer), []
            for (member, step), names in zip(steps, named, strict=True):
                if isinstance(member, construct.StopIf):
                    lanes, stops = walk.evaluate(member.condfunc, lanes, scope)
                    stopped.append(lanes[stops.astype(bool)])
                    lanes = lanes[~stops.astype(bool)]
                    continue
                if not len(lanes):
                    break
                positions, walk.result = walk.positions.copy() if member.name else walk.positions, None
                lanes = step(walk, lanes, scope)
                if member.name:
                    again = partial(_parsed_again, walk, member, scope, positions, walk.limits)
                    scope.fields[known_as[member.name]] = partial(_either, walk.result, again)
                elif isinstance(step, Piece):
                    scope.fields |= {known_as[name]: partial(_member, walk.result, name) for name in names}
            walk.result = None if stopped else scope.lookup
            return np.sort(np.concatenate([lanes, *stopped])) if stopped else lanes

        return run

    def _counted(self, subcon: Any, site: Site) -> Step:
        """`PrefixedArray`: a count, and then so many elements."""
        counter, items = subcon.subcons
        read_count = self._step(
            construct.Struct("_count" / counter.subcon), Site((), site.swapped, site.code)
        )
        read_items = self._step(items.subcon, site)

        def run(walk: Walk, lanes: Integers, outer: Scope) -> Integers:
            scope, hits, walk.hits = walk.enter(outer), walk.hits, None
            lanes, walk.hits = read_count(walk, lanes, scope), hits
            scope.fields["count"] = partial(_member, walk.result, "_count")
            return read_items(walk, lanes, scope)

        return run

    def _repeat(self, how_many: Any, element: Any, site: Site) -> Step:
        """An array. If `how_many` is None, it takes as many elements as fit."""
        step = self._step(element, site.in_array())

        def run(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
            if how_many is None:
                walk.probes, counts = None, None
            else:
                lanes, counts = walk.integers(how_many, lanes, scope)
            if isinstance(step, Piece) and step.layout.size:
                if counts is None and not len(step.layout.constants[0]):
                    counts = np.maximum(walk.ends[lanes] - walk.positions[lanes], 0) // step.layout.size
                if counts is not None:
                    return step(walk, lanes, scope, counts)
            if counts is not None:
                least = np.where(counts > 0, np.maximum(counts - _MOST_EMPTY_ELEMENTS, 0), counts)
                fits = walk.holds(lanes, least, "so many elements")
                lanes, counts = lanes[fits], counts[fits]
            return _one_by_one(step, walk, lanes, scope, counts)

        return run

    def _choice(self, subcon: Any, site: Site) -> Step:
        """`Switch`, `IfThenElse` or `Select`. One among `Struct`s, outside any array, sorts the records into kinds."""
        if isinstance(subcon, construct.Switch):
            cases = [*subcon.cases.items(), (OTHER, subcon.default)]
        else:
            is_select = isinstance(subcon, construct.Select)
            cases = list(
                enumerate(subcon.subcons if is_select else [subcon.thensubcon, subcon.elsesubcon], 1)
            )
        structs = sum(holds_struct(case) for _, case in cases)
        parts = not site.axes and structs >= (1 if isinstance(subcon, construct.Switch) else 2)
        parts |= not site.wrappers and bool(structs)
        made: dict[int, tuple[str, Step]] = {}
        branches = []
        for key, case in cases:
            # A case's name is that of its table. Keys that share a case share the table.
            if id(case) not in made or case is construct.Pass:
                unnamed = (
                    case.subcon if isinstance(case, construct.Renamed) and (parts or site.is_named) else case
                )
                made[id(case)] = _label(case.name or key) if parts else "", self._step(unnamed, site)
            branches.append(made[id(case)])

        def run(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
            lanes, chosen = _chosen(subcon, [step for _, step in branches], walk, lanes, scope)
            if parts:
                walk.enter_kind(lanes[chosen < 0], OTHER)
            if not site.axes and isinstance(subcon, construct.Switch) and subcon.default is construct.Pass:
                unknown = lanes[chosen == len(branches) - 1]
                walk.unknown[unknown] = True
                walk.adrift[unknown] |= walk.is_open
            done = [lanes[:0]]
            for index in np.flatnonzero(np.bincount(chosen + 1)[1:]):
                (label, step), some = branches[index], lanes[chosen == index]
                if label:
                    walk.enter_kind(some, label)
                done.append(step(walk, some, scope))
            walk.result = None
            return np.sort(np.concatenate(done), kind="stable")

        return run

    def _box(self, subcon: Any, site: Site) -> Step:
        """`Padded`, `FixedSized` or `Prefixed`: a field whose length is stated, whatever lies in it."""
        prefix = vars(subcon).get("lengthfield")
        read_prefix = self._step("_length" / prefix, Site((), site.swapped, site.code)) if prefix else None
        inner, what = self._step(subcon.subcon, site), repr(site.path[-1]) if site.path else "its fields"

        def run(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
            if read_prefix:
                before, hits, walk.hits = walk.positions.copy(), walk.hits, None
                lanes, walk.hits = read_prefix(walk, lanes, scope), hits
                held = walk.enter(scope)
                again = partial(_parsed_again, walk, prefix, scope, before, walk.limits)
                held.fields["length"] = partial(_either, walk.result, again)
                lanes, sizes = walk.integers(construct.this.length, lanes, held)
                sizes -= (walk.positions - before)[lanes] * subcon.includelength
            else:
                lanes, sizes = walk.integers(subcon.length, lanes, scope)
            fits = walk.holds(lanes, sizes, what)
            lanes, walk.result = lanes[fits], None
            after = walk.positions[lanes] + sizes[fits]
            if not walk.is_measuring:
                outer = walk.ends, walk.limits, walk.is_open
                walk.ends, walk.is_open = walk.limits.copy(), False
                walk.ends[lanes] = after
                walk.limits = walk.ends
                if len(inner(walk, lanes, scope)) < len(lanes):
                    walk.result = None
                walk.ends, walk.limits, walk.is_open = outer
            walk.positions[lanes] = after
            return lanes

        return run


def _is_fixed(subcon: Any) -> bool:
    try:
        as_layout(Layout(subcon))
    except NotFixed:
        return False
    return True


def _label(key: Any) -> str:
    """The name of a kind's table."""
    if isinstance(key, bytes):
        key = key.decode() if key.isalnum() else key.hex()
    text = re.sub(r"\W", "_", str(key).replace("-", "minus_"), flags=re.ASCII)
    return text if text[:1].isalpha() else f"kind_{text}"


def _chosen(
    subcon: Any, steps: Sequence[Step], walk: Walk, lanes: Integers, scope: Scope
) -> tuple[Integers, Integers]:
    """The index of each lane's case, or -1 if it has none."""
    if isinstance(subcon, construct.IfThenElse):
        lanes, values = walk.evaluate(subcon.condfunc, lanes, scope)
        return lanes, 1 - values.astype(bool)
    if isinstance(subcon, construct.Switch):
        lanes, keys = walk.evaluate(subcon.keyfunc, lanes, scope)
        indices, default = {key: index for index, key in enumerate(subcon.cases)}, len(steps) - 1
        copies: Any = slice(None)
        # Each possible key is looked up once, if those are fewer than the records.
        if keys.dtype.kind == "u" and len(keys) and keys.max() < len(keys):
            copies, keys = keys, np.arange(int(keys.max()) + 1)
        try:
            return lanes, np.array([indices.get(key, default) for key in keys.tolist()], np.int64)[copies]
        except TypeError as error:
            raise TapeError(f"the key of a Switch must be a number or a text ({error})") from error
    chosen = np.full(len(lanes), -1)
    for index, step in enumerate(steps):
        if len(left := np.flatnonzero(chosen < 0)):
            chosen[left[walk.fit(step, lanes[left], scope)]] = index
    walk.fail(lanes[chosen < 0], "it is of none of the layout's kinds")
    return lanes, chosen


def _one_by_one(step: Step, walk: Walk, lanes: Integers, scope: Scope, counts: Integers | None) -> Integers:
    """Read an array whose elements vary: the first element of every record, then the second, and so on."""
    done, wanted = [], np.zeros(len(walk.starts), np.int64)
    if counts is not None:
        wanted[lanes] = counts
    for index in count():
        element = scope.at(index)
        more = walk.fit(step, lanes, element) if counts is None else wanted[lanes] > index
        done.append(lanes[~more])
        if not more.any():
            break
        before, lanes = walk.positions.copy(), lanes[more]
        lanes = step(walk, lanes, element)
        if counts is None and (stuck := walk.positions[lanes] == before[lanes]).any():
            walk.fail(lanes[stuck], "a GreedyRange repeats what takes no bytes")
            lanes = lanes[~stuck]
    walk.result = None
    return np.sort(np.concatenate(done))


def _member(whole: Lookup | None, name: str, names: Sequence[Any], lanes: Integers) -> Array:
    assert whole
    return whole([name, *names], lanes)


def _either(in_bulk: Lookup | None, again: Lookup, names: Sequence[Any], lanes: Integers) -> Array:
    """A field's value: from the walk if it has it, or else by having construct parse the field again."""
    try:
        return (in_bulk or again)(names, lanes)
    except IndexError:  # a whole Struct is wanted, and its scope has only the fields
        return again(names, lanes)


def _parsed_again(
    walk: Walk,
    subcon: Any,
    scope: Scope,
    positions: Integers,
    limits: Integers,
    names: Sequence[Any],
    lanes: Integers,
) -> Array:
    """The value of a field that varies, for an expression that asks for it."""
    walk.probes = None
    return inside(walk.parse(subcon, lanes, scope, positions[lanes], limits[lanes])[0], names)


def _nothing(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    return lanes


def _rest(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    """Pass over the rest of each record, if it is known where they end."""
    if not walk.is_open:
        walk.positions[lanes] = np.maximum(walk.positions[lanes], walk.ends[lanes])
    return lanes


def _terminated(walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    walk.probes = None
    walk.fail(lanes[walk.positions[lanes] < walk.ends[lanes]], "it goes on after Terminated")
    return lanes


def _check(condition: Any, walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    if not walk.is_measuring:
        asked, passed = walk.evaluate(condition, lanes, scope)
        words = re.sub(r"this\['(\w+)'\]", r"\1", repr(condition)) if isinstance(condition, ExprMixin) else ""
        walk.fail(asked[~passed.astype(bool)], f"it fails the check {words[:100]}".strip())
    return lanes


def _computed(source: Parsed, walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    def on_demand(names: Sequence[Any], lanes: Integers) -> Array:
        sound, values = walk.evaluate(source.subcon.func, lanes, scope)
        column = np.empty(len(lanes), object)
        column[lanes.searchsorted(sound)] = values
        return inside(column, names)

    if walk.is_measuring:
        walk.result = on_demand
    else:
        source.keep(walk, lanes, scope, on_demand((), lanes))
    return lanes


def _aside(offset: Any, inner: Step, walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    """`Peek`, or `Pointer` to an offset in the record: read a field, and go back."""
    before = walk.positions.copy()
    if offset is None:
        some = lanes[walk.fit(inner, lanes, scope)]
    else:
        some, offsets = walk.integers(offset, lanes, scope)
        if (offsets < 0).any():
            walk.probes = None
        targets = np.where(offsets < 0, walk.ends[some], walk.starts[some]) + offsets
        walk.positions[some] = np.maximum(targets, walk.starts[some])
    if len(some := inner(walk, some, scope)) < len(lanes):
        walk.result = None
    walk.furthest[some] = np.maximum(walk.furthest[some], walk.positions[some])
    walk.positions[lanes] = before[lanes]
    return lanes


def _aligned(modulus: int, inner: Step, walk: Walk, lanes: Integers, scope: Scope) -> Integers:
    before = walk.positions.copy()
    lanes = inner(walk, lanes, scope)
    padding = (before - walk.positions)[lanes] % modulus
    fits = walk.holds(lanes, padding, "its padding")
    walk.positions[lanes[fits]] += padding[fits]
    return lanes[fits]
