"""A layout from a Fortran FORMAT, by the rules for input of the Fortran 77 standard (ANSI X3.9-1978, chapter 13)."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import construct

from tapeio.common.errors import TapeError
from tapeio.common.text import plural
from tapeio.layout.fields import Text
from tapeio.layout.limits import MAX_FIELDS, MAX_FORMAT_CHARACTERS, MAX_LAYOUT_BYTES, MAX_NESTING
from tapeio.layout.numbers import TextFloat, TextInteger, TextLogical

_STATEMENT = re.compile(r"\s*(\d+\s+)?FORMAT(?=\s*\()", re.IGNORECASE)
_ITEM = re.compile(
    r"""(?P<count>[-+]?\d{1,9})?
        (?: (?P<kind>E[SN]|[IFEDGAL]) (?P<width>\d{1,9})? (?:\.(?P<places>\d{1,3}) (?:E\d+(?![.\d]))?)?
          | (?P<tab>T[LR]?) (?P<columns>\d{1,9})
          | (?P<mark>B[NZ]|S[PS]?|[XPH/():$,]) )""",
    re.VERBOSE | re.ASCII,
)
# Each step of a repeated group counts, so that groups which hold no field cannot take for ever.
_MOST_STEPS = 20 * MAX_FIELDS


class _Descriptor(NamedTuple):
    """An edit descriptor, or a group of them. `column` is its place in the FORMAT, and tells it from any other."""

    kind: str
    column: int
    repeats: int = 1
    size: int = 0
    places: int = 0
    members: Sequence[_Descriptor] = ()


class _Placed(NamedTuple):
    descriptor: _Descriptor
    card: int
    start: int
    field: Any


class CardLayout(NamedTuple):
    """What a FORMAT says of a row.

    Attributes:
        struct: The row: its cards end to end, each cut to its width.
        widths: The columns of each card that the FORMAT reads or skips.
        needed: The last column that a field takes, on any card.
    """

    struct: Any
    widths: Sequence[int]
    needed: int


def fortran_layout(text: str, names: Sequence[str] = ()) -> CardLayout:
    """Turn a FORMAT into a layout.

    Args:
        text: Such as "(I4,2F6.2)". The word FORMAT may stand before it, and the outer parentheses may be left out.
        names: A name for each value; or one for each descriptor, whose repeats are then numbered.

    Raises:
        TapeError: If the FORMAT is faulty or passes a limit, or the names do not fit it.
    """
    if len(text) > MAX_FORMAT_CHARACTERS:
        raise TapeError(
            f"the FORMAT has over {MAX_FORMAT_CHARACTERS:,} characters; shorten it with repeat counts"
        )
    placed, widths = _place(_parse(text))
    if not placed:
        raise TapeError(f"the FORMAT {text!r} has no field; give one such as (I4,F6.2)")
    card_starts = [0, *accumulate(widths)]
    # Peek reads without moving on, so each field is placed from the row's start, and fields may overlap.
    members = [
        f"_{name}"
        / construct.Peek(construct.Struct(construct.Padding(card_starts[card] + start), name / field))
        for name, (_, card, start, field) in zip(_names(placed, names), placed, strict=True)
    ]
    needed = max(each.start + each.descriptor.size for each in placed)
    return CardLayout(construct.Struct(*members, construct.Padding(sum(widths))), widths, needed)


def _parse(text: str) -> list[_Descriptor]:
    text = unicodedata.normalize("NFKC", text).strip("\ufeff \t\r\n").strip("'\"‘’“”")  # noqa: RUF001
    start = match.end() if (match := _STATEMENT.match(text)) else 0
    # Blanks mean nothing, even inside a number. An ampersand continues a line.
    columns = [index for index in range(start, len(text)) if not text[index].isspace() and text[index] != "&"]
    packed = "".join(text[index].upper()[0] for index in columns)
    groups: list[tuple[int, list[_Descriptor]]] = [(1, [])]
    at = 0
    while at < len(packed):
        column = columns[at]
        try:
            if not (item := _ITEM.match(packed, at)) or item["mark"] == "H":
                raise TapeError(
                    "tapeio reads I, F, E, D, G, A, L, X, T, TL, TR, P, BN, BZ and /; skip text with nX"
                )
            at, descriptor = item.end(), _descriptor(item, column)
            if descriptor.kind == "(":
                groups.append((descriptor.repeats, []))
                if len(groups) > MAX_NESTING + 1:
                    raise TapeError(f"groups are nested over {MAX_NESTING} deep; write some of them out")
            elif descriptor.kind == ")":
                if len(groups) == 1:
                    raise TapeError("this parenthesis closes nothing; remove it")
                repeats, members = groups.pop()
                groups[-1][1].append(_Descriptor("(", column, repeats, members=members))
            elif descriptor.kind != ",":
                groups[-1][1].append(descriptor)
        except TapeError as error:
            raise _fault(column, f"{text[column : column + 12]!r}: {error}") from None
    if len(groups) > 1:
        raise _fault(len(text) - 1, "a parenthesis is left open; close it")
    return groups[0][1]


def _fault(column: int, message: str) -> TapeError:
    return TapeError(f"the FORMAT, at character {column + 1}: {message}")


def _descriptor(item: re.Match[str], column: int) -> _Descriptor:
    kind, count = item["kind"] or item["tab"] or item["mark"], int(item["count"] or 1)
    if kind == "P" and item["count"]:
        if abs(count) > 300:
            raise TapeError("the scale factor is beyond any float; give one from -300 to 300")
        return _Descriptor(kind, column, size=count)
    if count < 1 or kind == "P" or (item["count"] and not (item["kind"] or kind in "X/(")):
        raise TapeError("the number before it is wrong, or lacks its letter; check the commas")
    if kind == "X":
        return _Descriptor("TR", column, size=count)
    size = int(item["width"] or item["columns"] or 0)
    if not size and (item["kind"] or kind == "T"):
        raise TapeError(f"it needs a number above 0, as in {kind}8")
    if kind[0] in "FED" and item["places"] is None:
        raise TapeError(f"it needs the digits after the point, as in {kind}{size}.0")
    return _Descriptor(kind, column, count, size, int(item["places"] or 0))


def _in_order(descriptors: Sequence[_Descriptor]) -> Iterator[_Descriptor]:
    for descriptor in descriptors:
        for _ in range(descriptor.repeats):
            yield descriptor
            yield from _in_order(descriptor.members)


def _place(descriptors: Sequence[_Descriptor]) -> tuple[list[_Placed], list[int]]:
    """Follow the FORMAT as a READ would. The result is where each field lies, and the width of each card."""
    placed: list[_Placed] = []
    widths, at, power, blank_zero, before = [0], 0, 0, False, 0
    for step, each in enumerate(_in_order(descriptors)):
        if each.kind == "/":
            before, at = before + widths[-1], 0
            widths.append(0)
        elif each.kind == "P":
            power = each.size
        elif each.kind in ("BN", "BZ"):
            blank_zero = each.kind == "BZ"
        elif each.kind in ("T", "TL", "TR"):
            at = {"T": each.size - 1, "TL": max(0, at - each.size), "TR": at + each.size}[each.kind]
        elif each.size:
            placed.append(_Placed(each, len(widths) - 1, at, _field(each, power, blank_zero)))
            at += each.size
        widths[-1] = max(widths[-1], at)
        if step > _MOST_STEPS or max(len(placed), len(widths)) > MAX_FIELDS or before + at > MAX_LAYOUT_BYTES:
            raise _fault(
                each.column,
                f"a row may have {MAX_FIELDS:,} fields or cards, and {MAX_LAYOUT_BYTES:,} characters; "
                "check the widths and the repeat counts",
            )
    return placed, widths


def _field(descriptor: _Descriptor, power: int, blank_zero: bool) -> Any:
    try:
        if descriptor.kind == "A":
            return Text(descriptor.size)
        if descriptor.kind == "L":
            return TextLogical(descriptor.size)
        if descriptor.kind == "I":
            return TextInteger(descriptor.size, blank_zero=blank_zero)
        return TextFloat(descriptor.size, descriptor.places, power=power, blank_zero=blank_zero)
    except TapeError as error:
        raise _fault(descriptor.column, str(error)) from None


def _names(placed: Sequence[_Placed], given: Sequence[str]) -> list[str]:
    if not given:
        return [f"field_{number}" for number in range(1, len(placed) + 1)]
    if len(given) == len(placed):
        return list(given)
    uses: dict[int, list[int]] = {}
    for index, each in enumerate(placed):
        uses.setdefault(each.descriptor.column, []).append(index)
    if len(given) != len(uses):
        choice = f", or {len(uses):,} to have repeats numbered" if len(uses) < len(placed) else ""
        raise TapeError(
            f"--names has {plural(len(given), 'name')}, and the FORMAT reads {plural(len(placed), 'value')}; "
            f"give {len(placed):,}{choice}"
        )
    names = {
        index: f"{name}_{number}" if len(indices) > 1 else name
        for name, indices in zip(given, uses.values(), strict=True)
        for number, index in enumerate(indices, 1)
    }
    return [names[index] for index in range(len(placed))]
