"""From a copybook's items to a `Struct`, in which every table has its greatest length."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import construct

from tapeio.common.errors import TapeError
from tapeio.layout.cobol.dialect import Dialect
from tapeio.layout.cobol.pictures import alignment, field_type, shows_decimal_comma
from tapeio.layout.cobol.syntax import CopybookError, Item, has_decimal_comma, parse_items
from tapeio.layout.cobol.tables import Counted, Fixed, RecordPart, Repeated, coded_count
from tapeio.layout.fields import Characters, Field
from tapeio.layout.limits import MAX_COLUMNS, MAX_FIELDS, MAX_LAYOUT_BYTES, MAX_NESTING
from tapeio.layout.numbers import Number


class SharedTable(NamedTuple):
    name: str
    ends_record: bool


class Copybook(NamedTuple):
    """What a copybook says of a record.

    Attributes:
        struct: The record at its longest.
        parts: How a record with OCCURS DEPENDING ON is laid out. Any other record is one `Fixed` part.
        fields: The item of each column, by name.
        redefined: The fields that share their bytes with others, but for text that shares them only with text.
        readings: The items that describe the same bytes in different ways. Of several such sets, this is the longest.
        sizes: The lengths at which a record ends with one of its readings.
        shared_tables: The tables of varying length in such items. Their counts are not obeyed.
        coded_tables: The tables that depend on a text.
        has_descriptor: The first four bytes are declared as a record descriptor word would be.
        may_be_short: Some bytes are described in several ways, so a record need hold only the shortest.
    """

    struct: Any
    parts: Sequence[RecordPart]
    fields: Mapping[str, Item]
    redefined: frozenset[str]
    readings: Sequence[str]
    sizes: Sequence[int]
    shared_tables: Sequence[SharedTable]
    coded_tables: Sequence[Item]
    has_descriptor: bool
    may_be_short: bool

    @property
    def has_tables(self) -> bool:
        return not _is_fixed(self.parts)


def copybook_layout(
    lines: Sequence[str], dialect: Dialect | None = None, chosen: Collection[str] = ()
) -> Copybook:
    """Turn a copybook into a layout.

    Args:
        lines: The copybook's text.
        dialect: By default IBM's.
        chosen: Names of items, as `column_name` spells them. Other readings of their bytes give no columns.

    Raises:
        CopybookError: If an entry is faulty, has a clause that cannot be read, or passes a limit.
    """
    root = parse_items(lines)
    comma = has_decimal_comma(lines) or shows_decimal_comma(item.picture for item in root.walk())
    return _Builder(root, dialect or Dialect(), comma, chosen).copybook()


class _Builder:
    def __init__(self, root: Item, dialect: Dialect, decimal_comma: bool, chosen: Collection[str]) -> None:
        self._root, self._dialect, self._decimal_comma = root, dialect, decimal_comma
        self._hidden = _other_readings(root, chosen)
        self._names = {item: name for item, name in _column_names(root).items() if item not in self._hidden}
        self._shared: list[list[Item]] = []
        self._shared_tables: list[SharedTable] = []
        self._coded_tables: list[Item] = []
        self._types: dict[Item, Any] = {}
        self._sizes: dict[Item, int] = {}  # of one occurrence
        self._offsets: dict[Item, int] = {}  # of the first occurrence, for the items placed so far
        self._dimensions = {"record", "from_bad_block", *self._names.values()}
        self._columns = 0

    def copybook(self) -> Copybook:
        alike: dict[object, Any] = {}  # a wide record has few different clauses
        for item in self._root.walk():
            if not item.members:
                clauses = (
                    item.parent,
                    item.picture,
                    item.usage,
                    item.sign_leads,
                    item.sign_separate,
                    item.blank_when_zero,
                )
                try:
                    known = alike.get(clauses) or field_type(item, self._dialect, self._decimal_comma)
                    self._types[item] = alike[clauses] = known
                except TapeError as error:
                    raise CopybookError(item.line, str(error)) from None
        struct = self._declare(self._root, 0).subcon
        parts = self._parts(self._root, 0)
        redefined: set[str] = set()
        for readings in self._shared:
            fields = [each for item in readings for each in item.walk() if each in self._names]
            if not all(isinstance(self._types[each], Characters) for each in fields):
                redefined.update(map(self._names.__getitem__, fields))
        longest = max(self._shared, key=lambda readings: max(map(self._length, readings)), default=[])
        columns = {name: item for item, name in self._names.items()}
        return Copybook(
            struct,
            parts,
            columns,
            frozenset(redefined),
            [column_name(item.name) for item in longest if item.name],
            sorted(self._ends(self._root)),
            self._shared_tables,
            self._coded_tables,
            self._has_descriptor(),
            bool(self._shared or self._hidden),
        )

    def _ends(self, item: Item) -> set[int]:
        if item.occurs or not item.members:
            return {self._offsets[item] + self._length(item)}
        last = [each for each in _alternatives(item)[-1] if each not in self._hidden]
        return {end for each in last for end in self._ends(each)}

    def _has_descriptor(self) -> bool:
        """A descriptor word is a length in two bytes, then two bytes of zeros."""
        first, *others = (item for item in self._root.walk() if not item.members)
        if self._sizes[first] == 4:
            return first.usage not in ("", "DISPLAY") or not first.name or "RDW" in first.name
        return (
            self._sizes[first] == 2
            and first.usage != "COMP-3"
            and bool(others)
            and self._sizes[others[0]] <= 2
        )

    def _declare(self, item: Item, offset: int) -> Any:
        counts = [each.occurs for each in item.lineage() if each.occurs]
        self._columns += math.prod(counts) if item in self._names else 0
        if len(counts) > MAX_NESTING or self._columns > MAX_COLUMNS:
            limits = f"{MAX_COLUMNS:,} values, in tables nested {MAX_NESTING} deep"
            raise CopybookError(item.line, f"a record may have {limits}; check the OCCURS clauses")
        declared = self._group(item, offset) if item.members else self._field(item)
        if self._length(item) > MAX_LAYOUT_BYTES:
            raise CopybookError(item.line, f"a record may have {MAX_LAYOUT_BYTES:,} bytes; check the counts")
        if item.occurs:
            dimension = _unused(f"{column_name(item.name) or 'filler'}_index", self._dimensions)
            declared = Field(declared[item.occurs], dims=[dimension])
        # A name that starts with an underscore makes no variable, and adds nothing to the names under it.
        return self._names.get(item, f"_{len(self._sizes)}") / declared

    def _field(self, item: Item) -> Any:
        self._sizes[item] = self._types[item].sizeof()
        return self._types[item] if item in self._names else construct.Padding(self._sizes[item])

    def _group(self, group: Item, offset: int) -> Any:
        members, size = [], 0
        for readings in _alternatives(group):
            # SYNC's slack bytes follow the field before, so they lie outside a group that starts with the aligned one.
            first = next(each for each in readings[0].walk() if not each.members)
            if slack := -(offset + size) % self._alignment(first):
                members.append(self._slack(group, group.members.index(readings[0]), slack))
                size += slack
            declared = [self._declare(item, offset + size) for item in readings]
            length = max(map(self._length, readings))
            if len(shown := [item for item in readings if item not in self._hidden]) > 1:
                self._shared.append(shown)
            if len(readings) > 1:
                declared = [each.name / construct.Peek(each.subcon) for each in declared]
                declared.append(construct.Padding(length))
            members += declared
            size += length
        if group.occurs and (slack := -size % max(self._alignment(each) for each in group.walk())):
            members.append(self._slack(group, len(group.members), slack))
            size += slack
        self._sizes[group] = size
        return construct.Struct(*members)

    def _alignment(self, item: Item) -> int:
        return (
            1
            if item.members or not item.synchronized
            else alignment(item, self._types[item].sizeof(), self._dialect)
        )

    def _slack(self, group: Item, index: int, size: int) -> Any:
        filler = Item(group.members[0].level, group.line, parent=group)
        group.members.insert(index, filler)
        self._sizes[filler] = size
        return construct.Padding(size)

    def _length(self, item: Item) -> int:
        return self._sizes[item] * (item.occurs or 1)

    def _parts(self, group: Item, offset: int, is_shared: bool = False) -> list[RecordPart]:
        """Divide a group into its fixed parts and its tables of varying length. Its first entry starts at `offset`."""
        parts: list[RecordPart] = []
        for readings in _alternatives(group):
            length = max(map(self._length, readings))
            shown = [item for item in readings if item not in self._hidden]
            inner = [
                part for item in shown for part in self._item_parts(item, offset, is_shared or len(shown) > 1)
            ]
            if _is_fixed(inner):
                inner = [Fixed(offset, length)]
            elif length > self._length(shown[0]) and offset + length < self._sizes[self._root]:
                inner.append(Fixed(offset + self._length(shown[0]), length - self._length(shown[0])))
            for part in inner:
                if isinstance(part, Fixed) and parts and isinstance(last := parts[-1], Fixed):
                    parts[-1] = Fixed(last.offset, last.size + part.size)
                else:
                    parts.append(part)
            offset += length
        return parts

    def _item_parts(self, item: Item, offset: int, is_shared: bool) -> list[RecordPart]:
        self._offsets[item], size = offset, self._sizes[item]
        inner: list[RecordPart] = (
            self._parts(item, offset, is_shared) if item.members else [Fixed(offset, size)]
        )
        counter = self._counter(item)
        if is_shared:
            self._shared_tables += [SharedTable(item.name, _ends_record(item))] if counter else []
            return inner
        if self._is_varchar(item):
            inner = [
                Fixed(offset, 2),
                Repeated(size - 2, 1, [Fixed(offset + 2, 1)], self._counted(item.members[0])),
            ]
        if item.occurs and (counter or not _is_fixed(inner)):
            return [Repeated(item.occurs, size, inner, counter, item.least if counter else 0)]
        return inner

    def _is_varchar(self, group: Item) -> bool:
        """Db2 declares a VARCHAR as two fields of level 49: the length in two bytes, and the text at its longest."""
        if [(each.level, each.occurs, each.redefines) for each in group.members] != [(49, None, "")] * 2:
            return False
        length, text = group.members
        is_length = length.usage in ("BINARY", "COMP-5") and self._sizes[length] == 2
        return is_length and isinstance(self._types[text], Characters)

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
        if isinstance(number, Characters):
            self._coded_tables.append(table)
            coded = coded_count(number.sizeof(), dict(self._dialect.counts))
            return self._counted(candidates[-1])._replace(number=coded)
        if not isinstance(number, Number) or number.places:
            message = (
                f"DEPENDING ON needs {name} to be a whole number earlier in the record; correct the name"
            )
            raise CopybookError(table.line, message)
        return self._counted(candidates[-1])

    def _counted(self, field: Item) -> Counted:
        return Counted(
            self._types[field], self._offsets[field], sum(bool(each.occurs) for each in field.lineage())
        )


def _is_fixed(parts: Sequence[RecordPart]) -> bool:
    return all(isinstance(part, Fixed) for part in parts)


def _ends_record(table: Item) -> bool:
    """Is the table the last thing in its reading of the record, and in no other table?"""
    groups = table.lineage()[1:]
    is_last = all(
        item in _alternatives(group)[-1] for item, group in zip(table.lineage(), groups, strict=False)
    )
    return is_last and not any(each.occurs for each in groups)


def _other_readings(root: Item, chosen: Collection[str]) -> set[Item]:
    """The items that describe the same bytes as the chosen ones, with all that lies under them."""
    items = list(root.walk()) if chosen else []
    if unknown := {*chosen} - {column_name(item.name) for item in items}:
        raise TapeError(
            f"the copybook has no item {min(unknown)!r}; name a record, or an item with REDEFINES"
        )
    kept = {each for item in items if column_name(item.name) in chosen for each in item.lineage()}
    sets = [readings for group in items for readings in _alternatives(group) if kept.intersection(readings)]
    return {each for readings in sets for item in readings if item not in kept for each in item.walk()}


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
    uses = Counter(column_name(item.name) for item in fields)
    within = Counter((group, column_name(item.name)) for item in fields for group in item.lineage()[1:])
    names, taken = {}, {"from_bad_block"}
    for item in sorted(fields, key=lambda item: uses[column_name(item.name)] > 1):
        name = column_name(item.name)
        if uses[name] > 1:
            groups = [each for each in item.lineage()[1:] if each.name and within[each, name] < uses[name]]
            name = f"{column_name(groups[0].name)}_{name}" if groups else name
        names[item] = _unused(name, taken)
    return names


def column_name(name: str) -> str:
    """A COBOL name as a column has it: ORDER-NO is order_no."""
    return re.sub(r"[\W_]", "_", re.sub(r"[:()]", "", name.lower())).lstrip("_")


def _unused(name: str, taken: set[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    free = name if name not in taken else next(each for each in numbered if each not in taken)
    taken.add(free)
    return free
