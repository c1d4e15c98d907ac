"""Noticing that the last block of a disk track is lost, which leaves no gap in the addresses of an unload.

A track is left only when the next block does not fit on it. So room at its end shows that a block is missing.
"""

from __future__ import annotations

from collections.abc import Iterator

from tapeio.archives import Member

# Newer disks round each block up to whole cells, so blocks of the same total size may need more room.
_ROUNDING_BYTES = 40


class Tracks:
    """Follows the blocks on the disk. `track_bytes` is the length of a track, or 0 if it is unknown."""

    def __init__(self) -> None:
        self.track_bytes = 0
        self._blocks = 0
        self._bytes: int | None = None  # None on a track of which some blocks were not seen
        self._pattern = 0  # a hash of the sizes of the blocks so far on this track
        self._patterns: set[int] = set()
        self._most_bytes: dict[int, int] = {}  # by count of blocks, on any track
        self._refused: list[tuple[Member, int, int, int]] = []

    def add(self, record: int, size: int) -> None:
        if record == 1:
            self._bytes = self._pattern = 0
        self._bytes = (
            self._bytes + size if self._bytes is not None and record in (1, self._blocks + 1) else None
        )
        self._blocks, self._pattern = record, hash((self._pattern, size))
        if self._bytes is not None:
            self._patterns.add(self._pattern)
        self._most_bytes[record] = max(self._most_bytes.get(record, 0), self._bytes or 0)

    def leave(self, member: Member, size: int) -> None:
        """Note that a member goes on to the next track, with a block of this size."""
        if self._bytes is not None and size:
            self._refused.append((member, self._blocks + 1, self._bytes + size, hash((self._pattern, size))))

    def with_room_left(self) -> Iterator[Member]:
        """The members that left a track on which their next block would have fitted."""
        # These overstate the gaps between blocks, which are longer on the disks with longer tracks.
        gap = 270 if self.track_bytes < 20_000 else 700
        for member, blocks, size, pattern in self._refused:
            fitted_elsewhere = pattern in self._patterns or any(
                count >= blocks and most >= size + blocks * _ROUNDING_BYTES
                for count, most in self._most_bytes.items()
            )
            if fitted_elsewhere or size * 1.05 + blocks * gap < self.track_bytes:
                yield member
