"""From the rows of a codebook to the construct declarations of its header and its records."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import construct
from construct import this

from tapeio.codes.text_numbers import INT64_DIGITS
from tapeio.codes.words import from_signed
from tapeio.common.errors import TapeError
from tapeio.common.text import printable, suggestion
from tapeio.layout.codebook.field_types import FieldType, field_type
from tapeio.layout.codebook.rows import CodebookError, Row, rows_of
from tapeio.layout.codebook.values import stored_bytes, stored_values
from tapeio.layout.fields import Field, Part
from tapeio.layout.limits import MAX_COLUMNS, MAX_FIELDS, MAX_LAYOUT_BYTES

MAX_CODEBOOK_CHARACTERS = 1 << 20
MAX_KINDS = 100
_MOST_VARYING_ARRAYS = 50
_LONGEST_NAME = 100
# A scaled 16-bit integer becomes a float32, and a greater scale could overflow that.
_GREATEST_SCALE = 1e33


class Doubt(NamedTuple):
    """What may be a mistake, though the codebook can be used: the parts of a finding."""

    code: str
    message: str
    action: str


class Codebook(NamedTuple):
    """What a codebook says.

    Attributes:
        record: A `Struct`, or a `Select` of one for each kind of record; or None, if only the header is described.
        header: The `Struct` of each file's first record, if there is one.
        in_frames: It has words of 6-bit characters.
        rows: The row of each field, by name.
    """

    record: Any
    header: Any
    in_frames: bool
    doubts: Sequence[Doubt]
    rows: Mapping[str, int]


class _Position(NamedTuple):
    """A place in a record: so many bytes from its start, and the sizes of some arrays whose counts vary."""

    fixed: int = 0
    arrays: tuple[_Entry, ...] = ()


@dataclass(frozen=True, eq=False)
class _Entry:
    """A row, as a field of one kind of record.

    Attributes:
        count: A number, or the field that holds it.
        rank: Its key for sorting. That is its start, or after an array that varies, the rank of the field before.
    """

    row: Row
    name: str
    type: FieldType
    start: _Position
    count: int | _Entry
    bits: tuple[int, int] | None
    rank: int
    in_header: bool

    @property
    def size(self) -> int:
        """The bytes of one value."""
        return int(self.type.field.sizeof())

    @property
    def end(self) -> _Position:
        if isinstance(self.count, int):
            return self.start._replace(fixed=self.start.fixed + self.count * self.size)
        return self.start._replace(arrays=(*self.start.arrays, self))

    @property
    def width(self) -> int:
        return self.bits[0] - self.bits[1] + 1 if self.bits else self.type.bits

    @property
    def mask(self) -> int:
        """The bits of its word that a part takes."""
        return (1 << self.width) - 1 << self.bits[1] if self.bits else 0

    @property
    def key(self) -> str:
        """Its name in the `Struct`. An underscore hides a field with no name, and a word of which it is some bits."""
        return self.name if self.name and not self.bits else f"_row_{self.row.number}"

    def value(self, seen_from: _Entry) -> Any:
        """A construct expression for its stored value. A part's bits are taken as unsigned."""
        word = (this._ if self.in_header and not seen_from.in_header else this)[self.key]
        return (word >> self.bits[1]) & (1 << self.width) - 1 if self.bits else word

    def elements(self) -> Any:
        return self.count if isinstance(self.count, int) else self.count.value(self)

    def has_word_of(self, other: _Entry) -> bool:
        return (self.start, self.size, self.count) == (other.start, other.size, other.count)

    def __str__(self) -> str:
        return f"{self.name or 'the field'} (row {self.row.number})"


def codebook_layout(text: str) -> Codebook:
    """Turn a codebook into construct's declarations.

    Raises:
        CodebookError: For a mistake, or a limit that is passed.
    """
    if len(text) > MAX_CODEBOOK_CHARACTERS:
        raise TapeError(
            f"a codebook may have {MAX_CODEBOOK_CHARACTERS:,} characters; shorten the descriptions"
        )
    rows, unknown = rows_of(text)
    action = "passed over it; head it `notes` if that is meant"
    doubts = [
        Doubt("codebook-assumed", f"a codebook has no column {printable(each[:40])}", action)
        for each in unknown
    ]
    header_rows, rows_by_kind = _by_kind(rows)
    header = _entries(header_rows, [], doubts, in_header=True)
    kinds = {name: _entries(own, header, doubts) for name, own in rows_by_kind.items() if own}
    everything = [entry for entries in (header, *kinds.values()) for entry in entries]
    _check_columns(everything)
    if not any(entry.name for entry in everything):
        raise rows[-1].mistake("name", "no row describes a record, nor a named field of the header; add one")
    opening = construct.Struct(*_members(header, doubts), "_rest" / construct.GreedyBytes) if header else None
    record = _record(kinds, doubts) if kinds else None
    in_frames = any(entry.type.in_frames for entry in everything)
    numbers = {entry.name: entry.row.number for entry in everything}
    return Codebook(record, opening, in_frames, list(dict.fromkeys(doubts)), numbers)


