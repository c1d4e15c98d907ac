"""What a layout is applied to: a data set with its labels and options, and its records or lines as rows of an array.

All of this is the same for every kind of layout. What depends on the layout is in `framing`.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapeio.codes.characters import SIX_BIT_CODES, UNDEFINED, code_name, decode_text, encode_text
from tapeio.common.arrays import Array, Integers, Mask
from tapeio.common.findings import Findings, Place
from tapeio.decoding.format import Option, Reading
from tapeio.decoding.user_layout.packing import PACKINGS, in_frames, likeliest_packing
from tapeio.disk.saved_text import encoding_name, encoding_of, saved_text, text_pieces
from tapeio.image.stream import Stream
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.records.datasets import TapeDataSet, data_sets
from tapeio.records.evidence import detect_code, likeliest_code
from tapeio.records.reading import record_stream, text_lines_of
from tapeio.records.recfm import RecordFormat
from tapeio.records.text import has_line_ends
from tapeio.records.tracks import frames_of

_SAMPLE_BYTES = 1 << 16
# Binary data has line ends by chance. Lines longer than this, and than twice the layout, need more proof.
_LONG_LINE = 300
_SURE_LINE_ENDS = 4
_LONGEST_UTF8_CHARACTER = 4
_LINES_AT_A_TIME = 256


def _count(least: int, given: Any) -> int:
    if not str(given).strip().isdecimal() or int(given) < least:
        raise ValueError(f"give a whole number from {least}")
    return min(int(given), 1 << 48)


# The options of every layout.
INPUT_OPTIONS = (
    Option("code", "The character code.", parse=code_name),
    Option("encoding", "The encoding of a text file.", parse=encoding_name),
    Option("recfm", "The record format."),
    Option("lrecl", "The record length."),
    Option("trim_start", "Bytes to drop from the start of each block.", parse=partial(_count, 0)),
    Option("trim_end", "Bytes to drop from the end of each block.", parse=partial(_count, 0)),
    Option("skip", "Records to pass over at each file's start.", parse=partial(_count, 0)),
    Option("skip_end", "Records to pass over at each file's end.", parse=partial(_count, 0)),
    Option("rows", "How many rows to read of each file.", parse=partial(_count, 1)),
    Option("packing", "How 6-bit characters lie in the bytes.", PACKINGS),
)


class Wanted(NamedTuple):
    """The values of `--skip`, `--skip-end` and `--rows`. 0 rows means all."""

    skip: int = 0
    skip_end: int = 0
    rows: int = 0


@dataclass(frozen=True)
class DataSetInput:
    """One data set before a layout is applied, with what the labels and the options say of it.

    Attributes:
        stream: The records; or the blocks, or a loose file, if `form` is U.
        form: Their record format.
        authority: What states that format, in a finding's words: "the label", "the length words", or an option such
            as "--lrecl". It is empty if the format was only detected.
        data_set: Where the stream comes from, if that is known.
        code: The character code, if the user names it; UTF-8 for a saved text file.
        encoding: The value of `--encoding`.
        wanted: Which of its records the user wants.
        unpacked: The stream is a copy in which each 6-bit character has been given a byte.
    """

    stream: Stream
    form: RecordFormat = RecordFormat()  # noqa: RUF009 (frozen)
    authority: str = ""
    data_set: TapeDataSet | None = None
    code: str | None = None
    encoding: str | None = None
    wanted: Wanted = Wanted()  # noqa: RUF009 (frozen)
    unpacked: bool = False

    @property
    def is_six_bit(self) -> bool:
        if self.code:
            return self.code in SIX_BIT_CODES
        return self.unpacked or bool(self.data_set and frames_of(self.data_set.tapes[0]).tracks == 7)

    @property
    def possible_codes(self) -> list[str]:
        """The character codes to try before the text has shown which it has."""
        return [self.code] if self.code else [DEFAULT_CODE, "ascii"]

    @property
    def fixed_length(self) -> int:
        """The length of every record, or 0 if none is stated."""
        return self.form.lrecl if self.form.kind == "F" else 0

    @property
    def is_deblocked(self) -> bool:
        return not self.stream.loose and (self.form.kind not in ("F", "U") or bool(self.fixed_length))

    def place(self) -> Place:
        return _place(self.stream)

    def deblocked(self, findings: Findings) -> DataSetInput:
        """A loose file as the records that its format marks out. A tape's data set is deblocked already."""
        if not (self.stream.loose and self.data_set) or self.form.kind == "U":
            return self
        return replace(self, stream=record_stream(self.data_set, self.form, findings))

    def with_length_words(self) -> DataSetInput | None:
        """The whole file as bare bytes, if it may be a Fortran program's.

        Records between length words look just like a tape image with no tape marks, and are opened as one.
        """
        tape = self.data_set and self.data_set.tapes[0]
        if not tape or tape.container not in ("simh", "e11", "tpc") or tape.tape_marks:
            return None
        runs = self.stream.runs[:1].copy()
        runs["offset"], runs["position"], runs["count"] = 0, 0, 1
        runs["length"] = runs["stride"] = tape.source.size
        stream = Stream(tape.source, runs, source=self.stream.source, loose=True)
        return DataSetInput(stream, code=self.code, encoding=self.encoding, wanted=self.wanted)

    def in_frames(self, packing: str, findings: Findings) -> DataSetInput:
        """The data set with one 6-bit character to a byte. `packing` is one of `PACKINGS`, or "detect"."""
        met = Findings()
        source = self.deblocked(met)
        if packing == "detect":
            is_seven_track = replace(self, code=None).is_six_bit
            packing = "frames" if is_seven_track else likeliest_packing(source.stream)
        if packing == "frames":
            return replace(self, unpacked=True)
        findings.extend(met)
        stream, lrecl = in_frames(source.stream, packing, source.form.lrecl)
        return replace(source, stream=stream, form=replace(source.form, lrecl=lrecl), unpacked=True)

    def lines(self, size: int) -> Found | None:
        """The lines, if this is text with line ends of its own. `size` is that of the layout."""
        # 7-track text has no line ends, yet seems to: BCD's digit 0 has the value of ASCII's line feed.
        if self.is_six_bit or (self.is_deblocked and (self.authority.startswith("--") or self.form.control)):
            return None
        sample = self.stream.read(0, max(_SAMPLE_BYTES, 16 * size)).tobytes()
        without_signs = sample.translate(None, b"+-*\r\n") + b" "  # a table of numbers is text too
        code = self.code or detect_code(without_signs, False) or likeliest_code(sample, False)
        if self.stream.loose and (found := self._saved_lines(sample, size, _extends_ascii(code))):
            return found
        if not _has_frequent_line_ends(decode_text(sample, code), size):
            return None
        lines = text_lines_of(self.stream, code)
        return Found(self, lines, lines=True, line_code=code) if lines else None

    def _saved_lines(self, sample: bytes, size: int, may_be_ascii: bool) -> Found | None:
        """The lines of a text file that the user saved. Here `--code` may stand in for `--encoding`."""
        if self.code and not may_be_ascii:
            return None
        encoding = self.encoding or self.code
        text = saved_text(sample, encoding=encoding, errors="replace")
        # Bytes that do not decode mean tape data if they lie among EBCDIC or NULs. Among ASCII they mean a text
        # file in another encoding, for which `text_pieces` asks.
        is_from_tape = UNDEFINED in text[:-1] and (not may_be_ascii or "\0" in text.rstrip("\0"))
        if is_from_tape or not (
            has_line_ends([text.replace(UNDEFINED, "?")]) and _has_frequent_line_ends(text, size)
        ):
            return None
        stream, file = self.stream, self.stream.payload
        # Plain ASCII, the usual case, is read where it lies.
        is_plain = _extends_ascii(encoding_of(sample, encoding)) and all(
            each.max() < 0x80 for each in file.chunks()
        )
        if not is_plain:
            pieces = text_pieces(file, encoding, errors="replace" if self.code else "strict")
            # An editor shows a letter and its accent in one column, however they are stored.
            as_utf8 = (unicodedata.normalize("NFC", piece).encode() for piece in pieces)
            stream = Stream.from_records(as_utf8, source=stream.source, file=stream.file)
        lines = text_lines_of(stream, "utf-8", force=True)
        assert lines is not None
        return Found(replace(self, code=self.code or "utf-8"), lines, lines=True, transcoded=not is_plain)


