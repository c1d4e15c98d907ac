"""A data set as IEHMOVE unloads it. The layout is from real tapes, and from Gregori Bliznets's UNMOVE.

Each 80-byte card has a number and 78 bytes of one stream of items:

    | sentence | DSCB | directory entry | block | block | ... | directory entry | block | ... | end |

The numbers show just how much is lost, so the items after a loss keep their places.
"""

from __future__ import annotations

import re
import struct
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, islice, pairwise

from formats.archives import iebcopy
from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    is_damaged,
    located,
    report_end_missing,
)
from formats.archives.detection import IEHMOVE_SENTENCE
from formats.archives.gathering import Piece, gathered, matches
from tapeio.archives import About, Findings, Member, ReadAhead, Record, Stream, date_or_none, report_loss

_CARD, _HELD = 80, 78
_HAS_ADDRESS = 0x80
_END, _BLOCK, _DUMMY, _ENTRY, _NOTE_LIST, _MEMBER_BLOCK = (1 << bit for bit in range(6))
# The data set's entry in its disk's table of contents: name, year, day, organisation, RECFM, BLKSIZE and LRECL.
_DSCB = struct.Struct(">44s9xBH26xHBxHH")
_PARTITIONED = 0x0200
_LONGEST_BLOCK_CARDS = 410
# An item of 12 to 74 bytes that starts with a member's name.
_ENTRY_ITEM = re.compile(rb"\0[\x0c-\x4a][\x88\xc8]...[\x5b\x7b\x7c\xc1-\xe9][\x40-\xf9]{7}", re.DOTALL)


def _contents(stream: Stream) -> Iterator[tuple[bytes, bool]]:
    """What each card holds, and whether that is in doubt. Zeros stand for lost cards, and repeated ones are dropped."""
    cards = (
        (data[at : at + _CARD], bad)
        for _, data, bad in located(stream, _CARD * _LONGEST_BLOCK_CARDS)
        for at in range(0, len(data), _CARD)
    )
    expected, room, recent = 1, stream.size // _CARD, deque[bytes](maxlen=_LONGEST_BLOCK_CARDS)
    for (card, bad), (following, _) in pairwise(chain(cards, [(b"", False)])):
        number = int.from_bytes(card[:2])
        if skipped := (number - expected) % 65536:
            if card in recent:
                continue
            # A number is believed only if the next card bears it out.
            if following[:2] == ((number + 1) % 65536).to_bytes(2):
                lost = skipped if skipped <= room else 1
                yield from [(bytes(_HELD), True)] * lost
                expected, room = number, room - lost
            else:
                bad = True
        recent.append(card)
        expected += 1
        yield card[2:].ljust(_HELD if following else 0, b"\0"), bad or (len(card) < _CARD and bool(following))


