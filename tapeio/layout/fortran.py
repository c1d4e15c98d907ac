"""A layout from a Fortran FORMAT, by the rules for input of the Fortran 77 standard (ANSI X3.9-1978, chapter 13)."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import construct

from tapeio.common.errors import TapeError
from tapeio.common.text import plural
from tapeio.layout.fields import Text
from tapeio.layout.limits import MAX_FIELDS, MAX_FORMAT_CHARACTERS, MAX_LAYOUT_BYTES, MAX_NESTING
from tapeio.layout.numbers import TextFloat, TextInteger, TextLogical

_STATEMENT = re.compile(r"\s*(?P<label>\d+\s+)?FORMAT(?=\s*\()", re.IGNORECASE)
# On a card of Fortran, a mark in column 6 continues the statement, and columns 73 to 80 may number the card.
_CONTINUATION = re.compile(r"^( {5}[^\s&]|\t[1-9])", re.MULTILINE)
_CARD_NUMBER = re.compile(r"(?<=^.{72})[\w ]{,7}\d *$", re.MULTILINE)
_COMMENT = re.compile(r"(?<=\n)[Cc*].*|!.*")
_ITEM = re.compile(
    r"""(?P<count>[-+]?\d{1,9})?
        (?: (?P<kind>E[SN]|D(?![CP])|[IFEGAL]) (?P<width>\d{1,9})? (?:\.(?P<places>\d{1,3}) (?:E\d+(?![.\d]))?)?
          | (?P<tab>T[LR]?) (?P<columns>\d{1,9})
          | (?P<mark>B[NZ]|D[CP]|S[PS]?|[XPH/():$,]) )""",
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
    is_counted: bool = False


class Placed(NamedTuple):
    """A field on its card.

    Attributes:
        anchor: The column, from 0, of the last T before it. A comma moves only the fields up to the next T.
        blanks: BN or BZ, if the FORMAT has said which.
        decimal: DC (decimal comma) or DP (decimal point), likewise.
    """

    descriptor: _Descriptor
    card: int
    start: int
    field: Any
    anchor: int
    blanks: str
    decimal: str

    @property
    def stop(self) -> int:
        return self.start + self.descriptor.size

    @property
    def is_real(self) -> bool:
        return self.descriptor.kind not in ("A", "I", "L")


class CardLayout(NamedTuple):
    """What a FORMAT says of a row.

    Attributes:
        struct: The row: its cards end to end, each cut to its width.
        widths: The columns of each card that the FORMAT reads or skips.
        needed: The last column that a field takes, on any card.
        fields: Where each field lies, by name.
        may_revert: The FORMAT ends in a group with no count, which a longer list of values repeats on further cards.
    """

    struct: Any
    widths: Sequence[int]
    needed: int
    fields: Mapping[str, Placed]
    may_revert: bool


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
    descriptors = _parse(text)
    placed, widths = _place(descriptors)
    if not placed:
        raise TapeError(f"the FORMAT {text!r} has no field; give one such as (I4,F6.2)")
    card_starts, fields = [0, *accumulate(widths)], dict(zip(_names(placed, names), placed, strict=True))
    if len(fields) < len(placed):
        raise TapeError(
            f"--names has {Counter(names).most_common(1)[0][0]!r} twice; give each field its own name"
        )
    # Peek reads without moving on, so each field is placed from the row's start, and fields may overlap.
    members = [
        f"_{name}"
        / construct.Peek(construct.Struct(construct.Padding(card_starts[card] + start), name / field))
        for name, (_, card, start, field, *_) in fields.items()
    ]
    struct = construct.Struct(*members, construct.Padding(sum(widths)))
    return CardLayout(struct, widths, max(each.stop for each in placed), fields, _may_revert(descriptors))


def _may_revert(descriptors: Sequence[_Descriptor]) -> bool:
    """Parentheses with no count, after other fields, have no other use than to mark where a READ goes back to."""
    if len(descriptors) == 1 and descriptors[0].repeats == 1:
        descriptors = descriptors[0].members
    groups = [index for index, each in enumerate(descriptors) if each.kind == "("]
    return bool(groups and groups[-1]) and not descriptors[groups[-1]].is_counted


def _without_margins(text: str) -> str:
    """A pasted statement with blanks for its comments, continuation marks and card numbers."""

    def blanks(match: re.Match[str]) -> str:
        return " " * len(match[0])

    statement = _STATEMENT.match(text)
    is_on_cards = statement and (statement["label"] or statement.end() >= len("      FORMAT"))
    first, end, rest = _COMMENT.sub(
        blanks, _CARD_NUMBER.sub(blanks, text) if is_on_cards else text
    ).partition("\n")
    if re.search(r"& *$", first):  # free form
        return first + end + rest
    if not is_on_cards and (mark := re.search(r"^ {5}[1-9]", rest, re.MULTILINE)):
        raise _fault(
            len(first) + mark.end(),
            "a digit in column 6 may be a count or may mark a continuation; give the FORMAT on one line",
        )
    marks = _CONTINUATION if is_on_cards else re.compile(r"^ {5}[*+$.#]", re.MULTILINE)
    return first + end + marks.sub(blanks, rest)


def _parse(text: str) -> list[_Descriptor]:
    text = unicodedata.normalize("NFKC", text).strip("\ufeff\r\n").replace("\r\n", "\n")
    text = _without_margins(re.sub(r"^\s*['\"‘’“”]+|['\"‘’“”]+\s*$", "", text))  # noqa: RUF001
    start = match.end() if (match := _STATEMENT.match(text)) else 0
    # Blanks mean nothing, even inside a number. An ampersand continues a line.
    columns = [index for index in range(start, len(text)) if not text[index].isspace() and text[index] != "&"]
    packed = "".join(text[index].upper()[0] for index in columns)
    groups: list[tuple[int, list[_Descriptor]]] = [(0, [])]
    at = 0
    while at < len(packed):
        column = columns[at]
        try:
            if not (item := _ITEM.match(packed, at)) or item["mark"] == "H":
                raise TapeError(
                    "tapeio reads I, F, E, D, G, A, L, X, T, TL, TR, P, BN, BZ, DC, DP, : and /; skip text with nX"
                )
            at, descriptor = item.end(), _descriptor(item, column)
            if descriptor.kind == "(":
                groups.append((descriptor.repeats if item["count"] else 0, []))
                if len(groups) > MAX_NESTING + 1:
                    raise TapeError(f"groups are nested over {MAX_NESTING} deep; write some of them out")
            elif descriptor.kind == ")":
                if len(groups) == 1:
                    raise TapeError("this parenthesis closes nothing; remove it")
                repeats, members = groups.pop()
                groups[-1][1].append(
                    _Descriptor("(", column, repeats or 1, members=members, is_counted=bool(repeats))
                )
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
    if item["kind"] and kind[0] in "FED" and item["places"] is None:
        raise TapeError(f"it needs the digits after the point, as in {kind}{size}.0")
    return _Descriptor(kind, column, count, size, int(item["places"] or 0))


def _in_order(descriptors: Sequence[_Descriptor]) -> Iterator[_Descriptor]:
    for descriptor in descriptors:
        for _ in range(descriptor.repeats):
            yield descriptor
            yield from _in_order(descriptor.members)


def _place(descriptors: Sequence[_Descriptor]) -> tuple[list[Placed], list[int]]:
    """Follow the FORMAT as a READ would. The result is where each field lies, and the width of each card."""
    placed: list[Placed] = []
    widths, at, anchor, power, blanks, decimal, before = [0], 0, 0, 0, "", "", 0
    # A READ that has all its values stops at the next colon. This has the cards, and the last one's width, there.
    at_colon: tuple[int, int] | None = None
    for step, each in enumerate(_in_order(descriptors)):
        if each.kind == ":":
            at_colon = at_colon or (len(widths), widths[-1])
        elif each.kind == "/":
            before, at, anchor = before + widths[-1], 0, 0
            widths.append(0)
        elif each.kind == "P":
            power = each.size
        elif each.kind in ("BN", "BZ"):
            blanks = each.kind
        elif each.kind in ("DC", "DP"):
            decimal = each.kind
        elif each.kind in ("T", "TL", "TR"):
            at = {"T": each.size - 1, "TL": max(0, at - each.size), "TR": at + each.size}[each.kind]
            anchor = at if each.kind == "T" else anchor
        elif each.size:
            field = _field(each, power, blanks == "BZ")
            placed.append(Placed(each, len(widths) - 1, at, field, anchor, blanks, decimal))
            at, at_colon = at + each.size, None
        widths[-1] = max(widths[-1], at)
        if step > _MOST_STEPS or max(len(placed), len(widths)) > MAX_FIELDS or before + at > MAX_LAYOUT_BYTES:
            raise _fault(
                each.column,
                f"a row may have {MAX_FIELDS:,} fields or cards, and {MAX_LAYOUT_BYTES:,} characters; "
                "check the widths and the repeat counts",
            )
    return placed, [*widths[: at_colon[0] - 1], at_colon[1]] if at_colon else widths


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


def _names(placed: Sequence[Placed], given: Sequence[str]) -> list[str]:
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
