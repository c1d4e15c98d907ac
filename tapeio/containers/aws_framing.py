"""The framing of an AWS or HET image (see aws.py), and the salvage of damaged places."""

from __future__ import annotations

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.common.bidding import Bid
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.evidence import framing_bid
from tapeio.containers.framing import LinkedFraming, TapeObject
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.disk.source import Source, Spool

HEADER = struct.Struct("<HHH")  # this chunk's length, the previous one's, flags
_LENGTH = struct.Struct("<H")
FIRST, MARK, LAST = 0x80, 0x40, 0x20
WHOLE = FIRST | LAST
ZLIB, BZIP2, _BUSTECH_ZLIB = 0x01, 0x02, 0x8000
_METHOD = ZLIB | BZIP2 | _BUSTECH_ZLIB
_METHODS = (0, ZLIB, BZIP2, _BUSTECH_ZLIB)
_STARTS = frozenset({MARK} | {FIRST | last | method for last in (0, LAST) for method in _METHODS})
_FLAGS = _STARTS | {last | method for last in (0, LAST) for method in _METHODS}
_CHUNKED = 0x10000  # an object's tag is its compression method, plus this if it has several chunks
_MOST_CHUNKS = MAX_BLOCK_BYTES // 4096 + 1


def bid_aws(source: Source, search: bool) -> Bid | None:
    return framing_bid(AwsFraming(source), search)


def read_aws(source: Source) -> Index:
    """Index the image in place or, if any block must be unpacked, copy all blocks to a spool."""
    try:
        return AwsFraming(source).walk().index.finish("aws", source)
    except _NeedsSpool:
        spool = Spool(source.name)
        framing = AwsFraming(source, spool).walk()
        return framing.index.finish("het" if framing.compressed else "aws", spool.finish())


class _NeedsSpool(Exception):
    """A block is compressed or in several chunks, so it cannot be read in place."""


