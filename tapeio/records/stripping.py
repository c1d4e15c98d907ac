"""A shortcut for `extract`: taking the descriptors off sound blocks of format V, without listing their records.

It saves about a third of the time for short records. It stops at the first chunk that has anything unusual, such as
damage or a spanned record, and `record_spans` goes on from there. So it never has a flag to set or a finding to make.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Bytes, Integers, at_each_byte
from tapeio.common.threads import in_threads
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.records.descriptors import walk_blocks

_CHUNK_BYTES = 5 * CHUNK_BYTES
# Blocks are copied one by one. With shorter ones, that costs more than the quick way saves.
_SHORTEST_MEAN_BLOCK = 150


class Stripped(NamedTuple):
    """The records of so many blocks, back to back or as lines."""

    data: memoryview
    blocks: int
    records: int


def stripped_chunks(blocks: Stream, lrecl: int, to_ascii: bytes | None = None) -> Iterator[Stripped]:
    """The records of a file's first blocks, for as long as these are sound and no record is longer than `lrecl`.

    With a table `to_ascii`, the records become lines, for as long as it turns every byte into ASCII.
    """
    if blocks.size >= _SHORTEST_MEAN_BLOCK * len(blocks):
        work = partial(_strip, lrecl or 0xFFFF, to_ascii)
        for stripped in in_threads(work, blocks.spans(_CHUNK_BYTES)):
            if stripped is None:
                return
            yield stripped


def _strip(lrecl: int, to_ascii: bytes | None, blocks: Spans) -> Stripped | None:
    if blocks.bad.any():
        return None
    # The copy leaves out the container's framing, and brings the blocks into the processor's cache for the walk.
    source, bounds = blocks.data.data, zip(blocks.starts.tolist(), blocks.lengths.tolist(), strict=True)
    copy = bytearray().join([*(source[start : start + length] for start, length in bounds), bytes(4)])
    data, starts = np.frombuffer(copy, np.uint8), np.cumsum(blocks.lengths) - blocks.lengths
    done, _, places, descriptors = walk_blocks(blocks.take(slice(None), data=data, starts=starts), lrecl)
    if not done.all() or (descriptors & 0xFFFF).any():
        return None
    lengths = (descriptors >> 16) - 4
    if to_ascii is None:
        return Stripped(_records(data, starts, places, lengths).data, len(blocks), len(places))
    lines = _lines(copy, starts, places, lengths, to_ascii)
    return None if lines is None else Stripped(memoryview(lines), len(blocks), len(places))


def _records(data: Bytes, blocks: Integers, places: Integers, lengths: Integers) -> Bytes:
    """The data without the descriptors that lie at `blocks` and `places`.

    Dropping aligned words of four bytes is several times quicker than dropping bytes. So for each descriptor, the
    word that starts inside it is dropped. That can spoil a record's first three bytes, so they are copied again.
    """
    words = data[: len(data) // 4 * 4].view(np.uint32)
    kept = np.ones(len(words), np.bool_)
    kept[blocks + 3 >> 2] = kept[places + 3 >> 2] = False
    records, ends = words[kept].view(np.uint8), np.cumsum(lengths, dtype=np.int64)
    starts, short = ends - lengths, np.flatnonzero(lengths < 4)
    long = lengths >= 4 if len(short) else slice(None)
    at_each_byte(records, "u4")[starts[long]] = at_each_byte(data[4:], "u4")[places[long]]
    for byte in range(3):
        short = short[lengths[short] > byte]
        records[starts[short] + byte] = data[places[short] + 4 + byte]
    return records[: ends[-1]]


def _lines(
    data: bytearray, blocks: Integers, places: Integers, lengths: Integers, to_ascii: bytes
) -> bytearray | None:
    """A line for each record, or None if a record is not plain ASCII. It overwrites the descriptors.

    One pass both translates and deletes zeros. Each record is left one byte of the next descriptor, for its line end.
    """
    words = at_each_byte(np.frombuffer(data, np.uint8), "=u4")
    words[places] = words[-1] = 1
    words[blocks] = words[places[0]] = 0
    lines, ends = data.translate(to_ascii, b"\0"), np.cumsum(lengths + 1, dtype=np.int64)
    if len(lines) != ends[-1]:
        return None
    np.frombuffer(lines, np.uint8)[ends - 1] = ord("\n")
    return lines if lines.isascii() else None
