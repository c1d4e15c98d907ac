"""TPC, the DECUS images: each block behind a 16-bit length, and nothing to check that length against.

The only evidence is that real tapes repeat their block lengths and do not hold long runs of tape marks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tapeio.common.bidding import Bid
from tapeio.common.findings import Place
from tapeio.common.text import plural
from tapeio.containers.base import Container, Writer
from tapeio.containers.framing import SHORTEST_BLOCK, Frame, Framing
from tapeio.containers.index import Index
from tapeio.containers.items import END_OF_MEDIUM_TAG, Kind, Piece
from tapeio.disk.source import CHUNK_BYTES, Source

_END_OF_MEDIUM = 0xFFFF
_MOST_MARKS = 16  # more in a row are taken for zero data that a wrong length exposed
_REACH = 1 << 17
_BID_BLOCKS = 32
_BID_OBJECTS = 50_000


def _stride(length: int) -> int:
    return 2 + length + (length & 1)


class TpcFraming(Framing):
    word_bytes = 2

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._usual: deque[int] = deque(maxlen=4)  # the latest lengths that came twice in a row
        self._latest = 0
        self._trusted_until = 0
        self._no_chain = (0, 0)

    def _word(self, offset: int) -> int:
        return int.from_bytes(self.data[offset : offset + 2], "little")

    @cached_property
    def _zero_tail(self) -> int:
        """Where the zeros that end the image begin."""
        for stop in range(self.size, 0, -CHUNK_BYTES):
            start = max(0, stop - CHUNK_BYTES)
            self.source.touch(CHUNK_BYTES)
            if kept := len(self.data[start:stop].rstrip(b"\0")):
                return start + kept
        return 0

    def _plain(self, offset: int) -> Frame | None:
        """The object at an offset, if it fits in the image and is not one of a flood of marks."""
        if offset + 2 > self.size:
            return None
        length = self._word(offset)
        if length == 0:
            flood = self.count_zero_bytes(offset, 2 * _MOST_MARKS + 2) > 2 * _MOST_MARKS + 1
            return None if flood and offset < self._zero_tail else (Kind.MARK, offset, 0, offset + 2, 0)
        if length == _END_OF_MEDIUM and offset + 2 == self.size:
            return Kind.END_OF_MEDIUM, offset, 0, self.size, END_OF_MEDIUM_TAG
        if offset + 2 + length > self.size:
            return None
        return Kind.BLOCK, offset + 2, length, min(self.size, offset + _stride(length)), 0

    def _path(self, offset: int) -> Iterator[Frame]:
        """The objects from an offset on, taking every length on trust."""
        while frame := self._plain(offset):
            yield frame
            offset = frame[3]

    def _reached(self, offset: int, goal: int) -> int:
        """Where the path from an offset first stands at or past the goal, or where it fails."""
        while offset < goal and (frame := self._plain(offset)):
            offset = frame[3]
        return offset

    def frame(self, offset: int) -> Frame | None:
        frame = self._plain(offset)
        if frame is None or frame[0] != Kind.BLOCK or self._word(frame[3]) == frame[2]:
            return frame
        return frame if frame[3] <= self._trusted_until or self._ends_well(offset, frame) else None

    def _ends_well(self, offset: int, frame: Frame) -> bool:
        """Whether to believe a block that the next length does not simply repeat."""
        marks = self.count_zero_bytes(frame[3], 2 * _MOST_MARKS + 2) // 2
        after = frame[3] + 2 * marks
        if marks > _MOST_MARKS:
            return frame[3] >= self._zero_tail
        following = self._word(after)
        if after == self.size or following in (frame[2], *self._usual) or (marks and frame[2] in self._usual):
            # A length a little too short, before zeros, gives a few marks and then the usual length again.
            return marks < 6 or following != frame[2] + 2 * marks
        rival = self.next_chain(offset + 4, min(self.size, offset + _REACH), frame[2])
        if rival == self.size:
            return True
        reached = self._reached(frame[3], rival)
        if reached > rival:
            # A chain that stays inside one block is data: VMS and RSX frame the lines of a text file this way too.
            beyond = reached + 2 * _stride(self._word(rival))
            contradicts = self._chain(rival, frame[2], beyond)[1] > beyond
            if contradicts or self._reached(reached, reached + _REACH) < min(self.size, reached + _REACH):
                return False
        self._trusted_until = reached
        return reached >= rival

    def telling(self, offset: int, length: int) -> bool:
        return length >= SHORTEST_BLOCK and super().telling(offset, length)

    def _chain(self, offset: int, expected: int, past: int = 0) -> tuple[int, int]:
        """How many telling blocks of expected or repeated lengths follow from an offset, and where they end."""
        blocks = previous = 0
        for steps, (kind, _, length, following, _) in enumerate(self._path(offset)):
            if kind == Kind.BLOCK:
                if length not in (expected, previous, self._word(following), self._latest, *self._usual):
                    break
                blocks, previous = blocks + self.telling(offset, length), length
            elif offset >= self._zero_tail:
                return blocks, self.size
            offset = following
            if (blocks >= 3 and offset > past) or steps > 2 * blocks + _MOST_MARKS:
                break
        return blocks, offset

    def next_chain(self, start: int, stop: int, expected: int = 0) -> int:
        searched_from, searched_to = self._no_chain
        for offset in self._candidates_from(
            searched_to if searched_from <= start < searched_to else start, stop
        ):
            blocks, end = self._chain(offset, expected)
            if blocks >= 3 or (
                blocks and end == self.size and self._word(offset) in (expected, self._latest)
            ):
                return offset
        self._no_chain = (start, stop)
        return self.size

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        words = self.words("<u2")
        lengths = words[start:stop].astype(np.int64)
        offsets = start + np.arange(len(lengths))
        ends = offsets + 2 + lengths + (lengths & 1)
        following = words[np.minimum(ends, len(words) - 1)]
        closes = (ends >= self._zero_tail - 2) & (ends <= self.size)
        repeated = (following == lengths) | np.isin(lengths, self._usual)
        stands_out = (lengths >= SHORTEST_BLOCK) & (words[np.minimum(offsets + 2, len(words) - 1)] != lengths)
        return np.asarray(offsets[(repeated | closes) & stands_out])

    def repeats(self, offset: int, frame: Frame, count: int) -> NDArray[np.bool_]:
        if frame[0] == Kind.END_OF_MEDIUM:
            return np.zeros(count, bool)
        alike = self.same_bytes(offset, 2, count + 1, frame[3] - offset)
        return np.asarray(alike[:-1] & alike[1:])

    def keep(self, offset: int, frame: Frame, count: int) -> None:
        if frame[0] == Kind.BLOCK:
            if frame[2] == self._latest and frame[2] not in self._usual:
                self._usual.append(frame[2])
            self._latest = frame[2]
        super().keep(offset, frame, count)

    # Salvage

    def _resume(self, broken: int) -> int:
        frame = self._plain(broken)
        self._no_chain = (0, 0)
        resumed = self.next_chain(broken + 4, self.size, self._word(broken))
        # The damaged block's own data may hold a chain, so a usual length close by is the better place.
        near = min(self.size, broken + 2 * _stride(self._latest) + 2)
        for offset in self._candidates_from(resumed, near) if resumed < near else ():
            if self._word(offset) in self._usual and self._chain(offset, 0)[0] >= 3:
                return offset
        # On a tape whose lengths never repeat, the end of a flood is the only clue.
        zeros = frame[3] if frame else broken
        after = zeros + self.count_zero_bytes(zeros) // 2 * 2
        if zeros < after < resumed and self._reached(after, min(resumed, after + _REACH)) == resumed:
            return after
        return resumed

    def salvage(self, start: int, stop: int) -> None:
        frame, stated = self._plain(start), self._word(start)
        if frame and frame[0] == Kind.BLOCK:
            marks = self.count_zero_bytes(frame[3], 2 * _MOST_MARKS) // 2
            for length in (stated, self._latest, self._word(stop), *self._usual):
                # If a usual block just fills the space after this one, only that block's length is wrong.
                spare = stop - frame[3] - _stride(length)
                if length and spare in (0, 2 * marks):
                    self.keep(start, frame, 1)
                    if spare:
                        self.index.add(Kind.MARK, frame[3], frame[3], 0, marks, 2)
                    begin = frame[3] + spare
                    message = f"the block's length word ({self._word(begin)}) is wrong; the next block shows {length}"
                    self.keep_damaged("length-mismatch", message, begin, begin + 2, length)
                    return
        if frame is None and stated and stop == self.size and stop - start >= 2:
            message = (
                f"the image ends in this block, after {stop - start - 2:,} of its {stated:,} bytes; "
                "it was cut, or else a length here or earlier is wrong"
            )
            self.keep_damaged("image-cut", message, start, start + 2, stop - start - 2)
        else:
            where = f"they fit again at offset {stop:,}" if stop < self.size else "they do not fit again"
            self.keep_between(start + 2 * (stop - start > 2), stop, f"the lengths stop fitting here; {where}")

    def finish(self) -> Index:
        if (marks := self.index.marks_in_a_row) > _MOST_MARKS:
            self.index.findings.warning(
                "many-tape-marks",
                f"the image ends in {marks:,} tape marks, which may be padding or zeros behind a wrong length",
                "kept them as tape marks",
                Place(self.size - 2 * marks),
            )
        return self.index.finish("tpc", self.source)

    # Detection

    def bid(self, search: bool) -> Bid | None:
        lengths: list[int] = []
        repeats = best = end = last_block_end = 0
        for kind, position, length, following, _ in islice(self._path(0), _BID_OBJECTS):
            self.source.touch(following - end)
            end = following
            if kind == Kind.BLOCK:
                if len(lengths) < _BID_BLOCKS:
                    repeats += length in lengths[-2:] and self.telling(position - 2, length)
                    best = repeats if 2 * repeats + 2 > len(lengths) else best
                elif best >= _BID_BLOCKS // 4:
                    break
                lengths.append(length)
                last_block_end = end
        if not lengths:
            return None
        if end < self.size and len(lengths) < _BID_BLOCKS and self._word(end) == lengths[-1]:
            best += 2 * repeats + 2 >= len(lengths)  # the block that was cut
        if best >= 2 or (best and len(lengths) <= 3):
            # One recurrence stays below one block whose length is confirmed, which can pass for it.
            return Bid(
                1.25 + 2 * best, f"16-bit lengths frame the first blocks, and {best + 1} of them recur"
            )
        plausible = self.size < 1024 or self.size >= SHORTEST_BLOCK * len(lengths)
        if end == self.size and plausible and self.size - last_block_end <= 2 * _MOST_MARKS + 2:
            score = 3.25 if self.data[-2:] in (b"\0\0", b"\xff\xff") else 2
            return Bid(score, f"16-bit lengths frame {plural(len(lengths), 'block')} to the last byte")
        return self._bid_around_damage(lengths[0]) if search else None

    def _bid_around_damage(self, first: int) -> Bid | None:
        """Believe a chain after early damage if it is long, or has the first block's length and ends the image."""
        offset = self.next_chain(2, min(self.size, _REACH), first)
        if offset == self.size:
            return None
        blocks, end = self._chain(offset, first, offset + 4 * _REACH)
        same = self._word(offset) == first
        if (end == self.size and (same or blocks >= 3)) or (end > offset + 4 * _REACH and blocks >= 8):
            return Bid(2.5, f"16-bit lengths frame {plural(blocks, 'block')}, after damage")
        return None


def _read(source: Source) -> Index:
    framing = TpcFraming(source)
    framing.walk()
    return framing.finish()


class TpcWriter(Writer):
    def write(self, piece: Piece) -> None:
        length = piece.rows.shape[1]
        self.write_framed(length.to_bytes(2, "little"), piece.rows, bytes(length & 1))


TPC = Container(
    "tpc",
    (".tpc",),
    lambda source, search: TpcFraming(source).bid(search),
    _read,
    TpcWriter,
    checks_lengths=False,
    longest_block=0xFFFF,
)
