"""NETDATA, which TSO's TRANSMIT (XMIT) and CMS's SENDFILE write, after z/OS TSO/E Customization.

    | INMR01 | INMR02 ... | INMR03 | data records ... | INMR03 | data records ... | INMR06 |

The stream is segments of up to 255 bytes, which chain into records and pay no heed to cards or blocks. There is no
checksum, so only a break in that chain shows a loss. A partitioned data set travels as an IEBCOPY unload.
"""

from __future__ import annotations

import re
import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby, repeat

from formats.archives import iebcopy
from formats.archives.blocks import (
    BAD_BLOCK,
    END_LOST,
    OUT_OF_STEP,
    Located,
    is_damaged,
    report_end_missing,
)
from formats.archives.gathering import CHUNK, Piece, fragment, gathered, matches
from tapeio.archives import About, Findings, Member, Record, Stream, date_or_none, plural, report_loss

_FIRST, _LAST, _CONTROL, _NUMBER = 0x80, 0x40, 0x20, 0x10
_DSNAME, _MEMBER, _MESSAGE, _LRECL, _RECFM = 0x0002, 0x0003, 0x0028, 0x0042, 0x0049
_NODE, _USER, _CHANGED, _SENT, _UTILITY = 0x1011, 0x1012, 0x1021, 0x1024, 0x1028
_SENDER, _STEP, _DATA, _END = (f"INMR0{digit}".encode("cp037") for digit in "1236")
_RECORD_START = re.compile(rb"[\x03-\xff][\x80\xc0\xe0]")
_CONFIRMING_SEGMENTS = 6
_LONGEST_RECORD = 1 << 20

Units = dict[int, list[bytes]]


def _is_segment(data: bytes, at: int, starts: bool) -> bool:
    return at + 2 <= len(data) and data[at] >= 2 and data[at + 1] & 0x8F == _FIRST * starts


def _is_chain(data: bytes) -> bool:
    """Do these bytes open with several segments in good order, or with all that are left?"""
    at, starts = 0, True
    for _ in range(_CONFIRMING_SEGMENTS):
        if not _is_segment(data, at, starts):
            return False
        if data.startswith(_END, at + 2):
            break
        at, starts = at + data[at], bool(data[at + 1] & _LAST)
    return True


