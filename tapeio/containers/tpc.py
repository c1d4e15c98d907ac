"""TPC, the images of DEC's user society DECUS: each block behind a 16-bit length that nothing checks.

The only evidence is that real tapes repeat their block lengths and do not hold long runs of tape marks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Mask
from tapeio.common.bidding import Bid
from tapeio.common.findings import Place
from tapeio.common.text import plural
from tapeio.containers.base import Container, Writer
from tapeio.containers.framing import SHORTEST_BLOCK, Framing, TapeObject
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
    header_bytes = 2

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._recurring: deque[int] = deque(maxlen=4)  # the latest lengths that came twice in a row
        self._latest = 0  # the length of the last block indexed
        self._trusted_until = 0
        self._searched_in_vain = (0, 0)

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

    def _unchecked_object(self, offset: int) -> TapeObject | None:
        """The object at an offset, taking its length on trust. None if it overruns the image or is zero fill."""
        if offset + 2 > self.size:
            return None
        length = self._word(offset)
        if length == 0:
            zero_fill = self.count_zero_bytes(offset, 2 * _MOST_MARKS + 2) > 2 * _MOST_MARKS + 1
            return None if zero_fill and offset < self._zero_tail else (Kind.MARK, offset, 0, offset + 2, 0)
        if length == _END_OF_MEDIUM and offset + 2 == self.size:
            return Kind.END_OF_MEDIUM, offset, 0, self.size, END_OF_MEDIUM_TAG
        if offset + 2 + length > self.size:
            return None
        return Kind.BLOCK, offset + 2, length, min(self.size, offset + _stride(length)), 0

    def _unchecked_objects(self, offset: int) -> Iterator[TapeObject]:
        """The objects from an offset on, taking every length on trust."""
        while found := self._unchecked_object(offset):
            yield found
            _, _, _, offset, _ = found

    def _reached(self, offset: int, goal: int) -> int:
        """Where the lengths from an offset lead, taken on trust: to the goal or past it, unless they fail."""
        return self.chain_end(offset, goal, self._unchecked_object)

    def object_at(self, offset: int) -> TapeObject | None:
        if not (found := self._unchecked_object(offset)):
            return None
        kind, _, length, end, _ = found
        if kind != Kind.BLOCK or self._word(end) == length or end <= self._trusted_until:
            return found
        return found if self._length_is_plausible(offset, length, end) else None

    def _length_is_plausible(self, offset: int, length: int, end: int) -> bool:
        """Judge a block whose length the next block does not repeat, by what follows it."""
        marks = self.count_zero_bytes(end, 2 * _MOST_MARKS + 2) // 2
        after = end + 2 * marks
        if marks > _MOST_MARKS:
            return end >= self._zero_tail
        following = self._word(after)
        recurring = self._recurring
        if after == self.size or following in (length, *recurring) or (marks and length in recurring):
            # A length that is too short exposes the block's closing zeros as marks, followed by the true length.
            return marks < 6 or following != length + 2 * marks
        # Otherwise the lengths from here on should lead to the start of the next confirmed chain.
        chain_start = self.next_chain(offset + 4, min(self.size, offset + _REACH), length)
        if chain_start == self.size:
            return True
        reached = self._reached(end, chain_start)
        if reached > chain_start:
            # A chain that stays inside one block is data: VMS and RSX frame the lines of a text file this way too.
            beyond = reached + 2 * _stride(self._word(chain_start))
            _, chain_end = self._recurring_chain(chain_start, length, beyond)
            goal = reached + _REACH
            if chain_end > beyond or self._reached(reached, goal) < min(self.size, goal):
                return False
        self._trusted_until = reached
        return reached >= chain_start

    def has_distinct_header(self, offset: int, length: int) -> bool:
        return length >= SHORTEST_BLOCK and super().has_distinct_header(offset, length)

    def _recurring_chain(self, offset: int, expected: int, past: int = 0) -> tuple[int, int]:
        """Follow blocks of expected or recurring lengths: how many have distinct headers, and the offset reached.

        It stops once it has three such blocks and is beyond the offset `past`.
        """
        blocks = previous = 0
        for steps, (kind, _, length, following, _) in enumerate(self._unchecked_objects(offset)):
            if kind == Kind.BLOCK:
                if length not in (expected, previous, self._word(following), self._latest, *self._recurring):
                    break
                blocks, previous = blocks + self.has_distinct_header(offset, length), length
            elif offset >= self._zero_tail:
                return blocks, self.size
            offset = following
            if (blocks >= 3 and offset > past) or steps > 2 * blocks + _MOST_MARKS:
                break
        return blocks, offset

    def next_chain(self, start: int, stop: int, expected: int = 0) -> int:
        searched_from, searched_to = self._searched_in_vain
        for offset in self.candidates_from(
            searched_to if searched_from <= start < searched_to else start, stop
        ):
            blocks, end = self._recurring_chain(offset, expected)
            if blocks >= 3 or (
                blocks and end == self.size and self._word(offset) in (expected, self._latest)
            ):
                return offset
        self._searched_in_vain = (start, stop)
        return self.size

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        words = self.words("<u2")
        lengths = words[start:stop].astype(np.int64)
        offsets = start + np.arange(len(lengths))
        ends = offsets + 2 + lengths + (lengths & 1)
        following = words[np.minimum(ends, len(words) - 1)]
        closes = (ends >= self._zero_tail - 2) & (ends <= self.size)
        repeated = (following == lengths) | np.isin(lengths, self._recurring)
        stands_out = (lengths >= SHORTEST_BLOCK) & (words[np.minimum(offsets + 2, len(words) - 1)] != lengths)
        return np.asarray(offsets[(repeated | closes) & stands_out])

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        kind, _, _, _, _ = model
        if kind == Kind.END_OF_MEDIUM:
            return np.zeros(count, bool)
        same = self.same_bytes(offset, 2, count + 1, stride)
        return np.asarray(same[:-1] & same[1:])

    def keep(self, offset: int, found: TapeObject, count: int) -> None:
        kind, _, length, _, _ = found
        if kind == Kind.BLOCK:
            if length == self._latest and length not in self._recurring:
                self._recurring.append(length)
            self._latest = length
        super().keep(offset, found, count)

    # Salvage

    def resync(self, broken: int) -> int:
        self._searched_in_vain = (0, 0)
        resumed = self.next_chain(broken + 4, self.size, self._word(broken))
        # The damaged block's own data may hold a chain, so a recurring length close by is the better place.
        near = min(self.size, broken + 2 * _stride(self._latest) + 2)
        for offset in self.candidates_from(resumed, near) if resumed < near else ():
            if self._word(offset) in self._recurring and self._recurring_chain(offset, 0)[0] >= 3:
                return offset
        # On a tape whose lengths never repeat, the end of a stretch of zeros is the only clue.
        zeros = self._reached(broken, broken + 1)
        after = zeros + self.count_zero_bytes(zeros) // 2 * 2
        if zeros < after < resumed and self._reached(after, min(resumed, after + _REACH)) == resumed:
            return after
        return resumed

    def salvage(self, start: int, stop: int) -> None:
        found, stated = self._unchecked_object(start), self._word(start)
        kind, _, _, end, _ = found or (None, 0, 0, 0, 0)
        if found and kind == Kind.BLOCK:
            marks = self.count_zero_bytes(end, 2 * _MOST_MARKS) // 2
            for length in (stated, self._latest, self._word(stop), *self._recurring):
                # If a block of a known length just fills the space after this one, only that block's length is wrong.
                spare = stop - end - _stride(length)
                if length and spare in (0, 2 * marks):
                    self.keep(start, found, 1)
                    if spare:
                        self.index.add(Kind.MARK, end, end, 0, marks, 2)
                    begin = end + spare
                    message = f"the block's length word ({self._word(begin)}) is wrong; the next block shows {length}"
                    self.keep_damaged("length-mismatch", message, begin, begin + 2, length)
                    return
        if found is None and stated and stop == self.size and stop - start >= 2:
            message = (
                f"the image ends in this block, after {stop - start - 2:,} of its {stated:,} bytes; "
                "it was cut, or else a length here or earlier is wrong"
            )
            self.keep_damaged("image-cut", message, start, start + 2, stop - start - 2)
        else:
            where = f"they fit again at offset {stop:,}" if stop < self.size else "they do not fit again"
            self.keep_unframed(
                start + 2 * (stop - start > 2), stop, f"the lengths stop fitting here; {where}"
            )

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
        for kind, position, length, following, _ in islice(self._unchecked_objects(0), _BID_OBJECTS):
            self.source.touch(following - end)
            end = following
            if kind == Kind.BLOCK:
                if len(lengths) < _BID_BLOCKS:
                    repeats += length in lengths[-2:] and self.has_distinct_header(position - 2, length)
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
            # One recurrence must score below one SIMH block, whose two length words can look like a recurrence.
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
        blocks, end = self._recurring_chain(offset, first, offset + 4 * _REACH)
        same = self._word(offset) == first
        if (end == self.size and (same or blocks >= 3)) or (end > offset + 4 * _REACH and blocks >= 8):
            return Bid(2.5, f"16-bit lengths frame {plural(blocks, 'block')}, after damage")
        return None


class TpcWriter(Writer):
    def write(self, piece: Piece) -> None:
        length = piece.rows.shape[1]
        self.write_framed(length.to_bytes(2, "little"), piece.rows, bytes(length & 1))


TPC = Container(
    "tpc",
    (".tpc",),
    lambda source, search: TpcFraming(source).bid(search),
    lambda source: TpcFraming(source).walk().finish(),
    TpcWriter,
    checks_lengths=False,
    longest_block=0xFFFF,
)
