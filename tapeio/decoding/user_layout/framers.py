"""From a file's records to the rows that a layout decodes: one way for each kind of layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.user_layout.framing import RecordRuns, Signature, find_records, first_records
from tapeio.decoding.user_layout.source import Source
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.layout.cobol.tables import Fixed, Part, Spread, record_ends
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.records.evidence import likely_line_length
from tapeio.records.recfm import RecordFormat

_SAMPLE_RECORDS = 1000
# Bytes that merely fill out a record seldom pass for so many records in a row.
_SURE_RECORDS = 100
_COBOL_LENGTH_WORDS = ("RDW-EXCL", "RDW-REVERSED-EXCL")


class WrongSize(Exception):
    """The layout's size contradicts the records'. The arguments are the message and the remedy."""


class Rows(NamedTuple):
    """Some rows of a layout's size.

    Attributes:
        data: Their bytes.
        positions: Where each starts in its stream.
        doubtful: Which come from a bad block, or are framed by guess.
        present: Which bytes the records really have, if they may lack fields.
        misfits: Which records are not as long as the layout says.
    """

    data: Bytes
    positions: Integers
    doubtful: Mask
    present: Mask | None = None
    misfits: Mask | None = None


@dataclass(frozen=True)
class Found:
    """The records of one file. Those that are `lines` have lost their trailing blanks, and get them back."""

    source: Source
    records: RecordRuns
    lines: bool = False

    def gather(self, wanted: slice, size: int, code: str | None) -> tuple[Rows, Integers]:
        """The records cut or filled out to `size` bytes, and their own lengths. With no code, the fill is NUL."""
        stream = self.source.stream
        positions, lengths, doubtful = self.records.locate(wanted)
        if (lengths >= size).all():
            data = stream.rows(positions, size)
        else:
            data = np.full((len(positions), size), encode_text(" ", code)[0] if code else 0, np.uint8)
            taken = np.minimum(lengths, size)
            for length in np.unique(taken).tolist():
                data[taken == length, :length] = stream.rows(positions[taken == length], length)
        return Rows(data, positions, doubtful | stream.touches_bad(positions, lengths)), lengths


@dataclass(frozen=True)
class Framer:
    """For a layout in Python: records of one size, perhaps after a header of `start` bytes.

    A layout that `is_text` may also be applied to the lines of a text file.
    """

    signature: Signature
    start: int = 0
    framing: str | None = None
    is_text: bool = False

    @property
    def size(self) -> int:
        return self.signature.size

    def find(self, source: Source, findings: Findings) -> Found:
        if self.is_text and not (self.start or self.framing) and (lines := source.lines(self.size)):
            return Found(source, lines, lines=True)
        source = source.deblocked(findings) if source.authority else source
        if (
            source.is_deblocked
            and source.authority
            and not (self.framing or self._is_confirmed(source.stream))
        ):
            self._check_size(source, findings)
            if source.fixed_length and not self.start:
                return Found(source, source.records(source.fixed_length))
        noun = "record" if source.is_deblocked else "block"
        return Found(
            source, find_records(source.stream, self.start, self.signature, self.framing, findings, noun)
        )

    def count(self, found: Found) -> int:
        return len(found.records)

    def may_misfit(self, found: Found) -> bool:
        return found.lines

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        rows, lengths = found.gather(wanted, self.size, code)
        return rows._replace(misfits=lengths > self.size) if found.lines else rows

    def _is_confirmed(self, stream: Stream) -> bool:
        """Whether the layout's constants show that its size is right, whatever the label says."""
        if not self.signature:
            return False
        positions = first_records(stream, self.start, self.signature, None)
        return 4 * int(self.signature.matches(stream.rows(positions, self.size)).sum()) > 3 * len(positions)

    def _check_size(self, source: Source, findings: Findings) -> None:
        lengths = [source.fixed_length] if source.fixed_length else list(source.stream.length_counts())
        if self.size in lengths or not lengths:
            return
        if source.authority == "--lrecl" and source.fixed_length > self.size:
            message = f"the layout has {self.size:,} bytes, and the records have {source.fixed_length:,}"
            findings.warning("bytes-not-decoded", message, "passed over the rest of each", source.place())
            return
        told = f"{source.authority} says that a record has" if source.fixed_length else "the records have"
        sizes = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (len(lengths) > 1)
        raise WrongSize(
            f"the layout has {plural(self.size, 'byte')}, but {told} {sizes}",
            "correct the layout, or overrule the record length with --lrecl",
        )


