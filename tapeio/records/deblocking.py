"""From blocks to logical records, many at a time. No byte of data is dropped: what is in doubt is flagged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tapeio.codes.parity import count_in_blocks
from tapeio.common.arrays import Array, Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records import loose
from tapeio.records.datasets import TapeDataSet
from tapeio.records.descriptors import (
    ANSI_PAD,
    DESCRIPTOR_BYTES,
    NOT_FIRST,
    NOT_LAST,
    Segment,
    walk_block,
    walk_blocks,
)
from tapeio.records.length_words import BDW, RDW
from tapeio.records.recfm import FORTRAN, LOOSE_KINDS, RecordFormat
from tapeio.records.spanning import Joiner
from tapeio.records.tracks import parity_check
from tapeio.records.volume import DataFile

# Enough blocks for each step of `walk_blocks` to pay for itself.
_VARIABLE_CHUNK_BYTES = 8 * CHUNK_BYTES
# A greater record length in a label is a way to say that there is no limit.
_LONGEST_STATED_RECORD = 32756
_PADDING = (0x00, 0x20, 0x40, 0x5E, 0xFF)  # NUL, both blanks, the circumflex, and all ones
_SAMPLE_BYTES = 1 << 14
_SAMPLE_RECORDS = 64

BlockCheck = Callable[[Spans, Findings], Mask]


def record_spans(
    data_set: TapeDataSet,
    form: RecordFormat,
    findings: Findings,
    check: object = None,  # FORWARD: ignored
    skip: int = 0,
) -> Iterator[Spans]:
    """The records of a data set. `skip` says how many blocks were read already."""
    joiner = Joiner(findings, form.lrecl if form.lrecl <= _LONGEST_STATED_RECORD else 0)
    joiner.start_is_elsewhere = data_set.starts_elsewhere and not skip
    previous = None
    for part, tape in zip(data_set.parts, data_set.tapes, strict=True):
        if previous and (not previous.continues or part.volume_sequence > previous.volume_sequence + 1):
            yield from joiner.interrupt()
        doubtful = form.kind in DESCRIPTOR_BYTES and part.miscounted and not _miscount_is_located(part, form)
        blocks = part.blocks.part(skip, len(part.blocks)) if skip and not previous else part.blocks
        for segments, codes in _segments(blocks, form, findings, parity_check(tape)):
            if codes is None:
                yield segments
                continue
            _check_lengths(segments, codes, form, findings)
            if doubtful:
                # A block is missing somewhere, and the segments on both sides of it may seem to fit.
                segments = replace(segments, bad=segments.bad | (codes != 0))
            yield from joiner.feed(segments, codes)
        previous = part
    yield from joiner.interrupt(end_is_elsewhere=data_set.parts[-1].continues)


def spans_within(stream: Stream, form: RecordFormat, findings: Findings) -> Iterator[Spans]:
    joiner = Joiner(findings)
    for segments, codes in _segments(stream, form, findings, None):
        yield from [segments] if codes is None else joiner.feed(segments, codes)
    yield from joiner.interrupt()


def _miscount_is_located(part: DataFile, form: RecordFormat) -> bool:
    """Whether bad blocks and broken chains of segments explain why the trailer's block count is wrong."""
    blocks = part.blocks
    missing = (part.stated_blocks or 0) - len(blocks)
    if missing < 0:
        return -missing <= blocks.bad_count
    # Salvage can make one bad block of several.
    longest = max(1, int(blocks.lengths[~blocks.bad].max(initial=0)))
    missing -= int((np.maximum(blocks.lengths[blocks.bad] - 1, 0) // longest).sum())
    last_code, last_bad = np.zeros(1, np.int64), np.ones(1, np.bool_)
    for segments, codes in _segments(blocks, form, Findings(), None):
        assert codes is not None
        codes, bad = np.concatenate((last_code, codes)), np.concatenate((last_bad, segments.bad))
        breaks = (codes[:-1] & NOT_LAST != 0) != (codes[1:] & NOT_FIRST != 0)
        missing -= int(np.count_nonzero(breaks & ~bad[:-1] & ~bad[1:]))
        last_code, last_bad = codes[-1:], bad[-1:]
    return missing <= 0


def _check_lengths(segments: Spans, codes: Integers, form: RecordFormat, findings: Findings) -> None:
    longest = form.lrecl - (4 if form.kind in ("V", "D") else 0)
    if not form.lrecl or segments.lengths.max(initial=0) <= longest:
        return
    for index in np.flatnonzero((segments.lengths > longest) & (codes == 0) & ~segments.bad)[:1].tolist():
        message = f"a record has {segments.lengths[index]:,} bytes, more than format {form} allows"
        findings.warning(
            "record-over-length", message, "read it whole, and others like it", segments.place(index)
        )


def first_records(data_set: TapeDataSet, form: RecordFormat) -> list[bytes]:
    """A sample of a data set's first records. A long one is cut short."""
    return sample_of(record_spans(data_set.start(_SAMPLE_BYTES, 4), form, Findings()))


def sample_of(pieces: Iterator[Spans]) -> list[bytes]:
    first = next(pieces, None)
    if first is None:
        return []
    records = first.take(slice(_SAMPLE_RECORDS)).singly().take(slice(_SAMPLE_RECORDS))
    return list(records.take(slice(None), lengths=np.minimum(records.lengths, _SAMPLE_BYTES)).records())


def text_sample(data_set: TapeDataSet, form: RecordFormat) -> bytes:
    """The first bytes of a data set's records, without their descriptors."""
    blocks = data_set.parts[0].blocks
    if form.kind in ("U", "F"):
        return blocks.read(0, _SAMPLE_BYTES).tobytes()
    first = next(record_spans(data_set.start(_SAMPLE_BYTES), form, Findings()), None)
    return first.joined()[:_SAMPLE_BYTES].tobytes() if first else b""


def _segments(
    blocks: Stream, form: RecordFormat, findings: Findings, check: BlockCheck | None
) -> Iterator[tuple[Spans, Integers | None]]:
    if blocks.loose and form.kind in ("V", *LOOSE_KINDS):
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
    if kind == "V" and loose.starts_with_block(stream):
        for blocks, _ in loose.loose_spans(stream, BDW, findings):
            yield _variable(blocks, kind, findings)
    else:
        name = RDW if kind == "V" else loose.fortran_format(stream) if kind == FORTRAN else kind
        yield from loose.loose_spans(stream, name, findings)


def _fixed(blocks: Spans, form: RecordFormat, findings: Findings) -> Spans:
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
    """The segments of the blocks, with their codes."""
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