def inputs_of(streams: Sequence[Stream], reading: Reading) -> Iterator[DataSetInput]:
    """Join each stream with its labels and the user's options."""
    recfm, lrecl, code, encoding = map(reading.options.get, ("recfm", "lrecl", "code", "encoding"))
    wanted = Wanted(*(reading.options.get(name) or 0 for name in Wanted._fields))
    by_place = {
        (each.parts[0].blocks.source, each.parts[0].blocks.file): each for each in data_sets(reading.tapes)
    }
    for stream in streams:
        if (data_set := by_place.get((stream.source, stream.file))) is None:
            source = DataSetInput(stream, code=code, encoding=encoding, wanted=wanted)
        else:
            labelled = "the label" if data_set.labelled_format else ""
            authority = "--lrecl" if lrecl else "--recfm" if recfm else labelled
            form = data_set.record_format(recfm, lrecl)
            source = DataSetInput(stream, form, authority, data_set, code, encoding, wanted)
        packing = reading.options.get("packing")
        yield source.in_frames(packing, reading.findings) if packing else source


def find_wanted(
    find: Callable[[DataSetInput, Findings], Found], source: DataSetInput, size: int, findings: Findings
) -> Found:
    """The records that a framer's `find` gives, without those that the user does not want.

    `size` is that of every record. It is 0 if they vary, follow a header, or are cards.
    """
    met = Findings()
    found = find(_without_odd_ends(source, size, met), met).wanted()
    if source.wanted.rows and len(found.records) >= source.wanted.rows:
        # What follows the rows that were asked for is often a trailer, and need make no whole record.
        last = found.place(len(found.records) - 1).offset or 0
        met = Findings(each for each in met if each.code != "partial-record" or (each.offset or 0) <= last)
    findings.extend(met)
    return found


