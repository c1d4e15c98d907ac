"""Xerox CP-V labelled tape, with its compressed source. The layout was worked out from real tapes.

    | :LBL | :ACN | mark | :BOF | mark | data | data | ... | mark | :EOF | mark | :BOF | ... | :EOR |

A data block holds segments of records, each with a key. It opens with the length of the block before it, as :EOF
does. Those lengths, the keys, and the flags that chain segments are all that can show a loss.
"""

from __future__ import annotations

import re
import struct
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import chain
from typing import BinaryIO

from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    GAP,
    PRIVATE,
    START_LOST,
    Located,
    block_at,
    is_loose,
    located,
    report_end_missing,
)
from formats.archives.detection import ACN, BOF, CPV_LABELS, EOF, EOR, EOV, LBL
from formats.archives.gathering import Piece, gathered, matches
from tapeio.archives import About, Findings, Member, NotText, Stream, date_or_none, ebcdic_lines

_STARTS, _GOES_ON, _IN_NEXT_BLOCK = 1, 2, 4
_NAME, _PASSWORD, _READERS, _ORGANISATION = 1, 3, 5, 9
_EVERYONE = "ALL ".encode("cp037")
_KEYED = 2
_USUAL_KEY, _BLOCK, _LONGEST_RECORD = 3, 2048, 1 << 24
_SEGMENT = struct.Struct(">BBH")  # after the key: flags, zero, length
_ANY_LABEL = re.compile(b"|".join(CPV_LABELS))
# A label, or a file's first block: no length before it, a count, a key, and the flags that start a record.
_AFTER_LABEL = re.compile(
    _ANY_LABEL.pattern + rb"|\0\0\0[^\0][\x01-\x1f]...(?:....){0,7}[\x01\x03\x05\x07]\0", re.DOTALL
)


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    reader = _Reader(stream, findings)
    members = gathered(stream, reader.pieces())
    yield reader.about
    yield from members


def next_reel(before: Stream, after: Stream) -> Stream | None:
    """`after`, if `before` ends with the label for a full reel, and both belong to one account."""

    def account(stream: Stream) -> bytes:
        return stream.read(0, 64).tobytes().partition(ACN)[2][:8]

    is_full = EOV in before.read(max(0, before.size - 64), 64).tobytes()
    return after if is_full and account(before) == account(after) != b"" else None


def _entries(label: bytes) -> tuple[dict[int, bytes], int]:
    """The entries of a :BOF label by their codes, and where they end."""
    entries, at, is_last = {}, 4, 0
    while not is_last and at + 4 <= len(label):
        code, is_last, _, words = label[at : at + 4]
        entries[code], at = label[at + 4 : at + 4 + 4 * words], at + 4 + 4 * words
    return entries, at


