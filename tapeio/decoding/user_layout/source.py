"""What the labels, the user and the bytes say of a file before a layout is applied: its records and its code."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tapeio.codes.characters import SIX_BIT_CODES
from tapeio.common.findings import Findings, Place
from tapeio.decoding.format import Reading
from tapeio.decoding.user_layout.framing import RecordRuns
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.datasets import TapeDataSet, data_sets
from tapeio.records.evidence import detect_code
from tapeio.records.logical import record_stream
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import frames_of

_SAMPLE_BYTES = 1 << 14
# Text with fewer line ends than one in so many bytes, or in two layouts' worth, has them by accident.
_LONG_LINE = 300
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_DOS_END = 0x1A


@dataclass(frozen=True)
class Source:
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

    def deblocked(self, findings: Findings) -> Source:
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


def sources(streams: Sequence[Stream], reading: Reading) -> Iterator[Source]:
    recfm, lrecl, code = map(reading.options.get, ("recfm", "lrecl", "code"))
    by_place = {
        (each.parts[0].blocks.source, each.parts[0].blocks.file): each for each in data_sets(reading.tapes)
    }
    for stream in streams:
        if (data_set := by_place.get((stream.source, stream.file))) is None:
            yield Source(stream, code=code)
        else:
            authority = (
                "--lrecl" if lrecl else "--recfm" if recfm else "the label" * bool(data_set.labelled_format)
            )
            yield Source(stream, data_set.record_format(recfm, lrecl), authority, data_set, code)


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