def _name(row: Row, column: str) -> str:
    """A cell as a name that every output allows: `air temp.` gives `air_temp`."""
    name = re.sub(r"\W+", "_", row[column]).strip("_")
    if len(name) > _LONGEST_NAME:
        raise row.mistake(column, f"a name may have {_LONGEST_NAME} characters; shorten it")
    return name


def _by_kind(rows: list[Row]) -> tuple[list[Row], dict[str, list[Row]]]:
    """The header's rows; and those of each kind of record, with the rows that all kinds share."""
    folded = [_name(row, "record").casefold() for row in rows]
    names: dict[str, str] = {}
    for kind, row in zip(folded, rows, strict=True):
        if (
            kind not in ("", "header")
            and names.setdefault(kind, _name(row, "record"))
            and len(names) > MAX_KINDS
        ):
            raise row.mistake("record", f"a codebook may have {MAX_KINDS} kinds of record; split it")
    if len(rows) + folded.count("") * max(0, len(names) - 1) > MAX_FIELDS:
        raise rows[-1].mistake(
            "name", f"a codebook may have {MAX_FIELDS:,} fields; make arrays of some, with `count`"
        )
    if not rows:
        raise CodebookError("row 1: no row describes a record; add the fields below the headings")

    def of(*kinds: str) -> list[Row]:
        return [row for kind, row in zip(folded, rows, strict=True) if kind in kinds]

    return of("header"), {name: of("", kind) for kind, name in names.items()} or {"": of("")}


def _entries(
    rows: list[Row], header: list[_Entry], doubts: list[Doubt], in_header: bool = False
) -> list[_Entry]:
    """The fields of one kind of record, in the order in which they lie."""
    entries: list[_Entry] = []
    named: dict[str, _Entry] = {}
    in_reach = {entry.name.casefold(): entry for entry in header if entry.name}
    for row in rows:
        entry = _entry(row, entries[-1] if entries else None, in_reach, in_header)
        if entry.name:
            if (twin := named.setdefault(entry.name, entry)) is not entry:
                raise row.mistake("name", f"row {twin.row.number} has that name too; rename one of them")
            in_reach[entry.name.casefold()] = entry
        if entry.end.fixed > MAX_LAYOUT_BYTES or len(entry.end.arrays) > _MOST_VARYING_ARRAYS:
            raise row.mistake(
                "count" if row["count"] else "start" if row["start"] else "type",
                f"a record may have {MAX_LAYOUT_BYTES:,} bytes, and {_MOST_VARYING_ARRAYS} arrays of varying size",
            )
        if entries and _may_share_a_word(entries[-1], entry):
            message = f"{entry} has no start, and its bits would also fit in the word of {entries[-1]}"
            doubts.append(
                Doubt("codebook-assumed", message, "read the next word; give its start to settle it")
            )
        entries.append(entry)
    if rows and not in_header and not named:
        raise rows[-1].mistake("name", "its record has no named field; name one")
    _check_dims(entries)
    return sorted(entries, key=lambda entry: entry.rank)


def _check_dims(entries: list[_Entry]) -> None:
    counts: dict[str, int | _Entry] = {"record": 0}
    for entry in entries:
        if entry.row["dims"] and counts.setdefault(_name(entry.row, "dims"), entry.count) != entry.count:
            raise entry.row.mistake("dims", "an axis of another length has that name; rename one of them")


def _may_share_a_word(before: _Entry, entry: _Entry) -> bool:
    is_next = entry.row["type"] and not entry.row["start"] and entry.size == before.size
    return bool(is_next and entry.bits and before.bits and not entry.mask & before.mask)


_field_type = lru_cache(field_type)


