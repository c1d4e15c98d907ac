"""FakeTape, the images of the FLEX-ES emulator.

Each header is 12 hexadecimal digits: the length of the block before, that of this block, and the two XORed.
A length of 0 is a tape mark.
"""

from __future__ import annotations

import contextlib
import re

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask, at_each_byte
from tapeio.containers.base import Container, Writer
from tapeio.containers.evidence import framing_bid
from tapeio.containers.framing import LinkedFraming, TapeObject
from tapeio.containers.items import Kind
from tapeio.containers.spans import Spans

_SIZE = 12
_HEADER = re.compile(rb"[0-9A-Fa-f]{12}")
_NO_DIGIT = 0xFF
_DIGITS = bytes(
    int(chr(code), 16) if chr(code) in "0123456789ABCDEFabcdef" else _NO_DIGIT for code in range(256)
)


def _header(previous: int, length: int) -> bytes:
    return b"%04X%04X%04X" % (previous, length, previous ^ length)


class FakeTapeFraming(LinkedFraming):
    # Of the 12 digits, 8 are checked; but a table of figures matches a digit far more often than a byte.
    evidence_per_block = 3.5
    header_bytes = _SIZE

    def _lengths(self, offset: int) -> tuple[int, int] | None:
        """The previous length and this one, if a sound header stands at the offset."""
        if not (digits := _HEADER.match(self.data, offset)):
            return None
        value = int(digits[0], 16)
        previous, length, check = value >> 32, value >> 16 & 0xFFFF, value & 0xFFFF
        return (previous, length) if previous ^ length == check else None

    def object_at(self, offset: int) -> TapeObject | None:
        if not (lengths := self._lengths(offset)):
            return None
        _, length = lengths
        end = offset + _SIZE + length
        if not length:
            return Kind.MARK, end, 0, end, 0
        confirmed = end == self.size or self.stated_start(end) == offset
        return (Kind.BLOCK, offset + _SIZE, length, end, 0) if confirmed else None

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        digits = np.frombuffer(self.data[start : stop + _SIZE - 1].translate(_DIGITS), np.uint8)
        previous, length, check = digits[:-8], digits[4:-4], digits[8:]
        agree = (previous ^ length == check) & (previous | length != _NO_DIGIT)
        headers = agree[:-3] & agree[1:-2] & agree[2:-1] & agree[3:]
        # Twelve zeros are a mark only after another mark, and are common in tables of figures.
        used = (previous | length) > 0
        return start + np.flatnonzero(headers & (used[:-3] | used[1:-2] | used[2:-1] | used[3:]))

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        _, _, length, _, _ = model
        headers = self.source.strided(offset, count + 1, _SIZE, stride)
        same = (headers == np.frombuffer(_header(length, length), np.uint8)).all(axis=1)
        return np.asarray(same[:-1] & same[1:])

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        data, offsets, last = self.data, [], -1
        with contextlib.suppress(ValueError):  # no hexadecimal number, so the chain ends there
            for _ in range(count):
                if not last < offset < stop:
                    break
                offsets.append(last := offset)
                offset += _SIZE + int(data[offset + 4 : offset + 8], 16)
        return offsets

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        headers = at_each_byte(self.source.array, f"V{_SIZE}")[edges].tobytes()
        digits = np.frombuffer(headers.translate(_DIGITS), np.uint8).reshape(-1, 3, 4)
        previous, length, check = (digits @ np.array([0x1000, 0x100, 0x10, 1])).T
        sound = (digits != _NO_DIGIT).all(axis=(1, 2)) & (previous ^ length == check)
        return length[:-1], sound[:-1] & sound[1:] & (length[:-1] > 0) & (previous[1:] == length[:-1])

    def stated_end(self, offset: int, stop: int) -> int | None:
        lengths = self._lengths(offset)
        return offset + _SIZE + lengths[1] if lengths and offset + _SIZE <= stop else None

    def stated_start(self, stop: int) -> int | None:
        lengths = self._lengths(stop)
        return stop - lengths[0] - _SIZE if lengths else None

    def header(self, previous: int, length: int) -> bytes:
        return _header(previous, length)


class FakeTapeWriter(Writer):
    def write(self, spans: Spans) -> None:
        previous = self.preceding(spans.lengths)
        numbers = np.empty((len(spans), 3), ">u2")
        numbers[:, 0], numbers[:, 1], numbers[:, 2] = previous, spans.lengths, previous ^ spans.lengths
        digits = numbers.tobytes().hex().upper().encode()
        self.file.write(spans.framed(np.frombuffer(digits, f"V{_SIZE}")).data)


FAKETAPE = Container(
    "faketape",
    (".fkt",),
    lambda source, search: framing_bid(FakeTapeFraming(source), search),
    lambda source: FakeTapeFraming(source).walk().index.finish("faketape", source),
    FakeTapeWriter,
    longest_block=0xFFFF,
)
