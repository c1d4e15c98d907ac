"""Reading cards, or lines of text, by a Fortran FORMAT."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tapeio.codes.characters import byte_characters, encode_text
from tapeio.codes.text_numbers import FortranNumber
from tapeio.common.arrays import Array, Mask
from tapeio.common.findings import Findings, Place
from tapeio.decoding.format import Format, Option
from tapeio.decoding.user_layout.framing import Signature, WrongSize, find_records
from tapeio.decoding.user_layout.inputs import DataSetInput, Found, Rows
from tapeio.decoding.user_layout.reading import LayoutReader
from tapeio.decoding.user_layout.text_framing import (
    TABS,
    Assumption,
    TextFramer,
    expand_tabs,
    row_dimension,
    rows_with,
    without_length_words,
)
from tapeio.image.stream import Stream
from tapeio.layout import Layout
from tapeio.layout.fields import one_byte_each
from tapeio.layout.fortran import CardLayout, Placed, fortran_layout
from tapeio.records.evidence import likely_line_length

_SAMPLE_CARDS = 1000
_BLANKS = (
    "a number with blanks among or after its digits",
    "skipped them, where Fortran 66 read zeros; start the FORMAT with BN to confirm that, or with BZ for zeros",
)
_CHOICE_OF_COMMAS = "start the FORMAT with DP if commas end fields, or with DC if they are decimal commas"
_ENDING_COMMAS = (
    "a comma in a number's columns",
    f"let it end its field, as Fortran does; {_CHOICE_OF_COMMAS}",
)
_OTHER_COMMAS = ("a comma inside a number", f"left the value missing; {_CHOICE_OF_COMMAS}")
_NUMBER_WITH_COMMAS = re.compile(r" *[-+]?(\d*,\d+([ED]?[-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?)")
# CR, LF, and EBCDIC's NL and LF
_LINE_ENDS = (b"\r", b"\n", b"\x15", b"\x25", b"\x85")


def fortran_format(text: str, names: str | Iterable[str] | None = None) -> Format:
    """The format of cards that a Fortran FORMAT reads. `names` is as for `--names`."""
    listed = (
        re.split("[,;\n]" if re.search("[,;]", names) else r"\s", names) if isinstance(names, str) else names
    )
    given = ["_".join(name.split()) for name in listed or () if name.strip()]
    cards = fortran_layout(text, given)
    layout = Layout(cards.struct)
    framer = CardFramer(Signature(layout.size), is_text=True, cards=cards)
    reader = LayoutReader(
        "cards", layout, framer, dimension=row_dimension(layout), attrs={"fortran_format": text}
    )
    reader.try_out()
    return reader.format(
        options=[Option("fortran_format", "The FORMAT."), Option("names", "Its fields' names.")]
    )


@dataclass(frozen=True)
class CardFramer(TextFramer):
    """For a Fortran FORMAT, where a `/` makes one row of several cards."""

    cards: CardLayout = field(kw_only=True)

    @cached_property
    def _fields(self) -> list[list[Placed]]:
        """The fields of each card of a row."""
        fields: list[list[Placed]] = [[] for _ in self.cards.widths]
        for each in self.cards.fields.values():
            fields[each.card].append(each)
        return fields

    @property
    def record_size(self) -> int:
        return 0

    def find(self, source: DataSetInput, findings: Findings) -> Found:
        if lines := source.lines(max(self.cards.widths)):
            found = self._with_cut_end(lines, findings)
        elif (source := without_length_words(source, 0, findings)).is_deblocked:
            if 0 < source.fixed_length < self.cards.needed:
                raise WrongSize(
                    f"the FORMAT reads {self.cards.needed:,} columns, but {source.authority} says that a record has "
                    f"{source.fixed_length:,}",
                    "correct it, with a / before each further card, or overrule the record length with --lrecl",
                )
            found = Found(source, source.stream)
        else:
            found = Found(source, self._cards_in_blocks(source, findings))
        if self.cards.may_revert:
            findings.warning(
                "format-assumed",
                "the FORMAT ends in a group with no count, which a READ of more values repeats on further cards",
                "used it once for each row; give it a count: (I5,1(6I5)) for that, (I5,2(6I5,:,/)) for two cards",
            )
        return self._in_whole_rows(found.wanted(len(self.cards.widths)), findings)

    def count(self, found: Found) -> int:
        return -(-len(found.records) // len(self.cards.widths))

    def place(self, found: Found, row: int) -> Place:
        return found.place(row * len(self.cards.widths))

    def _gather(
        self, found: Found, wanted: slice, code: str | None
    ) -> list[tuple[Rows, dict[Assumption, Mask]]]:
        """For the first card of the rows, the second and so on: the text, and what reading it assumed."""
        (first, stop, _), per_row = wanted.indices(self.count(found)), len(self.cards.widths)
        result = []
        for card, (width, fields) in enumerate(zip(self.cards.widths, self._fields, strict=True)):
            rows, _ = found.gather(slice(first * per_row + card, stop * per_row, per_row), width, code)
            assumed = {}
            if code and fields:
                rows = rows._replace(data=rows.data.copy())
                assumed = {TABS: expand_tabs(rows.data, code)} if found.lines else {}
                assumed |= _obey_commas(rows.data, fields, code)
            result.append((rows, assumed))
        return result

    def assumptions(self, found: Found, wanted: slice, layout: Layout) -> Mapping[Assumption, Mask]:
        result: dict[Assumption, Mask] = {}
        for (rows, assumed), fields in zip(
            self._gather(found, wanted, layout.code), self._fields, strict=True
        ):
            for key, mask in {**assumed, _BLANKS: _differ_by_blanks(rows.data, fields, layout.code)}.items():
                result.setdefault(key, np.zeros(wanted.stop - wanted.start, bool))[: len(mask)] |= mask
        return result

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        count, per_row = len(range(*wanted.indices(self.count(found)))), len(self.cards.widths)
        cards = [rows for rows, _ in self._gather(found, wanted, code)]
        if per_row == 1:
            return cards[0]
        data = np.full((count, self.size), encode_text(" ", code)[0] if code else 0, cards[0].data.dtype)
        doubtful = np.arange(count) >= len(cards[-1].data)
        for card, end, width in zip(cards, np.cumsum(self.cards.widths), self.cards.widths, strict=True):
            data[: len(card.data), end - width : end] = card.data
            doubtful[: len(card.data)] |= card.doubtful
        return Rows(data, doubtful)

    def _with_cut_end(self, found: Found, findings: Findings) -> Found:
        """Flag a last line that has no line end, and lacks columns of a number that all the lines before it have."""
        stream, per_row, count = found.source.stream, len(self.cards.widths), len(found.records)
        ending = stream.read(max(0, stream.size - 8)).tobytes().rstrip(b"\0\x1a")
        is_wanted = found.source.wanted.skip + len(found.wanted(per_row).records) == count
        if not is_wanted or count <= per_row or ending.endswith(_LINE_ENDS):
            return found
        card = (count - 1) % per_row
        wanted = slice(max(card, count - 1 - per_row * _SAMPLE_CARDS), count, per_row)
        *others, last = found.gather(wanted, self.cards.widths[card], None)[1].tolist()
        if not any(last < each.stop <= min(others) for each in _numbers(self._fields[card])):
            return found
        message = (
            f"the file ends at column {last:,} of its last line, before the numbers do, and with no line end"
        )
        findings.error(
            "partial-record", message, "flagged that row; end the line if it is whole", found.place(count - 1)
        )
        return replace(found, first_doubtful=count - 1)

    def _cards_in_blocks(self, source: DataSetInput, findings: Findings) -> Stream:
        """Cut unlabelled blocks into cards.

        A card's length is the first of these that divides the blocks and holds every field: that of a usual card or
        print line, 80, the FORMAT's own width. If none does, each block is one card.
        """
        stream, width = source.stream, max(self.cards.widths)
        lengths = stream.length_counts()
        usual = max(lengths, key=lambda length: lengths[length] * length, default=0)
        candidates = (likely_line_length(stream), 80, width)
        size = next(
            (each for each in candidates if each and each >= self.cards.needed and usual % each == 0), 0
        )
        if not stream.loose and (not size or usual < 2 * width):
            size = 0
        elif not size:
            size = width
        if (size or usual) > max(width, 80) or width < size < usual:
            reading = f"cards of {size:,} columns" if size else "each block as one card"
            message = "no label gives the record length"
            findings.warning(
                "framing-assumed", message, f"read {reading}; confirm it with --lrecl", source.place()
            )
        if not size:
            return stream
        return find_records(stream, 0, Signature(size), "blocked", findings)

    def _in_whole_rows(self, found: Found, findings: Findings) -> Found:
        """Report the cards that do not make a row, and the text that no field reads."""
        per_row = len(self.cards.widths)
        lengths = found.records.part(0, min(_SAMPLE_CARDS, len(found.records))).lengths
        for card, width in enumerate(self.cards.widths[:_SAMPLE_CARDS]):
            most = min(int(lengths[card::per_row].max(initial=0)), width + _SAMPLE_CARDS)
            rest = found.gather(slice(card, _SAMPLE_CARDS, per_row), most, None)[0].data[:, width:]
            if width and len(np.setdiff1d(rest, [0])) > 1:
                message = f"the FORMAT ends at column {width:,}, and the cards hold text after it"
                action = "passed over it; end the FORMAT with nX if that is meant"
                findings.warning("bytes-not-decoded", message, action, found.place(card))
                break
        if not (left_over := len(found.records) % per_row):
            return found
        message = f"a row has {per_row:,} cards, but the last has {left_over:,}"
        action = "flagged it, and all rows after the first bad block, where cards may have been lost"
        findings.error("partial-record", message, action, found.place(len(found.records) - 1))
        return (
            replace(found, first_doubtful=int(found.records.bad.argmax()))
            if found.records.bad_count
            else found
        )


def _numbers(fields: Sequence[Placed]) -> list[Placed]:
    return [each for each in fields if each.descriptor.kind != "A"]


def _columns(fields: Iterable[Placed], width: int, skip: int = 0) -> Mask:
    """Which columns these fields take, but for the first `skip` of each."""
    taken = np.zeros(width, bool)
    for each in fields:
        taken[each.start + skip : each.stop] = True
    return taken


def _obey_commas(data: Array, fields: Sequence[Placed], code: str) -> dict[Assumption, Mask]:
    """Rewrite, in place, the cards that have a comma in a number's columns, so that the values can be read in bulk.

    Unless the FORMAT says DP, commas end fields only where they cannot be part of a number, and no text is left over.
    """
    comma, point, blank = encode_text(",. ", code)
    if not (commas := data == comma).any():
        return {}
    with_decimal_comma = [each for each in fields if each.is_real and each.decimal == "DC"]
    data[commas & _columns(with_decimal_comma, data.shape[1])] = point
    numbers = [each for each in _numbers(fields) if each.decimal != "DC"]
    is_told = all(each.decimal for each in numbers)
    met, ended = rows_with(commas & _columns(numbers, data.shape[1])), np.zeros(len(data), bool)
    plain = dict(enumerate(byte_characters(code) or map(chr, range(0x80))))
    for row in np.flatnonzero(met):
        card = data[row].tolist()
        in_columns, used = _ended_by_commas(card, fields, comma, blank)
        texts = (
            "".join([plain.get(each, "?") for each in card[number.start : number.stop]]) for number in numbers
        )
        if is_told or (
            {*card[used:]} <= {blank}
            and not all(_NUMBER_WITH_COMMAS.fullmatch(text) for text in texts if "," in text)
        ):
            data[row], ended[row] = in_columns, True
    return {} if is_told else {_ENDING_COMMAS: ended, _OTHER_COMMAS: met & ~ended}


def _ended_by_commas(
    card: list[int], fields: Sequence[Placed], comma: int, blank: int
) -> tuple[list[int], int]:
    """The card with each value in its own columns, and the last column of the original that was read."""
    result, shift, anchor, used = [blank] * len(card), 0, 0, 0
    for each in fields:
        shift, anchor = shift * (each.anchor == anchor), each.anchor
        start, size = max(0, each.start - shift), each.descriptor.size
        text = card[start : start + size]
        if each.descriptor.kind != "A" and each.decimal != "DC" and comma in text:
            text = text[: text.index(comma)]
            shift += size - len(text) - 1
        elif each.descriptor.kind != "A" and shift and {*card[start + size :]} <= {blank}:
            while text and text[-1] == blank:  # the line's end ends the last field
                text.pop()
        result[each.stop - len(text) : each.stop] = text
        used = max(used, each.stop - shift)
    return result, used


def _differ_by_blanks(data: Array, fields: Sequence[Placed], code: str) -> Mask:
    """Which cards have a number that BN and BZ read differently, where the FORMAT gives neither?"""
    numbers = [each for each in fields if not each.blanks and (each.is_real or each.descriptor.kind == "I")]
    blank, differ = data == encode_text(" ", code)[0], np.zeros(len(data), bool)
    # Only a blank after another character of the same field can matter.
    late = blank[:, 1:] & ~blank[:, :-1] & _columns(numbers, data.shape[1], skip=1)[1:]
    for each in numbers if late.any() else ():
        rows = np.flatnonzero(rows_with(late[:, each.start : each.stop - 1]))
        if len(rows):
            text = one_byte_each(data[rows, each.start : each.stop])
            places = each.descriptor.places if each.is_real else None
            skipped, zeros = (FortranNumber(code, places, blank_zero=way).read(text) for way in (False, True))
            differ[rows] |= (skipped.values != zeros.values) & (skipped.faults == 0) & (zeros.faults == 0)
    return differ
