"""Cutting blocks into records, and joining those that span blocks.

A *segment* is what one block holds of one record. Its *code* says whether the record began earlier (`NOT_FIRST`) or
goes on (`NOT_LAST`), so a whole record is a segment with code 0:

    block 1: [ A ][ B, NOT_LAST ]    block 2: [ B, NOT_FIRST ][ C ]
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tapeio.codes.parity import count_in_blocks
from tapeio.common.arrays import Array, Bytes, Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import (
    ANSI_PAD,
    DESCRIPTOR_BYTES,
    NOT_FIRST,
    NOT_LAST,
    Segment,
    walk_block,
    walk_blocks,
)
from tapeio.records.fortran_blockings import COS, VMS_SEGMENTED, cos_segments, vms_segments
from tapeio.records.length_words import BDW, LEN2_VMS, RDW, fortran_format, loose_spans, starts_with_block
from tapeio.records.recfm import FORTRAN, LOOSE_KINDS, RecordFormat
from tapeio.records.tracks import ParityCheck

# Enough blocks for each step of `walk_blocks` to pay for itself.
_VARIABLE_CHUNK_BYTES = 8 * CHUNK_BYTES
_LONGEST_DESCRIPTOR = max(DESCRIPTOR_BYTES.values())
_PADDING = (0x00, 0x20, 0x40, 0x5E, 0xFF)  # NUL, both blanks, the circumflex, and all ones


def segments_of(
    blocks: Stream, form: RecordFormat, findings: Findings, check: ParityCheck | None = None
) -> Iterator[tuple[Spans, Integers | None]]:
    """The segments of the blocks, a chunk at a time, with their codes. Formats F and U have None for the codes."""
    if form.kind == COS:
        yield from cos_segments(blocks, findings)
        return
    if blocks.loose and form.kind in ("V", VMS_SEGMENTED, *LOOSE_KINDS):
        yield from _loose_segments(blocks, form.kind, findings)
        return
    if form.kind in LOOSE_KINDS:
        raise TapeError(
            f"{form.name} describes a loose file, and {blocks.source} was read as a tape image; open it with the "
            "container 'loose', or extract the file first"
        )
    size = _VARIABLE_CHUNK_BYTES if form.kind == "V" else CHUNK_BYTES
    for spans in _loose_chunks(blocks, form) if blocks.loose else blocks.spans(size):
        if check:
            spans = replace(spans, bad=spans.bad | check(spans, findings))
        if form.prefix:
            prefix = np.minimum(spans.lengths, form.prefix)
            spans = replace(spans, starts=spans.starts + prefix, lengths=spans.lengths - prefix)
        if form.kind in DESCRIPTOR_BYTES:
            yield _variable(spans, form.kind, findings)
        elif form.kind == VMS_SEGMENTED:
            yield vms_segments(spans, findings)
        else:
            yield (_fixed(spans, form, findings) if form.kind == "F" and form.lrecl else spans), None


def _loose_chunks(stream: Stream, form: RecordFormat) -> Iterator[Spans]:
    """A loose file as one block; or, if its records are fixed, as many, so that memory does not grow with its size."""
    fixed = form.kind == "F" and form.lrecl
    if form.kind in DESCRIPTOR_BYTES and stream.size > 16 * MAX_BLOCK_BYTES:
        raise TapeError(
            f"{stream.source} is too long to read as one block of format {form.kind}; give --block-size"
        )
    step = form.lrecl * max(1, CHUNK_BYTES // form.lrecl) if fixed else stream.size
    for whole in stream.spans():
        for start in range(0, stream.size, step):
            at, length = np.array([start]), np.array([min(step, stream.size - start)])
            yield replace(whole, starts=whole.starts + at, lengths=length, offsets=whole.offsets + at)
            stream.done_with(step)


def _loose_segments(stream: Stream, kind: str, findings: Findings) -> Iterator[tuple[Spans, Integers]]:
    if kind == "V" and starts_with_block(stream):
        for blocks, _ in loose_spans(stream, BDW, findings):
            yield _variable(blocks, kind, findings)
    elif kind == VMS_SEGMENTED:
        for records, _ in loose_spans(stream, LEN2_VMS, findings):
            yield vms_segments(records, findings)
    else:
        name = RDW if kind == "V" else fortran_format(stream) if kind == FORTRAN else kind
        yield from loose_spans(stream, name, findings)


def _fixed(blocks: Spans, form: RecordFormat, findings: Findings) -> Spans:
    """Cut blocks into records of `form.lrecl` bytes. What is left over in a block becomes a short record."""
    lengths = _without_ansi_padding(blocks, form.lrecl) if form.ansi else blocks.lengths
    counts, rests = np.divmod(lengths, form.lrecl)
    if form.padded:
        uneven = np.flatnonzero((rests > 0) & (counts > 0) & (blocks.blocks != 0))
        tails = blocks.take(uneven, starts=(blocks.starts + lengths - rests)[uneven], lengths=rests[uneven])
        rests[uneven[_is_padding(tails)]] = 0
    whole = np.full(len(blocks), form.lrecl)
    if counts.all() and not rests.any():
        return replace(blocks, lengths=whole, counts=counts)
    # Nothing tells where such a block gained or lost its bytes, so all its records are in doubt.
    in_doubt = (rests != 0) & (blocks.blocks != 0)

    def message(index: int) -> str:
        return f"{rests[index]:,} bytes are left over after whole records of {form.lrecl:,}"

    action = "kept them as a short record, flagged"
    findings.add_each(rests != 0, "error", "partial-record", message, action, blocks.place)
    # Each block gives its whole records, and then what is left. An empty bad block keeps its place.
    wanted = np.column_stack((counts > 0, (rests > 0) | (blocks.bad & (counts == 0))))
    owners = np.nonzero(wanted)[0]

    def column(for_whole: Array, for_rest: Array) -> Array:
        return np.column_stack((for_whole, for_rest))[wanted]

    used = counts * form.lrecl
    return blocks.take(
        owners,
        starts=column(blocks.starts, blocks.starts + used),
        lengths=column(whole, rests),
        counts=column(counts, np.ones_like(counts)),
        bad=column(blocks.bad | in_doubt, np.ones_like(in_doubt)),
        offsets=column(blocks.offsets, blocks.offsets + used * (blocks.blocks == 0)),
    )


def _is_padding(tails: Spans) -> Mask:
    """Whether each span is one of the filler bytes, repeated."""
    firsts = tails.data[tails.starts]
    others = count_in_blocks(tails.joined() != np.repeat(firsts, tails.lengths), tails.lengths)
    return np.asarray(np.isin(firsts, _PADDING) & (others == 0))


def _without_ansi_padding(blocks: Spans, lrecl: int) -> Integers:
    """The lengths of the blocks without the circumflexes that follow their last record."""
    lengths = blocks.lengths.copy()
    filled = np.flatnonzero(lengths)
    padded = filled[blocks.data[(blocks.starts + lengths - 1)[filled]] == ANSI_PAD[0]]
    for index in padded.tolist():
        start, length = int(blocks.starts[index]), int(lengths[index])
        used = len(blocks.data[start : start + length].tobytes().rstrip(ANSI_PAD))
        lengths[index] = min(length, -(-used // lrecl) * lrecl)
    return lengths


def _variable(blocks: Spans, kind: str, findings: Findings) -> tuple[Spans, Integers]:
    """Cut blocks at their descriptors. Sound blocks of format V are done all at once, and the others one by one."""
    done, owners, places, descriptors = walk_blocks(blocks if kind == "V" else blocks.take(slice(0)))
    descriptors = descriptors.astype(np.int64)
    columns = [owners, places + 4, (descriptors >> 16) - 4, descriptors >> 8 & 3]
    bad = blocks.bad.copy()
    walked: list[Segment] = []
    left = np.flatnonzero(~done) if kind == "V" else np.arange(len(blocks))
    counts = []
    data = blocks.data.data
    for index, start, length in zip(
        left.tolist(), blocks.starts[left].tolist(), blocks.lengths[left].tolist(), strict=True
    ):
        segments, problem = walk_block(bytes(data[start : start + length]), kind) if length else ([], None)
        if problem:
            bad[index] = True
            findings.error(
                "bad-descriptor", problem, "kept all its data, as flagged records", blocks.place(index)
            )
        # An empty bad block keeps its place, so that nothing is joined across it.
        segments = segments or [(0, 0, 0)] * int(bad[index])
        walked += segments
        counts.append(len(segments))
    if walked:
        more_owners = np.repeat(left, counts)
        within, lengths, codes = np.array(walked, np.int64).T
        more = (more_owners, blocks.starts[more_owners] + within, lengths, codes)
        slots = owners.searchsorted(more_owners)
        columns = [np.insert(old, slots, new) for old, new in zip(columns, more, strict=True)]
    owners, starts, lengths, codes = columns
    return blocks.take(owners, starts=starts, lengths=lengths, bad=bad[owners]), codes


def _closed_up(segments: Spans, opens: Mask) -> tuple[Bytes, Integers]:
    """A copy in which each record's segments lie back to back, and where each segment starts in it.

    The descriptor before a record stays, so a block of short records is copied in one piece.
    """
    ends = segments.starts + segments.lengths
    gaps = segments.starts - np.append(0, ends[:-1])
    kept = opens * np.clip(gaps.min(), 0, _LONGEST_DESCRIPTOR)
    sizes, is_apart = segments.lengths + kept, gaps != kept
    is_apart[0] = True
    firsts = np.flatnonzero(is_apart)
    pieces = segments.take(
        firsts, starts=segments.starts[firsts] - kept[firsts], lengths=np.add.reduceat(sizes, firsts)
    )
    return pieces.joined(), np.cumsum(sizes) - segments.lengths


_KEPT = "kept what there is of it as a flagged record"


class Joiner:
    """Takes segments in order and gives records. Segments that make no whole record come out flagged.

    If a lost block held the end of one record and the start of the next, the codes on both sides still fit. The only
    sign is then a joined record of more than `longest` bytes, so that is flagged too.

    Attributes:
        start_is_elsewhere: The data set began on a reel that is not at hand, so its first record may lack its start.
    """

    def __init__(self, findings: Findings, longest: int = 0) -> None:
        self._findings = findings
        self._longest = longest or MAX_RECORD_BYTES
        self._begun: Spans | None = None
        self._held = bytearray()
        self.start_is_elsewhere = False

    def feed(self, segments: Spans, codes: Integers | None) -> Iterator[Spans]:
        """Give the records that these segments complete. An unfinished one is held for the next call."""
        if not len(segments):
            return
        if codes is None or (self._begun is None and not codes.any()):
            self.start_is_elsewhere = False
            yield segments
            return
        not_last, not_first = codes & NOT_LAST != 0, codes & NOT_FIRST != 0
        awaited = np.concatenate(([self._begun is not None], not_last[:-1]))
        joins = not_first & awaited
        bad = segments.bad | (not_first & ~awaited)
        bad[:-1] |= not_last[:-1] & ~joins[1:]
        if not joins[0]:
            yield from self.interrupt()
            awaited[0] = False

        opens = ~joins
        opens[0] = True
        firsts = np.flatnonzero(opens)
        for index in np.flatnonzero(not_first != awaited).tolist():
            if not_first[index]:
                self._report_start_missing(segments.place(index), index == 0)
            else:
                first = int(firsts[firsts.searchsorted(index) - 1])
                begun = self._begun if first == 0 else None
                self._report_end_missing(begun.place(0) if begun else segments.place(first))
        self.start_is_elsewhere = False
        lengths = np.add.reduceat(segments.lengths, firsts)
        bad = np.logical_or.reduceat(bad, firsts)
        data, starts = _closed_up(segments, opens)
        records = segments.take(firsts, data=data, starts=starts[firsts], lengths=lengths, bad=bad)

        low, high = int(joins[0]), len(records) - int(not_last[-1])
        if low:
            self._hold(records, 0)
            if high:
                yield self._release()
        if low < high:
            yield self._checked(
                records.take(slice(low, high)), np.diff(firsts, append=len(codes))[low:high] > 1
            )
        if low <= high < len(records):
            self._hold(records, high)

    def interrupt(self, end_is_elsewhere: bool = False) -> Iterator[Spans]:
        """Give up the unfinished record, if there is one, flagged: no later segment can belong to it."""
        if self._begun is not None:
            place = self._begun.place(0)
            if end_is_elsewhere:
                self._findings.warning(
                    "record-on-another-reel", "the last record ends on the next reel", _KEPT, place
                )
            else:
                self._report_end_missing(place)
            yield replace(self._release(), bad=np.ones(1, np.bool_))

    def _report_end_missing(self, place: Place) -> None:
        self._findings.error("segment-missing", "a spanned record lacks its last segment", _KEPT, place)

    def _report_start_missing(self, place: Place, is_first: bool) -> None:
        if is_first and self.start_is_elsewhere:
            message = "the first record starts on the reel before"
            self._findings.warning("record-on-another-reel", message, _KEPT, place)
        else:
            self._findings.error("segment-missing", "a spanned record lacks its first segment", _KEPT, place)

    def _hold(self, records: Spans, index: int) -> None:
        part = records.take(slice(index, index + 1))
        self._begun = part if self._begun is None else replace(self._begun, bad=self._begun.bad | part.bad)
        if len(self._held) + part.lengths[0] > MAX_RECORD_BYTES:
            raise TapeError(
                f"the spanned record at {self._begun.place(0)} is longer than {MAX_RECORD_BYTES:,} bytes; "
                "read the blocks as they are with --recfm U"
            )
        self._held += part.joined().data

    def _release(self) -> Spans:
        assert self._begun is not None
        data = np.frombuffer(self._held, np.uint8)
        record = replace(self._begun, data=data, starts=np.zeros(1, np.int64), lengths=np.array([len(data)]))
        self._begun, self._held = None, bytearray()
        return self._checked(record, np.ones(1, np.bool_))

    def _checked(self, records: Spans, joined: Mask) -> Spans:
        too_long = joined & (records.lengths > self._longest)

        def message(index: int) -> str:
            return (
                f"segments join into {records.lengths[index]:,} bytes where the record length is {self._longest:,}, "
                "so a block between them may be missing"
            )

        self._findings.add_each(
            too_long, "error", "record-too-long", message, "kept it, flagged", records.place
        )
        return replace(records, bad=records.bad | too_long)
