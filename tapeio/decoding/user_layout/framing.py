"""Where fixed-length records lie in a stream, and which of them are in doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tapeio.codes.characters import SIX_BIT_CODES, encode_text
from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.common.text import plural
from tapeio.decoding.format import Reading
from tapeio.decoding.resync import report_gaps, search_records
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.layout.cobol.tables import Fixed, RecordPart, Spread, record_ends
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.records.datasets import TapeDataSet, data_sets
from tapeio.records.evidence import detect_code, likely_line_length
from tapeio.records.logical import record_stream
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import frames_of

if TYPE_CHECKING:
    from tapeio.layout import Layout

_SAMPLE_BYTES = 1 << 14
# Text with fewer line ends than one in so many bytes, or in two layouts' worth, has them by accident.
_LONG_LINE = 300
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_DOS_END = 0x1A


@dataclass(frozen=True)
class FileRecords:
    """A data set's records.

    Attributes:
        stream: The records; or the blocks, or a loose file, if `form` is U.
        form: Their record format.
        authority: Who says so: "the label", "--lrecl" or "--recfm". It is empty if the format was detected.
        data_set: Where the stream comes from, if that is known.
        code: The character code, if the user names it.
    """

    stream: Stream
    form: RecordFormat = RecordFormat()  # noqa: RUF009 (frozen)
    authority: str = ""
    data_set: TapeDataSet | None = None
    code: str | None = None

    @property
    def is_six_bit(self) -> bool:
        if self.code:
            return self.code in SIX_BIT_CODES
        return bool(self.data_set and frames_of(self.data_set.tapes[0]).tracks == 7)

    @property
    def fixed_length(self) -> int:
        """The length of every record, or 0 if none is stated."""
        return self.form.lrecl if self.form.kind == "F" else 0

    @property
    def is_deblocked(self) -> bool:
        return not self.stream.loose and (self.form.kind not in ("F", "U") or bool(self.fixed_length))

    def place(self, position: int = 0) -> Place:
        place = self.stream.place(position)
        return place if place.block != 0 else Place(file=place.file)  # a loose file has no blocks

    def deblocked(self, findings: Findings) -> FileRecords:
        """A loose file as the records that its format marks out."""
        if not (self.stream.loose and self.data_set) or self.form.kind == "U":
            return self
        return replace(self, stream=record_stream(self.data_set, self.form, findings))

    def records(self, only_length: int | None = None) -> RecordRuns:
        """The stream's own records, or those of one length."""
        lengths, counts = self.stream.runs["length"], self.stream.runs["count"]
        starts = np.cumsum(lengths * counts) - lengths * counts
        counts = counts if only_length is None else np.where(lengths == only_length, counts, 0)
        return RecordRuns(lengths, starts, counts, np.zeros(len(starts), bool))

    def lines(self, size: int) -> RecordRuns | None:
        """The lines, if this is ASCII text with line ends of its own. `size` is that of the layout."""
        if self.is_deblocked or self.is_six_bit:  # tape BCD's zero is ASCII's line feed
            return None
        sample = self.stream.read(0, max(_SAMPLE_BYTES, 4 * size)).tobytes()
        end = b"\n" if b"\n" in sample else b"\r"
        if sample.count(end) * max(_LONG_LINE, 2 * size) < len(sample):
            return None
        if detect_code(sample.translate(None, b"+-*\r\n") + b" ", six_bit=False) not in ("ascii", "utf-8"):
            return None
        start = len(_BYTE_ORDER_MARK) * sample.startswith(_BYTE_ORDER_MARK)
        starts, counts, strides, lengths = np.concatenate(
            list(_line_runs(self.stream, start, end[0])), axis=1
        )
        return RecordRuns(strides, starts, counts, np.zeros(len(starts), bool), lengths)


def files_of(streams: Sequence[Stream], reading: Reading) -> Iterator[FileRecords]:
    recfm, lrecl, code = map(reading.options.get, ("recfm", "lrecl", "code"))
    by_place = {
        (each.parts[0].blocks.source, each.parts[0].blocks.file): each for each in data_sets(reading.tapes)
    }
    for stream in streams:
        if (data_set := by_place.get((stream.source, stream.file))) is None:
            yield FileRecords(stream, code=code)
        else:
            authority = (
                "--lrecl" if lrecl else "--recfm" if recfm else "the label" * bool(data_set.labelled_format)
            )
            yield FileRecords(stream, data_set.record_format(recfm, lrecl), authority, data_set, code)


