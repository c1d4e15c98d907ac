"""From a copybook's items to a `Struct`, in which every table has its greatest length."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import construct

from tapeio.common.errors import TapeError
from tapeio.layout.cobol.pictures import field_type
from tapeio.layout.cobol.syntax import CopybookError, Item, parse_items
from tapeio.layout.cobol.tables import Counted, Fixed, RecordPart, Repeated
from tapeio.layout.fields import Field
from tapeio.layout.limits import MAX_COLUMNS, MAX_FIELDS, MAX_LAYOUT_BYTES, MAX_NESTING
from tapeio.layout.numbers import Number


class Copybook(NamedTuple):
    """What a copybook says of a record.

    Attributes:
        struct: The record at its longest.
        parts: How a record with OCCURS DEPENDING ON is laid out. Any other record is one `Fixed` part.
        redefined: The names of the fields that share their bytes with others.
        native: The names of the fields whose bytes depend on the compiler and its machine.
    """

    struct: Any
    parts: Sequence[RecordPart]
    redefined: frozenset[str]
    native: Sequence[str]


def copybook_layout(lines: Sequence[str], compiler: str = "ibm") -> Copybook:
    """Turn a copybook into a layout.

    Args:
        lines: The copybook's text.
        compiler: "ibm", or "gnucobol" for that compiler's defaults on a little-endian machine.

    Raises:
        CopybookError: If an entry is faulty, has a clause that cannot be read, or passes a limit.
    """
    root = parse_items(lines)
    builder = _Builder(root, compiler)
    struct = builder.declare(root).subcon
    names = builder.names
    native = [name for item, name in names.items() if item.usage in ("COMP-1", "COMP-2", "COMP-5")]
    parts = builder.parts(root, 0)
    redefined = frozenset(name for item, name in names.items() if builder.shared.intersection(item.lineage()))
    return Copybook(struct, parts, redefined, native)


class _Builder:
    def __init__(self, root: Item, compiler: str) -> None:
        self._compiler = compiler
        self.names = _column_names(root)
        self.shared: set[Item] = set()
        self._types: dict[Item, Any] = {}
        self._sizes: dict[Item, int] = {}  # of one occurrence
        self._offsets: dict[
            Item, int
        ] = {}  # in the record, of the first occurrence, for the fields placed so far
        self._dimensions = {"record", "from_bad_block", *self.names.values()}
        self._columns = 0

    def declare(self, item: Item) -> Any:
        counts = [each.occurs for each in item.lineage() if each.occurs]
        self._columns += math.prod(counts) if item in self.names else 0
        if len(counts) > MAX_NESTING or self._columns > MAX_COLUMNS:
            limits = f"{MAX_COLUMNS:,} values, in tables nested {MAX_NESTING} deep"
            raise CopybookError(item.line, f"a record may have {limits}; check the OCCURS clauses")
        declared = self._group(item) if item.members else self._field(item)
        if self._length(item) > MAX_LAYOUT_BYTES:
            raise CopybookError(item.line, f"a record may have {MAX_LAYOUT_BYTES:,} bytes; check the counts")
        if item.occurs:
            dimension = _unused(f"{_lower(item.name) or 'filler'}_index", self._dimensions)
            declared = Field(declared[item.occurs], dims=[dimension])
        # A name that starts with an underscore makes no variable, and adds nothing to the names under it.
        return self.names.get(item, f"_{len(self._sizes)}") / declared

    def _field(self, item: Item) -> Any:
        try:
            declared = self._types[item] = field_type(item, self._compiler)
        except TapeError as error:
            raise CopybookError(item.line, str(error)) from None
        self._sizes[item] = declared.sizeof()
        return declared if item in self.names else construct.Padding(self._sizes[item])

    def _group(self, group: Item) -> Any:
        members, size = [], 0
        for readings in _alternatives(group):
            declared = [self.declare(item) for item in readings]
            length = max(map(self._length, readings))
            if len(readings) > 1:
                self.shared.update(readings)
                declared = [each.name / construct.Peek(each.subcon) for each in declared]
                declared.append(construct.Padding(length))
            members += declared
            size += length
        self._sizes[group] = size
        return construct.Struct(*members)

    def _length(self, item: Item) -> int:
        return self._sizes[item] * (item.occurs or 1)

    def parts(self, group: Item, offset: int) -> list[RecordPart]:
        """Divide a group into its fixed parts and its tables of varying length. Its first entry starts at `offset`."""
        parts: list[RecordPart] = []
        inner: list[RecordPart]
        for readings in _alternatives(group):
            length = max(map(self._length, readings))
            for item in readings:
                self._offsets[item] = offset
                inner = self.parts(item, offset) if item.members else [Fixed(offset, self._sizes[item])]
                varies = item.counter or not all(isinstance(part, Fixed) for part in inner)
                if varies and len(readings) > 1:
                    message = "OCCURS DEPENDING ON cannot share its bytes with another item; keep one of them"
                    raise CopybookError(item.line, message)
            if not varies:
                inner = [Fixed(offset, length)]
            elif item.occurs:
                inner = [Repeated(item.occurs, self._sizes[item], inner, self._counter(item))]
            for part in inner:
                if isinstance(part, Fixed) and parts and isinstance(last := parts[-1], Fixed):
                    parts[-1] = Fixed(last.offset, last.size + part.size)
                else:
                    parts.append(part)
            offset += length
        return parts

    def _counter(self, table: Item) -> Counted | None:
        if not table.counter:
            return None
        name, *groups = table.counter
        around = table.lineage()[1:]
        candidates = [
            item
            for item in self._offsets
            if item.name == name
            and table not in item.lineage()
            and {*groups} <= {each.name for each in item.lineage()}
            and all(each in around for each in item.lineage() if each.occurs)
        ]
        number = self._types.get(candidates[-1]) if candidates else None
        if not isinstance(number, Number) or number.places:
            message = (
                f"DEPENDING ON needs {name} to be a whole number earlier in the record; correct the name"
            )
            raise CopybookError(table.line, message)
        tables = [each for each in reversed(candidates[-1].lineage()) if each.occurs]
        return Counted(number, self._offsets[candidates[-1]], len(tables))


def _alternatives(group: Item) -> list[list[Item]]:
    """Group the members that describe the same bytes: an item and its REDEFINES, or all records of level 01."""
    result: list[list[Item]] = []
    for item in group.members:
        names = [each.name or "FILLER" for each in result[-1]] if result else []
        if item.redefines in names or (result and item.level == result[-1][0].level == 1):
            result[-1].append(item)
        elif item.redefines and (result or group.level):
            message = f"{item.redefines} is not the item just before, at this level; correct REDEFINES"
            raise CopybookError(item.line, message)
        else:  # a copybook may start by redefining an item of the program that copies it
            result.append([item])
    return result


def _column_names(root: Item) -> dict[Item, str]:
    """Each field's name. Where several have one name, that of a group which tells them apart goes before it."""
    fields = [item for item in root.walk() if item.name and not item.members]
    if not fields or len(fields) > MAX_FIELDS:
        line = fields[MAX_FIELDS].line if fields else root.members[0].line
        raise CopybookError(line, f"a record needs 1 to {MAX_FIELDS:,} named fields; the rest can be FILLER")
    uses = Counter(_lower(item.name) for item in fields)
    within = Counter((group, _lower(item.name)) for item in fields for group in item.lineage()[1:])
    names, taken = {}, {"from_bad_block"}
    for item in sorted(fields, key=lambda item: uses[_lower(item.name)] > 1):
        name = _lower(item.name)
        if uses[name] > 1:
            groups = [each for each in item.lineage()[1:] if each.name and within[each, name] < uses[name]]
            name = f"{_lower(groups[0].name)}_{name}" if groups else name
        names[item] = _unused(name, taken)
    return names


def _lower(name: str) -> str:
    return re.sub(r"[\W_]", "_", re.sub(r"[:()]", "", name.lower())).lstrip("_")


def _unused(name: str, taken: set[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    free = name if name not in taken else next(each for each in numbered if each not in taken)
    taken.add(free)
    return free
