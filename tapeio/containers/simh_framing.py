"""The framing of a SIMH image, and what to make of the places where it breaks.

A record lies between two copies of a 32-bit word: a 4-bit class and the length. A marker is one word with no data
and no second copy: a tape mark, an erase gap, the end of the medium, a read error or a private marker.

    | L | L bytes, padded to even | L | 0 | L | ...
      a record                          a tape mark
"""

from __future__ import annotations

import struct
from collections import Counter
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.common.findings import Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.framing import SHORTEST_CONFIRMING_BLOCK, Framing, TapeObject
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.containers.zeros import MOST_MARKS, count_zero_bytes, report_long_mark_runs
from tapeio.disk.source import Source

CLASS_SHIFT = 28
BAD_CLASS = 0x8
_LENGTH_MASK = (1 << CLASS_SHIFT) - 1
BAD_FLAG = BAD_CLASS << CLASS_SHIFT
_MARKER_CLASSES = (0x7, 0xF)
END_OF_MEDIUM = 0xFFFFFFFF
ERASE_GAP = 0xFFFFFFFE
_HALF_GAP = 0xFFFEFFFF
_LONGEST_MARKER_RUN = 64
_MOST_ENDS_OF_MEDIUM = 2


class SimhFraming(Framing):
    """`order` is the byte order, and `pads` the numbers of pad bytes to try after an odd length.

    With `lone_errors`, the word 0x80000000 is always an error marker, never the start of an empty bad record.
    """

    has_redundancy = True

    def __init__(
        self, source: Source, order: str, pads: tuple[int, ...] = (1, 0), lone_errors: bool = False
    ) -> None:
        super().__init__(source)
        self._order, self._pads, self._lone_errors = order, pads, lone_errors
        self._length_word = struct.Struct(f"{order}I")
        self._unpack = self._length_word.unpack_from
        self._seen: Counter[str] = Counter()
        self._lengths: set[int] = set()
        self._zeros = (0, 0, False)  # the start and end of the latest zero words, and whether they are marks
        self._confirmed_markers = (0, 0)  # the start and end of the latest confirmed run

    def _word(self, offset: int) -> int | None:
        return self._unpack(self.data, offset)[0] if 0 <= offset <= self.size - 4 else None

    def object_at(self, offset: int) -> TapeObject | None:
        if offset + 4 > self.size:
            return None
        word = self._unpack(self.data, offset)[0]
        end = offset + 4 + word
        data = self.data
        if 0 < word <= MAX_BLOCK_BYTES and not word & 1 and data[end : end + 4] == data[offset : offset + 4]:
            return Kind.BLOCK, offset + 4, word, end + 4, 0
        if word == 0:
            return (Kind.MARK, offset, 0, offset + 4, 0) if self._is_mark(offset) else None
        if record := self._record(offset, word):
            return record
        if not (marker := self._marker(offset, word)):
            return None
        kind, _, _, _, _ = marker
        return marker if kind == Kind.GAP or self._markers_are_confirmed(offset) else None

    def _record(self, offset: int, word: int) -> TapeObject | None:
        """A record with a trailer that agrees. A bad flag at either end makes it bad."""
        record_class, length = word >> CLASS_SHIFT, word & _LENGTH_MASK
        if record_class == 0xF and word < ERASE_GAP:  # some writers flag a bad block by a negative length
            record_class, length = BAD_CLASS, 2**32 - word
            trailers = (word, length)
        elif record_class in _MARKER_CLASSES or word == 0 or (word == BAD_FLAG and self._lone_errors):
            return None
        else:
            trailers = (word, word ^ BAD_FLAG if length and record_class in (0, BAD_CLASS) else word)
        if length > MAX_BLOCK_BYTES:
            return None
        for pad in self._pads if length & 1 else (0,):
            end = offset + 4 + length + pad
            trailer = self._word(end)
            if trailer in trailers:
                if record_class == BAD_CLASS or trailer != word:
                    return Kind.BAD_BLOCK, offset + 4, length, end + 4, 0
                kind = Kind.PRIVATE_RECORD if record_class else Kind.BLOCK
                return kind, offset + 4, length, end + 4, record_class
        return None

    def _marker(self, offset: int, word: int) -> TapeObject | None:
        """The marker that a word stands for, if any."""
        if word == 0:
            return Kind.MARK, offset, 0, offset + 4, 0
        if word == ERASE_GAP:
            return Kind.GAP, offset, 0, offset + 4, word
        if word == _HALF_GAP and self._word(offset + 2) == ERASE_GAP:
            return Kind.GAP, offset, 0, offset + 2, 0
        if word == END_OF_MEDIUM:
            return Kind.END_OF_MEDIUM, offset, 0, offset + 4, word
        if word >> 24 == BAD_FLAG >> 24:
            return Kind.BAD_BLOCK, offset, 0, offset + 4, 0
        if word >> CLASS_SHIFT in _MARKER_CLASSES:
            return Kind.MARKER, offset, 0, offset + 4, word
        return None

    def _markers_are_confirmed(self, start: int) -> bool:
        """A marker has no check of its own, so a run of them is valid only if a record or the end follows."""
        low, high = self._confirmed_markers
        if low <= start < high and (start - low) % 4 == 0:
            return True
        offset, previous, changes, ends = start, None, 0, 0
        while offset < self.size:
            word = self._word(offset)
            if word is None:
                return False
            if self._record(offset, word):
                # Many end-of-medium words before a record are really damage that set every bit.
                if ends > _MOST_ENDS_OF_MEDIUM:
                    return False
                break
            marker = self._marker(offset, word)
            changes += word != previous
            if marker is None or changes > _LONGEST_MARKER_RUN:
                return False
            kind, _, _, following, _ = marker
            if kind == Kind.END_OF_MEDIUM and offset > start and not ends:
                break
            if kind != Kind.GAP and word not in (0, BAD_FLAG) and offset - start > 4 * _LONGEST_MARKER_RUN:
                return False
            ends += kind == Kind.END_OF_MEDIUM
            offset, previous = following, word
        # If the run ends in a length word that points back to its start, it is a block with a damaged header.
        if offset > start + 4 and self._length_if_fits(self._word(offset - 4), offset - start):
            return False
        self._confirmed_markers = (start, offset)
        return True

    def _is_mark(self, offset: int) -> bool:
        """Zero words are marks if something sound follows. If not, they may be a block that zeros overwrote."""
        low, high, verdict = self._zeros
        if not (low <= offset < high and (offset - low) % 4 == 0):
            high = offset + 4 * (count_zero_bytes(self.source, offset) // 4)
            verdict = (
                self.size - high < 4 or self._word(high) == END_OF_MEDIUM or self.object_at(high) is not None
            )
            self._zeros = (offset, high, verdict)
        return verdict

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        words = self.words(f"{self._order}u4")
        heads = words[start:stop].astype(np.uint32)
        lengths = heads & np.uint32(_LENGTH_MASK)
        found = np.flatnonzero((lengths > 0) & (lengths <= min(MAX_BLOCK_BYTES, self.size)))
        heads, lengths = heads[found], lengths[found].astype(np.int64)
        valid = np.zeros(len(found), bool)
        for pad in self._pads:
            ends = start + found + 4 + lengths + (lengths & pad)
            valid |= (ends < len(words)) & (words[np.minimum(ends, len(words) - 1)] == heads)
        return start + found[valid]

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        kind, _, _, _, _ = model
        if stride < 4 or (stride == 4 and kind not in (Kind.MARK, Kind.GAP)):
            return np.zeros(count, bool)
        trailer = offset + stride - 4
        return self.same_bytes(offset, 4, count, stride) & self.same_bytes(trailer, 4, count, stride)

    def keep(self, offset: int, found: TapeObject, count: int) -> None:
        kind, _, length, following, _ = found
        if length & 1:
            self._seen["padded" if following - offset - length == 9 else "unpadded"] += count
        if kind == Kind.BLOCK:
            self._lengths.add(length)
        elif kind == Kind.BAD_BLOCK and length == 0 and self._word(offset) == BAD_FLAG:
            self._seen["lone error" if following - offset == 4 else "paired error"] += count
        elif kind == Kind.END_OF_MEDIUM and following < self.size and self._word(following) != END_OF_MEDIUM:
            self.index.findings.warning(
                "past-end-of-medium",
                "the tape ends here, but the image goes on, perhaps with what is left of an older recording",
                "read on",
                Place(offset),
            )
        super().keep(offset, found, count)

    def _usual_pad(self) -> int:
        """The fast path takes odd lengths to be padded as those before them were."""
        return self._pads[-1 if self._seen["unpadded"] and not self._seen["padded"] else 0]

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        return self.follow_length_words(offset, count, stop, self._length_word, 8, self._usual_pad())

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        words = self.words(f"{self._order}u4")
        lengths = words[edges[:-1]].astype(np.int64)
        return lengths, (lengths > 0) & (lengths <= MAX_BLOCK_BYTES) & (words[edges[1:] - 4] == lengths)

    def keep_in_bulk(self, edges: Integers, lengths: Integers) -> None:
        self._lengths.update(lengths.tolist())
        self._seen["padded" if self._usual_pad() else "unpadded"] += int((lengths & 1).sum())
        super().keep_in_bulk(edges, lengths)

    def accepts_short_chain(self, offset: int, blocks: int) -> bool:
        length = (self._word(offset) or 0) & _LENGTH_MASK
        return length >= SHORTEST_CONFIRMING_BLOCK and (length in self._lengths or blocks > 1)

    def stricter_framing(self) -> Self | None:
        """If the walk met both of two dialects, which no writer mixes: a framing that allows only one."""
        seen = self._seen
        if (seen["padded"] and seen["unpadded"]) or (seen["lone error"] and seen["paired error"]):
            pads = (int(seen["padded"] >= seen["unpadded"]),) if len(self._pads) > 1 else self._pads
            return type(self)(self.source, self._order, pads, bool(seen["lone error"]))
        return None

    def finish(self) -> Index:
        unpadded = self._seen["unpadded"] or self._pads == (0,)
        return report_long_mark_runs(
            self.index.finish("e11" if unpadded else "simh", self.source, self._order)
        )

    def _stated_length(self, word: int | None) -> int:
        """The length in a block's word, without its bad flag. Some writers flag a block by negating the length."""
        if word and word >> CLASS_SHIFT == 0xF and word < ERASE_GAP:
            return 2**32 - word
        return (word or 0) & ~BAD_FLAG

    def _length_if_fits(self, word: int | None, span: int) -> int | None:
        """The length that a word states, if such a block and its framing take just `span` bytes."""
        length = self._stated_length(word)
        fits = 0 < length <= MAX_BLOCK_BYTES and span - 8 - length in {pad & length for pad in self._pads}
        return length if fits else None


_MARKS_BESIDE_DAMAGE = 3
_LIKELY_LONGEST_BLOCK = 1 << 13
_MOST_TRAILERS = 4
_MOST_SLIP = 256  # bytes gained or lost, for which a block's own length word is looked for


class SimhSalvage(SimhFraming):
    """The rules for damage. In the pictures, L is a length word and # a damaged byte."""

    def recover(self, broken: int) -> int:
        """Before salvaging, check whether the damage really began in the block before, which seemed valid.

        Blocks of one length share a length word. So a block that lost four bytes takes the next block's header
        for its own trailer, and passes; the framing breaks only after it:

            | L | data, 4 short | L | L | data | L |
                                      ^ taken for the first block's trailer

        That block is then taken back and flagged. The test is
        `test_only_the_block_that_gained_or_lost_bytes_is_flagged`.
        """
        if (start := self.index.last_block()) is None:
            return super().recover(broken)
        shared = broken - 4
        inside = self.next_chain(max(start + 8, shared - _MOST_SLIP), shared)
        if inside < shared and self._has_own_trailer(start, inside):
            resumed, last_is_hit = inside, True
        elif self._record(shared, self._word(shared) or 0):
            last_is_hit, next_is_hit = self._sharers_hit(start, shared)
            resumed = broken if next_is_hit else shared
        else:
            resumed, last_is_hit = broken, False
        if last_is_hit:
            self.index.take_back_block()
            self.salvage(start, min(resumed, shared))
        return super().recover(broken) if resumed == broken else resumed

    def resync(self, broken: int) -> int:
        """Trust a likely header over what the block's data holds, since a table can look like framing."""
        start = broken + 4 * self._leading_marks(broken, self.size)
        length = self._stated_length(self._word(start))
        if not 0 < length <= max(2 * self.longest_stride, _LIKELY_LONGEST_BLOCK):
            return super().resync(broken)
        due, slack = start + 4 + length, min(_MOST_SLIP, length // 2)
        if found := self._after_length_word(start, due, slack):
            return found
        resumed = super().resync(broken)
        # Pass over the chains that lie wholly inside the block.
        while (end := self.chain_end(resumed, due + 4, self.object_at)) < min(due + 4, self.size):
            resumed = self.next_chain(max(due - slack, end), self.size)
        return resumed

    def _after_length_word(self, start: int, due: int, slack: int) -> int | None:
        """Where a block that gained or lost a few bytes ends, if its length word stands again near where it is due."""
        word = self.data[start : start + 4]
        found = [at for at in range(due - slack, due + slack) if self.data[at : at + 4] == word]
        for at in sorted(found, key=lambda at: abs(at - due))[:_MOST_TRAILERS]:
            # It is the block's own trailer, or else the header of a block just as long.
            for stop in (at, at + 4):
                blocks, end = self.probe(stop, 2)
                if stop > start + 4 and (blocks > 1 or end == self.size):
                    return stop
        return None

    def _has_own_trailer(self, start: int, stop: int) -> bool:
        """Whether the block at `start` has its length word again at `stop`, or before the markers there."""
        ends = self._ends_before_markers(start + 8, stop)
        return any(self._word(end - 4) == self._word(start) for end in ends)

    def _sharers_hit(self, start: int, shared: int) -> tuple[bool, bool]:
        """Which of two blocks lost bytes, where one length word serves as both trailer and header?

            | L | data A | L | data B | L |        two words should stand in the middle

        Any remains of the lost word show on which side the loss was. Returns whether A, and whether B, may be hit.
        """
        word, after = self.data[shared : shared + 4], self.data[shared + 4 : shared + 8]
        own_words = self._has_own_trailer(start, shared), after == word
        if any(own_words):
            return own_words
        next_is_hit = after[0] == word[0]
        return self.data[shared - 1] == word[-1] or not next_is_hit, next_is_hit

    def _length_fault(self, start: int, stop: int) -> tuple[str, int] | None:
        """If the bytes from `start` to `stop` are one block with faulty framing: the fault in words, and the length.

        | L | data | # |          the trailer is hit, and the header fits the space
        | # | data | L |          the reverse
        | L | da ta + | L |       both agree, but bytes were gained or lost between them
        | L | data | L | ...      the trailer is missing: that L starts the next block
        """
        header, trailer = self._word(start), self._word(stop - 4)
        disagreement = "the block's {} length word ({}) disagrees with its {} one ({})".format
        if length := self._length_if_fits(header, stop - start):
            return disagreement("trailing", trailer, "leading", length), length
        if length := self._length_if_fits(trailer, stop - start):
            return disagreement("leading", header, "trailing", length), length
        stated, length = self._stated_length(header), stop - start - 8
        if header == trailer != self._word(start + 4) and 0 <= length < min(2 * stated, MAX_BLOCK_BYTES):
            return f"the block should hold {stated:,} bytes, but {length:,} stand there", length
        if header and header == length + 4 == self._word(stop) and not self._has_own_trailer(start, stop):
            return "the block's trailing length word is missing", header
        return None

    def _block_between_markers(self, start: int, stop: int) -> tuple[int, int, str, int] | None:
        """If a range is one damaged block with only markers around it: its start, end, fault and length."""
        for end in self._ends_before_markers(start, stop):
            for begin in range(start, start + 4 * self._leading_marks(start, end) + 1, 4):
                if found := self._length_fault(begin, end):
                    return begin, end, *found
        return None

    def _leading_marks(self, start: int, stop: int) -> int:
        return count_zero_bytes(self.source, start, min(stop - start, 4 * MOST_MARKS)) // 4

    def _ends_before_markers(self, start: int, stop: int) -> list[int]:
        """Where a block might end: at `stop`, or before any of the markers that lead up to it."""
        ends = [stop]
        while ends[-1] - 4 >= start and len(ends) <= MOST_MARKS:
            if self._word(ends[-1] - 4) not in (0, ERASE_GAP, END_OF_MEDIUM, BAD_FLAG):
                break
            ends.append(ends[-1] - 4)
        return ends

    def is_one_block(self, start: int, stop: int) -> bool:
        return self._block_between_markers(start, stop) is not None

    def salvage(self, start: int, stop: int) -> None:
        if block := self._block_between_markers(start, stop):
            begin, end, fault, length = block
            self._keep_markers(start, begin)
            self.keep_damaged("length-mismatch", fault, begin, begin + 4, length)
            self._keep_markers(end, stop)
            return
        # A few zero words beside the damage are likely marks. Many are the damage.
        marks = self._leading_marks(start, stop)
        if marks > _MARKS_BESIDE_DAMAGE and not (stop == self.size and self.is_text(start + 4 * marks)):
            marks = 0
        self._keep_markers(start, start + 4 * marks)
        start += 4 * marks
        if stop == self.size and self._keep_last_bytes(start, marks):
            return
        if self._word(start) == END_OF_MEDIUM and start + 4 <= stop and self._ends_the_tape(start):
            self._keep_markers(start, start + 4)
            start += 4
        ends = self._ends_before_markers(start + 4, stop)
        end = ends[-1] if len(ends) - 1 <= _MARKS_BESIDE_DAMAGE else stop
        where = f"it holds again at offset {stop:,}" if stop < self.size else "it does not hold again"
        self.keep_unframed(start, end, f"the framing breaks here; {where}")
        self._keep_markers(end, stop)

    def _keep_markers(self, start: int, stop: int) -> None:
        for offset in range(start, stop, 4):
            if marker := self._marker(offset, self._word(offset) or 0):
                self.keep(offset, marker, 1)

    def _ends_the_tape(self, offset: int) -> bool:
        """Is this end-of-medium word real? It is four bytes of FF; damage that sets every bit is seldom so short."""
        following = self.data[offset + 4 : offset + 8]
        return following != b"\xff" * 4 if self.index.marks_in_a_row else following[:1] != b"\xff"

    def _keep_last_bytes(self, start: int, marks: int) -> bool:
        """Index the image's last bytes, if they are a cut block or lie after the end of the tape."""
        word = self._word(start)
        stated = self._stated_length(word)
        if word == END_OF_MEDIUM:
            self._keep_markers(start, start + 4)
            self.keep_tail(start + 4, "the end-of-medium word", harmless=True)
        elif marks and self.is_text(start):
            self.keep_ending(start)
        elif self._is_filler(start):
            self.keep_tail(start, "the last block or mark", harmless=False)
        elif 0 < stated <= MAX_BLOCK_BYTES and start + 8 + stated + (stated & 1) > self.size:
            length = min(stated, self.size - start - 4)
            message = f"the image ends in this block, after {length:,} of its {stated:,} bytes"
            self.keep_damaged("image-cut", message, start, start + 4, length)
        else:
            return self.keep_ending(start)
        return True

    def _is_filler(self, start: int) -> bool:
        """Whether the rest of the image is one word over and over, as some tools leave."""
        words = (self.size - start) // 4
        return words > 2 and bool(self.same_bytes(start, 4, words, 4).all())
