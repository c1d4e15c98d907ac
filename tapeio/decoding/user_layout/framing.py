"""Framing: how a layout's size and constants, the labels and the options decide where a file's records lie.

This module only decides. The cutting is done by `tapeio.records`, as for every other command, and gives a `Stream`
whose records carry their flags and their places on the tape. A `Framer` then turns a slice of those records into rows
of the layout's size. The framer for a copybook is in `copybook_framing`, and that for a Fortran FORMAT in `cards`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tapeio.common.arrays import Bytes, Integers, Mask, expand_runs
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.decoding.resync import report_gaps, search_records
from tapeio.decoding.user_layout.inputs import DataSetInput, Found, Rows
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.layout import Layout
from tapeio.records.period import SHORTEST_PERIOD, record_period
from tapeio.records.reading import cut_records
from tapeio.records.recfm import RecordFormat

FRAMINGS = ("blocked", "continuous", "single")
_SAMPLE_RECORDS = 64
_PADDING = (0x00, 0x20, 0x40, 0x5E, 0xFF)  # NUL, both blanks, ANSI's circumflex, and all ones


class WrongSize(Exception):
    """The layout's size contradicts the records'. The arguments are the message and the remedy."""


class Signature:
    """The bytes that a layout's `Const` fields fix, in a record of `size` bytes."""

    def __init__(self, size: int, layout: Layout | None = None) -> None:
        self.size = size
        self.offsets, self.values = layout.constants if layout else (np.zeros(0, int), np.zeros(0, np.uint8))

    def __len__(self) -> int:
        return len(self.offsets)

    def matches(self, rows: Bytes) -> Mask:
        return np.asarray((rows[:, self.offsets] == self.values).all(axis=1))

    def search(self, stream: Stream, start: int) -> int | None:
        """The first position from `start` on where two records in a row have the constants, or the last one has."""
        stop = stream.size - self.size + 1
        return next(search_records(stream, self._first_fit, start, stop, reach=2 * self.size), None)

    def _first_fit(self, data: Bytes, position: int, span: int) -> list[int]:
        fits = np.ones(len(data) - self.size + 1, bool)
        for offset, value in zip(self.offsets, self.values, strict=True):
            fits &= data[offset : offset + len(fits)] == value
        fits[: max(0, len(fits) - self.size)] &= fits[self.size :].copy()
        return [position + int(first) for first in np.flatnonzero(fits[:span])[:1]]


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

    @property
    def record_size(self) -> int:
        """The size of every record in a file, or 0 if there are others, such as a header."""
        return 0 if self.start else self.size

    def find(self, source: DataSetInput, findings: Findings) -> Found:
        """Find the records, and report what is wrong with their framing. It may raise `WrongSize`."""
        if not (self.start or self.framing) and (lines := self._lines(source)):
            return lines
        source = source.deblocked(findings) if source.authority else source
        if (
            source.is_deblocked
            and source.authority
            and source.authority != "--length-field"
            and not (self.framing or self.is_confirmed(source.stream))
        ):
            self._check_size(source, findings)
            if source.fixed_length and not self.start % source.fixed_length:
                return Found(source, source.stream.after(self.start).of_length(source.fixed_length))
        noun, stream, start = "record" if source.is_deblocked else "block", source.stream, self.start
        framing = "single" if source.authority == "--length-field" else self.framing
        if source.is_deblocked and not source.fixed_length and framing != "continuous":
            stream, start = self._without_other_kinds(stream.after(start), framing, findings), 0
        return Found(source, find_records(stream, start, self.signature, framing, findings, noun))

    def _without_other_kinds(self, records: Stream, framing: str | None, findings: Findings) -> Stream:
        """Leave out the records whose own length words show that the layout is not theirs."""
        counts = records.length_counts()
        if not framing and self.size not in counts:
            return records
        others = [each for each in counts if (each < self.size if framing else each % self.size)]
        for length in others:
            message = f"the layout has {self.size:,} bytes, but {length:,} are in {plural(counts[length], 'record')}"
            action = "left them out; describe each kind of record, with a Switch or a Select"
            findings.error("partial-record", message, action, records.of_length(length).place())
        kept = np.isin(records.lengths, others, invert=True) if others else None
        return records if kept is None else records.cut(records.starts[kept], records.lengths[kept])

    def review(self, found: Found, layout: Layout, findings: Findings) -> None:
        """Report what the records show to be doubtful about the layout, once its character code is known."""
        if self._has_only_starts(found, layout.code):
            message = f"the layout ends at column {self.size:,}, and the lines go on"
            action = "passed over the rest; describe it, with Padding or a codebook's filler"
            findings.warning("bytes-not-decoded", message, action, found.place(0))

    def _has_only_starts(self, found: Found, code: str | None) -> bool:
        """Are most lines longer than the layout? Then it leaves their ends out, and a long line is no damage."""
        lengths = found.gather(slice(0, _SAMPLE_RECORDS), self.size, code)[1] if found.lines else np.zeros(0)
        return 2 * int((lengths > self.size).sum()) > len(lengths)

    def count(self, found: Found) -> int:
        """How many rows the records make."""
        return len(found.records)

    def place(self, found: Found, row: int) -> Place:
        """Where a row starts, for a finding."""
        return found.place(row)

    def may_misfit(self, found: Found) -> bool:
        """Can `rows` give misfits? If not, a check need not read the rows to look for them."""
        return found.lines

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        """Some of the rows. `code` is the character code whose blank fills out a short record."""
        rows, lengths = found.gather(wanted, self.size, code)
        is_checked = found.lines and not self._has_only_starts(found, code)
        return rows._replace(misfits=lengths > self.size) if is_checked else rows

    def _lines(self, source: DataSetInput) -> Found | None:
        """The lines of a text, unless the label gives its records just the layout's size."""
        is_labelled = source.is_deblocked and source.fixed_length == self.size
        return source.lines(self.size) if self.is_text and not is_labelled else None

    def is_confirmed(self, stream: Stream) -> bool:
        """Whether the layout's constants show that its size is right, whatever the label says."""
        if not self.signature:
            return False
        positions = first_records(stream, self.start, self.signature, None)
        return 4 * int(self.signature.matches(stream.rows(positions, self.size)).sum()) > 3 * len(positions)

    def _check_size(self, source: DataSetInput, findings: Findings) -> None:
        lengths = [source.fixed_length] if source.fixed_length else list(source.stream.length_counts())
        holds_several = source.authority == "the length words" and not any(
            each % self.size for each in lengths[1:] or lengths
        )
        if self.size in lengths or not lengths or holds_several:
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