def _segments(block: bytes, longest_key: int) -> tuple[list[tuple[bytes, int, int, bytes]], int]:
    """The key, flags, length and data of each sensible segment; and where they end, or 0 if not all are."""
    segments: list[tuple[bytes, int, int, bytes]] = []
    at, key_field = 4, longest_key // 4 * 4 + 4
    for _ in range(int.from_bytes(block[2:4])):
        start = at + key_field + _SEGMENT.size
        if start > len(block):
            return segments, 0
        flags, zero, length = _SEGMENT.unpack_from(block, start - _SEGMENT.size)
        if flags > 7 or zero or block[at] >= key_field:
            return segments, 0
        held = 0 if flags & _IN_NEXT_BLOCK else length
        segments.append((block[at + 1 : at + 1 + block[at]], flags, length, block[start : start + held]))
        if start + held > len(block):
            return segments, 0
        at = start + held + -held % 4
    return segments, at if segments else 0


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings, self.about = stream, findings, About()
        self._file: _File | None = None
        # The lengths are relied on only if this tape's writer is seen to give them.
        stated = stream.rows(stream.starts[1:], 2).view(">u2")[:, 0]
        self._has_lengths = is_loose(stream) or bool(((stated == stream.lengths[:-1]) & (stated > 0)).any())
        self._has_trailers = False
        self._broken_off: _File | None = None  # by the end of a reel

    def pieces(self) -> Iterator[Piece]:
        stream, label, label_file = self._stream, b"", None
        for block in self._loose_blocks() if is_loose(stream) else located(stream):
            position, data, bad = block
            file, part = self._file, stream.locate(position)[0]
            follows_mark = is_loose(stream) or stream.locate(position)[1] == 0
            is_label = data.startswith(CPV_LABELS) and (not file or follows_mark or not file.awaited)
            if is_label and not (is_loose(stream) and file and file.awaited):
                label, label_file = data[:4], part
                yield from self._label(block)
            elif label == BOF and file and part is label_file and not _segments(data, file.longest_key)[1]:
                file.member.modified = _date(data)  # a user's label
            else:
                if not file or (follows_mark and file.blocks and not is_loose(stream)):
                    yield from self._close(END_LOST if bad else None)
                    self._file = file = _File(Member.nameless(stream, position), b"")
                    file.longest_key = next((key for key in range(3, 32, 4) if _segments(data, key)[1]), 3)
                label = b""
                yield from file.add(block, stream, self._has_lengths)
        yield from self._close(END_LOST)
        yield from self._give_up_waiting()
        if label not in (EOR, EOV):
            report_end_missing(self._findings, stream)

    def _label(self, block: Located) -> Iterator[Piece]:
        position, data, bad = block
        file, text = self._file, data.decode("cp037")
        if data.startswith(LBL):
            self.about.setdefault("name", text[4:8].strip())
        elif data.startswith(ACN):
            self.about.update(owner=text[4:12].strip(), date=_day(text[20:28]))
        elif data.startswith(BOF):
            entries = _entries(data)[0]
            counted = entries.get(_NAME) or b"\0"
            name = counted[1 : 1 + counted[0]].decode("cp037")
            if self._broken_off and self._broken_off.member.name == name and not bad:
                self._file, self._broken_off = self._broken_off, None
                self._file.take_up()
                return
            yield from self._give_up_waiting()
            yield from self._close(END_LOST if file and self._has_trailers and not file.blocks else None)
            member = Member(name, (name,), position) if name else Member.nameless(self._stream, position)
            self._file = _File(member, entries.get(_ORGANISATION, b""))
            if _PASSWORD in entries or not entries.get(_READERS, _EVERYONE).startswith(_EVERYONE):
                member.mode = PRIVATE
            if bad or not entries.get(_ORGANISATION):
                member.suffer("its label is in a damaged block")
            yield member, b""
        elif data.startswith(EOF):
            self._has_trailers = True
            stated = int.from_bytes(data[4:8])
            is_short = file and self._has_lengths and not bad and not file.ended_with(stated)
            yield from self._close(END_LOST if is_short else None)
        elif data.startswith(EOV) and file:
            self._file, self._broken_off = None, file
        else:
            yield from self._close(None)

    def _give_up_waiting(self) -> Iterator[Piece]:
        if self._broken_off:
            yield from self._broken_off.close("it goes on on the next reel")
        self._broken_off = None

    def _close(self, fault: str | None) -> Iterator[Piece]:
        if self._file:
            yield from self._file.close(fault)
        self._file = None

    def _loose_blocks(self) -> Iterator[Located]:
        """Find the blocks of a tape that was copied to one disk file, by what each says of its own length."""
        stream, at = self._stream, 0
        while at < stream.size:
            data, file = stream.read(at, 2 * _BLOCK).tobytes(), self._file
            if file and file.awaited:
                size = file.awaited
            elif data.startswith(BOF):
                least = _entries(data)[1] - 3  # its last word may be short
                size = next(matches(stream, _AFTER_LABEL, at + least), stream.size) - at
            elif data.startswith(CPV_LABELS):
                size = 28 if data.startswith(ACN) else 12
            else:
                size = _segments(data, file.longest_key if file else _USUAL_KEY)[1]
            size = size or next(matches(stream, _ANY_LABEL, at + 1), stream.size) - at
            yield block_at(stream, at, at + size)
            at += size


def _day(text: str) -> datetime | None:
    """A date written as MMDD, two more characters, and YY."""
    digits = text[:4] + text[6:8]
    is_date = len(digits) == 6 and digits.isascii() and digits.isdigit()
    return date_or_none(1900 + int(digits[4:]), int(digits[:2]), int(digits[2:4])) if is_date else None


def _date(user_label: bytes) -> datetime | None:
    """The date modified, from the label that the backup program adds. It is entry 10: MMDDHHYY, and then HHMM."""
    found = re.search(rb"\x0a\0\x03\x03([\xf0-\xf9]{12})", user_label)
    text = found[1].decode("cp037") if found else ""
    day = _day(text)
    return day and date_or_none(day.year, day.month, day.day, int(text[8:10]), int(text[10:]))