def _joined(stream: Stream) -> Stream:
    def records() -> Iterator[Record]:
        for bad, group in groupby(_contents(stream), lambda content: content[1]):
            while batch := [data for data, _ in islice(group, 4096)]:
                yield Record(b"".join(batch), bad)

    return Stream.from_records(records(), source=stream.source, file=stream.file)


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    reader = _Reader(stream, findings)
    members = gathered(stream, reader.pieces())
    owners = {reader.addresses.get(member): member for member in reversed(members) if member.size}
    for member in members:
        # An alias has a directory entry of its own, with the address of its member.
        if not member.size and member in reader.addresses and (owner := owners.get(reader.addresses[member])):
            member.extents, member.faults = owner.extents, owner.faults
    yield reader.about
    yield from members


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings, self._items = stream, findings, _joined(stream)
        self.about, self.addresses = About(), dict[Member, bytes]()
        self._name, self._recfm, self._lrecl, self._blksize = stream.name or "", 0, 0, 0

    def pieces(self) -> Iterator[Piece]:
        items, read, at, index = self._items, ReadAhead(), 0, 0
        member: Member | None = None
        while at + 3 <= items.size:
            size, flags = struct.unpack(">HB", read(items, at, 3))
            kind, start, place = flags & 0x3F, at + 3 + 3 * bool(flags & _HAS_ADDRESS), at * _CARD // _HELD
            data, is_doubtful = bytes(read(items, start, size)), self._is_bad(at, start - at)
            bad = is_doubtful or self._is_bad(start, size)
            if index >= 2 and not self._is_likely(kind, size, data, is_doubtful):
                found = next(matches(items, _ENTRY_ITEM, at + 1), items.size)
                report_loss(
                    self._findings, self._stream, place, "no item of the unload is where one should be"
                )
                yield from self._unclaimed(at, found)
                if member:
                    member.suffer(END_LOST)
                member, at = None, found
                continue
            if index == 1:
                member = self._describe(data, place, bad)
            elif index and kind == _END:
                is_more_than_padding = items.size - start > _LONGEST_BLOCK_CARDS * _HELD
                if is_more_than_padding or IEHMOVE_SENTENCE in bytes(read(items, start, 1 << 16)):
                    yield from self._unclaimed(start, items.size)
                return
            elif index and kind == _ENTRY:
                name = data[:8].decode("cp037").rstrip()
                member = self._member(f"{self._name}({name})" if self._name else name, name, place)
                member.details["user_data"], self.addresses[member] = data[12:].hex(), data[8:11]
            is_data = index >= 2 and kind in (_BLOCK, _MEMBER_BLOCK)
            if is_data and not member:
                member = Member.nameless(self._stream, place)
            if member:
                recfm = member.details.get("recfm")
                if len(data) < size:
                    member.suffer(f"its last block lacks {size - len(data):,} bytes")
                if bad or (is_data and recfm == "F" and size % (self._lrecl or 1)):
                    member.suffer(BAD_BLOCK)
                yield member, (size.to_bytes(2) * (recfm == "U" and size > 0) + data) * is_data
            at, index = start + size, index + 1
        if member:
            member.suffer(END_LOST)
        report_end_missing(self._findings, self._stream)

    def _is_bad(self, position: int, size: int) -> bool:
        return size > 0 and is_damaged(self._items, position, size)

    def _is_likely(self, kind: int, size: int, data: bytes, is_doubtful: bool) -> bool:
        """Can this be an item's header? More is asked of one from a damaged block."""
        if kind == _ENTRY:
            return len(data) >= 12 and (not is_doubtful or size == 12 + 2 * (data[11] & 0x1F))
        if kind == _END:
            return size == 0
        fits = 0 < size <= self._blksize and (self._recfm >> 6 != 2 or size % (self._lrecl or 1) == 0)
        return kind in (_BLOCK, _DUMMY, _NOTE_LIST, _MEMBER_BLOCK) and (fits or not is_doubtful)

    def _unclaimed(self, start: int, stop: int) -> Iterator[Piece]:
        member = Member.nameless(self._stream, start * _CARD // _HELD)
        for at in range(start, stop, 1 << 16):
            yield member, self._items.read(at, min(1 << 16, stop - at)).tobytes()

    def _describe(self, dscb: bytes, place: int, bad: bool) -> Member | None:
        """Read what the DSCB says of the data set. Returns its one member, unless it is partitioned."""
        if bad or len(dscb) < _DSCB.size:
            report_loss(self._findings, self._stream, place, "the data set's description is damaged")
        fields = _DSCB.unpack_from(dscb.ljust(_DSCB.size, b"\0"))
        name, year, day, organisation, self._recfm, self._blksize, self._lrecl = fields
        self._name = name.decode("cp037").strip(" \0") or self._name
        created = date_or_none(1900 + year, seconds_later=(day - 1) * 86400) if 1 <= day <= 366 else None
        self.about = About(name=self._name, date=created)
        return None if organisation & _PARTITIONED else self._member(self._name, self._name, place)

    def _member(self, name: str, own_name: str, place: int) -> Member:
        # A label gives the archive a folder. Without one, the data set's name does.
        folder = (self._name,) if self._name and name != own_name and not self._stream.name else ()
        member = Member(name, (*folder, own_name), place)
        iebcopy.describe(member, self._recfm, self._lrecl)
        return member


def write(name: str, members: Mapping[str, Sequence[bytes]], recfm: int = 0x90) -> list[bytes]:
    """The blocks of an unload of these members, each given as its blocks. One named "" makes a sequential data set."""

    def item(flags: int, data: bytes) -> bytes:
        return struct.pack(">HB", len(data), flags) + bytes(3 * bool(flags & _HAS_ADDRESS)) + data

    organisation = 0x4000 if "" in members else _PARTITIONED
    dscb = _DSCB.pack(name.ljust(44).encode("cp037"), 85, 152, organisation, recfm, 3200, 80)
    items = [item(0x0E, IEHMOVE_SENTENCE.ljust(75, b"\x40")), item(0, dscb.ljust(197, b"\0"))]
    for address, (member, blocks) in enumerate(members.items(), 1):
        entry = member.ljust(8).encode("cp037") + address.to_bytes(3) + b"\0"
        items += [item(0xC0 | _ENTRY, entry)] * bool(member)
        items += [item(0xC0 | _MEMBER_BLOCK if member else _BLOCK, block) for block in blocks]
    data = b"".join(items) + item(_END, b"")
    held = (data[at : at + _HELD].ljust(_HELD, b"\0") for at in range(0, len(data), _HELD))
    cards = [(number % 65536).to_bytes(2) + each for number, each in enumerate(held, 1)]
    return [b"".join(cards[at : at + 10]) for at in range(0, len(cards), 10)]
