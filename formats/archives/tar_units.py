"""A tar as units of 512 bytes: finding its headers, and judging where a file ends when blocks may be lost.

An entry is a header (H), and then the file's bytes, padded with zeros to a whole unit. Two units of zeros end the
archive. The tape's blocks, between the bars below, hold a fixed number of units and take no notice of entries:

    as written      | Ha a a a | a a a a | a a0 Hb b | b b b b0 | Hc c0 0 0 |      a0 is a's padded last unit
    a block lost    | Ha a a a | a a0 Hb b | b b b b0 | Hc c0 0 0 |
                                                   ^ a's size says that it ends here

Nothing numbers the blocks or checks the data, so a plain reader gives `a` some of b's bytes and says nothing. The
loss can show in three ways:

- no header stands where the size says that the next one should (`Units.is_whole_without_header`);
- the size takes in another entry's header (`Units._takes_in_entry`);
- the last unit is not padded as a file of that size would be (`Units._padding_allows_end`).

`Units.salvage` then decides which bytes the file keeps. The tests named here are in tests/formats/archives.
"""

from __future__ import annotations

import struct
import tarfile
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from formats.archives.detection import TAR_CHECKSUM, TAR_CHECKSUM_AT, is_tar_header
from formats.archives.detection import TAR_UNIT as UNIT
from tapeio.archives import Member, ReadAhead, Stream

USUAL_BLOCK = 20 * UNIT
_HEADER = struct.Struct("100s 8s 16x 12s 12s 8s c 100s 6s 82x 155s 12x")
_WINDOW = 128 * UNIT
_FILES_LOOKED_AHEAD = 8
_LONGEST_CUT_FILE = 1 << 30  # several reels' worth
# A file's last bytes can equal the padding by chance.
_CHANCE_BYTES = 3
_ODD_ZEROS = 16


def padded(size: int) -> int:
    """The bytes that a file of `size` takes, in whole units."""
    return size + -size % UNIT


def _number(field: bytes) -> int:
    """A number in octal, or in GNU's binary form, which has its top bit set."""
    if field[0] in (0x80, 0xFF):
        return int.from_bytes(field[1:]) - (field[0] & 1) * 256 ** (len(field) - 1)
    return int(field.partition(b"\0")[0].strip() or b"0", 8)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="surrogateescape")


def _parsed(unit: bytes) -> tarfile.TarInfo | None:
    """Read only the fields that are needed, which is quicker than the standard library's way.

    It also passes over the junk that some old writers leave in the others
    (test_a_tar_header_with_junk_for_its_owner_and_device).
    """
    if len(unit) < UNIT:
        return None
    name, mode, size, date, checksum, kind, link, magic, prefix = _HEADER.unpack(unit)
    header = tarfile.TarInfo(_text(name))
    try:
        if _number(checksum) != sum(unit) - sum(checksum) + 8 * ord(" ") and not is_tar_header(unit, 0):
            return None
        header.mode, header.size, header.mtime = _number(mode), _number(size), _number(date)
    except ValueError:
        return None
    header.type, header.linkname = kind, _text(link)
    if header.name.endswith("/") and (
        kind == tarfile.AREGTYPE or (kind == tarfile.REGTYPE and not header.size)
    ):
        header.type = tarfile.DIRTYPE
    if header.type == tarfile.DIRTYPE:
        header.name = header.name.rstrip("/")
    if prefix[0] and magic == b"ustar\0":  # only POSIX has a path prefix; GNU keeps dates in its place
        header.name = f"{_text(prefix)}/{header.name}"
    return header


