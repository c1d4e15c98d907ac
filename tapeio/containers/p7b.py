"""P7B, Paul Pierce's 7-track images: a frame a byte, parity in bit 6, and bit 7 set on a block's first frame."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.base import Container, Writer
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.spans import Spans
from tapeio.containers.zeros import LONG_ZEROS, keep_padding, long_zero_runs, start_of_last_zeros
from tapeio.disk.source import Source, Spool

START_BIT = 0x80
MARK_FRAME = 0x0F
_MARK_START = START_BIT | MARK_FRAME
_MARKS = (b"\x8f", b"\x8f\x0f")  # alone, or with its check character
_SAMPLE_BYTES = 1 << 17
_TINY_BYTES = 48
_FEWEST_IN_BULK = 16
_FEWEST_CHANGES = 24
_MOST_RARE_FLIPS = 0.4  # chance gives half
_COMMON_SHARE = 50  # a change is common if it is one in this many
# The bids stay below that of one block between two length words, which is far less likely by chance.
_SURE, _LIKELY = 3, 1.5


def _bid(source: Source, search: bool) -> Bid | None:
    sample = source.array[:_SAMPLE_BYTES]
    starts = sample >= START_BIT
    ends_in_mark = source.data[-2:].endswith(_MARKS)
    if not (starts[0] or ends_in_mark):
        return None
    # A block keeps one parity. Repeated frames agree trivially, so only changes of frame within a block count.
    frames = sample & np.uint8(0x7F)
    changes = (frames[1:] != frames[:-1]) & ~starts[1:]
    odd = np.bitwise_count(frames) & 1
    flips = np.count_nonzero(changes & (odd[1:] != odd[:-1]))
    changed, blocks = np.count_nonzero(changes), np.count_nonzero(starts)
    long_enough = len(sample) >= 4 * blocks
    if changed >= _FEWEST_CHANGES and long_enough:
        if 5 * flips <= changed and _rare_changes_agree(frames, changes):
            return Bid(_SURE, "bit 7 starts blocks of frames whose parity agrees")
        if starts[0] and not (frames & 0x40).any() and (blocks > 1 or len(sample) == source.size):
            return Bid(_LIKELY, "bit 7 starts blocks of 6-bit frames")
    # One file in 256 ends like a mark by chance. Its bytes with bit 7 set then make many blocks of one frame.
    single = np.count_nonzero(starts[:-1] & starts[1:] & (sample[:-1] != _MARK_START))
    if single >= _FEWEST_CHANGES and 4 * single >= blocks:
        return None
    if starts[0] and ends_in_mark and (long_enough or source.size <= _TINY_BYTES):
        return Bid(_LIKELY, "it starts with a block and ends with a tape mark")
    return None


def _rare_changes_agree(frames: Bytes, changes: Mask) -> bool:
    """Does parity still hold if the commonest pairs of neighbouring frames are left out?

    A file that is no tape, but has only a few different byte values, can keep one parity by chance. Its rarer
    values will not, whereas on a real tape every frame does.
    """
    pairs = (frames[:-1].astype(np.intp) << 7 | frames[1:])[changes]
    counts = np.bincount(pairs)
    rare = pairs[counts[pairs] * _COMMON_SHARE < len(pairs)]
    flips = int(np.count_nonzero(np.bitwise_count(rare) & 1))
    return len(rare) < _FEWEST_CHANGES or flips <= _MOST_RARE_FLIPS * len(rare)


def _padding_start(source: Source) -> int:
    """Where the zeros that pad the image after its closing marks begin; the image's size if there are none.

    Zeros have no start bit, so they would otherwise be joined to the last mark, and turn it into a block.
    """
    end = start_of_last_zeros(source)
    last = source.data[max(0, end - 4) : end]
    closed = last.endswith(tuple(mark * 2 for mark in _MARKS))
    return end if closed or (last.endswith(_MARKS) and source.size - end >= LONG_ZEROS) else source.size


def _starts_and_lengths(source: Source, spool: Spool, end: int) -> Iterator[tuple[Integers, Integers]]:
    """The starts and lengths of blocks and marks, a chunk at a time. Spools the frames without bit 7."""
    open_start = 0
    for chunk in source.chunks():
        base = spool.add(chunk & np.uint8(0x7F))
        found = base + np.flatnonzero(chunk >= START_BIT)
        edges = np.concatenate(([open_start], found[found > 0]))
        yield edges[:-1], np.diff(edges)
        open_start = int(edges[-1])
    if end:
        yield np.array([open_start]), np.array([end - open_start])


def _report_zeros(source: Source, end: int, findings: Findings) -> None:
    """Report long runs of zeros. A frame with no bit set cannot be recorded, unless parity was stripped."""
    has_parity = (source.array[:_SAMPLE_BYTES] & 0x40).any()
    for start, count in long_zero_runs(source, 0, end):
        if has_parity or start + count == source.size:
            message = f"{count:,} zero bytes stand here; a failed copy may have left them in place of blocks"
            findings.warning("zero-frames", message, "kept them in the block before", Place(start))


def _add_objects(index: IndexBuilder, frames: Bytes, starts: Integers, lengths: Integers) -> None:
    """Index blocks and marks that lie back to back."""
    last_frames = frames[starts + lengths - 1] & 0x7F
    marks = (frames[starts] == _MARK_START) & (lengths <= 2) & (last_frames == MARK_FRAME)
    # Equal keys make a run: a block has its length, a mark minus its length, and a block with no start bit 0.
    keys = np.where(frames[starts] < START_BIT, 0, np.where(marks, -lengths, lengths))
    firsts = np.concatenate(([0], np.flatnonzero(np.diff(keys)) + 1))
    starts, lengths, keys, counts = (
        starts[firsts],
        lengths[firsts],
        keys[firsts],
        np.diff(firsts, append=len(keys)),
    )
    runs = np.column_stack((starts, lengths, keys, counts))
    lone_block = (keys > 0) & (lengths <= MAX_BLOCK_BYTES) & (counts == 1)
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(lone_block)) + 1).tolist(), len(runs)]):
        if high - low >= _FEWEST_IN_BULK and lone_block[low]:
            index.add_blocks(
                np.append(starts[low:high], starts[high - 1] + lengths[high - 1]), 0, lengths[low:high]
            )
            continue
        for start, length, key, count in runs[low:high].tolist():
            if key < 0:
                index.add(Kind.MARK, start, start, 0, count, length)
            elif key == 0:
                index.add_unframed("the image starts in the middle of a block", start, start + length)
            elif length > MAX_BLOCK_BYTES:
                index.add_unframed(
                    "no block starts for longer than any can be", start, start + count * length
                )
            else:
                index.add(Kind.BLOCK, start, start, length, count)


def _read(source: Source) -> Index:
    index, spool, frames = IndexBuilder(source.name), Spool(source.name, limited=False), source.array
    end = _padding_start(source)
    for starts, lengths in _starts_and_lengths(source, spool, end):
        if len(starts):
            _add_objects(index, frames, starts, lengths)
    if end < source.size:
        keep_padding(index, end, source.size)
    _report_zeros(source, end, index.findings)
    if source.size > 1 and frames[-1] >= START_BIT and frames[-1] != _MARK_START:
        index.findings.warning(
            "stray-frame",
            "the last block is a single frame, which SIMH's writer can leave behind",
            "kept it as a block",
            index.place(source.size - 1)._replace(block=None),
        )
    return index.finish("p7b", spool.finish())


class P7bWriter(Writer):
    """Writes a tape mark as one frame, though one of two frames is read as a mark too.

    So only an image with marks of one frame comes back byte for byte from another container.
    """

    def write(self, spans: Spans) -> None:
        is_mark, starts = spans.kinds == Kind.MARK, np.cumsum(spans.lengths) - spans.lengths
        frames = spans.joined()
        frames = np.insert(frames, starts[is_mark], MARK_FRAME) if is_mark.any() else frames.copy()
        frames[starts + np.cumsum(is_mark) - is_mark] |= START_BIT
        self.file.write(frames.data)


P7B = Container("p7b", (".bcd", ".p7b"), _bid, _read, P7bWriter, checks_lengths=False, seven_track=True)