def _line_runs(stream: Stream, start: int, line_end: int) -> Iterator[np.ndarray]:
    """Runs of like lines, as four rows: the first's position, their count, their spacing, and their text's length."""
    for position in range(0, stream.size, CHUNK_BYTES):
        ends = position + np.flatnonzero(stream.read(position, CHUNK_BYTES) == line_end)
        starts = np.concatenate(([start], ends + 1))
        starts, start = starts[:-1], int(starts[-1])
        strides = ends + 1 - starts
        lengths = strides - 1 - ((stream.rows(ends - 1, 1)[:, 0] == ord("\r")) & (strides > 1))
        firsts = np.flatnonzero(np.diff(strides, prepend=0) | np.diff(lengths, prepend=0))
        yield np.stack(
            [starts[firsts], np.diff(firsts, append=len(starts)), strides[firsts], lengths[firsts]]
        )
    if last := len(stream.read(start).tobytes().rstrip(bytes([0, _DOS_END]))):
        yield np.array([[start], [1], [last], [last]])


_SAMPLE_CARDS = 1000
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

    source: FileRecords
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

    def find(self, source: FileRecords, findings: Findings) -> Found:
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

    def _check_size(self, source: FileRecords, findings: Findings) -> None:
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

    parts: Sequence[RecordPart] = ()
    redefines: bool = False

    @property
    def _has_tables(self) -> bool:
        return not all(isinstance(part, Fixed) for part in self.parts)

    def find(self, source: FileRecords, findings: Findings) -> Found:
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

    def _with_few_records(self, source: FileRecords) -> FileRecords:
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

    def find(self, source: FileRecords, findings: Findings) -> Found:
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

    def _cards_in_blocks(self, source: FileRecords, findings: Findings) -> RecordRuns:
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
        per_row, (positions, lengths, _) = len(self.widths), found.records.locate(slice(_SAMPLE_CARDS))
        for card, width in enumerate(self.widths[:_SAMPLE_CARDS]):
            most = min(int(lengths[card::per_row].max(initial=0)), width + _SAMPLE_CARDS)
            rest = found.gather(slice(card, _SAMPLE_CARDS, per_row), most, None)[0].data[:, width:]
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


def _without_length_words(source: FileRecords, size: int, findings: Findings) -> FileRecords:
    """A loose file's records. Length words that were only detected stay, if the layout's `size` includes them."""
    met = Findings()
    deblocked = source.deblocked(met)
    if not source.authority and source.stream.loose and len(deblocked.stream) * size == source.stream.size:
        return source
    findings.extend(met)
    return deblocked


FRAMINGS = ("blocked", "continuous", "single")
_SAMPLE_RECORDS = 64
_PADDING = (0x00, 0x20, 0x40, 0x5E, 0xFF)  # NUL, both blanks, ANSI's circumflex, and all ones


class Signature:
    """The bytes that a layout's `Const` fields fix, in a record of `size` bytes."""

    def __init__(self, size: int, layout: Layout | None = None) -> None:
        fixed = np.zeros(size, bool)
        for leaf in layout.leaves.values() if layout else ():
            if leaf.constant is not None:
                fixed[leaf.byte_offsets()] = True
        self.size = size
        self.offsets = np.flatnonzero(fixed)
        self.values = layout.pack({}, 1)[0, self.offsets] if layout else np.zeros(0, np.uint8)

    def __len__(self) -> int:
        return len(self.offsets)

    def matches(self, rows: Bytes) -> Mask:
        return np.asarray((rows[:, self.offsets] == self.values).all(axis=1))

    def search(self, stream: Stream, start: int) -> int | None:
        """The first position from `start` on where a record fits, and the next too if there is one."""
        stop = stream.size - self.size + 1
        return next(search_records(stream, self._first_fit, start, stop, reach=2 * self.size), None)

    def _first_fit(self, data: Bytes, position: int, span: int) -> list[int]:
        fits = np.ones(len(data) - self.size + 1, bool)
        for offset, value in zip(self.offsets, self.values, strict=True):
            fits &= data[offset : offset + len(fits)] == value
        fits[: max(0, len(fits) - self.size)] &= fits[self.size :].copy()
        return [position + int(first) for first in np.flatnonzero(fits[:span])[:1]]


