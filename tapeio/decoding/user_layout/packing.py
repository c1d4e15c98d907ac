"""Giving each 6-bit character a byte of its own, where a 36- or 60-bit machine packed them onto a 9-track tape.

After that, a layout is the same for either kind of tape, and its fields start at whole bytes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tapeio.codes.parity import has_odd_parity
from tapeio.codes.words import unpack_words
from tapeio.common.arrays import Bytes
from tapeio.containers.items import Record
from tapeio.image.stream import Stream

PACKINGS = ("frames", "packed", "core-dump")
_SAMPLE_BYTES = 1 << 16
# Whole groups of either packing: three bytes for four characters, or five bytes for six.
_CHUNK_BYTES = 15 << 16
_CORE_DUMP_BYTES = 5
_DAMAGE = 0.05  # the share of bytes that may break a packing's rule


def likeliest_packing(stream: Stream) -> str:
    """Which of `PACKINGS` the first bytes suggest.

    With one character to a byte ("frames"), bit 7 is clear, and bit 6 is clear or gives a steady parity. A PDP-10's
    core dump puts 36 bits in five bytes, so the high half of every fifth byte is clear. Anything else is "packed".
    """
    sample = stream.read(0, _SAMPLE_BYTES)
    filled = sample[sample != 0]
    if not len(filled):
        return "frames"
    parity = has_odd_parity(filled).mean()
    if (filled > 0x7F).mean() < _DAMAGE and min(parity, 1 - parity, (filled > 0x3F).mean()) < _DAMAGE:
        return "frames"
    counts = stream.length_counts()
    in_fives = max(counts, key=counts.__getitem__) % _CORE_DUMP_BYTES == 0
    high = [(sample[place::_CORE_DUMP_BYTES] > 0xF).sum() for place in range(_CORE_DUMP_BYTES)]
    return "core-dump" if in_fives and high[-1] < _DAMAGE * max(high) else "packed"


def in_frames(stream: Stream, packing: str, lrecl: int) -> tuple[Stream, int]:
    """The records with one character to a byte, and what a record length of `lrecl` bytes has become."""

    def records() -> Iterator[bytes]:
        if stream.loose:
            for start in range(0, stream.size, _CHUNK_BYTES):
                yield _frames(stream.read(start, _CHUNK_BYTES), packing).tobytes()
            return
        for first, rows, bad in stream.batches():
            for index, frames in enumerate(_frames(rows, packing), first):
                record = stream[index]
                yield Record(frames.tobytes(), bad, record.file, record.block, record.offset)

    identity = {"source": stream.source, "file": stream.file, "name": stream.name, "loose": stream.loose}
    return Stream.from_records(records(), **identity), len(_frames(np.zeros(lrecl, np.uint8), packing))


def _frames(data: Bytes, packing: str) -> Bytes:
    """The characters of records whose bytes lie along the last axis. Bits left over are padding."""
    if packing == "packed":
        return unpack_words(data, 6)
    lead, count = data.shape[:-1], data.shape[-1] // _CORE_DUMP_BYTES
    words = data[..., : count * _CORE_DUMP_BYTES].reshape(*lead, count, _CORE_DUMP_BYTES).copy()
    words[..., -1] <<= 4  # the word's last four bits lie in the low half of its fifth byte
    frames = unpack_words(words, 6).reshape(*lead, count * 6)
    # A broken last word stays, so that the record is seen to be of the wrong length.
    return np.concatenate([frames, unpack_words(data[..., count * _CORE_DUMP_BYTES :], 6)], axis=-1)