@dataclass(frozen=True)
class CopybookFramer(Framer):
    """For a copybook. With `redefines`, a record may be shorter than the longest of its readings."""

    parts: Sequence[Part] = ()
    redefines: bool = False

    @property
    def _has_tables(self) -> bool:
        return not all(isinstance(part, Fixed) for part in self.parts)

    def find(self, source: Source, findings: Findings) -> Found:
        if self.is_text and (lines := source.lines(self.size)):
            return Found(source, lines, lines=True)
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
        return Found(source, source.records())

    def _with_few_records(self, source: Source) -> Source:
        """A loose file may have too few length words to be detected. They count if they fit it, and the copybook."""
        is_unknown = source.stream.loose and source.form.kind == "U" and not source.authority
        if is_unknown and source.stream.size < min(_SURE_RECORDS * self.size, CHUNK_BYTES):
            for kind in _COBOL_LENGTH_WORDS:
                met, trial = Findings(), replace(source, form=RecordFormat(kind))
                lengths = trial.deblocked(met).stream.lengths
                if not met and len(lengths) and 0 < lengths.min() <= lengths.max() <= self.size:
                    return trial
        return source

    def _back_to_back(self, stream: Stream, findings: Findings) -> RecordRuns | None:
        """The records, if their counts show that they are not filled out to one length."""
        ends = np.fromiter(record_ends(self.parts, stream.read().data), np.int64)
        lengths, rest = np.diff(ends, prepend=0), stream.size - int(ends.max(initial=0))
        if rest and (len(ends) < _SURE_RECORDS or stream.size % self.size == 0):
            return None
        if rest:
            message = f"the last {plural(rest, 'byte')} start with no whole record, or with a wrong count"
            findings.error("partial-record", message, "left them out", stream.place(int(ends[-1])))
        return RecordRuns(lengths, ends - lengths, np.ones_like(ends), np.zeros(len(ends), bool))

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
    """For a Fortran FORMAT: a row is the first `widths` columns of some cards. Its fields end at column `needed`."""

    widths: Sequence[int] = ()
    needed: int = 0

    def find(self, source: Source, findings: Findings) -> Found:
        if lines := source.lines(max(self.widths)):
            found = Found(source, lines, lines=True)
        elif (source := _without_length_words(source, 0, findings)).is_deblocked:
            if 0 < source.fixed_length < self.needed:
                raise WrongSize(
                    f"the FORMAT reads {self.needed:,} columns, but {source.authority} says that a record has "
                    f"{source.fixed_length:,}",
                    "correct it, with a / before each further card, or overrule the record length with --lrecl",
                )
            found = Found(source, source.records())
        else:
            found = Found(source, self._cards_in_blocks(source, findings))
        return self._in_whole_rows(found, findings)

    def count(self, found: Found) -> int:
        return -(-len(found.records) // len(self.widths))

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        count, per_row = len(range(*wanted.indices(self.count(found)))), len(self.widths)
        first = (wanted.start or 0) * per_row
        cards = [
            found.gather(slice(first + card, first + count * per_row, per_row), width, code)[0]
            for card, width in enumerate(self.widths)
        ]
        if per_row == 1:
            return cards[0]
        data = np.full((count, self.size), encode_text(" ", code)[0] if code else 0, np.uint8)
        doubtful = np.arange(count) >= len(cards[-1].data)
        for card, end, width in zip(cards, np.cumsum(self.widths), self.widths, strict=True):
            data[: len(card.data), end - width : end] = card.data
            doubtful[: len(card.data)] |= card.doubtful
        return Rows(data, cards[0].positions, doubtful)

    def _cards_in_blocks(self, source: Source, findings: Findings) -> RecordRuns:
        """With no label, a card has a usual length that divides the blocks, or the FORMAT's, or is a block."""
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
            return source.records()
        return find_records(stream, 0, Signature(size), "blocked", findings)

    def _in_whole_rows(self, found: Found, findings: Findings) -> Found:
        """Report the cards that do not make a row, and the text that no field reads."""
        per_row, (positions, lengths, _) = len(self.widths), found.records.locate(slice(_SAMPLE_RECORDS))
        for card, width in enumerate(self.widths[:_SAMPLE_RECORDS]):
            most = min(int(lengths[card::per_row].max(initial=0)), width + _SAMPLE_RECORDS)
            rest = found.gather(slice(card, _SAMPLE_RECORDS, per_row), most, None)[0].data[:, width:]
            if width and len(np.setdiff1d(rest, [0])) > 1:
                message = f"the FORMAT ends at column {width:,}, and the cards hold text after it"
                action = "passed over it; end the FORMAT with nX if that is meant"
                findings.warning(
                    "bytes-not-decoded", message, action, found.source.place(int(positions[card]))
                )
                break
        if not (left_over := len(found.records) % per_row):
            return found
        message = f"a row has {per_row:,} cards, but the last has {left_over:,}"
        action = "flagged it, and all rows after the first bad block, where cards may have been lost"
        findings.error("partial-record", message, action, found.source.place(found.source.stream.size - 1))
        return replace(found, records=found.records.doubted_after_damage(found.source.stream))


def _without_length_words(source: Source, size: int, findings: Findings) -> Source:
    """A loose file's records. Length words that were only detected stay, if the layout's `size` includes them."""
    met = Findings()
    deblocked = source.deblocked(met)
    if not source.authority and source.stream.loose and len(deblocked.stream) * size == source.stream.size:
        return source
    findings.extend(met)
    return deblocked