def _entry(row: Row, before: _Entry | None, in_reach: dict[str, _Entry], in_header: bool) -> _Entry:
    name, bits = _name(row, "name"), row.bits() if row["bits"] else None
    if bits and before and not (row["type"] or row["start"] or row["count"]):
        entry = replace(before, row=row, name=name, bits=bits)  # more bits of the same word
    else:
        if not row["type"]:
            raise row.mistake("type", "it is empty; give one such as int16, ibm32, A8 or filler")
        try:
            kind = _field_type(row["type"])
        except TapeError as error:
            raise row.mistake("type", str(error)) from None
        first, last = row.span() if row["start"] else (None, None)
        start = _Position(first - 1) if first is not None else before.end if before else _Position()
        if start.fixed < 0:
            raise row.mistake(
                "start", "bytes are counted from 1; if the document counts from 0, add 1 to each start"
            )
        rank = before.rank if before and start.arrays else start.fixed
        name = "" if kind.holds == "nothing" else name
        entry = _Entry(row, name, kind, start, _count(row, kind, in_reach), bits, rank, in_header)
        if last is not None and entry.end != _Position(last):
            raise row.mistake(
                "start", "the type and count end at another byte; correct one, or give only the first"
            )
    if not entry.name and entry.type.holds != "nothing" and not row["equals"]:
        raise row.mistake("name", "it has no letter or digit; name the field, or make its type `filler`")
    if bits and entry.type.holds != "word":
        raise row.mistake("bits", "only a binary integer has bits; give a type such as uint16")
    if bits and bits[0] >= entry.type.bits:
        raise row.mistake(
            "bits", f"the word's bits are {entry.type.bits - 1}-0, and bit 0 is the lowest; correct them"
        )
    if (
        isinstance(entry.count, _Entry)
        and entry.count.in_header == in_header
        and entry.count.rank > entry.rank
    ):
        raise row.mistake("count", "that field lies later in the record; name one that lies before the array")
    return entry


def _count(row: Row, kind: FieldType, in_reach: dict[str, _Entry]) -> int | _Entry:
    if not row["count"]:
        return kind.repeats
    if kind.repeats > 1:
        raise row.mistake("count", "the type has a count too; keep one of them")
    if counter := in_reach.get(_name(row, "count").casefold()):
        if counter.count != 1 or counter.type.holds not in ("word", "digits") or counter.row["offset"]:
            raise row.mistake("count", f"{counter} is not one whole number as stored; name a field that is")
        return counter
    if row["count"][0].isalpha():
        near = suggestion(row["count"][:40], in_reach) if in_reach else "give a number"
        raise row.mistake("count", f"no earlier field, and none in the header, has that name; {near[:300]}")
    if (count := row.whole("count")) < 1:
        raise row.mistake("count", "give a number from 1, or the name of an earlier field")
    return count


def _check_columns(entries: list[_Entry]) -> None:
    total = 0
    for entry in entries:
        total += entry.count if entry.name and isinstance(entry.count, int) else 1
        if total > MAX_COLUMNS:
            raise entry.row.mistake(
                "count", f"a codebook may have {MAX_COLUMNS:,} values; describe a shorter record"
            )


def _record(kinds: dict[str, list[_Entry]], doubts: list[Doubt]) -> Any:
    """One `Struct`; or a choice among several, by their `equals` and failing that by their lengths."""
    marks = {
        name: frozenset(
            (each.start.fixed, each.bits, frozenset(_equals(each))) for each in entries if each.row["equals"]
        )
        for name, entries in kinds.items()
    }
    if len(kinds) == 1 and not any(name and mark for name, mark in marks.items()):
        return construct.Struct(*_members(next(iter(kinds.values())), doubts))
    cases = []
    seen: dict[tuple[Any, int], str] = {}
    lengths = {name: max(each.end.fixed for each in entries) for name, entries in kinds.items()}
    # The first case that fits wins, so the more particular come first. Of those that only their lengths tell apart,
    # the shorter come first, since a line of text may have lost its last blanks and so fits any longer kind.
    for name in sorted(kinds, key=lambda name: (-len(marks[name]), lengths[name])):
        entries, by_length = kinds[name], list(marks.values()).count(marks[name]) > 1
        length = None if any(each.end.arrays for each in entries) else lengths[name]
        if length and (twin := seen.setdefault((marks[name], length), name)) != name:
            raise next(each.row for each in entries if each.row["record"]).mistake(
                "record",
                f"nothing tells it from {twin}; give a field of each its `equals`, or check their lengths",
            )
        cases.append(name / construct.Struct(*_members(entries, doubts), *[construct.Terminated] * by_length))
    return construct.Select(*cases)


def _members(entries: list[_Entry], doubts: list[Doubt]) -> Iterator[Any]:
    """The members of a `Struct`. A field that the next one overlaps is read by `Peek`, which does not move on."""
    doubts += _overlaps(entries)
    at = end = _Position()
    for entry, following in zip(entries, [*entries[1:], None], strict=True):
        if entry.start != at:
            yield construct.Padding(_distance(at, entry.start))
        is_overlapped = following is not None and _overlap(entry, following)
        field, compared = _field(entry), entry.value(entry)
        values = _equals(entry) if entry.row["equals"] else []
        if values and isinstance(values[0], bytes):
            yield f"_bytes_{entry.row.number}" / construct.Peek(construct.Bytes(len(values[0])))
            compared = this[f"_bytes_{entry.row.number}"]
        if entry.type.holds != "nothing":
            yield entry.key / (construct.Peek(field) if is_overlapped else field)
        elif not is_overlapped:
            yield field
        if values:
            yield construct.Check(reduce(operator.or_, [compared == each for each in values]))
        at = entry.start if is_overlapped else entry.end
        end = end if end.arrays == entry.end.arrays and end.fixed > entry.end.fixed else entry.end
    if end != at:
        yield construct.Padding(_distance(at, end))