def find_records(
    stream: Stream,
    start: int,
    signature: Signature,
    framing: str | None,
    findings: Findings,
    noun: str = "block",
) -> Stream:
    """Cut a stream into records of the signature's size.

    Args:
        stream: Blocks, longer records or a loose file.
        start: The bytes of the header, which come first.
        signature: The records' size and constants.
        framing: One of `FRAMINGS`, or None to have it worked out.
        findings: Where damage and guesses are reported.
        noun: What a finding calls the stream's own records.
    """
    framing = (None if stream.loose else framing) or _guess_framing(stream, start, signature, findings, noun)
    if framing == "continuous":
        return _continuous(stream, start, signature, findings)
    blocks, size = stream.after(start) if start else stream, signature.size
    if framing == "single" and (longer := blocks.lengths > size).any():
        message = (
            f"{int((blocks.lengths[longer] - size).sum()):,} bytes lie after the layout in their {noun}s"
        )
        findings.warning("bytes-not-decoded", message, "passed over", blocks.place(blocks.starts[longer][0]))
        blocks = blocks.cut(blocks.starts, np.minimum(blocks.lengths, size))
    met = Findings()
    records = cut_records(blocks, RecordFormat("F", lrecl=size, padded=True), met).of_length(size)
    # The deblocker keeps what is left of a block as a short record, but that makes no row.
    findings.extend(
        each._replace(action="left them out, and flagged the block's records") for each in met.listed
    )
    findings.omit("error", "partial-record", met.total("error") - len(met.listed))
    return records