class RecordRuns:
    """Runs of evenly spaced records.

    Args:
        strides: The distance from a record to the next, in each run or in all.
        starts: Where each run starts.
        counts: How many records it has.
        doubtful: Whether they are flagged.
        lengths: Their length, if it is less than the stride.
    """

    def __init__(
        self,
        strides: int | Integers,
        starts: Integers,
        counts: Integers,
        doubtful: Mask,
        lengths: Integers | None = None,
    ) -> None:
        self._strides = np.broadcast_to(strides, starts.shape)
        self._lengths = self._strides if lengths is None else lengths
        self._starts, self._doubtful = starts, doubtful
        self._firsts = np.concatenate(([0], np.cumsum(counts)))

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def locate(self, rows: slice) -> tuple[Integers, Integers, Mask]:
        """The position and the length of each of these records, and whether its framing is in doubt."""
        numbers = np.arange(*rows.indices(len(self)))
        run = self._firsts.searchsorted(numbers, "right") - 1
        positions = self._starts[run] + (numbers - self._firsts[run]) * self._strides[run]
        return positions, self._lengths[run], self._doubtful[run]

    def doubted_after_damage(self, stream: Stream) -> RecordRuns:
        """The same records, with every run from the first bad block on in doubt."""
        counts = np.diff(self._firsts)
        damaged = self._doubtful | stream.touches_bad(self._starts, counts * self._strides)
        return RecordRuns(
            self._strides, self._starts, counts, np.logical_or.accumulate(damaged), self._lengths
        )


def find_records(
    stream: Stream,
    start: int,
    signature: Signature,
    framing: str | None,
    findings: Findings,
    noun: str = "block",
) -> RecordRuns:
    """The records from position `start` on. `noun` is what the stream's own records are called in a finding."""
    framing = (None if stream.loose else framing) or _guess_framing(stream, start, signature, findings, noun)
    if framing == "continuous":
        return _continuous(stream, start, signature, findings)
    return _blocked(stream, start, signature.size, framing == "single", findings, noun)


