"""A tar as units of 512 bytes: finding its headers, and judging where a file ends when blocks may be lost.

Nothing in a tar numbers its blocks or checks its data. A loss shows in two ways only: the next header is not where
a file's size puts it, or the file's last unit is not padded as that size would have it.
"""

from __future__ import annotations

import tarfile

import numpy as np

from formats.archives.detection import TAR_CHECKSUM, TAR_CHECKSUM_AT
from formats.archives.detection import TAR_UNIT as UNIT
from tapeio.archives import Member, ReadAhead, Stream

USUAL_BLOCK = 20 * UNIT
_WINDOW = 128 * UNIT
_FILES_LOOKED_AHEAD = 8
# A file's last bytes can equal the padding by chance.
_CHANCE_BYTES = 3


def padded(size: int) -> int:
    return size + -size % UNIT


class Units:
    def __init__(self, stream: Stream) -> None:
        self._stream, self._read = stream, ReadAhead()
        counts = stream.length_counts()
        self.block = USUAL_BLOCK if stream.loose else max(counts, key=lambda n: n * counts[n]) or UNIT
        self._padded_in_a_row: int | None = 0  # None after a file whose padding follows no known rule

    def read(self, position: int, size: int) -> bytes:
        return bytes(self._read(self._stream, position, size)) if 0 <= position < self._stream.size else b""

    def header(self, position: int) -> tarfile.TarInfo | None:
        unit = self.read(position, UNIT)
        try:
            header = tarfile.TarInfo.frombuf(unit, "utf-8", "surrogateescape")
        except tarfile.HeaderError:
            return None
        if header.type == tarfile.REGTYPE and header.name.endswith("/") and not header.size:
            header.type = tarfile.DIRTYPE
        if unit[345] and unit[257:263] != b"ustar\0":
            # Only POSIX has a path prefix here. GNU keeps dates in its place.
            header.name = unit[:100].partition(b"\0")[0].decode(errors="surrogateescape")
        return header

    def next_header(self, position: int) -> int:
        """The position of the next header, at any byte, or the end of the stream."""
        for base in range(position, self._stream.size, _WINDOW):
            for match in TAR_CHECKSUM.finditer(self.read(base, _WINDOW + UNIT), TAR_CHECKSUM_AT):
                found = base + match.start() - TAR_CHECKSUM_AT
                if self.header(found) and not self._is_stale(found):
                    return found
        return self._stream.size

    def _is_stale(self, position: int) -> bool:
        """Whether this is what the block before left in the writer's buffer, past the end of the archive."""
        return (
            position + self.block > self._stream.size
            and self.read(position, UNIT) == self.read(position - self.block, UNIT)
            and bytes(UNIT) in self.read(position - self.block, self.block)
        )

    def filled_end(self, start: int, end: int) -> int:
        """Where the bytes from `start` to `end` stop, without the units of zeros that close them."""
        stop = end
        while stop > start:
            base = max(start, stop - _WINDOW)
            if filled := len(self.read(base, stop - base).rstrip(b"\0")):
                return min(end, start + padded(base + filled - start))
            stop = base
        return start

    # Padding

    def _unpadded(self, end: int, size: int) -> bytes:
        """The unit before `end`, less its padding. That is zeros, or what an earlier read left in the buffer."""
        unit = self.read(end - UNIT, UNIT)
        kept = len(unit.rstrip(b"\0"))
        for earlier in (UNIT, self.block) if kept > size % UNIT else ():
            if len(stale := self.read(end - UNIT - earlier, UNIT)) == len(unit):
                differing = np.flatnonzero(np.frombuffer(stale, np.uint8) != np.frombuffer(unit, np.uint8))
                kept = min(kept, int(differing.max(initial=-1)) + 1)
        return unit[:kept]

    def _may_end(self, start: int, size: int, end: int) -> bool:
        """Whether the unit before `end` can be the last of a file of this size."""
        used = size % UNIT
        data = self._unpadded(end, size) if used else b""
        if len(data) + 1 >= used or not (data.endswith(b"\n") and data.isascii()):
            return len(data) <= used
        # A last line that stops early, in a file that began as text, ends some shorter file.
        return b"\0" in self.read(start, UNIT) + data or self.read(end - UNIT + used - 1, 1) == b"\n"

    def _pads_by_rule(self, position: int) -> bool:
        """Whether the files before and those from here on are padded in a known way. Some writers follow none."""
        count = self._padded_in_a_row
        for _ in range(_FILES_LOOKED_AHEAD):
            if count is None or not (header := self.header(position)) or header.size < 0:
                break
            start, position = position + UNIT, position + UNIT + padded(header.size)
            if header.size > UNIT and header.size % UNIT and position < self._stream.size:
                count = count + 1 if self._may_end(start, header.size, position) else None
        return count is not None and count >= 2

    # A file's end

    def pads_rightly(self, start: int, size: int) -> bool:
        """False if a file's last unit is missing, or is shown by its padding to be another file's."""
        stream, end = self._stream, start + padded(size)
        if start + size > stream.size:
            return False
        if size > UNIT and size % UNIT and not stream.loose:
            if self._may_end(start, size, end):
                self._padded_in_a_row = (self._padded_in_a_row or 0) + 1
            elif self._block_at(start - 1) < self._block_at(end - 1) and self._pads_by_rule(end):
                return False
            else:
                self._padded_in_a_row = None
        return True

    def ends_without_header(self, start: int, size: int) -> bool:
        """Whether a file is whole although no header follows it."""
        stream, end = self._stream, start + padded(size)
        after = self.read(end, 2 * UNIT)
        if after == bytes(2 * UNIT) and any(self.read(end - UNIT, UNIT)):
            return True
        if not any(after) and self.next_header(end) == stream.size:
            # A last file that has lost a block runs into the closing zeros, and leaves too few of them.
            return len(after) == 2 * UNIT or any(self.read(end - UNIT, UNIT))
        # Bytes go missing only in a block of the wrong length, or at the edge of a block.
        first, last = self._block_at(start - 1), self._block_at(start + size - 1)
        if not stream.loose and (stream.lengths[first : min(last + 1, len(stream) - 1)] != self.block).any():
            return False
        if after[257:262] == b"ustar" or TAR_CHECKSUM.match(after, TAR_CHECKSUM_AT):  # a damaged header
            return True
        if size % UNIT and 0 <= size % UNIT - len(self._unpadded(end, size)) <= _CHANCE_BYTES:
            return True
        return not stream.loose and bool(first == last or stream.bad[self._block_at(end)])

    def _block_at(self, position: int) -> int:
        return int(self._stream.starts.searchsorted(position, "right")) - 1

    def salvage(self, member: Member, start: int, size: int) -> int:
        """Give a damaged file the bytes that are surely its own, and return where they end."""
        stream, end = self._stream, start + padded(size)
        following = self.next_header(start)
        if following == stream.size:
            following = self.filled_end(start, following)
            if stream.size - following < 2 * UNIT and end > stream.size:  # the tape is cut short
                member.add(stream, start, stream.size - start)
                member.check_size(size)
                return stream.size
        reach, missing = min(start + size, following), end - following
        first, last = self._block_at(start - 1), min(self._block_at(reach), len(stream) - 2)
        blocks = slice(first, last + 1)
        odd = first + np.flatnonzero((stream.lengths[blocks] != self.block) | stream.bad[blocks])
        # With no damaged block to show the place, any edge of a block may be where the loss is.
        suspect = odd[0] if len(odd) else first
        sure = min(reach, int(stream.starts[suspect] + stream.lengths[suspect]))
        member.add(stream, start, sure - start)
        loss_is_inside = (
            missing > 0
            and (missing + int(stream.lengths[odd].sum())) % self.block == 0
            and (self._may_end(start, size, following) or not self._pads_by_rule(following))
        )
        if loss_is_inside:
            offset = sure - start + missing if len(odd) else 0
            member.add(stream, sure, following - -size % UNIT - sure, offset)
        member.check_size(size)
        if not member.faults:
            member.suffer("no header follows it, so its bytes are in doubt")
        return following if loss_is_inside else min(following, end) if sure == start + size else sure