def check_unstated_size(
    source: DataSetInput, start: int, size: int, may_vary: bool, findings: Findings
) -> None:
    """Check a record length that only the layout gives, by the period with which the data repeats.

    A much shorter period is no contradiction, since a record may hold several like frames. Nor is a multiple of the
    length, since kinds of record may come in a cycle. If the period does not confirm the length, a note says so. A
    loose file that holds a whole number of records is spared the note, unless its records `may_vary` in length.
    """
    period = record_period(source.stream.after(start))
    if period and period % size and 2 * period > size:
        raise WrongSize(
            f"the layout has {plural(size, 'byte')}, but the data repeats every {period:,}, its likely record length",
            f"correct the layout, or give --lrecl {size} if it is right",
        )
    if period and period > 2 * max(size, SHORTEST_PERIOD) and period in source.stream.length_counts():
        findings.warning(
            "framing-assumed",
            f"the layout has {plural(size, 'byte')}, but the data repeats only with each block of {period:,}",
            f"cut each block into {period // size:,} records; if it is one record, give --lrecl {period}",
            source.place(),
        )
    if period != size and not findings and (may_vary or not source.stream.loose):
        message = f"nothing but the layout says that a record has {plural(size, 'byte')}"
        findings.info(
            "record-length-unknown",
            message,
            "took that; --lrecl states it, and --length-field lets it vary",
            source.place(),
        )


