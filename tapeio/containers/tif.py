"""TIF, the tape image format of well logs: each header gives the offsets of the one before and the one after."""

from __future__ import annotations

import struct
from functools import partial
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.evidence import bid_either_order, byte_order
from tapeio.containers.framing import Framing, TapeObject
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.containers.spans import Spans
from tapeio.disk.source import Source

_SIZE = 12  # three words: the type, the offset of the previous header, and that of the next
_RECORD, _MARK = 0, 1
_LOOK_AHEAD = 1 << 17


class TifFraming(Framing):
    """Follows the headers' offsets from one block to the next.

    If bytes were dropped from the image or put into it, every offset stated after that place is wrong by the same
    amount. This class calls that amount the *shift*, and allows for it once two headers agree on it.
    """

    evidence_per_block = 8
    header_bytes = _SIZE

    def __init__(self, source: Source, order: str) -> None:
        super().__init__(source)
        self._word_type = f"{order}u4"
        self._unpack = struct.Struct(f"{order}III").unpack_from
        self._shift = 0
        self._shifts_found: dict[int, int] = {}

    def _header(self, offset: int) -> tuple[int, int, int]:
        return self._unpack(self.data, offset) if offset + _SIZE <= self.size else (-1, -1, -1)

    def object_at(self, offset: int) -> TapeObject | None:
        kind, _, following = self._header(offset)
        if kind not in (_RECORD, _MARK):
            return None
        for shift in (self._shift, self._shifts_found.get(offset, 0), 0):
            end = following - shift
            length = end - offset - _SIZE
            if kind == _MARK and length == 0:
                self._shift = shift
                return Kind.MARK, end, 0, end, 0
            if kind == _RECORD and 0 <= length <= MAX_BLOCK_BYTES:
                _, previous, _ = self._header(end)
                if end == self.size or previous == offset + shift:
                    self._shift = shift
                    return Kind.BLOCK, offset + _SIZE, length, end, 0
        return None

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        words = self.words(self._word_type)
        reach = min(stop + _LOOK_AHEAD + self.longest_stride, len(words) - 8)
        # In either order a type's second byte is zero, and a test of single bytes is far quicker.
        found = start + np.flatnonzero(self.source.array[start + 1 : max(start, reach) + 1] == 0)
        found = found[words[found] <= _MARK]
        previous, following = words[found + 4].astype(np.int64), words[found + 8].astype(np.int64)
        sane = (following > previous) & (following - previous <= 2 * (MAX_BLOCK_BYTES + _SIZE))
        found, previous, following = found[sane], previous[sane], following[sane]
        if not len(found):
            return found
        # Whatever the shift, a header's offset plus its `following` equals the next one's offset plus its `previous`.
        # Zeros before a header look like a header whose `previous` is 0, so those are never partners.
        keys = np.where(previous > 0, found + previous, -1)
        order = np.argsort(keys, kind="stable")
        partner = order[(keys[order].searchsorted(found + following, "right") - 1).clip(0)]
        paired = (keys[partner] == found + following) & (found[partner] >= found + _SIZE)
        shifts = np.where(paired, previous[partner] - found, 0)
        wanted = (paired | ((following > found) & (following <= self.size))) & (found < stop)
        shifted = wanted & (shifts != 0)
        self._shifts_found.update(zip(found[shifted].tolist(), shifts[shifted].tolist(), strict=True))
        return found[wanted]

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        kind, _, _, _, _ = model
        headers = self.source.strided(offset, count + 1, _SIZE, stride).view(self._word_type)
        stated = offset + self._shift + stride * np.arange(count + 1)
        types, previous, following = headers.T
        same_type = types[:-1] == (_MARK if kind == Kind.MARK else _RECORD)
        return np.asarray(same_type & (following[:-1] == stated[1:]) & (previous[1:] == stated[:-1]))

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        unpack, data, shift, offsets, last = self._unpack, self.data, self._shift, [], -1
        for _ in range(count):
            if not last < offset < stop:
                break
            offsets.append(last := offset)
            offset = unpack(data, offset)[2] - shift
        return offsets

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        words, lengths = self.words(self._word_type), np.diff(edges) - _SIZE
        linked = (words[edges[:-1]] == _RECORD) & (words[edges[1:] + 4] == edges[:-1] + self._shift)
        return lengths, linked & (lengths >= 0) & (lengths <= MAX_BLOCK_BYTES)

    def accepts_short_chain(self, offset: int, blocks: int) -> bool:
        # Without a shift, two headers that point at each other agree in eight bytes.
        return blocks > 1 or self._shift == 0

    def is_one_block(self, start: int, stop: int) -> bool:
        _, previous, _ = self._header(stop)
        return previous - self._shifts_found.get(stop, 0) == start

    def salvage(self, start: int, stop: int) -> None:
        if stop == self.size and self.keep_ending(start):
            return
        kind, previous, following = self._header(start)
        # The header's own `previous` tells the shift at this point, unless it is damaged too.
        end = following - (previous - self.last_offset if self.last_offset is not None else 0)
        if kind == _RECORD and start + _SIZE <= end and end - start - _SIZE <= MAX_BLOCK_BYTES:
            fault = self.unconfirmed_fault(end, stop)
            end = min(end, stop)
            if end - start >= _SIZE:
                self.keep_damaged(*fault, start, start + _SIZE, end - start - _SIZE)
                start = end
        self.keep_headerless(start, stop, self.is_one_block(start, stop) and stop - start <= MAX_BLOCK_BYTES)


def _read(source: Source) -> Index:
    order = byte_order(TifFraming, source)
    return TifFraming(source, order).walk().index.finish("tif", source, order)


class TifWriter(Writer):
    def __init__(self, file: BinaryIO, options: WriteOptions) -> None:
        super().__init__(file, options)
        self._offset = 0

    def write(self, spans: Spans) -> None:
        ends = self._offset + np.cumsum(spans.lengths + _SIZE)
        self._offset = int(ends[-1])
        if self._offset >= 2**32:
            raise TapeError("a tif image cannot pass 4 GiB; choose another container with --to")
        headers = np.empty((len(spans), 3), "<u4")
        headers[:, 0] = np.where(spans.kinds == Kind.MARK, _MARK, _RECORD)
        headers[:, 1], headers[:, 2] = self.preceding(ends - spans.lengths - _SIZE), ends
        self.file.write(spans.framed(headers).data)


TIF = Container(
    "tif",
    (".tif", ".lis", ".dlis"),
    partial(bid_either_order, TifFraming),
    _read,
    TifWriter,
    holds_empty_blocks=True,
)