class _File:
    """Joins a file's segments into records, and checks what can be checked."""

    def __init__(self, member: Member, organisation: bytes) -> None:
        kind, self.longest_key = organisation[:2] if len(organisation) > 1 else (1, _USUAL_KEY)
        self.member, self._is_keyed = member, kind == _KEYED
        member.details = {"organisation": "keyed" if self._is_keyed else "consecutive"}
        member.text, member.may_hide_loss = partial(_text, self._is_keyed), True
        self.blocks = self.awaited = 0  # `awaited` is the length of a segment that is a block by itself
        self._last: bytes | None = b""  # the block before, if its length should be stated
        self._key, self._step, self._record, self._goes_on = b"", 0, bytearray(), False
        self._is_open = False
        self._card: int | None = None  # the number of the last compressed record, within a deck

    def take_up(self) -> None:
        """Go on with the file on its next reel, whose first block need not state the length of the one before."""
        self.blocks, self._last = 0, None

    def ended_with(self, stated: int) -> bool:
        return self._last is None or (stated + 3) // 4 == (len(self._last) + 3) // 4

    def add(self, block: Located, stream: Stream, has_lengths: bool) -> Iterator[Piece]:
        position, data, bad = block
        member, self.blocks = self.member, self.blocks + 1
        if bad:
            member.suffer(BAD_BLOCK)
        if self.awaited:
            if (len(data) + 3) // 4 != (self.awaited + 3) // 4:
                member.suffer(GAP)
            self._record += data[: self.awaited]
            self.awaited, self._last = 0, None
            return
        if self._last and data == self._last:  # Keys differ, so this block was written twice.
            return
        if has_lengths and not bad and not self.ended_with(int.from_bytes(data[:2])):
            member.suffer(GAP if self._last else START_LOST)
        segments, end = _segments(data, self.longest_key)
        self._last = data if end else None
        for index, (key, flags, length, piece) in enumerate(segments):
            if flags & _STARTS:
                step = int.from_bytes(key) - int.from_bytes(self._key)
                # A consecutive file's keys count its records, and a keyed file's rise.
                is_astray = key < self._key if self._is_keyed else self._step == 1 != step
                if self._goes_on or (is_astray and index == 0):
                    member.suffer(GAP)
                yield from self._flush()
                self._step = step
            elif not self._goes_on or key != self._key:
                member.suffer(GAP)
                yield from self._flush()
            self._record += piece
            self._key, self._is_open, self._goes_on = key, True, bool(flags & _GOES_ON)
            self.awaited = length if flags & _IN_NEXT_BLOCK else 0
        if not end:
            member.suffer(BAD_BLOCK)
            yield Member.nameless(stream, position), data

    def _flush(self) -> Iterator[Piece]:
        if self._is_open:
            record = bytes(self._record)
            if record[:1] in _CARD_MARKS:
                self._check_card(record)
            key = bytes([len(self._key)]) + self._key if self._is_keyed else b""
            yield self.member, key + len(record).to_bytes(4) + record
        self._record, self._is_open = bytearray(), False

    def _check_card(self, card: bytes) -> None:
        """Check the checksum and the sequence number of a card in a compressed or object deck.

        Other records may start with a card's mark by chance. So a deck is taken to open only with a record of a
        card's size whose checksum is right or whose number is 0.
        """
        agrees = (
            len(card) >= 4 and 4 <= card[3] <= len(card) and (sum(card[: card[3]]) - 2 * card[2]) % 256 == 0
        )
        if self._card is None and not (
            len(card) in (108, 120) and (agrees or not card[1]) and 4 <= card[3] <= 108
        ):
            return
        if not agrees:
            self.member.suffer("a card of it has a wrong checksum")
        elif self._card is not None and card[1] not in (0, (self._card + 1) % 256):
            self.member.suffer(GAP)
        self._card = card[1] if card[0] & 0x20 and len(card) > 1 else None

    def close(self, fault: str | None) -> Iterator[Piece]:
        yield from self._flush()
        if fault or self._goes_on or self.awaited:
            self.member.suffer(fault or END_LOST)


# Compressed source: 6-bit items. Base64 cuts bytes into just such items, so each is known here by its Base64 letter.

_MORE_CARDS, _LAST_CARD = b"\x38", b"\x18"
_CARD_MARKS = _MORE_CARDS, _LAST_CARD, b"\x3c", b"\x1c"  # the last two are those of object decks
_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_END_LINE, _END_DECK, _ANY_BYTE, _BLANKS, _MANY_BLANKS, _FIRST_CHARACTER = range(2, 8)
_CHARACTERS = " 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ.<(+|&$*);¬-/,%_>:'=".encode("cp037")
_AS_EBCDIC = bytes.maketrans(_LETTERS[_FIRST_CHARACTER:], _CHARACTERS)
_CONTROL = re.compile(b"[" + _LETTERS[:_FIRST_CHARACTER] + b"]")


def _records(is_keyed: bool, file: BinaryIO) -> Iterator[bytes]:
    while head := file.read(1):
        if is_keyed:
            head = file.read(head[0] + 1)[-1:]
        length = int.from_bytes(head + file.read(3))
        if length > _LONGEST_RECORD:
            raise NotText
        yield file.read(length)


