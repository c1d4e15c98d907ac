"""Reading one block, with retries if they were asked for. Every failure and every retry goes to the journal."""

from __future__ import annotations

from tapeio.capture.entries import JournalEntry
from tapeio.capture.journal import Journal, describe
from tapeio.drives.base import Drive, DriveError, Outcome, Read, SpacingError
from tapeio.recovery.merge_vote import vote

_MOST_REPEATS_TO_CHECK = 64


class RetryingReader:
    def __init__(self, drive: Drive, journal: Journal, retries: int) -> None:
        self._drive, self._journal, self._retries = drive, journal, retries
        self.tape_moved()

    def tape_moved(self) -> None:
        """Forget the blocks just read, because the tape has been moved."""
        self._last_good: JournalEntry | None = None
        self._repeats = 0  # how many identical copies of that block lie directly behind the head
        self._stalled = False  # the drive has shown that its failed read did not move the tape

    def read(self, index: int, earlier: bytes = b"") -> Read:
        """Read the entry at `index`. If every try fails, their bytes and an `earlier` pass's are put to a vote."""
        attempts = [self._read()]
        if attempts[0].outcome is Outcome.BAD:
            self._record(index, attempts)
        while attempts[-1].outcome is Outcome.BAD and len(attempts) <= self._retries:
            if (again := self._again(attempts[-1])) is None:
                break
            attempts.append(again)
            self._record(index, attempts)
        read = attempts[-1]
        if read.outcome in (Outcome.BLOCK, Outcome.MARK):
            entry = JournalEntry.of(read) if self._retries else None
            self._repeats = self._repeats + 1 if entry == self._last_good else 1
            self._last_good, self._stalled = entry, False
            return read if len(attempts) == 1 else read._replace(detail=f"read right on try {len(attempts)}")
        self._repeats = 0
        data = vote([earlier, *(attempt.data for attempt in attempts)]).data
        if read.outcome is Outcome.END and not any(attempt.data for attempt in attempts):
            return read
        return Read(Outcome.BAD, data, attempts[0].detail, all(attempt.maybe_blank for attempt in attempts))

    def _read(self) -> Read:
        read = self._drive.read()
        if read.outcome is Outcome.BLOCK and not read.data:
            # In SIMH a good block of no bytes would be two tape marks.
            return Read(Outcome.BAD, detail="the block has no bytes")
        return read

    def _record(self, index: int, attempts: list[Read]) -> None:
        read = attempts[-1]
        fields = describe(read, with_data=read.outcome is Outcome.BAD and bool(read.data))
        self._journal.write("attempt", index=index, number=len(attempts), **fields)

    def _again(self, failure: Read) -> Read | None:
        """Read the block that failed once more, or give None if that cannot be done with certainty."""
        if self._stalled:
            return self._read()
        try:
            self._drive.back()
        except SpacingError as error:
            self._drive.log.said(str(error))
            return None
        read = self._read()
        if self._drive.may_stall and not failure.data and JournalEntry.of(read) == self._last_good:
            return self._settle_repeat()
        return read

    def _settle_repeat(self) -> Read | None:
        """A retry gave the previous block. Either the tape holds it twice, or the failed read had not moved.

        To tell which, back up one block more than the run of identical blocks is long, and read. If that gives
        the repeated block, the failed read had moved the tape.
        """
        if not 0 < self._repeats <= _MOST_REPEATS_TO_CHECK:
            return None
        for _ in range(self._repeats + 1):
            self._drive.back()
        first, *between, last = (self._read() for _ in range(self._repeats + 1))
        if any(JournalEntry.of(read) != self._last_good for read in between):
            raise DriveError(f"lost the place on {self._drive.name} during a retry; try without --retries")
        if first.outcome is Outcome.BAD:
            return None
        if JournalEntry.of(first) == self._last_good:
            return last
        self._stalled = True
        return self._read()
