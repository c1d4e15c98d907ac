"""Indexing an image whose blocks are framed by lengths, and finding the way on where that framing breaks.

An *object* is a block, a tape mark or anything else that a container frames. It is *valid* if its framing agrees at
both ends. A *chain* is a series of valid objects, each starting where the one before ends.

    | 80 data 80 | 80 da#a ?? ?? ta 80 | 80 data 80 | 80 data 80 | 80 data 80 |
                 ^ the framing breaks  ^ the resync: a chain long enough not to be chance

`Framing.walk` follows the chain from the start. Where it breaks, `resync` finds the next chain that can be believed,
and `salvage` keeps every byte between the two as flagged blocks. Each container's subclass knows its own kinds of
damage. tests/containers/test_damage.py and test_salvage.py hold the rules against seeded damage.
"""

from __future__ import annotations

import re
import struct
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask, at_each_byte
from tapeio.common.findings import Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.common.text import plural
from tapeio.containers.index import IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.zeros import count_zero_bytes, long_zero_runs
from tapeio.disk.source import Source

# (kind, position of the data, its length, offset of the next object, the container's own tag).
# A plain tuple, always unpacked to names, because one is made for every block and a NamedTuple is slower.
TapeObject = tuple[int, int, int, int, int]

SHORTEST_BLOCK = 12  # drives skip anything shorter as noise
SHORTEST_CONFIRMING_BLOCK = 16  # the shortest that confirms a resync by itself
CONFIRMING_BLOCKS = 3  # valid blocks in a row that confirm a resync
_EQUAL_BEFORE_BULK = 4  # objects of equal length in a row before `repeats` is tried
_CHANGES_BEFORE_BULK, _MOST_CHANGES_BEFORE_BULK = 8, 512  # changes of length before the fast path is tried
_FIRST_BULK_BLOCKS, _MOST_BULK_BLOCKS = 64, 1 << 13
_LONG_RUN = 64  # so many objects of equal length are quicker by `repeats` than by the fast path
_BULK_BYTES = 4 << 20
_MOST_OBJECTS_PER_BLOCK = 64
_SEARCH_WINDOW = 1 << 16
_SHORTEST_REACH = 1 << 16
_MOST_CHAINS_TRIED = 8
_END_OF_TEXT = re.compile(rb"\r?\n?\x1a*\Z")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f\xf8-\xff]")
_DISTINCT_WITHIN_BYTES = 256
_KEPT_APART = "kept them, but not as a block"


