"""The walk over an image whose blocks are framed by lengths, and the salvage when that framing breaks."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tapeio.common.findings import Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.index import IndexBuilder
from tapeio.containers.items import Kind
from tapeio.disk.source import Source

# An object whose framing holds: (kind, position of its bytes, their length, offset of the next object, tag).
Frame = tuple[int, int, int, int, int]

SHORTEST_BLOCK = 12  # drives skip anything shorter as noise
_STREAK = 4  # equal frames in a row before a whole run is tried at once
_CHANGES = 8  # changes of length in a row before the short cut for such blocks is tried
_RUN_BYTES = 4 << 20
CONFIRMING_BLOCKS = 3
_LONGEST_PROBE = 64
_SEARCH_WINDOW = 1 << 16
_SHORTEST_REACH = 1 << 16
_RIVAL_CHAINS = 8
_NOT_ZERO = re.compile(rb"[^\0]")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f\xf8-\xff]")
_TELLING_BYTES = 256


class Framing:
    """One container's framing over one image. Subclasses say what holds; this class walks and salvages."""

    evidence_per_block: float = 4
    """Bytes of framing that cannot match by chance."""
    word_bytes = 4
    """The bytes at a block's start that `telling` looks for in its data."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.data = source.data
        self.size = source.size
        self.index = IndexBuilder(source.name)
        self.last_offset: int | None = None
        self._windows: dict[int, list[int]] = {}
        self._longest = 0

    def frame(self, offset: int) -> Frame | None:
        """The object at an offset, if its framing holds at both ends."""
        raise NotImplementedError

    def candidates(self, start: int, stop: int) -> NDArray[np.intp]:
        """Offsets in a range, ascending, at which an object's framing may hold."""
        raise NotImplementedError

    def repeats(self, offset: int, frame: Frame, count: int) -> NDArray[np.bool_]:
        """For `count` objects from the one at an offset on, whether each holds and is like that one."""
        raise NotImplementedError

    def ordinary(self, offset: int, stop: int) -> tuple[list[int], list[int]]:
        """A short cut past good blocks of changing lengths, up to about `stop`: where each ends, and its length.

        It takes only blocks that `frame` would, never the image's last, and leaves off at a length's third time.
        """
        return [], []

    def explains(self, start: int, stop: int) -> bool:
        """Whether what is left of the framing shows that the bytes between two offsets were one block."""
        return False

    def salvage(self, start: int, stop: int) -> None:
        """Index the bytes between broken framing and the next that holds."""
        raise NotImplementedError

    def keep(self, offset: int, frame: Frame, count: int) -> None:
        kind, position, length, following, tag = frame
        if kind == Kind.BAD_BLOCK:
            self.index.add_flagged(offset, position, length, count, following - offset)
        else:
            self.index.add(kind, offset, position, length, count, following - offset, tag)

    def keep_between(self, start: int, stop: int, message: str) -> None:
        """Keep bytes that no framing accounts for, as one flagged block or as few as the limit allows."""
        for position in range(start, stop, MAX_BLOCK_BYTES):
            self.keep_damaged(
                "framing-broken", message, position, position, min(MAX_BLOCK_BYTES, stop - position)
            )

    def keep_damaged(self, code: str, message: str, offset: int, position: int, length: int) -> None:
        self.index.add_salvaged(code, message, offset, position, length)

    def is_text(self, start: int) -> bool:
        """Whether the rest of the image is text."""
        return self.size - start >= 4 and not _NOT_TEXT.search(self.data, start)

    def keep_after_closing_marks(self, start: int) -> bool:
        """Index the rest of the image as no part of the tape, if it is padding or text after a mark, or follows two."""
        harmless = self.is_text(start) or self.count_zero_bytes(start) == self.size - start
        if self.index.marks_in_a_row < (1 if harmless else 2):
            return False
        self.keep_tail(start, "the last tape mark", harmless)
        return True

    def keep_tail(self, start: int, after: str, harmless: bool, position: int | None = None) -> None:
        length = self.size - start
        what = "bytes of text" if self.is_text(start) else "bytes that are not framed as blocks"
        report = self.index.findings.warning if harmless else self.index.findings.error
        report(
            "trailing-bytes",
            f"{length:,} {what} follow {after}",
            "kept them, but not as a block",
            Place(start),
        )
        self.index.add(Kind.TAIL, start, start if position is None else position, length)

    def walk(self) -> None:
        """Index the whole image."""
        offset = streak = last_stride = changes = 0
        while offset < self.size:
            if changes >= _CHANGES:
                offset, changes = self._keep_ordinary(offset), 0
            frame = self.frame(offset)
            if frame is None:
                resumed = self._resume(offset)
                self.salvage(offset, resumed)
                offset, streak = resumed, 0
                continue
            stride = frame[3] - offset
            streak, changes = (streak + 1, 0) if stride == last_stride else (0, changes + 1)
            last_stride, count = stride, 1
            if streak >= _STREAK:
                count = self._run_length(offset, frame)
                streak = 0
            elif stride > self._longest:
                self._longest = stride
            self.keep(offset, frame, count)
            offset += count * stride
            self.last_offset = offset - stride
            self.source.touch(stride)

    def _keep_ordinary(self, offset: int) -> int:
        """Index what `ordinary` passes, and return the offset after it, which is short of the image's end."""
        ends, lengths = self.ordinary(offset, min(self.size, offset + _RUN_BYTES))
        if not ends:
            return offset
        edges = np.array([offset, *ends])
        self.index.add_blocks(edges, self.word_bytes, lengths)
        self._longest = max(self._longest, int(np.diff(edges).max()))
        self.last_offset = int(edges[-2])
        self.source.touch(ends[-1] - offset)
        return ends[-1]

    def _run_length(self, offset: int, frame: Frame) -> int:
        """How many like objects follow one another. Tries grow, so that a short run costs little."""
        stride = frame[3] - offset
        found, tried = 1, 64
        while True:
            start = offset + (found - 1) * stride
            # The last object is left to the plain loop, since a check may read the next one's header.
            count = min(tried, max(2, _RUN_BYTES // stride), (self.size - start) // stride - 1)
            if count < 2:
                return found
            alike = self.repeats(
                start, (frame[0], frame[1] + start - offset, frame[2], start + stride, frame[4]), count
            )
            if not alike.all():
                return found + max(0, int(alike.argmin()) - 1)
            found += count - 1
            tried *= 8

    def same_bytes(self, position: int, size: int, count: int, stride: int) -> NDArray[np.bool_]:
        """Whether the `size` bytes at each stride from a position on equal the first."""
        self.source.touch(count * stride)
        words = np.ndarray((count,), f"u{size}", self.source.array, position, (stride,))
        return np.asarray(words == words[0])

    def count_zero_bytes(self, start: int, most: int | None = None) -> int:
        stop = self.size if most is None else min(self.size, start + most)
        at = start
        # A failed copy can be zeros from end to end, and NumPy passes over them far quicker.
        while at + _SEARCH_WINDOW <= stop and not (
            self.data[at] or self.source.array[at : at + _SEARCH_WINDOW].any()
        ):
            at += _SEARCH_WINDOW
            self.source.touch(_SEARCH_WINDOW)
        found = _NOT_ZERO.search(self.data, at, stop)
        return (found.start() if found else stop) - start

    def words(self, dtype: str) -> NDArray[np.unsignedinteger]:
        """The word that starts at each byte of the image."""
        count = max(0, self.size - np.dtype(dtype).itemsize + 1)
        return np.ndarray((count,), dtype, self.source.array, 0, (1,))

    # Salvage

    def _resume(self, broken: int) -> int:
        """Where to go on after the framing broke: the next place where several blocks in a row hold.

        A block's own bytes can look like framing (a table of small numbers, an image stored on a tape). So if the
        chain from that place soon breaks too, a later place is preferred that the broken block's framing points to.
        """
        first = self.next_chain(broken + 1, self.size)
        reach = min(self.size, broken + max(2 * self._longest, _SHORTEST_REACH))
        start = first
        for _ in range(_RIVAL_CHAINS):
            if self.explains(broken, start):
                return start
            if start >= reach:
                break
            end = self._chain_end(start, reach)
            if end >= reach:
                break
            start = self.next_chain(end + 1, reach)
        return first

    def next_chain(self, start: int, stop: int) -> int:
        """The first offset in a range from which several blocks hold, or the image's end."""
        for offset in self._candidates_from(start, stop):
            blocks, end = self.probe(offset, CONFIRMING_BLOCKS)
            if (
                blocks >= CONFIRMING_BLOCKS
                or end == self.size
                or (end > offset and self.familiar(offset, blocks))
            ):
                return offset
        return self.size

    def familiar(self, offset: int, blocks: int) -> bool:
        """Whether a chain that is too short to confirm itself is to be believed all the same."""
        return False

    def _candidates_from(self, start: int, stop: int) -> Iterator[int]:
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
        """How many blocks hold in a row from an offset, up to `enough`, and where the chain stands then."""
        blocks = 0
        for _ in range(enough * _LONGEST_PROBE):
            frame = self.frame(offset) if offset < self.size and blocks < enough else None
            if frame is None:
                break
            blocks += frame[0] in (Kind.BLOCK, Kind.BAD_BLOCK, Kind.PRIVATE_RECORD) and frame[2] > 0
            offset = frame[3]
        return blocks, offset

    def _chain_end(self, offset: int, stop: int) -> int:
        while offset < stop and (frame := self.frame(offset)):
            offset = frame[3]
        return offset

    def telling(self, offset: int, length: int) -> bool:
        """Whether a block's framing stands out from its data, as it would not in a table of like numbers."""
        start = offset + self.word_bytes
        word = self.data[offset:start]
        return self.data.find(word, start, start + min(length, _TELLING_BYTES)) < 0