def first_records(stream: Stream, start: int, signature: Signature, framing: str | None) -> Integers:
    """Where the first few records lie if nothing is damaged, for a bid."""
    size = signature.size
    framing = (None if stream.loose else framing) or _guess_framing(stream, start, signature, Findings())
    if framing == "continuous":
        starts, lengths = np.array([start]), np.array([max(0, stream.size - start)])
    else:
        starts, lengths = (each[:_SAMPLE_RECORDS] for each in _blocks_from(stream, start))
    counts = np.minimum(lengths // size, 1 if framing == "single" else _SAMPLE_RECORDS)
    return RecordRuns(size, starts, counts, np.zeros(len(starts), bool)).locate(slice(_SAMPLE_RECORDS))[0]


def _guess_framing(
    stream: Stream, start: int, signature: Signature, findings: Findings, noun: str = "block"
) -> str:
    size = signature.size
    counts = stream.length_counts()
    usual = max(counts, key=lambda length: (counts[length] * length, length), default=0)
    if stream.loose or not usual:
        return "continuous"
    if usual % size == 0:
        return "blocked"

    def assumed(framing: str, reading: str) -> str:
        """With no constant to confirm it, a layout of the wrong size would give wrong numbers unseen."""
        findings.warning(
            "framing-assumed",
            f"{noun}s of {plural(usual, 'byte')} hold no whole number of {size:,}-byte records",
            f"{reading}; check the layout's size, and confirm it with `framing` or a Const field",
            stream.place(start),
        )
        return framing

    running_on = f"read the data as running on from {noun} to {noun}"
    if usual < size:
        return "continuous" if signature or size % usual == 0 else assumed("continuous", running_on)
    starts, lengths = (each[:_SAMPLE_RECORDS] for each in _blocks_from(stream, start))
    if signature:
        heads = starts[lengths >= size]
        running = heads + (start - heads) % size
        fit = [signature.matches(stream.rows(positions, size)).sum() for positions in (heads, running)]
        return "blocked" if fit[0] >= fit[1] else "continuous"
    ends = (starts + lengths)[lengths == usual]
    if len(ends) and _is_padding(stream.rows(ends - usual % size, usual % size)).all():
        return assumed("blocked", f"took the last {plural(usual % size, 'byte')} of each for padding")
    if len(counts) > 2 or (stream.size - start) % size:
        return "blocked"
    return assumed("continuous", running_on)


def _blocks_from(stream: Stream, start: int) -> tuple[Integers, Integers]:
    ends = stream.starts + stream.lengths
    starts = np.maximum(stream.starts, start)[ends > start]
    return starts, ends[ends > start] - starts


def _blocked(
    stream: Stream, start: int, size: int, single: bool, findings: Findings, noun: str
) -> RecordRuns:
    starts, lengths = _blocks_from(stream, start)
    counts = np.minimum(lengths // size, 1) if single else lengths // size
    rests = lengths - counts * size
    broken = rests > 0
    if single and (longer := broken & (counts > 0)).any():
        message = f"{int(rests[longer].sum()):,} bytes lie after the layout in their {noun}s"
        findings.warning("bytes-not-decoded", message, "passed over", stream.place(starts[longer][0]))
        broken &= ~longer
    for rest in np.unique(rests[broken]).tolist():
        alike = np.flatnonzero(broken & (rests == rest) & ((counts > 0) | (starts == start)))
        for part in np.array_split(alike, len(alike) * rest // CHUNK_BYTES + 1):
            broken[part] = ~_is_padding(stream.rows(starts[part] + counts[part] * size, rest))
    for block in np.flatnonzero(broken)[:MAX_FINDINGS_PER_CODE].tolist():
        findings.error(
            "partial-record",
            f"a {noun} of {lengths[block]:,} bytes holds no whole number of {size:,}-byte records",
            f"left out its last {plural(rests[block], 'byte')}, and flagged its records",
            stream.place(starts[block]),
        )
    findings.omit("error", "partial-record", int(broken.sum()) - MAX_FINDINGS_PER_CODE)
    return RecordRuns(size, starts, counts, broken)


def _continuous(stream: Stream, start: int, signature: Signature, findings: Findings) -> RecordRuns:
    size = signature.size
    runs: list[tuple[int, int, bool]] = []
    while signature and (misfit := _first_misfit(stream, start, signature)) is not None:
        # If the record before the misfit lost bytes, the next good record starts inside it.
        resumes = signature.search(stream, max(start, misfit - size + 1))
        if resumes is None:
            break
        fitting, (whole, shift) = (misfit - start) // size, divmod(resumes - misfit, size)
        if shift:
            suspect = min(fitting, 1)
            runs += [(start, fitting - suspect, False), (misfit - size, suspect, True)]
            findings.error(
                "records-out-of-step",
                f"bytes were lost or added: the next record that fits is shifted by {resumes - misfit:+,}",
                "went on from there, and flagged the record before",
                stream.place(misfit),
            )
        else:
            runs.append((start, fitting + whole, False))
        start = resumes
    count, rest = divmod(max(0, stream.size - start), size)
    runs.append((start, count, False))
    if rest and (stream.loose or not _is_padding(stream.read(stream.size - rest)[np.newaxis])[0]):
        message, action = f"the file ends {{size}} into a record of {size:,}", "left that record out"
        report_gaps(
            stream, findings, stream.size - rest, stream.size, message, code="partial-record", action=action
        )
    starts, counts, doubtful = (np.array(column) for column in zip(*runs, strict=True))
    records = RecordRuns(size, starts, counts, doubtful)
    return records if signature else _doubted_after_loss(records, size, stream, int(starts[0]), findings)


def _doubted_after_loss(
    records: RecordRuns, size: int, stream: Stream, start: int, findings: Findings
) -> RecordRuns:
    """With no constant to resynchronise on, every record after a block of the wrong length may be shifted."""
    starts, lengths = _blocks_from(stream, start)
    if start:  # the header has shortened the first block
        starts, lengths = starts[1:], lengths[1:]
    if len(lengths) < 2 or (stream.size - start) % size == 0:
        return records
    values, counts = np.unique(lengths[:-1], return_counts=True)
    usual = values[len(counts) - 1 - counts[::-1].argmax()]
    odd = np.flatnonzero((lengths[:-1] - usual) % size)
    if not len(odd):
        return records
    findings.error(
        "records-out-of-step",
        f"a block of {lengths[odd[0]]:,} bytes among blocks of {usual:,} may have shifted later records",
        "flagged them all; a Const field in the layout would let tapeio regain step",
        stream.place(starts[odd[0]]),
    )
    sound = (int(starts[odd[0]]) - start) // size
    firsts = np.array([start, start + sound * size])
    return RecordRuns(size, firsts, np.array([sound, len(records) - sound]), np.array([False, True]))


def _first_misfit(stream: Stream, position: int, signature: Signature) -> int | None:
    size, count = signature.size, 16
    while (count := min(count, (stream.size - position) // size)) > 0:
        fits = signature.matches(stream.read(position, count * size).reshape(count, size))
        if not fits.all():
            return position + int(fits.argmin()) * size
        position, count = position + count * size, min(2 * count, CHUNK_BYTES // size + 1)
    return None


def _is_padding(rows: Bytes) -> Mask:
    return np.asarray(np.isin(rows[:, 0], _PADDING) & (rows == rows[:, :1]).all(axis=1))