def first_records(stream: Stream, start: int, signature: Signature, framing: str | None) -> Integers:
    """Where the first few records lie if nothing is damaged, for a bid."""
    size = signature.size
    try:
        framing = (None if stream.loose else framing) or _guess_framing(stream, start, signature, Findings())
    except WrongSize:
        return np.zeros(0, np.int64)
    if framing == "continuous":
        starts, lengths = np.array([start]), np.array([max(0, stream.size - start)])
    else:
        starts, lengths = (each[:_SAMPLE_RECORDS] for each in _blocks_from(stream, start))
    counts = np.minimum(lengths // size, 1 if framing == "single" else _SAMPLE_RECORDS)
    blocks, steps = expand_runs(counts)
    return (starts[blocks] + steps * size)[:_SAMPLE_RECORDS]


def _guess_framing(
    stream: Stream, start: int, signature: Signature, findings: Findings, noun: str = "block"
) -> str:
    """Does each block start with a record ("blocked"), or do records run on from block to block ("continuous")?

    It is plain if the usual block holds a whole number of records, or the layout has constants to try both ways.
    Otherwise the answer is a guess, and is reported: a layout of the wrong size would give wrong numbers unseen.
    """
    size = signature.size
    counts = stream.length_counts()
    if start and len(stream) and stream.part(0, 1).size <= start:
        counts[stream.part(0, 1).size] -= 1  # a block that is all header says nothing about the records
    usual = max(counts, key=lambda length: (counts[length] * length, length), default=0)
    if stream.loose or not usual:
        return "continuous"
    if usual % size == 0:
        return "blocked"

    def assumed(framing: str, reading: str) -> str:
        findings.warning(
            "framing-assumed",
            f"{noun}s of {plural(usual, 'byte')} hold no whole number of {size:,}-byte records",
            f"{reading}; check the layout's size, and confirm it with `framing` or a Const field",
            stream.place(start),
        )
        return framing

    if not signature and 0 < 4 * abs(usual - size) < size:
        raise WrongSize(
            f"the layout has {plural(size, 'byte')}, but the {noun}s have {usual:,}",
            "correct the layout; or give --lrecl, or layout_format a `framing`, if it is right",
        )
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
    if len(ends) and is_padding(stream.rows(ends - usual % size, usual % size)).all():
        return assumed("blocked", f"took the last {plural(usual % size, 'byte')} of each for padding")
    if len(counts) > 2 or (stream.size - start) % size:
        return "blocked"
    return assumed("continuous", running_on)


def _blocks_from(stream: Stream, start: int) -> tuple[Integers, Integers]:
    """The position and length of each block, without the header that ends at `start`."""
    ends = stream.starts + stream.lengths
    starts = np.maximum(stream.starts, start)[ends > start]
    return starts, ends[ends > start] - starts


def _continuous(stream: Stream, start: int, signature: Signature, findings: Findings) -> Stream:
    """Records that run on across the ends of blocks. Where bytes were lost or added, the constants regain step.

    |AB....|AB..|AB....|AB....|     AB is the constant. The second record has lost two bytes,
                   ^ misfit         so it is flagged, and reading resumes inside it.
    """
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
    if is_cut := rest and (stream.loose or not is_padding(stream.read(stream.size - rest)[np.newaxis])[0]):
        message, action = f"the file ends {{size}} into a record of {size:,}", "left that record out"
        if stream.loose:
            action += "; if the file has a header or a trailer, give --trim-start or --trim-end"
        report_gaps(
            stream, findings, stream.size - rest, stream.size, message, code="partial-record", action=action
        )
    if not signature and (shifted := _first_shifted(stream, start, size, findings)) is not None:
        runs = [(start, shifted, False), (start + shifted * size, count - shifted, True)]
    elif (
        is_cut
        and stream.loose
        and start
        and count
        and not signature
        and not _opens_as_the_rest(stream, start, size, rest)
    ):
        runs = [(start, count, True)]
        findings.error(
            "records-out-of-step",
            f"the header may have {plural(rest, 'byte')} more than its layout, which would shift every record",
            f"flagged them all; describe the header to its end, or give --trim-end {rest} if it is right",
            stream.place(start),
        )
    starts, counts, doubtful = (np.array(column) for column in zip(*runs, strict=True))
    return stream.cut(starts, np.full(len(starts), size), counts, doubtful)


def _opens_as_the_rest(stream: Stream, start: int, size: int, rest: int) -> bool:
    """Does the first record start as the later ones do, in the bytes that never change among those?

    `rest` bytes are left over at the file's end. Either it was cut short, or the header is that much longer than its
    layout. In the second case the first `rest` bytes of the first record are really the header's, and stand out.
    """
    openings = stream.rows(range(start, stream.size - size + 1, size)[:_SAMPLE_RECORDS], rest)
    if len(openings) < 3 or not openings[0].any():
        return False
    steady = (openings[1:] == openings[1]).all(axis=0)
    return bool((openings[0] == openings[1])[steady].sum() > 0.8 * steady.sum())


def _first_shifted(stream: Stream, start: int, size: int, findings: Findings) -> int | None:
    """The first record that may be out of step, in a layout that has no constant to tell.

    If the file does not hold a whole number of records, the first block of an unusual length is the likely cause.
    """
    starts, lengths = _blocks_from(stream, start)
    if start:  # the header has shortened the first block
        starts, lengths = starts[1:], lengths[1:]
    if len(lengths) < 2 or (stream.size - start) % size == 0:
        return None
    values, counts = np.unique(lengths[:-1], return_counts=True)
    usual = values[len(counts) - 1 - counts[::-1].argmax()]
    odd = np.flatnonzero((lengths[:-1] - usual) % size)
    if not len(odd):
        return None
    findings.error(
        "records-out-of-step",
        f"a block of {lengths[odd[0]]:,} bytes among blocks of {usual:,} may have shifted later records",
        "flagged them all; a Const field in the layout would let tapeio regain step",
        stream.place(starts[odd[0]]),
    )
    return (int(starts[odd[0]]) - start) // size


def _first_misfit(stream: Stream, position: int, signature: Signature) -> int | None:
    """Where the first record from `position` on starts that lacks the layout's constants."""
    size, count = signature.size, 16
    while (count := min(count, (stream.size - position) // size)) > 0:
        fits = signature.matches(stream.read(position, count * size).reshape(count, size))
        if not fits.all():
            return position + int(fits.argmin()) * size
        position, count = position + count * size, min(2 * count, CHUNK_BYTES // size + 1)
    return None


def is_padding(rows: Bytes) -> Mask:
    """Which rows repeat one of the usual bytes of padding throughout."""
    return np.asarray(np.isin(rows[:, 0], _PADDING) & (rows == rows[:, :1]).all(axis=1))