class _Reader:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings = stream, findings
        self.about, self.steps = About(), dict[int, list[Units]]()
        self.file, self.is_closed = 0, False
        self.breaks: set[int] = set()  # the files in which the chain of segments broke
        self.fragments: list[Member] = []

    def records(self) -> Iterator[Located]:
        """The data records. While each is given, `file` is the number of its file."""
        stream, base, data, at = self._stream, 0, b"", 0
        start, pieces, flags = 0, list[bytes](), 0
        # The chain can survive a loss by chance, but a block that ends inside a card still shows it.
        is_odd = stream.lengths[:-1] % 80 > 0
        cuts = stream.starts[1:][is_odd].tolist() if 2 * is_odd.sum() <= len(is_odd) else []
        while base + at < stream.size:
            if at + 512 > len(data) and base + len(data) < stream.size:
                base, data, at = base + at, stream.read(base + at, CHUNK).tobytes(), 0
            if not pieces:
                start, flags = base + at, data[at + 1 : at + 2].ljust(1, b"\0")[0]
            is_sound = _is_segment(data, at, not pieces) and base + at - start < _LONGEST_RECORD
            if is_sound:
                pieces.append(data[at + 2 : at + data[at]])
                is_last, at = data[at + 1] & _LAST, at + data[at]
                if not is_last and at < len(data):
                    continue
                # A loss in a record's last segment shows only in what follows it.
                is_end = flags & _CONTROL and pieces[0].startswith(_END)
                is_sound = bool(is_last and (is_end or _is_segment(data, at, True)))
            record, pieces = b"".join(pieces), []
            bad = not is_sound or bisect_right(cuts, start) < bisect_right(cuts, base + at)
            bad = bad or is_damaged(stream, start, base + at - start)
            if flags & _CONTROL and record.startswith(_END[:5]):
                yield from self._control(Located(start, record, bad))
            elif base + at > start and not flags & _NUMBER:
                yield Located(start, record, bad)
            if self.is_closed:
                self._keep_rest(base + at)
                return
            if not is_sound and base + at < stream.size:
                self.breaks.add(self.file)
                starts = matches(stream, _RECORD_START, base + at + 1)
                found = next(
                    (each for each in starts if _is_chain(stream.read(each, 2048).tobytes())), stream.size
                )
                self.fragments += fragment(stream, base + at, found)
                base, data, at = found, b"", 0
        report_end_missing(self._findings, stream)

    def _keep_rest(self, end: int) -> None:
        """Padding fills the last card, or the last block. More than that is not part of the transmission."""
        stream = self._stream
        is_more = stream.size - end > 3200 or _SENDER in stream.read(end).tobytes()
        if is_more and not stream.is_blank(end + -end % 80, stream.size):
            self.fragments += fragment(stream, end, stream.size)

    def _control(self, record: Located) -> Iterator[Located]:
        name, data = record.data[:6], record.data[6:]
        if record.bad:
            report_loss(self._findings, self._stream, record.position, "a control record is damaged")
        if name == _SENDER:
            units = _units(data)
            self.about = About(owner=_name(units, _USER), host=_name(units, _NODE), date=_date(units, _SENT))
        elif name == _STEP:
            self.steps.setdefault(int.from_bytes(data[:4]), []).append(_units(data[4:]))
        elif name == _DATA:
            self.file += 1
            yield Located(record.position, b"", False)  # so that a file with no records is seen too
        self.is_closed = name == _END


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    reader = _Reader(stream, findings)
    files = list(_files(reader, stream, findings))
    is_miscounted = reader.file != max(reader.steps, default=0)
    for number, member in files:
        # Only their order ties data to names, so one INMR03 lost or repeated shifts all the later names.
        if is_miscounted and number > min(reader.breaks, default=number) and isinstance(member, Member):
            member.suffer("after the damage before it, its name may be that of another file")
        yield member
    if is_miscounted or 0 in reader.breaks:
        what = f"the transmission describes {plural(len(reader.steps), 'file')}, and holds {reader.file}"
        report_loss(findings, stream, 0, what if is_miscounted else "the control records are damaged")
    yield reader.about
    yield from reader.fragments


def _files(reader: _Reader, stream: Stream, findings: Findings) -> Iterator[tuple[int, Member | About]]:
    for number, group in groupby(reader.records(), lambda _: reader.file):
        records = iter(group)
        steps = reader.steps.get(number, [])
        first = steps[0] if steps else {}
        name = next(filter(None, (_name(step, _DSNAME) for step in steps)), "")
        utilities = {_name(step, _UTILITY) for step in steps}
        start = next(records).position if number else 0
        if utilities == {"IEBCOPY", "INMCOPY"}:
            yield from zip(repeat(number), _library(stream, findings, records, name, len(reader.steps) > 1))
            if number in reader.breaks:
                report_loss(findings, stream, start, "part of the transmission is lost, short or repeated")
            continue
        name = "MESSAGE" if _MESSAGE in first else name or stream.name or f"FILE{number}"
        name += f"({_name(first, _MEMBER)})" * (_MEMBER in first)
        member = (
            Member(name, (name,), start, _date(first, _CHANGED)) if steps else Member.nameless(stream, start)
        )
        recfm, lrecl = (b"".join(first.get(key, [])) for key in (_RECFM, _LRECL))
        iebcopy.describe(member, recfm[0] if recfm else 0, int.from_bytes(lrecl[-4:]))
        if steps and utilities != {"INMCOPY"}:
            member.suffer(f"it was packed by {' and '.join(sorted(utilities - {'INMCOPY'}))}, and is left so")
        kept = gathered(stream, _pieces(member, records))
        if number in reader.breaks:
            member.suffer(OUT_OF_STEP)
        if reader.file == number and not reader.is_closed:
            member.suffer(END_LOST)
        yield from zip(repeat(number), kept)


