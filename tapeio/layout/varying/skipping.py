"""The size of one record, found without parsing the fields that do not decide it.

Where records lie back to back, each one's start follows from the one before, so their sizes cannot be had in bulk.
A walk of one lane takes far longer than construct, and construct spends its time on values that nobody needs yet.
"""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import construct

from tapeio.layout.translation import bare, fixed_size, nested_in
from tapeio.layout.varying.walk import LazyContext, parse_field

# It takes a field's position and context, and gives the position after it.
Skip = Callable[[int, Any], int]
# These use positions in the stream, which would be wrong here, where the stream holds many records.
_PLACED = (construct.Pointer, construct.Seek, construct.RawCopy, type(construct.Tell))


class Skipper:
    """Measures the records of one declaration. `outside` is the context around them."""

    def __init__(self, struct: Any, outside: Any) -> None:
        self._outside, self._data, self._file = outside, b"", io.BytesIO()
        self._probes: list[tuple[int, int]] = []
        self._has_all_probes = True
        self._opens: dict[int, Callable[[int, Any], tuple[int, Any]]] = {}
        self._peeks = any(isinstance(each, construct.Peek) for each in nested_in(struct))
        is_placed = any(isinstance(each, _PLACED) for each in nested_in(struct))
        self._skip = None if is_placed else self._step(struct)

    def measure(self, data: bytes, at: int) -> tuple[int, list[tuple[int, int]] | None]:
        """The size of the record at an offset, and if they are known, the ranges of its bytes that decided it.

        The size is 0 if anything is amiss or unusual, which is then for a walk to judge.
        """
        if data is not self._data:
            self._data, self._file = data, io.BytesIO(data)
        self._probes, self._has_all_probes = [], not self._peeks
        try:
            end = self._skip(at, self._outside) if self._skip else at
        except Exception:  # the user's own functions may raise anything
            end = at
        # A record that reaches the end of the data may be cut short, or end in a greedy field.
        if not at < end < len(data):
            return 0, None
        return end - at, [
            (start - at, stop - at) for start, stop in self._probes
        ] if self._has_all_probes else None

    def _parse(self, subcon: Any, at: int, context: Any) -> Any:
        before = self._file.tell()  # another field may be under way, and have asked for this one
        self._file.seek(at)
        value = parse_field(subcon, self._file, context)
        self._probes.append((at, self._file.tell()))
        self._file.seek(before)
        return value

    def _step(self, subcon: Any) -> Skip:
        subcon, size = bare(subcon), fixed_size(subcon)
        kind = type(subcon)
        if kind in (construct.Struct, construct.FocusedSeq):
            enter = self._opens[id(subcon)] = self._struct(subcon.subcons)
            if size is None:
                return lambda at, context: enter(at, context)[0]
        if size is not None:
            return lambda at, context: at + size
        if kind in (construct.Bytes, construct.Padded, construct.FixedSized):
            return lambda at, context: at + _count(subcon.length, context)
        if kind is construct.Array:
            if each := fixed_size(subcon.subcon):
                return lambda at, context: at + each * _count(subcon.count, context)
            return partial(self._array, subcon.count, self._step(subcon.subcon))
        if kind is construct.IfThenElse:
            steps = self._step(subcon.elsesubcon), self._step(subcon.thensubcon)
            return lambda at, context: steps[bool(_value(subcon.condfunc, context))](at, context)
        if kind is construct.Switch:
            cases = {key: self._step(case) for key, case in subcon.cases.items()}
            other: Any = None if subcon.default is construct.Pass else self._step(subcon.default)
            return lambda at, context: cases.get(_value(subcon.keyfunc, context), other)(at, context)
        return partial(self._prefixed if kind is construct.Prefixed else self._by_construct, subcon)

    def _struct(self, members: list[Any]) -> Callable[[int, Any], tuple[int, Any]]:
        """A function that gives the end of a `Struct`, and a context that parses its fields on demand."""
        starts, varying, offset = dict[str, tuple[Any, int, int]](), list[tuple[int, Skip]](), 0
        for member in members:
            # Each field's place is kept as the varying field before it, and a fixed offset from that one's end.
            starts[member.name] = bare(member), len(varying), offset
            step, size = self._step(member), fixed_size(member)
            varying, offset = ([*varying, (offset, step)], 0) if size is None else (varying, offset + size)
        uses = Counter(each.name for each in members)

        def enter(at: int, outer: Any) -> tuple[int, Any]:
            def field(name: str) -> Any:
                if uses[name] == 1:
                    member, after, offset = starts[name]
                    if type(member) is construct.Struct:
                        return self._opens[id(member)](ends[after] + offset, context)[1]
                    context[name] = value = self._parse(member, ends[after] + offset, context)
                    return value
                if name == "_root":
                    return context if outer is self._outside else outer[name]
                if name[0] != "_":
                    raise KeyError(name)
                return outer if name == "_" else outer[name]

            context, ends = LazyContext(field), [at]
            for before, step in varying:
                ends.append(step(ends[-1] + before, context))
            return ends[-1] + offset, context

        return enter

    def _array(self, count: Any, step: Skip, at: int, context: Any) -> int:
        for index in range(_count(count, context)):
            context["_index"] = index
            before, at = at, step(at, context)
            if not before < at < len(self._data):
                raise ValueError("the count may be vast")
        return at

    def _prefixed(self, subcon: Any, at: int, context: Any) -> int:
        length = _count(self._parse(subcon.lengthfield, at, context), context)
        after = self._probes[-1][1]
        return after + _count(length - (after - at) * subcon.includelength, context)

    def _by_construct(self, subcon: Any, at: int, context: Any) -> int:
        self._has_all_probes = False
        self._parse(subcon, at, context)
        return self._probes[-1][1]


def _value(expression: Any, context: Any) -> Any:
    return expression(context) if callable(expression) else expression


def _count(expression: Any, context: Any) -> int:
    count = _value(expression, context)
    if not isinstance(count, int) or count < 0:
        raise ValueError("it is no count")
    return count
