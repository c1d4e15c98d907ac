"""What the readers share: going through records with their positions, and the wording of common faults."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from tapeio.archives import Findings, Member, Stream

BAD_BLOCK = "part of it lies in a damaged block"
START_LOST = "its start is lost"
END_LOST = "its end is lost"
GAP = "blocks of it are missing"
OUT_OF_STEP = "a block in it is lost, short or repeated"
PRIVATE = 0o600  # the mode of a file whose own protection is lost, or cannot be put in Unix's terms
_NAME_REELS = "read what is there; name every reel's image, in order, to get it whole"


class Located(NamedTuple):
    """A record, its position in the stream, and whether it is in doubt."""

    position: int
    data: bytes
    bad: bool


def is_loose(stream: Stream) -> bool:
    """Is it a disk file, or several joined, so that the lengths of its records mean nothing?"""
    return stream.locate(0)[0].loose


def is_damaged(stream: Stream, position: int, size: int) -> bool:
    """Do these bytes touch a bad block? Most tapes have none, and are spared the search."""
    return stream.bad_count > 0 and bool(stream.touches_bad([position], size)[0])


def block_at(stream: Stream, start: int, stop: int) -> Located:
    """Bytes of a loose file, as the block that they once were."""
    return Located(start, stream.read(start, stop - start).tobytes(), is_damaged(stream, start, stop - start))


def located(stream: Stream, size: int = 0, *, as_bytes: bool = False) -> Iterator[Located]:
    """Go through a stream's records, with the position of each.

    With `size`, a longer record is cut into pieces of that size. A disk file has no records, so it is simply cut every
    `size` bytes, and `as_bytes` asks for the same on a tape.
    """
    if size and (is_loose(stream) or as_bytes):
        for position in range(0, stream.size, size):
            yield block_at(stream, position, position + size)
        return
    position = 0
    for record in stream:
        step = size or len(record) or 1
        for start in range(0, len(record) or 1, step):
            yield Located(position + start, record[start : start + step], record.bad)
        position += len(record)


def unix_mode(*rights: tuple[object, object]) -> int:
    """Unix permissions, from whether the owner, the group and all others may each read and write."""
    return sum(
        (4 * bool(reads) | 2 * bool(writes)) << shift
        for (reads, writes), shift in zip(rights, (6, 3, 0), strict=True)
    )


def report_not_saved(findings: Findings, stream: Stream, member: Member, size: int) -> None:
    message = f"{member.name} was saved without its {size:,} bytes"
    findings.warning("file-not-saved", message, "left it empty", stream.place(member.position))


def report_earlier_reel(findings: Findings, stream: Stream) -> None:
    findings.warning(
        "starts-on-another-reel", "the archive starts on an earlier reel", _NAME_REELS, stream.place(0)
    )


def report_later_reel(findings: Findings, stream: Stream) -> None:
    message = "the archive goes on to another reel"
    findings.warning("continues-on-another-reel", message, _NAME_REELS, stream.place(stream.size))


def report_end_missing(findings: Findings, stream: Stream) -> None:
    message = "the archive lacks its closing block, so it may be cut short"
    findings.warning("archive-end-missing", message, "read what is there", stream.place(stream.size))
