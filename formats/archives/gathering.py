"""For readers whose files have no fixed place in the blocks: joining scattered pieces, and searching past a loss."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from formats.archives.blocks import is_loose
from tapeio.archives import Member, Stream

CHUNK = 1 << 18
_LONGEST_MATCH = 256

Piece = tuple[Member, bytes]


def gathered(stream: Stream, pieces: Iterable[Piece]) -> list[Member]:
    """The members that these pieces belong to, each with its pieces laid end to end.

    The bytes are copied to a temporary stream, since an extent for each small piece would fill memory.
    """
    spans: dict[Member, list[list[int]]] = {}

    def chunks() -> Iterator[bytes]:
        held, position, last = bytearray(), 0, None
        for member, data in pieces:
            if member is not last:
                spans.setdefault(last := member, []).append(span := [position, position])
            held += data
            span[1] = position = position + len(data)
            if len(held) >= CHUNK:
                yield bytes(held)
                held.clear()
        yield bytes(held)

    copy = Stream.from_records(chunks(), source=stream.source, file=stream.file)
    for member, own in spans.items():
        for start, stop in own:
            member.add(copy, start, stop - start)
    return [member for member in spans if member.size or not member.is_nameless]


def fragment(stream: Stream, start: int, stop: int) -> Iterator[Member]:
    """The bytes between two positions as a nameless file, if there are any."""
    if min(stop, stream.size) > start:
        member = Member.nameless(stream, start)
        member.add(stream, start, min(stop, stream.size) - start)
        yield member


def matches(stream: Stream, pattern: re.Pattern[bytes], start: int = 0) -> Iterator[int]:
    """Each position from `start` on at which a short pattern is found."""
    size = 4096  # What is sought is often near.
    while start < stream.size:
        data, at = stream.read(start, size + _LONGEST_MATCH).tobytes(), 0
        while (found := pattern.search(data, at)) and found.start() < size:
            yield start + found.start()
            at = found.start() + 1
        start, size = start + size, min(4 * size, CHUNK)


def next_edge(stream: Stream, position: int) -> int:
    """The first place after `position` where blocks could have been lost. In a loose file that is anywhere."""
    if is_loose(stream):
        return position + 1
    index = stream.starts.searchsorted(position, "right")
    return int(stream.starts[index]) if index < len(stream) else stream.size
