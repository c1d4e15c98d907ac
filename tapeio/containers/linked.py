"""Salvage where each header gives two lengths: that of its own block, and that of the block before."""

from __future__ import annotations

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.framing import SHORTEST_CONFIRMING_BLOCK, Framing
from tapeio.containers.items import Kind


class LinkedFraming(Framing):
    def stated_end(self, offset: int, stop: int) -> int | None:
        """Where the block at an offset ends by its own header, if that makes sense."""
        raise NotImplementedError

    def stated_start(self, stop: int) -> int | None:
        """Where the object before an offset began, by the header there."""
        raise NotImplementedError

    def header(self, previous: int, length: int) -> bytes:
        """The header of a plain block, or with a length of 0 that of a tape mark."""
        raise NotImplementedError

    def keep_unconfirmed(self, start: int, end: int, fault: tuple[str, str] | None) -> None:
        """Index a block that no whole header follows: flagged, if there is a fault's code and message."""
        data = start + self.header_bytes
        if fault:
            self.keep_damaged(*fault, start, data, end - data)
        else:
            self.keep(start, (Kind.BLOCK, data, end - data, end, 0), 1)

    def accepts_short_chain(self, offset: int, blocks: int) -> bool:
        # A header and the next agree in five bytes or more, which chance hardly ever gives.
        length = (self.stated_end(offset, self.size) or 0) - offset - self.header_bytes
        return blocks > 1 or (blocks == 1 and length >= SHORTEST_CONFIRMING_BLOCK)

    def is_one_block(self, start: int, stop: int) -> bool:
        return self.stated_start(stop) in (start, self.stated_end(start, stop) or start)

    def salvage(self, start: int, stop: int) -> None:
        end, begin = self.stated_end(start, stop), self.stated_start(stop)
        if end is None and stop == self.size and self.keep_ending(start):
            return
        if end is not None and begin is not None and self._only_header_is_hit(start, end, begin, stop):
            self.keep_unconfirmed(start, end, None)
            data = begin + self.header_bytes
            if data < stop:
                self.keep_damaged("framing-broken", "the block's header is damaged", end, data, stop - data)
            else:
                message, place = "the tape mark's header is damaged", self.index.place(end)
                self.index.findings.error("framing-broken", message, "kept the mark", place)
                self.index.add(Kind.MARK, end, end, 0)
            return
        if end is not None:
            fault = self.unconfirmed_fault(end, stop)
            # If no header lies between the stated end and the next sound one, bytes were dropped or inserted.
            whole = end <= stop and (stop == self.size or end <= (begin or 0))
            end = end if whole else min(stop, start + MAX_BLOCK_BYTES)
            self.keep_unconfirmed(start, end, fault)
            start = end
        self.keep_headerless(start, stop, one_block=begin == start)

    def _only_header_is_hit(self, start: int, end: int, begin: int, stop: int) -> bool:
        """Whether what is left of the header after a block shows that the block itself is whole.

        The block lies from `start` to `end`. By the sound header at `stop`, the next one began at `begin`.
        """
        size = self.header_bytes
        data, length = begin + size, end - start - size
        if not (end <= data < end + 3 * size and length <= 0xFFFF):
            return False
        expected = self.header(length, stop - data)
        first = _shared_start(expected, self.data[end:data])
        last = _shared_start(expected[::-1], self.data[data - size : data][::-1])
        # If the header's last bytes reach back into the block, they stand in for data that was dropped.
        return last < size and last <= data - end and (first > 0 or last == data - end)


def _shared_start(one: bytes, other: bytes) -> int:
    """How many bytes the two have in common from their start."""
    return max(size for size in range(len(one) + 1) if other.startswith(one[:size]))