class AwsFraming(LinkedFraming):
    evidence_per_block = 3.5
    header_bytes = HEADER.size

    def __init__(self, source: Source, spool: Spool | None = None) -> None:
        super().__init__(source)
        self._spool = spool
        self.compressed = False

    def _header(self, offset: int) -> tuple[int, int, int]:
        return HEADER.unpack_from(self.data, offset) if offset + 6 <= self.size else (0, 0, -1)

    def object_at(self, offset: int) -> TapeObject | None:
        length, _, flags = self._header(offset)
        if flags == MARK:
            return None if length else (Kind.MARK, offset, 0, offset + 6, 0)
        if flags not in _STARTS:
            return None
        method, tag = flags & _METHOD, flags & _METHOD | (0 if flags & LAST else _CHUNKED)
        end, stored = offset + 6 + length, length
        for _ in range(_MOST_CHUNKS):
            last = flags & LAST
            if last and end == self.size:
                # A last block that ends like the header of its own tape mark has lost bytes.
                swallowed = length >= 4 and self.data[-4:] == self.header(length, 0)[2:]
                return None if swallowed else (Kind.BLOCK, offset + 6, stored, end, tag)
            following, previous, flags = self._header(end)
            if previous != length or flags not in _FLAGS or (flags in _STARTS) != bool(last):
                return None
            if last:
                return Kind.BLOCK, offset + 6, stored, end, tag
            length, end, stored = following, end + 6 + following, stored + following
            if flags & _METHOD != method or stored > MAX_BLOCK_BYTES:
                return None
        return None

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        words = self.words("<u2")
        # The flags' second byte can have only its top bit set, and a test of single bytes is far quicker.
        found = start + np.flatnonzero(self.source.array[start + 5 : stop + 5] & 0x7F == 0)
        found = found[np.isin(words[found + 4], list(_STARTS))]
        lengths = words[found].astype(np.int64)
        ends = found + 6 + lengths
        confirmed = (ends + 6 <= self.size) & (words[np.minimum(ends + 2, len(words) - 1)] == lengths)
        return found[confirmed | (ends == self.size)]

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        kind, _, length, _, tag = model
        if tag:
            return np.zeros(count, bool)
        self.source.touch(count * stride)
        # Eight bytes are quicker to fetch than six; the last two are masked off.
        headers = np.ndarray((count,), "<u8", self.source.array, offset, (stride,)) & np.uint64(2**48 - 1)
        same = headers == length | length << 16 | (MARK if kind == Kind.MARK else WHOLE) << 32
        # A block is valid only if the next header is too, so the last of the run is checked on its own.
        same[:-1] &= same[1:]
        same[-1] &= self.object_at(offset + (count - 1) * stride) is not None
        return np.asarray(same)

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        return self.follow_length_words(offset, 0 if self._spool else count, stop, _LENGTH, HEADER.size)

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        words, lengths = self.words("<u2"), np.diff(edges) - 6
        previous, flags = words[edges[1:] + 2], words[edges + 4]
        return lengths, (flags[:-1] == WHOLE) & (previous == lengths) & (
            (flags[1:] == WHOLE) | (flags[1:] == MARK)
        )

    def keep(self, offset: int, found: TapeObject, count: int) -> None:
        kind, position, length, end, tag = found
        if kind == Kind.MARK or not (tag or self._spool):
            super().keep(offset, found, count)
        elif tag:
            self._keep_unpacked(offset, self._joined(offset, end), tag & _METHOD)
        else:
            for skip in range(0, count * (end - offset), end - offset):
                self._keep_unpacked(offset + skip, self.data[position + skip : position + skip + length], 0)

    def _joined(self, offset: int, end: int) -> bytes:
        chunks = []
        while offset < end:
            length, _, _ = self._header(offset)
            following = min(end, offset + 6 + length)
            chunks.append(self.data[offset + 6 : following])
            offset = following
        return b"".join(chunks)

    def _keep_unpacked(
        self, offset: int, stored: bytes, method: int, fault: tuple[str, str] | None = None
    ) -> None:
        if self._spool is None:
            raise _NeedsSpool
        self.compressed |= bool(method)
        data, failure = _decompress(stored, method) if method else (stored, None)
        if len(data) > MAX_BLOCK_BYTES:
            raise TapeError(
                f"{self.source.name}: the block at offset {offset:,} unpacks to more than {MAX_BLOCK_BYTES:,} "
                "bytes, which no drive can write; the image is corrupt, so fetch another copy"
            )
        if failure:
            outcome = "these bytes came out of it" if data else "it is left as stored"
            fault = fault or (
                "block-decompression-failed",
                f"the block does not decompress ({failure}); {outcome}",
            )
            data = data or stored
        position = self._spool.add(data)
        if fault:
            self.index.add_salvaged(*fault, offset, position, len(data))
        else:
            self.index.add(Kind.BLOCK, offset, position, len(data))

    def keep_tail_bytes(self, start: int) -> None:
        position = self._spool.add(self.source.array[start:]) if self._spool else start
        self.index.add(Kind.TAIL, start, position, self.size - start)

    def keep_damaged(self, code: str, message: str, offset: int, position: int, length: int) -> None:
        if self._spool is None:
            super().keep_damaged(code, message, offset, position, length)
        else:
            self._keep_unpacked(offset, self.data[position : position + length], 0, (code, message))

    def stated_end(self, offset: int, stop: int) -> int | None:
        length, _, flags = self._header(offset)
        if flags not in _STARTS or flags == MARK or offset + 6 > stop:
            return None
        end = offset + 6 + length
        while not flags & LAST and end < min(stop, offset + MAX_BLOCK_BYTES):
            following, previous, flags = self._header(end)
            if previous != length or flags not in _FLAGS - _STARTS:
                break
            length, end = following, end + 6 + following
        return end

    def stated_start(self, stop: int) -> int | None:
        _, previous, flags = self._header(stop)
        return stop - previous - 6 if flags in _STARTS else None

    def header(self, previous: int, length: int) -> bytes:
        return HEADER.pack(length, previous, WHOLE if length else MARK)

    def keep_unconfirmed(self, start: int, end: int, fault: tuple[str, str] | None) -> None:
        _, _, flags = self._header(start)
        if flags == WHOLE:
            super().keep_unconfirmed(start, end, fault)
        else:
            stored = self.data[start + 6 : end] if flags & LAST else self._joined(start, end)
            self._keep_unpacked(start, stored, flags & _METHOD, fault)


def _decompress(stored: bytes, method: int) -> tuple[bytes, str | None]:
    """The block, or what came out of it and why no more did."""
    import bz2

    # After a failure, try again 64 bytes at a time, to keep what precedes the damage.
    for step in (len(stored) or 1, 64):
        decompressor = bz2.BZ2Decompressor() if method == BZIP2 else zlib.decompressobj()
        data, failure = bytearray(), None
        try:
            for start in range(0, len(stored), step):
                if len(data) <= MAX_BLOCK_BYTES and not decompressor.eof:
                    data += decompressor.decompress(
                        stored[start : start + step], MAX_BLOCK_BYTES + 1 - len(data)
                    )
        except (zlib.error, OSError) as error:
            failure = str(error)
            continue
        return bytes(data), None if decompressor.eof else "it is cut short"
    return bytes(data), failure
