"""Noticing that the last block of a disk track is lost, which leaves no gap in the addresses of an unload.

A track is left only when the next block does not fit on it. So room at its end shows that a block is missing.
"""

from __future__ import annotations

from collections.abc import Iterator

from tapeio.archives import Member


class Tracks:
    """Follows the blocks on the disk. `track_bytes` is the length of a track, or 0 if it is unknown."""

    def __init__(self) -> None:
        self.track_bytes = 0
        self._blocks = 0
        self._bytes: int | None = None  # None on a track of which some blocks were not seen
        self._most_bytes: dict[int, int] = {}  # by count of blocks, on any track
        self._refused: list[tuple[Member, int, int]] = []

    def add(self, record: int, size: int) -> None:
        if record == 1:
            self._bytes = 0
        self._bytes = (
            self._bytes + size if self._bytes is not None and record in (1, self._blocks + 1) else None
        )
        self._blocks = record
        self._most_bytes[record] = max(self._most_bytes.get(record, 0), self._bytes or 0)

    def leave(self, member: Member, size: int) -> None:
        """Note that a member goes on to the next track, with a block of this size."""
        if self._bytes is not None and size:
            self._refused.append((member, self._blocks + 1, self._bytes + size))

    def with_room_left(self) -> Iterator[Member]:
        """The members that left a track on which their next block would have fitted."""
        # These overstate the gaps between blocks, which are longer on the disks with longer tracks.
        gap = 270 if self.track_bytes < 20_000 else 700
        for member, blocks, size in self._refused:
            fitted_elsewhere = any(
                count >= blocks and most >= size for count, most in self._most_bytes.items()
            )
            if fitted_elsewhere or size * 1.05 + blocks * gap < self.track_bytes:
                yield member