def _pieces(member: Member, records: Iterable[Located]) -> Iterator[Piece]:
    """A sequential data set, in the form that an IEBCOPY member of its record format has."""
    recfm, lrecl = member.details["recfm"], member.details["lrecl"]
    member.may_hide_loss = True
    yield member, b""
    for _, data, bad in records:
        if bad or (recfm == "F" and lrecl and len(data) % lrecl):
            member.suffer(BAD_BLOCK)
        if recfm == "F":  # A broken record is filled out, so that the later ones stay in step.
            yield member, data + b"\x40" * min(-len(data) % (lrecl or 1), 20 * len(data))
            continue
        if len(data) > 0xFFF0:
            member.suffer("a record of over 65,520 bytes is stored as several")
        for at in range(0, len(data) or 1, 0xFFF0):
            size = len(piece := data[at : at + 0xFFF0])
            yield (
                member,
                (struct.pack(">H2xH2x", size + 8, size + 4) if recfm == "V" else size.to_bytes(2)) + piece,
            )


def _library(
    stream: Stream, findings: Findings, records: Iterable[Located], name: str, among_others: bool
) -> Iterator[Member | About]:
    positions: list[int] = []

    def placed() -> Iterator[Record]:
        for position, data, bad in records:
            positions.append(position)
            place = stream.place(position)
            yield Record(data, bad, place.file, place.block, place.offset)

    unload = Stream.from_records(placed(), source=stream.source, file=stream.file).named(name or stream.name)
    for member in iebcopy.read(unload, findings):
        if isinstance(member, Member):
            member.position = positions[unload.starts.searchsorted(member.position, "right") - 1]
            member.path = (name, *member.path) if among_others and name else member.path
        yield member


def _units(data: bytes) -> Units:
    """A control record's text units: each a key, a count of values, and each value after its length."""
    units: Units = {}
    at = 0
    while at + 4 <= len(data):
        key, count = struct.unpack_from(">HH", data, at)
        values, at = units.setdefault(key, []), at + 4
        while len(values) < count and at + 2 <= len(data):
            values.append(data[at + 2 : (at := at + 2 + int.from_bytes(data[at : at + 2]))])
    return units


def _name(units: Units, key: int) -> str:
    return ".".join(value.decode("cp037").strip() for value in units.get(key, []))


def _date(units: Units, key: int) -> datetime | None:
    fields = re.match(r"([0-9]{4})" + r"([0-9]{2})" * 2 + r"([0-9]{2})?" * 3, _name(units, key))
    return date_or_none(*map(int, fields.groups("0"))) if fields else None


def write(files: Mapping[str, Sequence[bytes]], recfm: int = 0x90, unloaded: bool = False) -> list[bytes]:
    """The cards of a transmission of these data sets, each given as its records, or as those of its unload."""

    def control(name: bytes, units: Mapping[int, Sequence[str | int]]) -> tuple[int, bytes]:
        for key, values in units.items():
            name += struct.pack(">HH", key, len(values))
            for value in values:
                data = value.encode("cp037") if isinstance(value, str) else value.to_bytes(2)
                name += len(data).to_bytes(2) + data
        return _CONTROL, name

    records = [control(_SENDER, {_NODE: ["HARBOUR"], _USER: ["OCEAN"], _SENT: ["19850601000000"]})]
    for number, name in enumerate(files, 1):
        for utility in ("IEBCOPY", "INMCOPY")[not unloaded :]:
            described = {_UTILITY: [utility], _DSNAME: name.split("."), _RECFM: [recfm << 8], _LRECL: [80]}
            records.append(control(_STEP + number.to_bytes(4), described))  # type: ignore[arg-type]
    for own in files.values():
        records += [control(_DATA, {}), *((0, record) for record in own)]
    data = bytearray()
    for flags, record in [*records, control(_END, {})]:
        for at in range(0, len(record) or 1, 253):
            piece = record[at : at + 253]
            data += (
                bytes([len(piece) + 2, flags | _FIRST * (at == 0) | _LAST * (at + 253 >= len(record))])
                + piece
            )
    return [bytes(data[at : at + 80]).ljust(80, b"\x40") for at in range(0, len(data), 80)]
