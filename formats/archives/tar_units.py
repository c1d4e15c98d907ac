"""A tar as units of 512 bytes: finding its headers, and judging where a file ends when blocks may be lost.

Nothing in a tar numbers its blocks or checks its data. A loss shows in three ways: the next header is not where a
file's size puts it, that size takes in other files' headers, or the last unit is not padded as that size would have it.
"""

from __future__ import annotations

import tarfile
from bisect import bisect_left

import numpy as np

from formats.archives.detection import TAR_CHECKSUM, TAR_CHECKSUM_AT, is_tar_header
from formats.archives.detection import TAR_UNIT as UNIT
from tapeio.archives import Member, ReadAhead, Stream

USUAL_BLOCK = 20 * UNIT
_WINDOW = 128 * UNIT
_FILES_LOOKED_AHEAD = 8
_LONGEST_CUT_FILE = 1 << 30  # several reels' worth
# A file's last bytes can equal the padding by chance.
_CHANCE_BYTES = 3
_ODD_ZEROS = 16


def padded(size: int) -> int:
    return size + -size % UNIT


def _parsed(unit: bytes) -> tarfile.TarInfo | None:
    try:
        return tarfile.TarInfo.frombuf(unit, "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return None


def _without_owners(unit: bytes) -> tarfile.TarInfo | None:
    """A header whose checksum is right, but whose owner or device numbers are junk, as some old writers leave them."""
    if not is_tar_header(unit, 0):
        return None
    cleared = bytearray(unit)
    cleared[108:124] = cleared[329:345] = bytes(16)
    cleared[148:156] = b" " * 8
    cleared[148:155] = b"%06o\0" % sum(cleared)
    return _parsed(bytes(cleared))


def _likely_headers(stream: Stream) -> list[int]:
    """The positions of the units that have digits where a header has its checksum. It looks at a few bytes of each."""
    found: list[int] = []
    position = 0
    for _, rows, _ in () if stream.loose else stream.batches():
        count, length = rows.shape
        if not (position % UNIT or length % UNIT):
            digits = rows.reshape(count, length // UNIT, UNIT)[:, :, 151:154]
            found += (position + UNIT * np.flatnonzero((digits >> 3 == ord("0") >> 3).all(axis=2))).tolist()
        position += rows.size
    return found


class Units:
    def __init__(self, stream: Stream) -> None:
        self.stream, self._read = stream, ReadAhead()
        counts = stream.length_counts()
        self.block = USUAL_BLOCK if stream.loose else max(counts, key=lambda n: n * counts[n]) or UNIT
        self._likely_headers, self._has_bad = _likely_headers(stream), stream.bad_count > 0
        self._padded_in_a_row: int | None = 0  # None after a file whose padding follows no known rule

    def read(self, position: int, size: int) -> bytes:
        return bytes(self._read(self.stream, position, size)) if 0 <= position < self.stream.size else b""

    def header(self, position: int) -> tarfile.TarInfo | None:
        unit = self.read(position, UNIT)
        if (header := _parsed(unit) or _without_owners(unit)) is None:
            return None
        if header.type == tarfile.REGTYPE and header.name.endswith("/") and not header.size:
            header.type = tarfile.DIRTYPE
        if unit[345] and unit[257:263] != b"ustar\0":
            # Only POSIX has a path prefix here. GNU keeps dates in its place.
            header.name = unit[:100].partition(b"\0")[0].decode(errors="surrogateescape")
        return header

    def next_header(self, position: int) -> int:
        """The position of the next header, at any byte, or the end of the stream."""
        for base in range(position, self.stream.size, _WINDOW):
            for match in TAR_CHECKSUM.finditer(self.read(base, _WINDOW + UNIT), TAR_CHECKSUM_AT):
                found = base + match.start() - TAR_CHECKSUM_AT
                if self.header(found) and not self._is_stale(found):
                    return found
        return self.stream.size

    def _is_stale(self, position: int) -> bool:
        """Whether this is what the block before left in the writer's buffer, past the end of the archive."""
        return (
            position + self.block > self.stream.size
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
        for earlier in (UNIT, self.block) if kept > size % UNIT > 0 else ():
            if len(stale := self.read(end - UNIT - earlier, UNIT)) == len(unit):
                differing = np.flatnonzero(np.frombuffer(stale, np.uint8) != np.frombuffer(unit, np.uint8))
                kept = min(kept, int(differing.max(initial=-1)) + 1)
        return unit[:kept]

    def _may_end(self, start: int, size: int, end: int) -> bool:
        """Whether the unit before `end` can be the last of a file of this size."""
        used = size % UNIT
        tail = self.read(end - UNIT + used - 1, UNIT - used + 1)
        if not used or (tail[:1] != b"\0" and tail[1:] == bytes(UNIT - used)):
            return True
        data = self._unpadded(end, size)
        if len(data) + 1 >= used or not (data.endswith(b"\n") and data.isascii()):
            return len(data) <= used
        # A last line that stops early, in a file that began as text, ends some shorter file.
        return b"\0" in self.read(start, UNIT) + data or self.read(end - UNIT + used - 1, 1) == b"\n"

    def _surely_ends(self, size: int, end: int) -> bool:
        """Whether the padding before `end` starts just where that of a file of this size would."""
        return 0 <= (size % UNIT or UNIT) - len(self._unpadded(end, size)) <= _CHANCE_BYTES

    def _may_end_unseen(self, start: int, size: int, end: int) -> bool:
        """Whether the unit before `end` can be a file's last, although its padding cannot be told from its data."""
        if self._may_end(start, size, end):
            return bytes(4) in self.read(start, UNIT)
        return not self._pads_by_rule(end)

    def ends_oddly(self, start: int, size: int) -> bool:
        """Whether a file's only zeros are in its last unit, as if that were a shorter file's. It may yet be sound."""
        end = start + size
        if not size % 128 or any(self.read(end - _ODD_ZEROS, _ODD_ZEROS)) or not self.has_edge(start, end):
            return False
        last = self.read(end - size % UNIT, size % UNIT).rstrip(b"\0")
        return bool(last) and bytes(4) not in self.read(start, min(_WINDOW, size - size % UNIT)) + last

    def _pads_by_rule(self, position: int) -> bool:
        """Whether the files before and those from here on are padded in a known way. Some writers follow none."""
        count = self._padded_in_a_row
        for _ in range(_FILES_LOOKED_AHEAD):
            if count is None or not (header := self.header(position)) or header.size < 0:
                break
            start, position = position + UNIT, position + UNIT + padded(header.size)
            if header.size > UNIT and header.size % UNIT and position < self.stream.size:
                count = count + 1 if self._may_end(start, header.size, position) else None
        return count is not None and count >= 2

    # A file's end

    def is_own(self, start: int, size: int) -> bool:
        """False if some of the bytes that a file's size takes in are missing, or are shown to be another file's."""
        stream, end = self.stream, start + padded(size)
        if start + size > stream.size or self._takes_in_entry(start, end):
            return False
        if self._has_bad:
            blocks = slice(self._block_at(start - 1), self._block_at(end - 1))
            if (stream.bad[blocks] & (stream.lengths[blocks] < self.block)).any():
                return False
        if size > UNIT and size % UNIT and not stream.loose:
            if self._may_end(start, size, end):
                self._padded_in_a_row = (self._padded_in_a_row or 0) + 1
            elif self.has_edge(start, end) and self._pads_by_rule(end):
                return False
            else:
                self._padded_in_a_row = None
        return True

    def _takes_in_entry(self, start: int, end: int) -> bool:
        """Whether the last header before `end` starts an entry that reaches it. A tar inside a file closes before."""
        likely = self._likely_headers
        for index in range(bisect_left(likely, end) - 1, bisect_left(likely, start) - 1, -1):
            if header := self.header(likely[index]):
                reach = likely[index] + UNIT + padded(header.size)
                goes_on = reach == end or (reach > end and not self.header(end) and self.header(reach))
                # A file that is itself a tar, cut short, has a header before any block could be lost.
                is_tar = self.header(start) and not self.has_edge(start, start + UNIT)
                return bool(goes_on and not is_tar and self.has_edge(start, likely[index] + UNIT))
        return False

    def has_edge(self, start: int, end: int) -> bool:
        """Whether a block starts in this span, so that others could be lost there."""
        return self._block_at(start - 1) < self._block_at(end - 1)

    def ends_without_header(self, start: int, size: int) -> bool:
        """Whether a file is whole although no header follows it."""
        stream, end = self.stream, start + padded(size)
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
        if size % UNIT and self._surely_ends(size, end):
            return True
        return not stream.loose and bool(first == last or stream.bad[self._block_at(end)])

    def _block_at(self, position: int) -> int:
        return int(self.stream.starts.searchsorted(position, "right")) - 1

    def salvage(self, member: Member, start: int, size: int) -> int:
        """Give a damaged file the bytes that are surely its own, and return where they end."""
        stream, end = self.stream, start + padded(size)
        following, member.claimed_size = self.next_header(start), size
        if following == stream.size:
            following = self.filled_end(start, following)
            if stream.size - following < 2 * UNIT and end > stream.size:  # the tape is cut short
                member.add(stream, start, stream.size - start)
                member.check_size(size)
                member.claimed_size *= size > _LONGEST_CUT_FILE
                return stream.size
        reach, missing = min(start + size, following), end - following
        first, last = self._block_at(start - 1), min(self._block_at(reach), len(stream) - 2)
        blocks = slice(first, last + 1)
        odd = first + np.flatnonzero((stream.lengths[blocks] != self.block) | stream.bad[blocks])
        # With no damaged block to show the place, any edge of a block may be where the loss is.
        suspect = odd[0] if len(odd) else first
        sure = min(reach, int(stream.starts[suspect] + stream.lengths[suspect]))
        member.add(stream, start, sure - start)
        # What follows the loss is the file's own only if the amount lost, or the padding, bears that out.
        cut_off = int((self.block - stream.lengths[odd]).sum())
        loss_is_inside = (
            missing > 0
            and (missing - cut_off) % self.block == 0
            and (
                self._surely_ends(size, following)
                or missing == cut_off
                or (missing == self.block and self._may_end_unseen(start, size, following))
            )
        )
        if loss_is_inside:
            offset = sure - start + missing if len(odd) else 0
            member.add(stream, sure, following - -size % UNIT - sure, offset)
        member.check_size(size)
        if not member.faults:
            member.suffer("no header follows it, so its bytes are in doubt")
        return following if loss_is_inside else min(following, end) if sure == start + size else sure
