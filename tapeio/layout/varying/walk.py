"""The state of a walk through many records at once, and the values of their `this` expressions.

construct reads one record from start to end. A walk takes the same steps, but each step serves all the records that
reach it, and every record has a position of its own. Those records are the step's *lanes*: their indices, rising.
"""

from __future__ import annotations

import contextlib
import copy
import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import construct
import numpy as np
from construct.expr import BinExpr, Path, UniExpr
from numpy.lib.stride_tricks import sliding_window_view

from tapeio.common.arrays import Array, Integers, Mask
from tapeio.layout.fields import one_byte_each

# Gives a field's value in each of some lanes, or with further names the value of a field inside it.
Lookup = Callable[[Sequence[Any], Integers], Array]
_VAST = 1 << 40  # more bytes than any record has


class NoRoom(str):
    """A reason why a record does not fit that more bytes could cure: the data ends before a field does."""


class Hit(NamedTuple):
    """Where a step met its fields.

    Attributes:
        lanes: The records.
        indices: The index in each array that holds the fields.
        found: For each lane, the position of the fields, or what construct made of them.
        counts: How many times they repeat there, if they are an array's elements.
    """

    lanes: Integers
    indices: tuple[int, ...]
    found: Array
    counts: Integers | None = None


def outermost_context(header: dict[str, Any], code: str) -> Any:
    """What lies outside a record: the header's values, and the parameters that construct and `Text` expect."""
    context = construct.Container({**header, "_parsing": True, "_building": False, "_sizing": False})
    context["_params"] = construct.Container({**context, "code": code})
    return context


def parse_field(subcon: Any, stream: io.BytesIO, context: Any) -> Any:
    """Have construct parse one field in a given context, as its own `Struct` does.

    Its public `parse_stream` makes a context of its own, in which `this` could not reach the fields before.
    """
    return subcon._parsereport(stream, context, "")