class Framing:
    """Indexes one image. A subclass for each container says what is valid and what to make of damage."""

    evidence_per_block: float = 4
    """What a valid block adds to a bid: the bytes of its framing that could not match by chance."""
    header_bytes = 4
    has_redundancy = False
    """Whether the framing gives each length twice. If not, the fast path takes only lengths that keep changing."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.data = source.data
        self.size = source.size
        self.index = IndexBuilder(source.name)
        self.last_offset: int | None = None
        self.longest_stride = 0
        self._windows: dict[int, list[int]] = {}

    def object_at(self, offset: int) -> TapeObject | None:
        """The object at an offset, if it is valid."""
        raise NotImplementedError

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        """The offsets in a range, ascending, at which a valid object may start."""
        raise NotImplementedError

    def repeats(self, model: TapeObject, offset: int, stride: int, count: int) -> Mask:
        """For `count` objects `stride` apart, whether each is valid and has the kind and length of `model`."""
        raise NotImplementedError

    def follow_lengths(self, offset: int, count: int, stop: int) -> list[int]:
        """For the fast path: the offsets of up to `count` blocks before `stop`, taking each length on trust."""
        return []

    def follow_length_words(
        self, offset: int, count: int, stop: int, word: struct.Struct, overhead: int, pad: int = 0
    ) -> list[int]:
        """`follow_lengths` for blocks that open with their length.

        Each takes `overhead` bytes of framing, and `pad` more if its length is odd.
        """
        unpack, data, offsets = word.unpack_from, self.data, []
        for _ in range(count):
            if offset >= stop:
                break
            offsets.append(offset)
            (length,) = unpack(data, offset)
            offset += overhead + length + (length & pad)
        return offsets

    def check_lengths(self, edges: Integers) -> tuple[Integers, Mask]:
        """For the blocks from each edge to the next: the length, and whether `object_at` would call it good."""
        raise NotImplementedError

    def is_one_block(self, start: int, stop: int) -> bool:
        """Whether the surviving framing shows that the bytes between two offsets were one block."""
        return False

    def salvage(self, start: int, stop: int) -> None:
        """Index the bytes from a break in the framing to the point of resync."""
        raise NotImplementedError

    def keep(self, offset: int, found: TapeObject, count: int) -> None:
        """Index a valid object and its repeats, `count` in all."""
        kind, position, length, following, tag = found
        if kind == Kind.BAD_BLOCK:
            self.index.add_flagged(offset, position, length, count, following - offset)
        else:
            self.index.add(kind, offset, position, length, count, following - offset, tag)

    def keep_unframed(self, start: int, stop: int, message: str) -> None:
        """Keep bytes that no framing accounts for, as one flagged block or as few as the limit allows."""
        if zeros := next(long_zero_runs(self.source, start, stop), None):
            message += "; from offset {:,} on, {:,} bytes are zeros".format(*zeros)
        for position in range(start, stop, MAX_BLOCK_BYTES):
            self.keep_damaged(
                "framing-broken", message, position, position, min(MAX_BLOCK_BYTES, stop - position)
            )

    def keep_damaged(self, code: str, message: str, offset: int, position: int, length: int) -> None:
        self.index.add_salvaged(code, message, offset, position, length)

    def keep_headerless(self, start: int, stop: int, one_block: bool) -> None:
        """Keep bytes that start with no valid header. If they are known to be one block, leave its header out."""
        data = start + self.header_bytes
        if one_block and data < stop:
            self.keep_damaged("framing-broken", "the block's header is damaged", start, data, stop - data)
        else:
            self.keep_unframed(start, stop, "no header accounts for these bytes")

    def unconfirmed_fault(self, end: int, stop: int) -> tuple[str, str]:
        """The finding's code and message for a block whose header says that it ends at `end`, where none follows."""
        if end > stop == self.size:
            return "image-cut", f"the image ends {end - stop:,} bytes short of the end of this block"
        return "framing-broken", "the next header does not confirm this block's length"

    def is_text(self, start: int) -> bool:
        """Whether the rest of the image is text, or just the line end that an editor adds."""
        if self.size - start < 4:
            return start < self.size and bool(_END_OF_TEXT.match(self.data, start))
        return not _NOT_TEXT.search(self.data, start)

    def is_zeros(self, start: int) -> bool:
        return count_zero_bytes(self.source, start) == self.size - start

    def keep_ending(self, start: int) -> bool:
        """Index the rest of the image if it lies after the tape's end or is a cut header, and return whether it does.

        The tape has ended after two tape marks, or after one if only text or more zeros than a header follow.
        """
        marks, left, text = self.index.marks_in_a_row, self.size - start, self.is_text(start)
        harmless = text or self.is_zeros(start)
        if left < self.header_bytes and not (text and marks) and not (harmless and marks > 1):
            message = f"the image ends in a header, after {left} of its {self.header_bytes} bytes"
            self.index.findings.error("image-cut", message, _KEPT_APART, self.index.place(start))
            self.keep_tail_bytes(start)
        elif marks >= (1 if harmless else 2):
            self.keep_tail(start, "the last tape mark", harmless)
        else:
            return False
        return True

    def keep_tail(self, start: int, after: str, harmless: bool) -> None:
        what = "of text" if self.is_text(start) else "of zeros" if self.is_zeros(start) else "with no framing"
        report = self.index.findings.warning if harmless else self.index.findings.error
        message = f"{after} is followed by {plural(self.size - start, 'byte')} {what}"
        report("trailing-bytes", message, _KEPT_APART, Place(start))
        self.keep_tail_bytes(start)

    def keep_tail_bytes(self, start: int) -> None:
        self.index.add(Kind.TAIL, start, start, self.size - start)

    def walk(self) -> Self:
        """Index the whole image."""
        offset = equal = last_stride = changes = 0
        patience = _CHANGES_BEFORE_BULK
        while offset < self.size:
            if changes >= patience:
                (offset, kept), changes = self._keep_varying_blocks(offset), 0
                # Among many tape marks a try gains nothing, so wait longer for the next.
                in_vain = self.has_redundancy and kept < 2 * _CHANGES_BEFORE_BULK
                patience = min(2 * patience, _MOST_CHANGES_BEFORE_BULK) if in_vain else _CHANGES_BEFORE_BULK
            found = self.object_at(offset)
            if found is None:
                offset, equal = self.recover(offset), 0
                continue
            _, _, _, following, _ = found
            stride = following - offset
            equal, changes = (
                (equal + 1, changes * self.has_redundancy) if stride == last_stride else (0, changes + 1)
            )
            last_stride, count = stride, 1
            if equal >= _EQUAL_BEFORE_BULK:
                count, equal = self._run_length(found, offset, stride), 0
                changes *= count < _LONG_RUN
            elif stride > self.longest_stride:
                self.longest_stride = stride
            self.keep(offset, found, count)
            offset += count * stride
            self.last_offset = offset - stride
            self.source.touch(stride)
        return self

    def _keep_varying_blocks(self, offset: int) -> tuple[int, int]:
        """Index good blocks of varying lengths in bulk, and return the offset after them and their count.

        Each try takes more, so a short stretch costs little. A long run of one length ends it, since `repeats`
        is faster for that. The image's last bytes are left to `walk`.
        """
        count, total = _FIRST_BULK_BLOCKS, 0
        run = _LONG_RUN if self.has_redundancy else _EQUAL_BEFORE_BULK
        while True:
            stop = min(offset + _BULK_BYTES, self.size - 2 * self.header_bytes)
            edges = np.array(self.follow_lengths(offset, count, stop), np.int64)
            if len(edges) < 2:
                return offset, total
            lengths, good = self.check_lengths(edges)
            changes = np.cumsum(np.diff(lengths, prepend=0) != 0)
            good[run:] &= changes[run:] > changes[:-run]
            kept = len(good) if good.all() else int(good.argmin())
            if kept:
                self.keep_in_bulk(edges[: kept + 1], lengths[:kept])
            offset, count, total = int(edges[kept]), min(count * 4, _MOST_BULK_BLOCKS), total + kept
            if kept < len(good):
                return offset, total

    def keep_in_bulk(self, edges: Integers, lengths: Integers) -> None:
        self.index.add_blocks(edges, self.header_bytes, lengths)
        self.longest_stride = max(self.longest_stride, int(np.diff(edges).max()))
        self.last_offset = int(edges[-2])
        self.source.touch(int(edges[-1] - edges[0]))

    def _run_length(self, model: TapeObject, offset: int, stride: int) -> int:
        """How many objects like `model` follow one another. Each try checks more, so a short run costs little."""
        found, tried = 1, 64
        while True:
            start = offset + (found - 1) * stride
            # The last object is left to `walk`, since a check may read the next one's header.
            count = min(tried, max(2, _BULK_BYTES // stride), (self.size - start) // stride - 1)
            if count < 2:
                return found
            same = self.repeats(model, start, stride, count)
            if not same.all():
                return found + max(0, int(same.argmin()) - 1)
            found += count - 1
            tried *= 8

    def same_bytes(self, position: int, size: int, count: int, stride: int) -> Mask:
        """Whether the `size` bytes at each stride from a position on equal the first."""
        self.source.touch(count * stride)
        words = np.ndarray((count,), f"u{size}", self.source.array, position, (stride,))
        return np.asarray(words == words[0])

    def words(self, dtype: str) -> NDArray[np.unsignedinteger]:
        """The word that starts at each byte of the image."""
        return at_each_byte(self.source.array, dtype)

    # Salvage

    def recover(self, broken: int) -> int:
        """Index the damage at an offset where the framing broke, and return the offset at which to go on."""
        resumed = self.resync(broken)
        self.salvage(broken, resumed)
        return resumed

    def resync(self, broken: int) -> int:
        """The offset at which to go on after the framing broke: normally the start of the next confirmed chain.

        A block's data can look like framing (a table of small numbers, an image stored on a tape). So if that chain
        soon breaks too, a later one is preferred, provided that it starts just where the damaged block ends.
        """
        first = self.next_chain(broken + 1, self.size)
        reach = min(self.size, broken + max(2 * self.longest_stride, _SHORTEST_REACH))
        start = first
        for _ in range(_MOST_CHAINS_TRIED):
            if self.is_one_block(broken, start):
                return start
            end = self.chain_end(start, reach, self.object_at)
            if end >= reach:
                break
            start = self.next_chain(end + 1, reach)
        return first

    def next_chain(self, start: int, stop: int) -> int:
        """The first offset in a range at which a confirmed chain starts, or else the image's size."""
        for offset in self.candidates_from(start, stop):
            blocks, end = self.probe(offset, CONFIRMING_BLOCKS)
            if (
                blocks >= CONFIRMING_BLOCKS
                or end == self.size
                or (end > offset and self.accepts_short_chain(offset, blocks))
            ):
                return offset
        return self.size

    def accepts_short_chain(self, offset: int, blocks: int) -> bool:
        """Whether other evidence confirms a chain of fewer than CONFIRMING_BLOCKS blocks."""
        return False

    def candidates_from(self, start: int, stop: int) -> Iterator[int]:
        # Each window is searched once however often the framing breaks in it, which keeps salvage linear.
        for number in range(start // _SEARCH_WINDOW, (stop - 1) // _SEARCH_WINDOW + 1):
            if number not in self._windows:
                if len(self._windows) > 16:
                    self._windows.clear()
                low = number * _SEARCH_WINDOW
                self._windows[number] = self.candidates(low, min(self.size, low + _SEARCH_WINDOW)).tolist()
                self.source.touch(_SEARCH_WINDOW)
            offsets = self._windows[number]
            for index in range(bisect_left(offsets, start), bisect_left(offsets, stop)):
                yield offsets[index]

    def probe(self, offset: int, enough: int) -> tuple[int, int]:
        """Follow the chain at an offset for up to `enough` blocks: how many it has, and the offset reached."""
        blocks = 0
        for _ in range(enough * _MOST_OBJECTS_PER_BLOCK):
            if offset >= self.size or blocks >= enough or not (found := self.object_at(offset)):
                break
            kind, _, length, offset, _ = found
            blocks += kind in (Kind.BLOCK, Kind.BAD_BLOCK, Kind.PRIVATE_RECORD) and length > 0
        return blocks, offset

    def chain_end(self, offset: int, stop: int, read: Callable[[int], TapeObject | None]) -> int:
        """Follow objects from an offset: the first boundary at or past `stop`, or the one where `read` fails."""
        while offset < stop and (found := read(offset)):
            _, _, _, offset, _ = found
        return offset

    def has_distinct_header(self, offset: int, length: int) -> bool:
        """Whether a block's header is absent from its first data. A table of equal numbers only looks framed."""
        start = offset + self.header_bytes
        word = self.data[offset:start]
        return self.data.find(word, start, start + min(length, _DISTINCT_WITHIN_BYTES)) < 0


class LinkedFraming(Framing):
    """Salvage where each header gives two lengths: that of its own block, and that of the block before.

    AWS, TIF and FakeTape are framed so. A damaged stretch can thus be measured from both ends: forward from the last
    sound header (`stated_end`), and backward from the next (`stated_start`).
    """

    has_redundancy = True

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
        """Is the block from `start` to `end` whole, although the header after it does not confirm its length?

            | header | block A | hea#er | block B | header |
            start              end = begin        stop

        The sound header at `stop` says that B began at `begin`. The two lengths tell what the damaged header should
        hold. If its first bytes still stand right after A, the damage began after A's end, and only B is flagged.
        The test is `test_a_damaged_header_does_not_cost_the_block_before`.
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
