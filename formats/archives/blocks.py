"""What the readers share: going through records with their positions, and the wording of common faults."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from tapeio.archives import Findings, Stream

BAD_BLOCK = "part of it lies in a damaged block"
START_LOST = "its start is lost"


class Located(NamedTuple):
    """A record, its position in the stream, and whether it is in doubt."""

    position: int
    data: bytes
    bad: bool


def located(stream: Stream, size: int = 0, *, as_bytes: bool = False) -> Iterator[Located]:
    """Go through a stream's records, with the position of each.

    With `size`, a longer record is cut into pieces of that size. A disk file has no records, so it is simply cut every
    `size` bytes, and `as_bytes` asks for the same on a tape.
    """
    if size and (stream.loose or as_bytes):
        for position in range(0, stream.size, size):
            bad = stream.bad_count > 0 and bool(stream.touches_bad([position], size)[0])
            yield Located(position, stream.read(position, size).tobytes(), bad)
        return
    position = 0
    for record in stream:
        step = size or len(record) or 1
        for start in range(0, len(record) or 1, step):
            yield Located(position + start, record[start : start + step], record.bad)
        position += len(record)


def report_end_missing(findings: Findings, stream: Stream) -> None:
    message = "the archive lacks its closing block, so it may be cut short"
    findings.warning("archive-end-missing", message, "read what is there", stream.place(stream.size))