class Walk:
    """Some records, and what has been learnt of each so far.

    Args:
        data: The records' bytes, or the code points of lines of text.
        starts: Where each starts.
        ends: Where each ends.
        code: The character code.
        header: The header's values, which expressions find outside the record.
        limits: How far each may be read. A line of text is filled out with blanks past its end.

    Attributes:
        positions: Where the next field starts in each record.
        furthest: The end of the furthest field that was read out of turn.
        kinds: Each record's kind, as an index into `kind_names`.
        unknown: Which records have a key that their `Switch` lacks.
        adrift: Which of those have no length of their own, so that the next record's start is a guess.
        faults: The first reason why each record does not fit, as an index into `reasons`. 0 means that it fits.
        hits: What each source of columns met. None if no values are wanted.
        probes: The positions of the counts, keys and constants that were read. Records that agree there have the
            same size. None if they are not wanted, or if construct parsed a field, which may read any byte.
        is_open: Nothing says where the records end, so `ends` are only where the data does.
        is_trial: The walk only tests which records fit. It keeps no values, but makes every check.
        result: The value of the last step, if it has one that can be had in bulk.
        scopes: All that it has entered.
    """

    def __init__(
        self,
        data: Array,
        starts: Integers,
        ends: Integers,
        code: str,
        header: dict[str, Any],
        limits: Integers | None = None,
    ) -> None:
        self.data, self.starts, self.ends, self.code = data, starts, ends, code
        self.limits = ends if limits is None else limits
        self.outside = outermost_context(header, code)
        self.positions, self.furthest = starts.copy(), starts.copy()
        self.kinds, self.kind_names = np.zeros(len(starts), np.int32), [""]
        self.unknown, self.adrift = np.zeros((2, len(starts)), bool)
        self.faults, self.reasons = np.zeros(len(starts), np.int32), {"": 0}
        self.hits: dict[Any, list[Hit]] | None = defaultdict(list)
        self.probes: list[Integers] | None = None
        self.is_open = self.is_trial = False
        self.result: Lookup | None = None
        self.scopes: list[Scope] = []

    def forget_values(self) -> None:
        """Break the cycle between the walk and its scopes, so that its data is freed as soon as it is dropped."""
        for scope in self.scopes:
            scope.fields.clear()
        self.result = None

    @property
    def is_measuring(self) -> bool:
        """Whether only the records' sizes are wanted."""
        return self.hits is None and not self.is_trial

    def fit(self, step: Callable[[Walk, Integers, Scope], Integers], lanes: Integers, scope: Scope) -> Mask:
        """Try a step, and say which lanes it fits. This walk does not move."""
        trial = copy.copy(self)
        trial.positions, trial.furthest = self.positions.copy(), self.furthest.copy()
        trial.faults, trial.unknown = np.zeros_like(self.faults), np.zeros_like(self.unknown)
        trial.hits, trial.is_trial, trial.adrift = None, True, trial.unknown
        step(trial, lanes, scope)
        trial.result = None  # it refers to the trial
        if trial.probes is None:
            self.probes = None
        return np.asarray(trial.faults[lanes] == 0)

    def enter(self, outer: Scope) -> Scope:
        self.scopes.append(Scope(outer.outside, outer))
        return self.scopes[-1]

    def fail(self, lanes: Integers, reason: str) -> None:
        if len(lanes := lanes[self.faults[lanes] == 0]):
            self.faults[lanes] = self.reasons.setdefault(reason, len(self.reasons))

    def reason(self, lane: int) -> str:
        return list(self.reasons)[self.faults[lane]]

    def outermost_fields(self, struct: Any) -> dict[str, Any]:
        """The values of the first record's own fields, as construct gives them, where they can be read."""
        values = {}
        for name in filter(None, (each.name for each in getattr(struct, "subcons", ()))):
            with contextlib.suppress(Exception):
                values[name] = self.result([name], np.zeros(1, np.int64)).tolist()[0]  # type: ignore[misc]
        return values

    def holds(self, lanes: Integers, sizes: Integers | int, what: str) -> Mask:
        """Which lanes have so many bytes left. The others fail."""
        fits = (sizes >= 0) & (sizes <= self.limits[lanes] - self.positions[lanes])
        if not fits.all():
            self.fail(lanes[~fits], NoRoom(f"it has no room for {what}"))
            self.probes = None
        return np.asarray(fits)

    def enter_kind(self, lanes: Integers, label: str) -> None:
        if self.hits is not None:
            before = self.kinds[lanes]
            for kind in np.flatnonzero(np.bincount(before)):
                name = f"{self.kind_names[kind]}_{label}" if kind else label
                self.kind_names += [name] * (name not in self.kind_names)
                self.kinds[lanes[before == kind]] = self.kind_names.index(name)

    def rows(self, positions: Integers, size: int) -> Array:
        if not len(positions):
            return np.zeros((0, size), self.data.dtype)
        return np.asarray(sliding_window_view(self.data, size)[positions])

    def parse(
        self, subcon: Any, lanes: Integers, scope: Scope, positions: Integers, limits: Integers
    ) -> tuple[Array, Integers]:
        """Have construct parse a field in each lane. This gives the values, and where each ends; -1 if it failed."""
        values, ends = np.empty(len(lanes), object), np.full(len(lanes), -1)
        places = zip(self.starts[lanes].tolist(), positions.tolist(), limits.tolist(), strict=True)
        for index, ((start, position, limit), context) in enumerate(
            zip(places, scope.contexts(lanes), strict=True)
        ):
            stream = io.BytesIO(one_byte_each(self.data[start:limit]).tobytes())
            stream.seek(position - start)
            context["_io"] = stream
            try:
                values[index] = parse_field(subcon, stream, context)
                ends[index] = start + stream.tell()
            except Exception as error:  # the user's own functions may raise anything
                self.fail(lanes[index : index + 1], _reason(error))
        return values, ends

    def evaluate(self, expression: Any, lanes: Integers, scope: Scope) -> tuple[Integers, Array]:
        """The lanes in which an expression has a value, and those values. The other lanes fail."""
        try:
            return lanes, _in_bulk(expression, lanes, scope)
        except Exception:  # it is a lambda, or it fails in some lane
            values, sound = np.empty(len(lanes), object), np.ones(len(lanes), bool)
        for index, context in enumerate(scope.contexts(lanes)):
            try:
                values[index] = expression(context)
            except Exception as error:
                sound[index] = False
                self.fail(lanes[index : index + 1], _reason(error))
        return lanes[sound], values[sound]

    def integers(self, expression: Any, lanes: Integers, scope: Scope) -> tuple[Integers, Integers]:
        """As `evaluate`, for a size or a count. A value that is no integer becomes too large for any record."""
        lanes, values = self.evaluate(expression, lanes, scope)
        if values.dtype.kind not in "iu":
            values = np.array(
                [each if isinstance(each, int) and abs(each) < _VAST else _VAST for each in values.tolist()]
            )
        return lanes, np.clip(values.astype(np.float64), -_VAST, _VAST).astype(np.int64)


