"""Records in a disk file, where only length words part them: RDWs, BDWs with RDWs, or Fortran's."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.findings import Findings, Place
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import FOLLOWS, GOES_ON, stated_length, walk_block
from tapeio.records.recfm import FORTRAN_WORDS, RDW
from tapeio.records.spans import Batch

BLOCKS = "VB"

# Where the data starts, its length, its segment code, and where the next length word lies, perhaps past the end.
Frame = tuple[int, int, int, int]
Framing = Callable[[memoryview, int], Frame | None]

_RDW = struct.Struct(">HBB")
_PROBED_RECORDS = 32
_CONFIRMING_RECORDS = 4
_SEARCH_BYTES = 1 << 17


def _rdw_frame(data: memoryview, at: int) -> Frame | None:
    if at + 4 > len(data):
        return None
    length, code, zero = _RDW.unpack_from(data, at)
    return None if length < 4 or code > 3 or zero else (at + 4, length - 4, code, at + length)


def _block_frame(data: memoryview, at: int) -> Frame | None:
    length, first = stated_length(data[at : at + 4]), _rdw_frame(data, at + 4)
    return (at, length, 0, at + length) if length and first and first[3] <= at + length else None


def _fortran_frame(word: struct.Struct, data: memoryview, at: int) -> Frame | None:
    """A negative word before the data means that the record goes on; one after it, that it began earlier."""
    if at + word.size > len(data):
        return None
    (before,) = word.unpack_from(data, at)
    start, length = at + word.size, abs(before)
    following = start + length + word.size
    (after,) = word.unpack_from(data, start + length) if following <= len(data) else (length,)
    return (
        (start, length, GOES_ON * (before < 0) | FOLLOWS * (after < 0), following)
        if abs(after) == length
        else None
    )


_FRAMINGS: dict[str, Framing] = {
    BLOCKS: _block_frame,
    RDW: _rdw_frame,
    **{name: partial(_fortran_frame, struct.Struct(word)) for name, word in FORTRAN_WORDS.items()},
}


def loose_record_format(stream: Stream) -> str | None:
    """The name of the length words that part a loose file's records, or None if it shows none."""
    data = stream.read().data
    for name, framing in _FRAMINGS.items():
        frames, at = _chain(framing, data, 0, _PROBED_RECORDS)
        filled = [length for _, length, _, _ in frames if length]
        if not filled or (at != len(data) and len(filled) < _CONFIRMING_RECORDS):
            continue
        if name != BLOCKS or not any(
            walk_block(bytes(data[start:end]), "V").problem for start, _, _, end in frames[:2]
        ):
            return name
    return None


def fortran_format(stream: Stream) -> str:
    """The form of Fortran length word that holds for most bytes from the start."""
    data = stream.read().data
    return max(FORTRAN_WORDS, key=lambda name: _chain(_FRAMINGS[name], data, 0, _PROBED_RECORDS)[1])


def starts_with_block(stream: Stream) -> bool:
    """Whether variable records have kept their block descriptors."""
    data = stream.read().data
    frame = _block_frame(data, 0)
    return frame is not None and not walk_block(bytes(data[: frame[3]]), "V").problem


def loose_batches(stream: Stream, name: str, findings: Findings) -> Iterator[tuple[Batch, Integers]]:
    """What the length words frame, with the segment codes. What they do not is kept, flagged."""
    array, framing = stream.read(), _FRAMINGS[name]
    data, size, at = array.data, len(array), 0
    while at < size:
        rows = []
        first = at
        while at < min(size, first + CHUNK_BYTES):
            frame = framing(data, at)
            if frame and frame[3] <= size:
                rows.append((*frame[:3], False, at))
                at = frame[3]
                continue
            resumed = _resume(framing, data, at)
            cut = frame is not None and resumed == size
            start = frame[0] if frame and cut else at
            length = min(frame[1], size - start) if frame and cut else resumed - at
            code, message = (
                ("record-cut", "the file ends inside a record")
                if cut
                else ("bad-descriptor", "the length word makes no sense")
            )
            findings.error(
                code, message, f"kept {length:,} bytes as a flagged record", Place(at, stream.file)
            )
            rows.append((start, length, 0, True, at))
            at = resumed
        starts, lengths, codes, bad, offsets = np.array(rows, np.int64).T
        counts = np.ones_like(starts)
        yield (
            Batch(array, stream.file, starts, lengths, counts, bad != 0, np.zeros_like(starts), offsets),
            codes,
        )
        stream._open_payload().touch(at - first)


def _chain(framing: Framing, data: memoryview, at: int, most: int) -> tuple[list[Frame], int]:
    frames: list[Frame] = []
    while len(frames) < most and (frame := framing(data, at)) and frame[3] <= len(data):
        frames.append(frame)
        at = frame[3]
    return frames, at


def _resume(framing: Framing, data: memoryview, broken: int) -> int:
    """The next place nearby from which several records hold, or else the end of the file."""
    for at in range(broken + 1, min(len(data), broken + _SEARCH_BYTES)):
        frame = framing(data, at)
        if frame and frame[1]:
            frames, end = _chain(framing, data, at, _CONFIRMING_RECORDS)
            if len(frames) == _CONFIRMING_RECORDS or end == len(data):
                return at
    return len(data)
