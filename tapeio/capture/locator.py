"""Repositioning the tape. The position is proven by reading blocks that the image already holds."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Sequence

from tapeio.capture.journal import JournalEntry, marks_and_blocks, place_after
from tapeio.capture.reader import RetryingReader
from tapeio.drives.base import Drive, DriveError, Outcome, Read, SpacingError

# How many good blocks to go back, on each try, when those nearest the place can no longer be read.
_REACHES = (1, 4, 32)
_MOST_IDENTICAL_BLOCKS = 16
_SEARCH_SLACK = 64


class _Mismatch(Exception):
    """The tape does not hold what the image holds at this index."""


class Locator:
    """Brings the tape to a given entry of the image.

    A drive's count of blocks cannot be trusted near damage. So the locator spaces to a little before the target,
    reads the rest of the way, and compares what it reads with the journal's checksums.

    Attributes:
        position: The index of the entry that the next read should meet, if that is known.
        proven: A block read since the tape was last spaced has matched the image.
    """

    def __init__(self, drive: Drive, reader: RetryingReader, entries: Sequence[JournalEntry]) -> None:
        self._drive, self._reader, self._entries = drive, reader, entries
        self.position: int | None = None
        self.proven = False
        self.inferred = False  # the last good block before the target no longer reads, so it was only counted

    def go_to(self, target: int) -> dict[int, Read]:
        """Position the tape before an entry. Returns the bad blocks that read well on the way, by index."""
        if self.position is None:
            self._start(target)
        try:
            for reach in _REACHES:
                self._seek(self._proof_start(target, reach), target)
                improved = self._compare_up_to(target)
                if self.proven:
                    return improved
        except (_Mismatch, SpacingError) as failure:
            # A drive may count a bad stretch differently each time, and may refuse to space over it.
            passes_bad_blocks = any(entry.kind is Outcome.BAD for entry in self._entries[:target])
            if passes_bad_blocks or isinstance(failure, SpacingError):
                with contextlib.suppress(_Mismatch):
                    return self._search(target)
            raise self._wrong_reel(target) from None
        raise DriveError(
            f"cannot prove the place on {self._drive.name}: the last blocks of the image no longer read; "
            "clean the head, or capture to a new image and join the two with `tapeio merge`"
        )

    def _wrong_reel(self, target: int) -> DriveError:
        place = place_after(self._entries[: target - 1])
        return DriveError(
            f"the tape in {self._drive.name} does not match the image at or before {place}; "
            "mount the same reel, or capture to a new image and join the two with `tapeio merge`"
        )

    def _start(self, target: int) -> None:
        """Rewind and check the first block. The last blocks may be trailer labels, which many reels share."""
        self._rewind()
        if target and self._entries[0].kind is Outcome.BLOCK:
            try:
                self._compare_up_to(1)
            except _Mismatch:
                raise self._wrong_reel(1) from None

    def _rewind(self) -> None:
        self._drive.rewind()
        self._reader.tape_moved()
        self.position, self.proven = 0, False

    def _proof_start(self, target: int, reach: int) -> int:
        """Where to begin reading in order to prove the place: `reach` good blocks before the target.

        One of several identical blocks would match at the wrong place too, so reading begins before such a run.
        """
        index = target
        while index and reach:
            index -= 1
            reach -= self._entries[index].kind is Outcome.BLOCK
        nearest, limit = index, max(0, index - _MOST_IDENTICAL_BLOCKS)
        while index > limit and self._entries[index - 1] == self._entries[nearest]:
            index -= 1
        return index - 1 if 0 < index < nearest else index

    def _seek(self, start: int, target: int) -> None:
        assert self.position is not None
        if self.proven and start <= self.position <= target:
            return
        if start < self.position:
            self._rewind()
        if start > self.position:
            self._drive.skip(*marks_and_blocks(self._entries[self.position : start]))
            self._reader.tape_moved()
            self.position, self.proven = start, False

    def _compare_up_to(self, target: int) -> dict[int, Read]:
        """Read up to the target, and compare each read with the image."""
        assert self.position is not None
        span, improved = range(self.position, target), {}
        if self.position == 0 and all(self._entries[index].kind is not Outcome.BLOCK for index in span):
            self.proven = True  # there is no block to compare, but the count starts at the load point
        for index in span:
            read, expected = self._reader.read(index), self._entries[index]
            if read.outcome is Outcome.END:
                if any(entry.kind is not Outcome.BAD for entry in self._entries[index:target]):
                    raise _Mismatch
                break
            if expected.kind is not Outcome.BAD:
                self.inferred = read.outcome is Outcome.BAD
            if read.outcome is Outcome.BAD:
                continue
            if expected.kind is Outcome.BAD:
                if self.proven:
                    improved[index] = read
            elif JournalEntry.of(read) != expected:
                raise _Mismatch
            elif read.outcome is Outcome.BLOCK:
                self.proven = True
        self.position = target
        return improved

    def _search(self, target: int) -> dict[int, Read]:
        """Find the place without spacing: read from the load point until a block comes that the image has only once.

        The landmark is the last such block before the target.
        """
        self._rewind()
        counts = Counter(self._entries)
        unique = (
            index
            for index in reversed(range(target))
            if self._entries[index].kind is Outcome.BLOCK and counts[self._entries[index]] == 1
        )
        if (landmark := next(unique, None)) is not None:
            for index in range(landmark + _SEARCH_SLACK):
                read = self._reader.read(index)
                if JournalEntry.of(read) == self._entries[landmark]:
                    self.position, self.proven, self.inferred = landmark + 1, True, False
                if self.proven or read.outcome is Outcome.END:
                    break
            if not self.proven:
                raise _Mismatch
        improved = self._compare_up_to(target)
        if not self.proven:
            raise _Mismatch
        return improved