def _reason(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"no earlier field is named {error} (one in the header is this._.NAME)"
    return f"{type(error).__name__}: {' '.join(str(error).splitlines()[-1:])[:100]}"


def repeated(value: Any, count: int) -> Array:
    """An array that holds one object many times. `np.full` would take a list apart."""
    values = np.empty(count, object)
    values.fill(value)
    return values


def inside(values: Array, names: Sequence[Any]) -> Array:
    """For each parsed value, the field that this path of names leads to."""
    for name in names:
        values = np.fromiter((value[name] for value in values), object, len(values))
    return values


class _Names(list[Any]):
    """Stands in for a context, to learn which names `this.a.b` asks for."""

    def __getitem__(self, name: Any) -> Any:
        return _Names([*self, name])


def _in_bulk(expression: Any, lanes: Integers, scope: Scope) -> Array:
    """Evaluate a `this` expression in all lanes. It works on Python's numbers, which cannot overflow."""
    if isinstance(expression, Path):
        return scope.lookup(tuple(expression(_Names())), lanes)
    if isinstance(expression, BinExpr | UniExpr):
        sides = [expression.lhs, expression.rhs] if isinstance(expression, BinExpr) else [expression.operand]
        operands = [_in_bulk(side, lanes, scope).astype(object, copy=False) for side in sides]
        return np.asarray(np.frompyfunc(expression.op, len(sides), 1)(*operands))
    if callable(expression):
        raise TypeError("only `this` expressions can be worked out in bulk")
    return np.full(len(lanes), expression) if type(expression) is int else repeated(expression, len(lanes))


class Scope:
    """What construct calls a context: the fields of a `Struct` that have been passed, in all lanes.

    Attributes:
        outer: The scope around it. The outermost has no fields, and gives the header's.
        indices: The index in each array that the walk is now inside.
    """

    def __init__(self, outside: Any, outer: Scope | None = None) -> None:
        self.outside, self.outer = outside, outer
        self.fields: dict[str, Lookup] = {}
        self.indices: tuple[int, ...] = outer.indices if outer else ()

    def at(self, index: int) -> Scope:
        element = copy.copy(self)
        element.indices = (*self.indices, index)
        return element

    def _linked(self, name: str) -> Scope | None:
        if name == "_root" and self.outer:
            return self.outer._linked(name) or self
        return self.outer if name == "_" else None

    def lookup(self, names: Sequence[Any], lanes: Integers) -> Array:
        name, rest = names[0], names[1:]
        if linked := self._linked(name):
            return linked.lookup(rest, lanes)
        if name in self.fields:
            return self.fields[name](rest, lanes)
        if name == "_index":
            return repeated(self.indices[-1] if self.indices else None, len(lanes))
        # The record's own scope falls back on the header, for a file whose outermost Struct holds both.
        if self.outer and self.outer.outer and name not in ("_params", "_parsing", "_building", "_sizing"):
            raise KeyError(name)
        return repeated(inside(repeated(self.outside, 1), names)[0], len(lanes))

    def contexts(self, lanes: Integers) -> Any:
        """A context for each lane, as construct and lambdas expect. A field is read when it is first asked for."""
        columns: dict[tuple[Scope, str], list[Any]] = {}

        def value(scope: Scope, index: int, name: str) -> Any:
            if linked := scope._linked(name):
                return LazyContext(partial(value, linked, index))
            if (scope, name) not in columns:
                columns[scope, name] = scope.lookup([name], lanes).tolist()
            return columns[scope, name][index]

        return (LazyContext(partial(value, self, index)) for index in range(len(lanes)))


class LazyContext(dict[str, Any]):
    """A context for construct that gets each name's value from a function."""

    def __init__(self, value: Callable[[str], Any]) -> None:
        self["_source"] = value

    def __missing__(self, name: str) -> Any:
        return self["_source"](name)

    def __contains__(self, name: object) -> bool:
        return self.get(name, self) is not self

    def get(self, name: Any, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default

    def __getattribute__(self, name: str) -> Any:
        # A field may well be named `items` or `values`, like a method of dict.
        return super().__getattribute__(name) if name == "get" or name[:2] == "__" else self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value