def _likely_headers(stream: Stream) -> list[int]:
    """List the units that may be headers, by the octal digits where a header has its checksum.

    It reads three bytes of each unit, which is quick enough to do for every archive.
    """
    found: list[int] = []
    position = 0
    for _, rows, _ in stream.batches():
        count, length = rows.shape
        if not (position % UNIT or length % UNIT):
            digits = rows.reshape(count, length // UNIT, UNIT)[:, :, 151:154]
            found += (position + UNIT * np.flatnonzero((digits >> 3 == ord("0") >> 3).all(axis=2))).tolist()
        position += rows.size
    return found


class Units:
    """Reads a tar by position, and weighs the evidence about where each file ends.

    `block` is the usual length of the tape's blocks. In the methods, `start` is the position of a file's first byte,
    `size` is what its header states, and `end` is where a last unit, with its padding, stops.
    """

    def __init__(self, stream: Stream, loose: bool, seams: Sequence[int] = ()) -> None:
        """`seams` are the positions at which a later reel's own headers were taken out, leaving a short block."""
        self.stream, self._read, self._loose = stream, ReadAhead(), loose
        counts = stream.length_counts()
        self.block = USUAL_BLOCK if loose else max(counts, key=lambda n: n * counts[n]) or UNIT
        self._likely_headers, self._has_bad = [] if loose else _likely_headers(stream), stream.bad_count > 0
        self._misfits = (stream.lengths != self.block) & ~np.isin(stream.starts, seams) & (not loose)
        self._misfits[-1:] = False
        self._repeats = self._repeated_blocks()
        self._padded_in_a_row: int | None = 0  # None after a file whose padding follows no known rule

    def read(self, position: int, size: int) -> bytes:
        return bytes(self._read(self.stream, position, size)) if 0 <= position < self.stream.size else b""

    def header(self, position: int) -> tarfile.TarInfo | None:
        """The header at `position`, or None if the unit there is none."""
        return _parsed(self.read(position, UNIT))

    def next_header(self, position: int) -> int:
        """The position of the next header, at any byte, or the end of the stream."""
        for base in range(position, self.stream.size, _WINDOW):
            for match in TAR_CHECKSUM.finditer(self.read(base, _WINDOW + UNIT), TAR_CHECKSUM_AT):
                found = base + match.start() - TAR_CHECKSUM_AT
                if self.header(found) and not self._is_stale(found):
                    return found
        return self.stream.size

    def _repeated_blocks(self) -> list[int]:
        """The positions of the blocks that repeat the one before, and hold a header.

        A file that runs into such a block can seem to end well, at the header's copy. Any other repeat leaves a file
        with no header after it. Test: test_a_short_or_repeated_block_changes_no_file_silently.
        """
        likely = np.array(self._likely_headers, np.int64)
        again = likely[np.isin(likely - self.block, likely)]
        again = again[
            (self.stream.rows(again + 148, 8) == self.stream.rows(again + 148 - self.block, 8)).all(axis=1)
        ]
        starts = {int(self.stream.starts[self._block_at(at)]) for at in again.tolist() if self.header(at)}
        return [
            at for at in sorted(starts) if self.read(at - self.block, self.block) == self.read(at, self.block)
        ]

    def _is_stale(self, position: int) -> bool:
        """Is this header only a leftover, past the end of the archive?

        Some writers do not clear their buffer, so the last block ends with what the block before held at that place:

            | Ha a0 Hb b0 Hc c0 | Hd d0 0 0 Hc c0 |      the second Hc is no file

        Test: test_stale_headers_after_the_end_of_a_tar_are_no_files.
        """
        return (
            position + self.block > self.stream.size
            and self.read(position, UNIT) == self.read(position - self.block, UNIT)
            and bytes(UNIT) in self.read(position - self.block, self.block)
        )

    def filled_end(self, start: int, end: int) -> int:
        """Where the bytes from `start` to `end` stop, if units of zeros at their end are left off."""
        stop = end
        while stop > start:
            base = max(start, stop - _WINDOW)
            if filled := len(self.read(base, stop - base).rstrip(b"\0")):
                return min(end, start + padded(base + filled - start))
            stop = base
        return start

    # What the padding shows

    def _unpadded(self, end: int, size: int) -> bytes:
        """The unit before `end`, without its padding.

        Padding is usually zeros. A writer that does not clear its buffer pads with what lay at the same place in the
        unit before, or in the block before (test_padding_left_from_the_unit_before_is_no_damage).
        """
        unit = self.read(end - UNIT, UNIT)
        kept = len(unit.rstrip(b"\0"))
        for earlier in (UNIT, self.block) if kept > size % UNIT > 0 else ():
            if len(stale := self.read(end - UNIT - earlier, UNIT)) == len(unit):
                differing = np.flatnonzero(np.frombuffer(stale, np.uint8) != np.frombuffer(unit, np.uint8))
                kept = min(kept, int(differing.max(initial=-1)) + 1)
        return unit[:kept]

    def _padding_allows_end(self, start: int, size: int, end: int) -> bool:
        """Could a file of `size` bytes end at `end`, by the look of its last unit?

        It could not if data lies where its padding should be. Nor could a text file, if the unit's text stops short of
        that place with a whole line: that is the end of some shorter file. A binary file may end in zeros of its own.

            the size says   [ data . . . . . . | 0 0 0 0 ]
            too much        [ data . . . . . . . . . | 0 ]
            too little      [ text . LF | 0 0 0 0 0 0 0  ]

        Test: test_only_the_files_in_a_damaged_block_suffer, with a tar block lost.
        """
        used = size % UNIT
        tail = self.read(end - UNIT + used - 1, UNIT - used + 1)
        if not used or (tail[:1] != b"\0" and tail[1:] == bytes(UNIT - used)):
            return True
        data = self._unpadded(end, size)
        if len(data) + 1 >= used or not (data.endswith(b"\n") and data.isascii()):
            return len(data) <= used
        # A last line that stops early, in a file that began as text, ends some shorter file.
        return b"\0" in self.read(start, UNIT) + data or self.read(end - UNIT + used - 1, 1) == b"\n"

    def _padding_proves_end(self, size: int, end: int) -> bool:
        """Does a file of `size` bytes end at `end`?

        tar fills a file's last unit with zeros. If they begin where the size says, that is good evidence that the unit
        is this file's last, and no other's.
        """
        return 0 <= (size % UNIT or UNIT) - len(self._unpadded(end, size)) <= _CHANCE_BYTES

    def _may_end_without_proof(self, start: int, size: int, end: int) -> bool:
        """Could a file end at `end`, given that the padding there does not prove it?

        There are two innocent reasons for the lack of proof. A binary file, known by zeros in its first unit, may end
        in zeros that look like padding. And a writer that pads with junk leaves no sign of any end.
        """
        if self._padding_allows_end(start, size, end):
            return bytes(4) in self.read(start, UNIT)
        return not self._writer_pads_by_rule(end)

    def may_end_in_padding(self, start: int, size: int) -> bool:
        """Does a file end in zeros that may really be a shorter file's padding?

        Suppose that lost blocks joined this file's start to a later file's end, and the next header fell in place by
        chance. Then a file with no other run of zeros would end in one. A sound file can do so too, so this only
        earns a warning; and a size that is a multiple of 128 is taken for a file that was filled out on purpose.

        Test: test_a_file_whose_only_zeros_end_it_gets_a_warning.
        """
        end = start + size
        if (
            not size % 128
            or any(self.read(end - _ODD_ZEROS, _ODD_ZEROS))
            or not self.has_block_edge(start, end)
        ):
            return False
        last = self.read(end - size % UNIT, size % UNIT).rstrip(b"\0")
        return bool(last) and bytes(4) not in self.read(start, min(_WINDOW, size - size % UNIT)) + last

    def _writer_pads_by_rule(self, position: int) -> bool:
        """Can this archive's padding be used as evidence?

        Some writers pad with junk, and all their files would seem damaged. So at least two other files, just before
        `position` or from there on, must be padded as their sizes say, and none of those looked at otherwise.

        Test: test_junk_for_padding_is_no_damage.
        """
        count = self._padded_in_a_row
        for _ in range(_FILES_LOOKED_AHEAD):
            if count is None or not (header := self.header(position)) or header.size < 0:
                break
            start, position = position + UNIT, position + UNIT + padded(header.size)
            if header.size > UNIT and header.size % UNIT and position < self.stream.size:
                count = count + 1 if self._padding_allows_end(start, header.size, position) else None
        return count is not None and count >= 2

    # Whether a file is whole, and what to keep if it is not

    def owns_its_bytes(self, start: int, size: int) -> bool:
        """Are the `size` bytes from `start` all this file's, as far as anything shows?

        They are not if the tape ends first, if they take in another entry or a repeated block, if they cross a bad
        block that is short (test_a_cut_tar_block_leaves_a_hole_of_its_size), or if the last unit is padded for another
        size. Call it once for each file, in order: it keeps the count that `_writer_pads_by_rule` uses.
        """
        stream, end = self.stream, start + padded(size)
        if start + size > stream.size or self._takes_in_entry(start, end):
            return False
        if self._repeats and bisect_left(self._repeats, start) < bisect_left(self._repeats, start + size):
            return False
        if self._has_bad:
            # A bad block that is short has lost bytes, so those at the file's stated end are not its own.
            blocks = slice(self._block_at(start - 1), self._block_at(end - 1))
            if (stream.bad[blocks] & (stream.lengths[blocks] < self.block)).any():
                return False
        if size > UNIT and size % UNIT and not self._loose:
            if self._padding_allows_end(start, size, end):
                self._padded_in_a_row = (self._padded_in_a_row or 0) + 1
            elif self.has_block_edge(start, end) and self._writer_pads_by_rule(end):
                return False
            else:
                self._padded_in_a_row = None
        return True

    def _takes_in_entry(self, start: int, end: int) -> bool:
        """Do the bytes from `start` to `end` swallow entries of the archive itself?

        After a loss, a file's size can reach exactly to some later header, so that all seems well:

            | Ha a a a | (lost) | Hb b Hc c | Hd d ...
                 <---- a's size ----------->

        A tar that is stored as a file holds headers too. But its last entry is followed by its own closing zeros,
        whereas here the last one, c, runs right to `end` or beyond.

        Tests: test_a_tar_file_does_not_take_in_the_entries_after_a_loss, and
        test_a_stored_tar_with_no_closing_zeros_is_one_file for the exception below.
        """
        likely = self._likely_headers
        for index in range(bisect_left(likely, end) - 1, bisect_left(likely, start) - 1, -1):
            if header := self.header(likely[index]):
                reach = likely[index] + UNIT + padded(header.size)
                goes_on = reach == end or (reach > end and not self.header(end) and self.header(reach))
                # A file that is itself a tar, cut short, has a header before any block could be lost.
                is_tar = self.header(start) and not self.has_block_edge(start, start + UNIT)
                return bool(goes_on and not is_tar and self.has_block_edge(start, likely[index] + UNIT))
        return False

    def has_block_edge(self, start: int, end: int) -> bool:
        """Does a tape block begin between `start` and `end`? Only at such a place can whole blocks have been lost."""
        return self._block_at(start - 1) < self._block_at(end - 1)

    def is_whole_without_header(self, start: int, size: int) -> bool:
        """No header follows this file. Is that the fault of what comes next, and not of the file?

        The first of these that applies decides:

        - The file lies in a block of the wrong length, on a tape whose blocks are otherwise alike or no longer add up
          to whole units. Not whole (test_a_short_block_in_the_last_file_of_a_tar).
        - Two units of zeros follow a unit of data: the archive ends, or zeros replaced a block. Whole.
        - Only zeros follow, to the end of the tape. Whole, unless the file ran into them and left too few.
        - The file lies in a block of the wrong length. Not whole
          (test_a_block_of_the_wrong_length_leaves_a_file_in_doubt).
        - A damaged header follows. Whole (test_a_tar_in_a_tar_stays_one_file_when_the_next_header_is_damaged).
        - The padding proves the end, or the file lies within one block, or the next header's block is bad. Whole.

        Test of the first and the last: test_a_file_is_whole_though_the_next_header_is_ruined.
        """
        stream, end = self.stream, start + padded(size)
        after = self.read(end, 2 * UNIT)
        # Bytes go missing only in a block of the wrong length, or at the edge of a block.
        first, last = self._block_at(start - 1), self._block_at(start + size - 1)
        has_misfit = self._misfits[first : last + 1].any()
        if has_misfit and (
            (stream.size - start) % UNIT
            or (self._misfits.sum() == 1 and not self._padding_proves_end(size, end))
        ):
            return False
        if after == bytes(2 * UNIT) and any(self.read(end - UNIT, UNIT)):
            return True
        if not any(after) and self.next_header(end) == stream.size:
            # A last file that has lost a block runs into the closing zeros, and leaves too few of them.
            return len(after) == 2 * UNIT or any(self.read(end - UNIT, UNIT))
        if has_misfit:
            return False
        if after[257:262] == b"ustar" or TAR_CHECKSUM.match(after, TAR_CHECKSUM_AT):  # a damaged header
            return True
        if size % UNIT and self._padding_proves_end(size, end):
            return True
        return not self._loose and bool(first == last or stream.bad[self._block_at(end)])

    def _block_at(self, position: int) -> int:
        return int(self.stream.starts.searchsorted(position, "right")) - 1

    def salvage(self, member: Member, start: int, size: int) -> int:
        """Give a damaged file the bytes that are surely its own, and return the position at which to read on.

        It always keeps what comes before the first place where bytes may be lost. The rest, up to the next header that
        can be found, may be its own tail, or the tail of a file whose header is lost:

            loss inside a     | Ha a a a | (lost) | a a0 Hb ...     a keeps its tail
            loss of Hb too    | Ha a a a | (lost) | b b0 Hc ...     the tail goes to lost+found

        The tail is a's if the bytes missing are whole blocks, plus what the short blocks lack, and one of these holds:

        - the padding fits a's size (test_the_padding_shows_whether_the_bytes_after_a_loss_are_the_files_own);
        - the short blocks account for the whole loss (test_a_cut_tar_block_leaves_a_hole_of_its_size);
        - just one block is lost, and the padding cannot tell.

        A damaged block shows where the loss is, so the tail then goes to its true offset, after a hole. If the tape
        itself ends inside the file, all that there is belongs to it
        (test_a_tar_that_is_cut_keeps_the_zeros_before_the_cut).
        """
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
        odd = first + np.flatnonzero(self._misfits[blocks] | stream.bad[blocks])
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
                self._padding_proves_end(size, following)
                or missing == cut_off
                or (missing == self.block and self._may_end_without_proof(start, size, following))
            )
        )
        if loss_is_inside:
            offset = sure - start + missing if len(odd) else 0
            member.add(stream, sure, following - -size % UNIT - sure, offset)
        member.check_size(size)
        if not member.faults:
            member.suffer("no header follows it, so its bytes are in doubt")
        return following if loss_is_inside else min(following, end) if sure == start + size else sure
