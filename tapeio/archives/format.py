"""What an archive format gives tapeio: a bid for a data set, and the files in it."""

from __future__ import annotations

import io
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np

from tapeio.archives.text import TextReader
from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings
from tapeio.containers.items import Record
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream

MemberKind = Literal["file", "folder", "symlink", "special"]
_WINDOW_BYTES = 1 << 18
_BEHIND_BYTES = 512  # a reader often looks just behind its last read
_LOST_AND_FOUND = "lost+found"


class ReadAhead:
    """Reads a stream through a window, since one large read costs far less than the many small ones of an archive."""

    def __init__(self) -> None:
        self._stream: Stream | None = None
        self._start, self._data = 0, memoryview(b"")

    def __call__(self, stream: Stream, position: int, size: int) -> memoryview:
        """Up to `size` bytes from a position in a stream."""
        at = position - self._start
        if stream is not self._stream or at < 0 or at + size > len(self._data):
            # The system maps more than is read, so what is skipped must count too if memory is to stay level.
            stream.done_with(abs(at))
            is_near = 0 <= at < len(self._data) + _WINDOW_BYTES // 8 and size < _WINDOW_BYTES // 8
            at = min(position, _BEHIND_BYTES)
            data = stream.read(position - at, at + max(size, _WINDOW_BYTES // (1 if is_near else 64)))
            self._stream, self._start, self._data = stream, position - at, np.ascontiguousarray(data).data
        return self._data[at : at + size]


class Extent(NamedTuple):
    """`length` bytes that lie at `position` in a stream, and belong at `offset` in a file."""

    offset: int
    length: int
    stream: Stream
    position: int


@dataclass(slots=True, eq=False)
class Member:
    """A file in an archive. It says where its bytes lie, and does not hold them.

    Attributes:
        name: The name as its own system wrote it.
        path: Its folders and then its own name. They may hold anything: tapeio makes them safe.
        position: Where it starts in the stream, for findings.
        modified: Its date, without a time zone.
        text: How to read it as text. None if it cannot be text.
        kind: "special" is a device or a pipe, which is listed and never made.
        link: What a symbolic link points to.
        version: Of the files with one path, the highest version gets it.
        executable: Whether it is a program, for a format that has no `mode`.
        details: More facts for the JSON listing, such as the record format.
        extents: Its bytes. Members with the same extents are one file under several names.
        faults: What is wrong with it, in words. Any fault makes an error finding that names the file.
        suspicion: A fault that a lost block would explain, but so would chance. It is dropped if the labels count
            as many blocks as there are.
        may_hide_loss: It could lose a block and show no sign. It is blamed for a loss that only the labels show.
        claimed_size: A size that its header states and the tape belies. It counts towards the limit on size.
        mode: Its permissions as Unix bits, such as 0o640. It is never made more open than that.
    """

    name: str
    path: Sequence[str]
    position: int
    modified: datetime | None = None
    text: TextReader | None = None
    kind: MemberKind = "file"
    link: str | None = None
    version: int = 0
    executable: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    extents: list[Extent] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    may_hide_loss: bool = False
    claimed_size: int = 0
    suspicion: str | None = None
    mode: int | None = None

    @classmethod
    def nameless(cls, stream: Stream, position: int) -> Member:
        """An empty member for bytes that no known file can claim. It is named after its position in the stream."""
        path = (_LOST_AND_FOUND, f"file{stream.file}_byte{position}")
        faults = ["nothing shows which file these bytes belong to"]
        return cls("/".join(path), path, position, faults=faults, mode=0o600)  # they may be a private file's

    @property
    def is_nameless(self) -> bool:
        return bool(self.faults) and self.name.startswith(f"{_LOST_AND_FOUND}/file")

    @property
    def size(self) -> int:
        """Where its last bytes end."""
        return self.extents[-1].offset + self.extents[-1].length if self.extents else 0

    def add(self, stream: Stream, position: int, length: int, offset: int = 0) -> None:
        """Give the file more bytes.

        Args:
            stream: The stream that holds them.
            position: Where they start in it.
            length: How many there are.
            offset: Where they belong, if that is past the file's present end. The hole reads as zeros.
        """
        if length > 0:
            self.extents.append(Extent(max(offset, self.size), length, stream, position))

    def end_in_hole(self, stream: Stream, size: int) -> None:
        """Lengthen the file to `size` bytes with zeros that the stream does not hold."""
        if size > self.size:
            self.extents.append(Extent(size, 0, stream, 0))

    def truncate(self, size: int) -> None:
        """Drop the padding that lies past `size` bytes."""
        extents = self.extents
        while extents and extents[-1].offset >= size:
            extents.pop()
        if extents and self.size > size:
            offset, _, stream, position = extents[-1]
            extents[-1] = Extent(offset, size - offset, stream, position)

    def suffer(self, fault: str) -> None:
        """Note a fault, once however often it is met."""
        if fault not in self.faults:
            self.faults.append(fault)

    def check_size(self, stated: int) -> None:
        """Drop what lies past the size that the archive states, and note a fault if bytes before that are missing."""
        self.truncate(stated)
        if missing := stated - sum(extent.length for extent in self.extents):
            self.suffer(f"{missing:,} of its {stated:,} bytes are missing")

    def chunks(self, read: ReadAhead | None = None) -> Iterator[tuple[int, memoryview]]:
        """Its bytes in order, a piece at a time, each with its offset in the file."""
        read = read or ReadAhead()
        for offset, length, stream, position in self.extents:
            for done in range(0, length, CHUNK_BYTES):
                yield offset + done, read(stream, position + done, min(CHUNK_BYTES, length - done))

    def opened(self, read: ReadAhead | None = None) -> io.RawIOBase:
        """Its bytes as a file, in which a hole reads as zeros."""
        return _MemberFile(self, read or ReadAhead())


class _MemberFile(io.RawIOBase):
    def __init__(self, member: Member, read: ReadAhead) -> None:
        self._extents, self._size, self._read, self._at = member.extents, member.size, read, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._size:
            return 0
        index = bisect_right(self._extents, self._at, key=lambda extent: extent.offset + extent.length)
        offset, length, stream, position = self._extents[index]
        done = self._at - offset
        size = min(len(buffer), -done if done < 0 else length - done)
        data = bytes(size) if done < 0 else self._read(stream, position + done, size)
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class About(dict[str, Any]):
    """What an archive says of itself, such as `About(name="PAYROLL", owner="SMITH", date=datetime(1985, 6, 1))`.

    A reader yields it among its members. Empty values are dropped, and the first value for each key stands.
    """


@dataclass(frozen=True)
class ArchiveFormat:
    """A backup or archive format. Name one in the entry-point group `tapeio.archives`.

    Attributes:
        title: Its name for people.
        bid: Given the first few records of a data set, its claim to it, or None. Long records are cut. It runs on
            every data set of every tape, so it must be quick.
        read: Given the data set and a place for findings, its members, and any `About`. It must go on past damage.
        continues: For a format whose archives go on past tape marks. Given the first records of the next data
            set, which no other format claims, it says whether they are more of the same archive.
        headless: For a format with a file in each data set. Given the first records of an unclaimed data set
            beside the archive, it says whether they could be a file that has lost its header.
        next_reel: For a format whose archives go on over reels without labels. It is given the archive's last data set
            on one reel, and the first on the next. If the second continues the first, it returns the second, less any
            header that `read` should not see; otherwise None. `read` then gets one stream for both. If the format is
            `joined`, the first stream is all of the archive so far, and `read` gets the second whole.
        closed_by_mark: Only a tape mark ends a file, so the last is damaged if the tape stops without one.
        later_replaces: Of two files with one path, the later gets it.
        code: The code of its system's text, which a `TextReader` is given unless the user names another. It is empty
            if the system has no one code, as with Unix.
        joined: `read` gets one stream for all the archive's data sets, instead of each in turn.
    """

    title: str
    bid: Callable[[Sequence[Record]], Bid | None]
    read: Callable[[Stream, Findings], Iterable[Member | About]]
    continues: Callable[[Sequence[Record]], object] | None = None
    headless: Callable[[Sequence[Record]], object] | None = None
    next_reel: Callable[[Stream, Stream], Stream | None] | None = None
    closed_by_mark: bool = False
    later_replaces: bool = False
    code: str = "cp037"
    joined: bool = False


def report_loss(findings: Findings, stream: Stream, position: int, what: str) -> None:
    """Report damage that may have taken whole files with it.

    Args:
        findings: Where the error goes.
        stream: The archive.
        position: Where in it the damage shows.
        what: The damage, in words.
    """
    findings.error("archive-damaged", what, "went on; whole files may be lost here", stream.place(position))


def date_or_none(
    year: int, month: int = 1, day: int = 1, *time: int, seconds_later: float = 0
) -> datetime | None:
    """Make a date from fields that may be damaged.

    Args:
        year: The year, with its century.
        month: The month, from 1.
        day: The day of the month, from 1.
        *time: The hour, minute and second, or the first of them.
        seconds_later: An interval to add, for a date that counts from an epoch.

    Returns:
        The date, or None if there is no such date.
    """
    hour, minute, second = (*time, 0, 0, 0)[:3]
    try:
        return datetime(year, month, day, hour, minute, second) + timedelta(seconds=seconds_later)
    except (ValueError, OverflowError):
        return None