def _without_odd_ends(source: DataSetInput, size: int, findings: Findings) -> DataSetInput:
    """Pass over unwanted first and last records that have a length of their own, before they are taken for damage."""
    skip, skip_end, rows = source.wanted
    if not size or not (skip or skip_end):
        return source
    met = Findings()
    deblocked = source.deblocked(met)
    stream = deblocked.stream
    if stream.loose or skip + skip_end >= len(stream):
        return source
    fits = stream.lengths % size == 0
    first, last = min(skip, int(fits.argmax())), min(skip_end, int(fits[::-1].argmax()))
    if not (first or last) or 2 * fits[first : len(fits) - last].mean() <= 1 or source.lines(size):
        return source
    findings.extend(met)
    left = Wanted(skip - first, skip_end - last, rows)
    return replace(deblocked, stream=stream.part(first, len(stream) - last), wanted=left)


def _extends_ascii(code: str) -> bool:
    return encode_text("A1", code) == b"A1"


def _has_frequent_line_ends(text: str, size: int) -> bool:
    """Are there more line ends than chance explains? A few are enough if all else is printable."""
    count = max(map(text.count, "\n\r\x85"))
    if count * max(_LONG_LINE, 2 * size) >= len(text):
        return True
    lines = text.rstrip("\0\x1a").replace("\t", " ").replace(UNDEFINED, "?").splitlines(keepends=True)
    is_ended = bool(lines) and not lines[-1][-1].isprintable()
    return count >= (2 if is_ended else _SURE_LINE_ENDS) and all(each.strip().isprintable() for each in lines)


def _place(stream: Stream, position: int = 0) -> Place:
    place = stream.place(position)
    return place if place.block != 0 else Place(file=place.file)  # a loose file has no blocks


class Rows(NamedTuple):
    """Some records, each cut or filled out to the layout's size.

    Attributes:
        data: Their bytes, a record a row; or their code points, if some characters take more than a byte.
        doubtful: Which come from a bad block, or are framed by guess.
        present: Which bytes the records really have, if they may lack fields.
        misfits: Which records are not as long as the layout says.
    """

    data: Array
    doubtful: Mask
    present: Mask | None = None
    misfits: Mask | None = None


