"""The framing of a TPC image (see tpc.py), and the salvage of damaged places.

TPC states each length once, before its block, and writes a tape mark as a length of 0. So nothing confirms a length,
and after a wrong one, data is read as lengths:

    true:    | 80 | data | 80 | data | 80 | data | 80 | data |
    read:    | 80 | data | 90 | data ..... da| ta ............ ...

The only evidence is that real tapes repeat their block lengths and do not hold long runs of tape marks. A *recurring
chain* is three blocks in a row whose lengths the tape has shown before, or which repeat. It marks a place where the
true framing is known again. Where lengths vary, their range is the evidence: see tpc_ranges.py.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, takewhile

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.containers.framing import SHORTEST_BLOCK, Framing, TapeObject
from tapeio.containers.items import END_OF_MEDIUM_TAG, Kind
from tapeio.containers.tpc_ranges import SHORT_IN_A_ROW, narrow_chain, rival_chain, usual_range
from tapeio.containers.zeros import MOST_MARKS, count_zero_bytes, start_of_last_zeros
from tapeio.disk.source import Source

_END_OF_MEDIUM = 0xFFFF
REACH = 1 << 17
_LENGTH = struct.Struct("<H")
_MOST_SHIFT = 16
_ORDINARY_BLOCKS = 6
_REMEMBERED_LENGTHS = 512
_LATEST_BLOCKS, _VARYING_BLOCKS = 16, 13
_DISTINCT_WITHIN_BYTES = 256


class TpcFraming(Framing):
    """`pad` is the number of bytes that follow a block of odd length. `known` is an offset that must be a header."""

    header_bytes = 2

    def __init__(self, source: Source, pad: int = 1, known: int = 0) -> None:
        super().__init__(source)
        self._pad, self._known = pad, known
        self._recurring: deque[int] = deque(maxlen=4)  # the latest lengths that came twice in a row
        self._latest = 0  # the length of the last block indexed
        self._trusted_until = 0
        self._searched_in_vain = (0, 0)
        self._lengths: deque[int] = deque(maxlen=_REMEMBERED_LENGTHS)  # the latest, with each run as one

    def _word(self, offset: int) -> int:
        return int.from_bytes(self.data[offset : offset + 2], "little")

    def _stride(self, length: int) -> int:
        return 2 + length + (length & self._pad)

    @cached_property
    def zero_tail(self) -> int:
        return start_of_last_zeros(self.source)

    def _unchecked_object(self, offset: int) -> TapeObject | None:
        """The object at an offset, taking its length on trust. None if it overruns the image or is zero fill."""
        if offset + 2 > self.size:
            return None
        length = self._word(offset)
        if length == 0:
            zero_fill = count_zero_bytes(self.source, offset, 2 * MOST_MARKS + 2) > 2 * MOST_MARKS + 1
            return None if zero_fill and offset < self.zero_tail else (Kind.MARK, offset, 0, offset + 2, 0)
        if length == _END_OF_MEDIUM and offset + 2 == self.size:
            return Kind.END_OF_MEDIUM, offset, 0, self.size, END_OF_MEDIUM_TAG
        if offset + 2 + length > self.size:
            return None
        return Kind.BLOCK, offset + 2, length, min(self.size, offset + self._stride(length)), 0

    def unchecked_objects(self, offset: int) -> Iterator[TapeObject]:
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
        if offset < self._known < end:
            return None
        if kind != Kind.BLOCK or self._word(end) == length:
            return found
        return found if self._length_is_plausible(offset, length, end) else None

    def _length_is_plausible(self, offset: int, length: int, end: int) -> bool:
        """Can a length be believed, although the next block does not repeat it?

        Yes, if a length that the tape has shown comes next. Otherwise find the next recurring chain, and follow the
        lengths from here on trust. Sound lengths land exactly on its start, and lengths read from data step over it.
        The test is `test_seeded_hits_are_told`.
        """
        marks = count_zero_bytes(self.source, end, 2 * MOST_MARKS + 2) // 2
        after = end + 2 * marks
        if marks > MOST_MARKS:
            return end >= self.zero_tail
        following = self._word(after)
        recurring = self._recurring
        if after == self.size or following in (length, *recurring) or (marks and length in recurring):
            # A length that is too short exposes the block's closing zeros as marks, followed by the true length.
            return marks < 6 or following != length + 2 * marks or end <= self._trusted_until
        if not marks and min(map(self._lengths.count, (length, following))) > 1 and not self._varies():
            return True
        # Lengths that leave the range are no fault if they confirm one another, as in a run of short blocks.
        is_odd = self._leave_the_range(length, after) and self.recurring_chain(after, 0)[0] < 3
        if is_odd and self._rival_chain(offset, after):
            return False
        # Otherwise the lengths from here on should lead to the start of the next confirmed chain.
        if end <= self._trusted_until or self._varies():
            return True
        chain_start = self.next_chain(offset + 4, min(self.size, offset + REACH), length)
        if chain_start == self.size:
            return True
        reached = self._reached(end, chain_start)
        if reached > chain_start and self._chain_contradicts(length, end, chain_start, reached):
            return False
        self._trusted_until = reached
        return reached >= chain_start

    def _varies(self) -> bool:
        """Whether the latest blocks nearly all differ in length."""
        return len(set(islice(reversed(self._lengths), _LATEST_BLOCKS))) >= _VARYING_BLOCKS

    def _leave_the_range(self, length: int, after: int) -> bool:
        """Whether the lengths after a block are unlike the tape's so far."""
        short, long = usual_range([*self._lengths, length])
        onward = [size for _, _, size, _, _ in islice(self.unchecked_objects(after), SHORT_IN_A_ROW)]
        return len(onward) < SHORT_IN_A_ROW or onward[0] > long or max(onward) < short

    def _rival_chain(self, offset: int, doubted: int) -> int | None:
        """Where a chain starts that keeps to the tape's range, if the lengths from a block on step over one."""
        length = self._word(offset)
        words = self.words("<u2")[offset : offset + length + REACH]
        if len(words) <= length + 2 or not length:
            return None
        ends = (end - offset for _, _, _, end, _ in self.unchecked_objects(offset))
        trusted = [0, *takewhile(len(words).__gt__, ends)]
        start = rival_chain(words, trusted, doubted - offset, [*self._lengths, length], self._pad)
        return start and offset + start

    def next_narrow_chain(self, start: int) -> int | None:
        found = narrow_chain(self.words("<u2")[start:], self._pad)
        return found and start + found

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        count = count if len(self._lengths) >= _LATEST_BLOCKS else 0
        return self.follow_length_words(offset, count, stop, _LENGTH, 2, self._pad)

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        """A block is good if the lengths after it keep to the tape's range, or to the few lengths that it has."""
        words = self.words("<u2")
        ahead = [int(edges[-1])]
        for _ in range(SHORT_IN_A_ROW - 1):
            ahead.append(min(len(words) - 1, ahead[-1] + self._stride(self._word(ahead[-1]))))
        lengths = words[np.concatenate((edges[:-1], ahead))].astype(np.int64)
        short, long = usual_range(self._lengths)
        own, *onward = (lengths[step : step + len(edges) - 1] for step in range(SHORT_IN_A_ROW + 1))
        if not self._varies():
            known = np.bincount(self._lengths, minlength=1 << 16) > 1
            return own, known[own] & known[onward[0]]
        return own, (own > 0) & (onward[0] > 0) & (onward[0] <= long) & (np.max(onward, axis=0) >= short)

    def keep_in_bulk(self, edges: Integers, lengths: Integers) -> None:
        for length in lengths[-_REMEMBERED_LENGTHS:].tolist():
            self._remember(length)
        super().keep_in_bulk(edges, lengths)

    def _chain_contradicts(self, length: int, end: int, chain_start: int, reached: int) -> bool:
        """The lengths after a block step over a recurring chain. Is the block damaged, or is the chain only data?

            | length | block | ? | ......... | n | .. | n | .. | n | .. ....... | ?
                             end             chain_start                        reached

        VMS and RSX frame the lines of a text file just as TPC frames blocks, and a table can look so by chance. The
        chain wins if it is the tape's usual length, shifted by a few bytes; if the lengths from `reached` soon fail;
        or if it runs on beyond the block that would have to hold it.
        """
        theirs, known = self._word(chain_start), (self._latest, *self._recurring)
        stride = self._stride(theirs)
        shifted = theirs == length or abs(chain_start - end) <= _MOST_SHIFT
        if shifted and theirs in known and self._word(end) > self.longest_stride:
            return True
        if length in known and self.recurring_chain(chain_start, length, end + stride)[1] <= end + stride:
            return False  # the chain stays inside a block of a usual length
        onward = [size for _, _, size, _, _ in islice(self.unchecked_objects(end), _ORDINARY_BLOCKS)]
        if all(SHORTEST_BLOCK <= size <= 2 * max(self.longest_stride, length) for size in onward or [0]):
            return False  # data read as lengths seldom keeps to the tape's range for so long
        if self._reached(reached, reached + REACH) < min(self.size, reached + REACH):
            return True
        third, beyond = chain_start + 2 * stride, reached + 2 * stride
        # A table may hold the word all over, or repeat itself at just that distance.
        first, second = (self.data[start : start + stride] for start in (chain_start, chain_start + stride))
        tabular = first == second or first.count(first[:2]) > 2
        repeated = self._word(chain_start + stride) == self._word(third) == theirs
        if not repeated or tabular or self._reached(reached, third) == third:
            return False
        return self.recurring_chain(chain_start, length, beyond)[1] > beyond

    def has_distinct_header(self, offset: int, length: int) -> bool:
        return length >= SHORTEST_BLOCK and super().has_distinct_header(offset, length)

    def recurring_chain(self, offset: int, expected: int, past: int = 0) -> tuple[int, int]:
        """Follow blocks of expected or recurring lengths: how many have distinct headers, and the offset reached.

        It stops once it has three such blocks and is beyond the offset `past`.
        """
        blocks = previous = 0
        for steps, (kind, _, length, following, _) in enumerate(self.unchecked_objects(offset)):
            if kind == Kind.BLOCK:
                if length not in (expected, previous, self._word(following), self._latest, *self._recurring):
                    break
                blocks, previous = blocks + self.has_distinct_header(offset, length), length
            elif offset >= self.zero_tail:
                return blocks, self.size
            offset = following
            if (blocks >= 3 and offset > past) or steps > 2 * blocks + MOST_MARKS:
                break
        return blocks, offset

    def next_chain(self, start: int, stop: int, expected: int = 0) -> int:
        searched_from, searched_to = self._searched_in_vain
        for offset in self.candidates_from(
            searched_to if searched_from <= start < searched_to else start, stop
        ):
            blocks, end = self.recurring_chain(offset, expected)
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
        ends = offsets + 2 + lengths + (lengths & self._pad)
        following = words[np.minimum(ends, len(words) - 1)]
        closes = (ends >= self.zero_tail - 2) & (ends <= self.size)
        repeated = (following == lengths) | np.isin(lengths, self._recurring)
        stands_out = (lengths >= SHORTEST_BLOCK) & (words[np.minimum(offsets + 2, len(words) - 1)] != lengths)
        found = np.flatnonzero((repeated | closes) & stands_out)
        # In a file that repeats a few bytes, every offset would do. A header does not come again within its block.
        found = found[np.argsort(lengths[found], kind="stable")]
        soon = np.diff(found) < np.minimum(lengths[found[:-1]], _DISTINCT_WITHIN_BYTES)
        again = np.append(soon & (np.diff(lengths[found]) == 0), False)
        return np.sort(offsets[found[~again[: len(found)]]])

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        kind, _, _, _, _ = model
        if kind == Kind.END_OF_MEDIUM:
            return np.zeros(count, bool)
        same = self.same_bytes(offset, 2, count + 1, stride)
        return np.asarray(same[:-1] & same[1:])

    def keep(self, offset: int, found: TapeObject, count: int) -> None:
        kind, _, length, _, _ = found
        if kind == Kind.BLOCK:
            self._remember(length)
        super().keep(offset, found, count)

    def _remember(self, length: int) -> None:
        if length != self._latest:
            self._lengths.append(length)
        elif length not in self._recurring:
            self._recurring.append(length)
        self._latest = length

    # Salvage

    def resync(self, broken: int) -> int:
        if broken < self._known:
            return self._known
        self._searched_in_vain = (0, 0)
        rival = self._rival_chain(broken, broken + self._stride(self._word(broken)))
        if rival and self._varies():
            return rival
        resumed = self.next_chain(broken + 4, self.size, self._word(broken))
        if rival and resumed > rival + self._stride(self._word(rival)):
            return rival
        # The damaged block's own data may hold a chain, so a recurring length close by is the better place.
        near = min(self.size, broken + 2 * self._stride(self._latest) + 2)
        for offset in self.candidates_from(resumed, near) if resumed < near else ():
            if self._word(offset) in self._recurring and self.recurring_chain(offset, 0)[0] >= 3:
                return offset
        # On a tape whose lengths never repeat, the end of a stretch of zeros is the only clue.
        zeros = self._reached(broken, broken + 1)
        after = zeros + count_zero_bytes(self.source, zeros) // 2 * 2
        if zeros < after < resumed and self._reached(after, min(resumed, after + REACH)) == resumed:
            return after
        return resumed if resumed < self.size else self.next_narrow_chain(broken + 4) or resumed

    def salvage(self, start: int, stop: int) -> None:
        found, stated = self._unchecked_object(start), self._word(start)
        if stop == self.size and not found and self._keep_last_bytes(start):
            return
        kind, _, _, end, _ = found or (None, 0, 0, 0, 0)
        if found and kind == Kind.BLOCK:
            marks = count_zero_bytes(self.source, end, 2 * MOST_MARKS) // 2
            for length in (stated, self._latest, self._word(stop), *self._recurring):
                # If a block of a known length just fills the space after this one, only that block's length is wrong.
                spare = stop - end - self._stride(length)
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

    def _keep_last_bytes(self, start: int) -> bool:
        """Index the image's last bytes, if they are a cut length or lie after the end of the tape."""
        if self._word(start) == _END_OF_MEDIUM and self.index.marks_in_a_row > 1:
            self.index.add(Kind.END_OF_MEDIUM, start, start, 0, tag=END_OF_MEDIUM_TAG)
            self.keep_tail(start + 2, "the end-of-medium word", harmless=True)
            return True
        closed = self.index.marks_in_a_row > 1 and self.is_text(start)
        return (closed or start + 1 == self.size) and self.keep_ending(start)
