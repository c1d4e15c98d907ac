"""What to make of the places where the framing of a SIMH image breaks."""

from __future__ import annotations

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.simh_framing import BAD_FLAG, END_OF_MEDIUM, ERASE_GAP, SimhFraming
from tapeio.containers.zeros import MOST_MARKS, count_zero_bytes

_MARKS_BESIDE_DAMAGE = 3
_LIKELY_LONGEST_BLOCK = 1 << 13
_MOST_TRAILERS = 4
_MOST_SLIP = 256  # bytes gained or lost, for which a block's own length word is looked for


class SimhSalvage(SimhFraming):
    def recover(self, broken: int) -> int:
        """A block that lost bytes can still seem valid, if what follows it passes for its trailing length word."""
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
        """Where one word ends the block at `start` and starts the next: whether each of the two may have lost bytes.

        What is left of a second length word, before the shared one or after it, shows which.
        """
        word, after = self.data[shared : shared + 4], self.data[shared + 4 : shared + 8]
        own_words = self._has_own_trailer(start, shared), after == word
        if any(own_words):
            return own_words
        next_is_hit = after[0] == word[0]
        return self.data[shared - 1] == word[-1] or not next_is_hit, next_is_hit

    def _length_fault(self, start: int, stop: int) -> tuple[str, int] | None:
        """If the surviving framing shows one block from `start` to `stop`: what is wrong, and its length."""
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
        """Whether an end-of-medium word before damage is one. Damage that sets every bit seldom stops at four bytes."""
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