@dataclass(frozen=True)
class Found:
    """The records that a framer found in one data set.

    Attributes:
        source: The data set.
        records: Its records.
        lines: They are lines of text, which may have lost their trailing blanks.
        transcoded: They are a UTF-8 copy of a saved text file. A column is then a character, and not a byte.
        first_doubtful: From this record on, all are flagged.
        line_code: The character code in which the lines were found.
        is_chosen: The records that the user does not want have been left out.
    """

    source: DataSetInput
    records: Stream
    lines: bool = False
    transcoded: bool = False
    first_doubtful: int | None = None
    line_code: str = "ascii"
    is_chosen: bool = False

    def place(self, index: int) -> Place:
        """Where a record lies. An offset in a transcoded copy would mean nothing to the user."""
        return (
            Place(file=self.records.file) if self.transcoded else _place(self.records.part(index, index + 1))
        )

    def wanted(self, per_row: int = 1) -> Found:
        """These records without those that the user does not want, and without blank lines at the end.

        `per_row` records make a row. A second call changes nothing.
        """
        if self.is_chosen:
            return self
        first, skip_end, rows = self.source.wanted
        end = (
            max(first, self._before_blank_lines(len(self.records)) - skip_end)
            if skip_end
            else len(self.records)
        )
        filled = self._before_blank_lines(end)
        # A blank line may be the last card of a row.
        stop = min(end, filled + (first - filled) % per_row, first + rows * per_row if rows else end)
        if (first, stop) == (0, len(self.records)):
            return replace(self, is_chosen=True)
        doubtful = None if self.first_doubtful is None else self.first_doubtful - first
        records = self.records.part(first, min(stop, len(self.records)))
        return replace(self, records=records, first_doubtful=doubtful, is_chosen=True)

    def _before_blank_lines(self, stop: int) -> int:
        """Where the records up to `stop` end, once any blank lines at their end are left out."""
        stop = min(stop, len(self.records))
        while self.lines and stop:
            lines = self.records.part(max(0, stop - _LINES_AT_A_TIME), stop)
            blanks = np.frombuffer(encode_text(" \t\f", self.line_code), np.uint8)
            filled = np.flatnonzero(~np.isin(lines.read(), blanks))
            stop -= len(lines)
            kept = lines.bad | (lines.starts <= filled.max(initial=-1))
            if kept.any():
                return stop + int(np.flatnonzero(kept)[-1]) + 1
        return stop

    def gather(self, wanted: slice, size: int, code: str | None) -> tuple[Rows, Integers]:
        """Rows of `size` columns, and the records' own lengths. Short ones get blanks, or with no code NULs."""
        first, stop, step = wanted.indices(len(self.records))
        part = self.records.part(first, stop)
        starts, lengths, doubtful = part.starts[::step], part.lengths[::step], part.bad[::step]
        if self.first_doubtful is not None:
            doubtful = doubtful | (np.arange(first, stop, step) >= self.first_doubtful)
        fill = encode_text(" ", code)[0] if code else 0
        if self.transcoded:
            data, lengths = _character_rows(part, starts, lengths, size, fill)
        elif (lengths >= size).all():
            data = part.rows(starts, size)
        else:
            data, taken = np.full((len(starts), size), fill, np.uint8), np.minimum(lengths, size)
            for length in np.unique(taken).tolist():
                data[taken == length, :length] = part.rows(starts[taken == length], length)
        return Rows(data, doubtful), lengths


def _character_rows(
    lines: Stream, starts: Integers, lengths: Integers, size: int, fill: int
) -> tuple[Array, Integers]:
    """The first `size` characters of lines of UTF-8, as code points; and the lines' lengths in characters.

    A line is read only far enough to show that it is longer than `size`.
    """
    lengths = np.minimum(lengths, _LONGEST_UTF8_CHARACTER * (size + 1))
    data = lines.cut(starts, lengths).read()
    points = np.frombuffer(data.tobytes().decode(errors="replace").encode("utf-32-le"), "<u4")
    # In UTF-8, the bytes of a character after its first are 10xxxxxx.
    later_bytes, ends = np.flatnonzero(data & 0xC0 == 0x80), np.cumsum(lengths)
    ends -= later_bytes.searchsorted(ends)
    lengths = np.diff(ends, prepend=0)
    rows = sliding_window_view(np.pad(points, (0, size)), size)[ends - lengths]
    rows[np.arange(size) >= lengths[:, np.newaxis]] = fill
    return rows, lengths
