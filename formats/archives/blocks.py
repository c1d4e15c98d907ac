"""What the readers share: going through records with their positions, and the wording of common faults."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from tapeio.archives import Stream

BAD_BLOCK = "part of it lies in a damaged block"
START_LOST = "its start is lost"


class Located(NamedTuple):
    """A record, its position in the stream, and whether it is in doubt."""

    position: int
    data: bytes
    bad: bool


def located(stream: Stream, size: int = 0) -> Iterator[Located]:
    """The records. With `size`, one that is longer is cut up, as a disk file or a block of several records needs."""
    if stream.loose and size:
        for position in range(0, stream.size, size):
            yield Located(position, stream.read(position, size).tobytes(), False)
        return
    position = 0
    for record in stream:
        step = size or len(record) or 1
        for start in range(0, len(record) or 1, step):
            yield Located(position + start, record[start : start + step], record.bad)
        position += len(record)