def _distance(start: _Position, end: _Position) -> Any:
    """The bytes between two places: a number, or a construct expression."""
    distance: Any = end.fixed - start.fixed
    for array in start.arrays:
        distance = distance if array in end.arrays else distance - array.elements() * array.size
    for array in end.arrays:
        distance = distance if array in start.arrays else distance + array.elements() * array.size
    return distance


def _overlap(entry: _Entry, later: _Entry) -> bool:
    """Do two fields share bytes in every record?"""
    return later.start == entry.start or (
        later.start.arrays == entry.start.arrays and later.start.fixed < entry.end.fixed
    )


def _overlaps(entries: list[_Entry]) -> Iterator[Doubt]:
    """Report fields that share bytes. The parts of a word may share it with one another, and with the whole word."""
    furthest: _Entry | None = None
    word: list[_Entry] = []
    for entry in entries:
        word = word if word and entry.has_word_of(word[0]) else []
        other = next((each for each in word if each.mask & entry.mask or not (each.bits or entry.bits)), None)
        if not word and furthest and _overlap(furthest, entry):
            other = furthest
            if entry.end.arrays != furthest.end.arrays or entry.end.arrays != entry.start.arrays:
                raise entry.row.mistake(
                    "start", f"it overlaps {other}, and one of them varies in size; move one"
                )
        if other:
            message = f"in the codebook, {entry} overlaps {other}, at byte {entry.start.fixed + 1:,}"
            yield Doubt("fields-overlap", message, "read both; check their starts, types and counts")
        word = [*word[-64:], entry]
        if not furthest or furthest.end.arrays != entry.end.arrays or furthest.end.fixed < entry.end.fixed:
            furthest = entry


def _field(entry: _Entry) -> Any:
    row, kind = entry.row, entry.type
    for column in ("scale", "offset") if kind.holds in ("text", "nothing") else ():
        if row[column]:
            raise row.mistake(
                column, f"the type {row['type']} holds no number; empty the cell, or change the type"
            )
    if kind.holds == "nothing":
        return construct.Padding(entry.elements())
    meaning: dict[str, Any] = {
        column: float(row.value(column)) for column in ("scale", "offset") if row[column]
    }
    if meaning.get("scale") == 0:
        raise row.mistake("scale", "it would make every value zero; a spreadsheet may have rounded it")
    for column, value in meaning.items():
        if value and not 1 / _GREATEST_SCALE <= abs(value) <= _GREATEST_SCALE:
            raise row.mistake(
                column, f"it may lie from {1 / _GREATEST_SCALE:g} to {_GREATEST_SCALE:g}; use other units"
            )
    if meaning.get("scale") == 1:
        del meaning["scale"]
    if row["fill"] and (fills := stored_values(row, "fill", kind, entry.width)):
        meaning["fill"] = fills
    if row["units"]:
        if " since " in row["units"] and (
            kind.holds == "text" or getattr(kind.field, "digits", 0) > INT64_DIGITS
        ):
            raise row.mistake(
                "units", f"a time needs a number of at most {INT64_DIGITS} digits; change the type"
            )
        meaning["units"] = row["units"]
    stored = kind.unsigned if entry.bits else kind.field
    if entry.count != 1:
        stored, meaning["dims"] = stored[entry.elements()], [_name(row, "dims")] if row["dims"] else []
    description = " ".join(row["description"].split())
    if entry.bits and entry.name:
        part = Part(*entry.bits, description, signed=kind.signed or False, **meaning)
        return Field(stored, parts={entry.name: part})
    return Field(stored, description, **meaning)


def _equals(entry: _Entry) -> list[Any]:
    """The values that a field may have, as `_Entry.value` gives them; or the bytes, where it is no one value."""
    row, kind = entry.row, entry.type
    if not isinstance(entry.count, int) or (entry.count > 1 and entry.bits):
        raise row.mistake("equals", "such an array cannot be compared; give its first value a row of its own")
    if as_bytes := stored_bytes(row, kind, entry.count):
        return as_bytes
    values = stored_values(row, "equals", kind, entry.width)
    if entry.bits and kind.signed:
        return list(from_signed(values, entry.width, kind.signed).tolist())
    return values
