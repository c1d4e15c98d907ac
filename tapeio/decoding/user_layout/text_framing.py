"""Where the records of a copybook, and the cards of a Fortran FORMAT, lie in a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.decoding.user_layout.framing import Framer, Signature, WrongSize, find_records
from tapeio.decoding.user_layout.inputs import DataSetInput, Found, Rows
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.layout.cobol.tables import Fixed, RecordPart, Spread, record_ends
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.records.evidence import likely_line_length
from tapeio.records.recfm import RecordFormat

_SAMPLE_CARDS = 1000
# So many records in a row seldom have sensible counts by chance.
_SURE_RECORDS = 100
_COBOL_LENGTH_WORDS = ("RDW-EXCL", "RDW-REVERSED-EXCL")


@dataclass(frozen=True)
class CopybookFramer(Framer):
    """For a copybook, whose records may vary in length.

    Attributes:
        parts: How the tables of OCCURS DEPENDING ON lie in a record.
        redefines: It describes the same bytes in several ways, and a record need hold only the shortest.
    """

    parts: Sequence[RecordPart] = ()
    redefines: bool = False

    @property
    def _has_tables(self) -> bool:
        return not all(isinstance(part, Fixed) for part in self.parts)

    def find(self, source: DataSetInput, findings: Findings) -> Found:
        if lines := self._lines(source):
            return lines
        source = _without_length_words(self._with_few_records(source), self.size, findings)
        stream, varies = source.stream, self._has_tables or self.redefines
        if source.is_deblocked:
            if (
                not varies
                or source.fixed_length > self.size
                or (source.fixed_length and not self._has_tables)
            ):
                self._check_size(source, findings)
        elif stream.loose and self._has_tables and (records := self._back_to_back(stream, findings)):
            return Found(source, records)
        elif stream.loose or not varies or max(stream.length_counts(), default=0) > self.size:
            return Found(source, find_records(stream, 0, self.signature, None, findings))
        return Found(source, source.stream)

    def _with_few_records(self, source: DataSetInput) -> DataSetInput:
        """Try COBOL's length words on a small loose file, which has too few records for them to be detected.

        They are believed if they lead exactly to the file's end, and no record is longer than the copybook allows.
        """
        is_unknown = source.stream.loose and source.form.kind == "U" and not source.authority
        if is_unknown and source.stream.size < min(_SURE_RECORDS * self.size, CHUNK_BYTES):
            for kind in _COBOL_LENGTH_WORDS:
                met, trial = Findings(), replace(source, form=RecordFormat(kind))
                lengths = trial.deblocked(met).stream.lengths
                if not met and len(lengths) and 0 < lengths.min() <= lengths.max() <= self.size:
                    return trial
        return source

    def _back_to_back(self, stream: Stream, findings: Findings) -> Stream | None:
        """Cut a loose file by the counts of OCCURS DEPENDING ON, each record starting where the last one ends.

        The result is None if the counts soon stop making sense: the records are then taken to have one length.
        """
        ends = np.fromiter(record_ends(self.parts, stream.read().data), np.int64)
        lengths, rest = np.diff(ends, prepend=0), stream.size - int(ends.max(initial=0))
        if rest and (len(ends) < _SURE_RECORDS or stream.size % self.size == 0):
            return None
        if rest:
            message = f"the last {plural(rest, 'byte')} start with no whole record, or with a wrong count"
            findings.error("partial-record", message, "left them out", stream.place(int(ends[-1])))
        return stream.cut(ends - lengths, lengths)

    def may_misfit(self, found: Found) -> bool:
        return True

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        rows, lengths = found.gather(wanted, self.size, code)
        if found.source.fixed_length > self.size:
            lengths = np.minimum(lengths, self.size)
        elif found.lines:
            lengths = np.maximum(lengths, self.size)
        if not self._has_tables:
            misfits = (lengths > self.size) | ((lengths < self.size) & (not self.redefines))
            return rows._replace(present=np.arange(self.size) < lengths[:, np.newaxis], misfits=misfits)
        spread = Spread(self.parts, rows.data, lengths, code or DEFAULT_CODE)
        is_filled_out = (lengths == self.size) | (lengths == found.source.fixed_length)
        misfits = spread.miscounted | ((lengths > spread.needed) & ~is_filled_out) | (lengths < spread.needed)
        return rows._replace(data=spread.rows, present=spread.present, misfits=misfits)


@dataclass(frozen=True)
class CardFramer(Framer):
    """For a Fortran FORMAT, where a `/` makes one row of several cards.

    Attributes:
        widths: How many columns of each card go into the row.
        needed: The last column that a field takes, on any card.
    """

    widths: Sequence[int] = ()
    needed: int = 0

    def find(self, source: DataSetInput, findings: Findings) -> Found:
        if lines := source.lines(max(self.widths)):
            found = lines
        elif (source := _without_length_words(source, 0, findings)).is_deblocked:
            if 0 < source.fixed_length < self.needed:
                raise WrongSize(
                    f"the FORMAT reads {self.needed:,} columns, but {source.authority} says that a record has "
                    f"{source.fixed_length:,}",
                    "correct it, with a / before each further card, or overrule the record length with --lrecl",
                )
            found = Found(source, source.stream)
        else:
            found = Found(source, self._cards_in_blocks(source, findings))
        return self._in_whole_rows(found, findings)

    def count(self, found: Found) -> int:
        return -(-len(found.records) // len(self.widths))

    def place(self, found: Found, row: int) -> Place:
        return found.place(row * len(self.widths))

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        count, per_row = len(range(*wanted.indices(self.count(found)))), len(self.widths)
        first = (wanted.start or 0) * per_row
        cards = [
            found.gather(slice(first + card, first + count * per_row, per_row), width, code)[0]
            for card, width in enumerate(self.widths)
        ]
        if per_row == 1:
            return cards[0]
        data = np.full((count, self.size), encode_text(" ", code)[0] if code else 0, cards[0].data.dtype)
        doubtful = np.arange(count) >= len(cards[-1].data)
        for card, end, width in zip(cards, np.cumsum(self.widths), self.widths, strict=True):
            data[: len(card.data), end - width : end] = card.data
            doubtful[: len(card.data)] |= card.doubtful
        return Rows(data, doubtful)

    def _cards_in_blocks(self, source: DataSetInput, findings: Findings) -> Stream:
        """Cut unlabelled blocks into cards.

        A card's length is the first of these that divides the blocks and holds every field: that of a usual card or
        print line, 80, the FORMAT's own width. If none does, each block is one card.
        """
        stream, width = source.stream, max(self.widths)
        lengths = stream.length_counts()
        usual = max(lengths, key=lambda length: lengths[length] * length, default=0)
        candidates = (likely_line_length(stream), 80, width)
        size = next((each for each in candidates if each and each >= self.needed and usual % each == 0), 0)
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
        per_row, lengths = (
            len(self.widths),
            found.records.part(0, min(_SAMPLE_CARDS, len(found.records))).lengths,
        )
        for card, width in enumerate(self.widths[:_SAMPLE_CARDS]):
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


def _without_length_words(source: DataSetInput, size: int, findings: Findings) -> DataSetInput:
    """Cut a loose file into records at its length words, and take those off.

    Some copybooks declare the length word as a field. So the file is left whole if the words were only detected, and
    each record with its word has just the layout's `size`.
    """
    met = Findings()
    deblocked = source.deblocked(met)
    if not source.authority and source.stream.loose and len(deblocked.stream) * size == source.stream.size:
        return source
    findings.extend(met)
    return deblocked