def _text(is_keyed: bool, file: BinaryIO, code: str) -> Iterator[str]:
    return ebcdic_lines(_expanded(_records(is_keyed, file)), code)


def _expanded(records: Iterable[bytes]) -> Iterator[bytes]:
    """The lines of a file, whose records may be plain lines, compressed cards, or both."""
    line, pending = b"", 0  # `pending` is an item whose operand is still to come, perhaps on the next card
    for record in records:
        if record[:1] not in (_MORE_CARDS, _LAST_CARD) or len(record) < 4:
            yield record[:-1] if record.endswith((b"\x15", b"\x0d")) else record
            continue
        data = record[4 : record[3]]
        value, bits = int.from_bytes(data), 8 * len(data)
        while bits >= (8 if pending == _ANY_BYTE else 6):
            if pending == _ANY_BYTE:
                bits -= 8
                line, pending = line + bytes([value >> bits & 0xFF]), 0
            # Each whole byte puts the items after it out of step, so they are cut afresh.
            rest = (value & (1 << bits) - 1) << -bits % 8
            items, at = b64encode(rest.to_bytes((bits + 7) // 8))[: bits // 6], 0
            while at < len(items) and pending != _ANY_BYTE:
                if pending:
                    line += b"\x40" * (_LETTERS.index(items[at]) + (1 if pending == _BLANKS else 65))
                    at, pending = at + 1, 0
                control = _CONTROL.search(items, at)
                stop = control.start() if control else len(items)
                line, at = line + items[at:stop].translate(_AS_EBCDIC), stop + 1
                item = _LETTERS.index(control[0]) if control else 0
                if item == _END_LINE or (item == _END_DECK and line):
                    yield line
                    line = b""
                if item == _END_DECK:
                    at = len(items)
                pending = item if item >= _ANY_BYTE else 0
            bits -= 6 * at
            if len(line) > _BLOCK * 16:
                raise NotText
    if line:
        yield line


def compress(lines: Sequence[bytes]) -> list[bytes]:
    """The cards of a compressed deck of these EBCDIC lines."""
    items: list[str] = []
    for token in chain.from_iterable(
        [*re.findall(rb"\x40{2,128}|.", line, re.DOTALL), b""] for line in lines
    ):
        if len(token) > 1:
            items += [f"{_BLANKS + (len(token) - 1) // 64:06b}", f"{(len(token) - 1) % 64:06b}"]
        elif token in _CHARACTERS:
            items.append(f"{_FIRST_CHARACTER + _CHARACTERS.index(token) if token else _END_LINE:06b}")
        else:
            items += [f"{_ANY_BYTE:06b}", f"{token[0]:08b}"]
    bodies = [""]
    for item in [*items, f"{_END_DECK:06b}"]:
        bodies += [bodies.pop() + item] if len(bodies[-1] + item) <= 104 * 8 else [item]
    cards = []
    for number, bits in enumerate(bodies):
        body = int(bits.ljust(104 * 8, "0"), 2).to_bytes(104)
        head = (_LAST_CARD if number == len(bodies) - 1 else _MORE_CARDS) + bytes([number % 256])
        cards.append(head + bytes([(sum(head + body) + 108) % 256, 108]) + body)
    return cards


def write(files: Mapping[str, Sequence[bytes]], keyed: bool = False) -> list[list[bytes]]:
    """The tape files of a reel that holds these files, each given as its records."""
    tape, last = [[LBL + "MADE    ".encode("cp037"), ACN + f"{'OCEAN':16}0601  85".encode("cp037")]], 0
    for name, records in files.items():
        label = BOF + bytes([_NAME, 0, 8, 8, len(name)]) + name.ljust(31).encode("cp037")
        label += bytes([_ORGANISATION, 1, 2, 2, 1 + keyed, _USUAL_KEY]) + bytes(6)
        groups: list[list[bytes]] = []
        room = 0
        for number, record in enumerate(records):
            key, flags = b"\3" + (1000 * (number + 1) if keyed else number).to_bytes(3), _STARTS
            while flags:
                if room < 12:
                    groups, room = [*groups, []], _BLOCK - 4
                piece, record = record[: room - 8], record[room - 8 :]
                head = key + _SEGMENT.pack(flags & _STARTS | _GOES_ON * bool(record), 0, len(piece))
                groups[-1].append(head + piece + bytes(-len(piece) % 4))
                room, flags = room - len(groups[-1][-1]), _GOES_ON * bool(record)
        blocks, last = [], 0
        for group in groups:
            blocks.append(struct.pack(">HH", last, len(group)) + b"".join(group))
            last = len(blocks[-1])
        tape += [[label], blocks, [EOF + struct.pack(">I4x", last)]]
    return [*tape, [EOR + struct.pack(">I4x", last)]]
