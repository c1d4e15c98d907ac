"""The framing of a TPC image (see tpc.py), and the salvage of damaged places.

TPC states each length once, before its block, and writes a tape mark as a length of 0. So nothing confirms a length,
and after a wrong one, data is read as lengths:

    true:    | 80 | data | 80 | data | 80 | data | 80 | data |
    read:    | 80 | data | 90 | data ..... da| ta ............ ...

The only evidence is that real tapes repeat their block lengths and do not hold long runs of tape marks. A *recurring
chain* is three blocks in a row whose lengths the tape has shown before, or which repeat. It marks a place where the
true framing is known again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Mask
from tapeio.common.findings import Place
from tapeio.containers.framing import SHORTEST_BLOCK, Framing, TapeObject
from tapeio.containers.index import Index
from tapeio.containers.items import END_OF_MEDIUM_TAG, Kind
from tapeio.containers.zeros import MOST_MARKS, count_zero_bytes, start_of_last_zeros
from tapeio.disk.source import Source

_END_OF_MEDIUM = 0xFFFF
REACH = 1 << 17
_MOST_SHIFT = 16
_ORDINARY_BLOCKS = 6


class TpcFraming(Framing):
    """`pad` is the number of bytes that follow a block of odd length."""

    header_bytes = 2

    def __init__(self, source: Source, pad: int = 1) -> None:
        super().__init__(source)
        self._pad = pad
        self._recurring: deque[int] = deque(maxlen=4)  # the latest lengths that came twice in a row
        self._latest = 0  # the length of the last block indexed
        self._trusted_until = 0
        self._searched_in_vain = (0, 0)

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
        if kind != Kind.BLOCK or self._word(end) == length or end <= self._trusted_until:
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
            return marks < 6 or following != length + 2 * marks
        # Otherwise the lengths from here on should lead to the start of the next confirmed chain.
        chain_start = self.next_chain(offset + 4, min(self.size, offset + REACH), length)
        if chain_start == self.size:
            return True
        reached = self._reached(end, chain_start)
        if reached > chain_start and self._chain_contradicts(length, end, chain_start, reached):
            return False
        self._trusted_until = reached
        return reached >= chain_start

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
        if self._reached(reached, reached + REACH) < min(self.size, reached + REACH):
            return True
        onward = [size for _, _, size, _, _ in islice(self.unchecked_objects(end), _ORDINARY_BLOCKS)]
        if all(SHORTEST_BLOCK <= size <= 2 * self.longest_stride for size in onward or [0]):
            return False  # data read as lengths seldom keeps to the tape's range for so long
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
        near = min(self.size, broken + 2 * self._stride(self._latest) + 2)
        for offset in self.candidates_from(resumed, near) if resumed < near else ():
            if self._word(offset) in self._recurring and self.recurring_chain(offset, 0)[0] >= 3:
                return offset
        # On a tape whose lengths never repeat, the end of a stretch of zeros is the only clue.
        zeros = self._reached(broken, broken + 1)
        after = zeros + count_zero_bytes(self.source, zeros) // 2 * 2
        if zeros < after < resumed and self._reached(after, min(resumed, after + REACH)) == resumed:
            return after
        return resumed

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


_USUAL = 3  # times that something must occur to be the tape's pattern
_USUAL_SHARE = 20  # and once in this many blocks
_USUAL_FILE_SHARE = 5  # or in this many files
_MOST_TRIED = 64
_ZEROS = bytes(2)


def report_doubtful_marks(index: Index) -> None:
    """Warn of tape marks that break the tape's own pattern.

    A mark is two zero bytes. So a block that lost two bytes takes in the mark after it, and one that gained two may
    push its last zeros out as a mark:

        lost two:     | n | data, 2 short  00 00 | n | ...        the mark has become data
        gained two:   | n | data, 2 long | 00 00 | n | ...        data has become a mark

    The framing holds in both cases, and only the pattern of lengths can show them. The tests are
    `test_a_tpc_block_that_takes_in_its_mark_is_doubted` and `test_zeros_pushed_out_of_a_tpc_block_are_doubted`.
    """
    runs = index.runs[index.runs["kind"] == Kind.BLOCK]
    marks = np.diff(runs["file"])
    for run in _before_stray_marks(runs, marks):
        if _ZEROS in _last_words(index, runs[runs["length"] == run["length"]]):
            _warn(
                index,
                run,
                "a tape mark parts blocks that elsewhere run on; the block before may have gained bytes",
            )
    for run in _before_missing_marks(runs, marks):
        end = run["position"] + (run["count"] - 1) * run["stride"] + run["length"]
        if index.payload.data[end - 2 : end] == _ZEROS:
            _warn(
                index,
                run,
                "elsewhere a tape mark stands before such a block; the one before may have lost bytes",
            )
    if len(runs) and index.runs["kind"][-1] == Kind.BLOCK and index.payload.data[-2:] == _ZEROS:
        _warn(
            index, runs[-1], "no tape mark ends the image, but zeros do; the last block may have lost bytes"
        )


def _before_stray_marks(runs: NDArray[np.void], marks: NDArray[np.int64]) -> NDArray[np.void]:
    """The runs after which, for once, marks part two lengths that usually follow one another."""
    if marks.sum() < 2:  # a tape of two like files is no oddity
        return runs[:0]
    lengths = runs["length"]
    pairs, alike = lengths[:-1] << 16 | lengths[1:], lengths << 16 | lengths
    _, which = np.unique(np.concatenate((pairs, alike)), return_inverse=True)
    joined = np.bincount(which, np.concatenate((marks == 0, runs["count"] - 1)))
    which = which[: len(pairs)]
    usual = joined[which] >= max(_USUAL, runs["count"].sum() // _USUAL_SHARE)
    once = np.bincount(which, marks > 0)[which] == 1
    return runs[:-1][(marks > 0) & usual & once][:_MOST_TRIED]


def _before_missing_marks(runs: NDArray[np.void], marks: NDArray[np.int64]) -> NDArray[np.void]:
    """The runs after which, for once, no mark stands before a length that otherwise starts a file."""
    lengths = runs["length"][1:]
    starting = np.bincount(lengths, marks > 0)[lengths]
    elsewhere = np.bincount(lengths, runs["count"][1:])[lengths] - starting
    usual = starting >= max(_USUAL, np.count_nonzero(marks) // _USUAL_FILE_SHARE)
    return runs[:-1][(marks == 0) & usual & (elsewhere == 1)][:_MOST_TRIED]


def _last_words(index: Index, runs: NDArray[np.void]) -> set[bytes]:
    """The last two bytes of some blocks of these runs."""
    return {
        index.payload.data[position + row * stride + length - 2 : position + row * stride + length]
        for position, length, count, stride in runs[["position", "length", "count", "stride"]][
            :_MOST_TRIED
        ].tolist()
        for row in range(min(count, _MOST_TRIED))
    }


def _warn(index: Index, before: np.void, message: str) -> None:
    place = Place(int(before["offset"] + before["count"] * before["stride"]), int(before["file"]))
    index.findings.warning("doubtful-tape-mark", message, "read the lengths as they stand", place)
