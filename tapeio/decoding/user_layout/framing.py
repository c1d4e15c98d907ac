"""Where fixed-length records lie in a stream, and which of them are in doubt."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.common.text import plural
from tapeio.decoding.resync import report_gaps, search_records
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream

if TYPE_CHECKING:
    from tapeio.layout import Layout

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
