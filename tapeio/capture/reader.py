"""Reading one block, with retries if they were asked for. Every failure and every retry goes to the journal."""

from __future__ import annotations

from tapeio.capture.journal import Journal, JournalEntry, describe
from tapeio.drives.base import Drive, DriveError, Outcome, Read, SpacingError
from tapeio.recovery.merge.vote import vote

_MOST_REPEATS_TO_CHECK = 64
# More tries for a block in front of which the drive stalls. They do not move the tape, and spacing would lose it.
_TRIES_IN_PLACE = 4


class RetryingReader:
    """Reads blocks, and keeps track of where a failed read has left the tape.

    Most drives pass a block that they cannot read. Some stall: they stop in front of it. The error is the same, but
    going back one block for a retry then lands in different places:

        passed:   [good] [BAD] ^      the retry reads BAD again
        stalled:  [good] ^ [BAD]      the retry reads `good` again, which is how a stall is recognised

    Attributes:
        moved_on: The last read is known to have passed one block or mark.
        stall_shown: The last read revealed a stall, so all failures since the last good block were one bad block.
        stuck: The last read failed without moving the tape, and spacing forward failed too.
    """

    def __init__(self, drive: Drive, journal: Journal, retries: int) -> None:
        self._drive, self._journal, self._retries = drive, journal, retries
        self.moved_on, self.stall_shown, self.stuck = True, False, False
        self.tape_moved()

    def tape_moved(self) -> None:
        """Forget the blocks just read, because the tape has been moved."""
        self._last_good: JournalEntry | None = None
        self._repeats = 0  # how many identical copies of that block came in a row
        self._run_start = 0  # the index of the first of them
        self._failed = False  # a read has failed since
        self._stalls = False  # and the drive has shown that such a read does not move the tape

    def read(self, index: int, earlier: bytes = b"", retries: int | None = None) -> Read:
        """Read the entry at `index`. If every try fails, their bytes and an `earlier` pass's are put to a vote."""
        stalled_before, place_was_known = self._stalls, self.moved_on and self._last_good is not None
        attempts = self._attempts(index, self._retries if retries is None else retries)
        read = attempts[-1]
        self.moved_on, self.stall_shown, self.stuck = True, self._stalls and not stalled_before, False
        if read.outcome in (Outcome.BLOCK, Outcome.MARK):
            entry = JournalEntry.of(read)
            self._repeats = self._repeats + 1 if entry == self._last_good and not self._failed else 1
            self._run_start = index + 1 - self._repeats
            self._last_good, self._failed, self._stalls = entry, False, False
            return read if len(attempts) == 1 else read._replace(detail=f"read right on try {len(attempts)}")
        self._failed = True
        bytes_came = any(attempt.data for attempt in attempts)
        if read.outcome is Outcome.END and not bytes_came:
            return read
        if self._drive.may_stall and not bytes_came:
            if self._stalls:
                self.moved_on = self._space_over()
            elif index == 0 and len(attempts) > 1:
                self._drive.rewind()  # no block lies behind the first to show a stall, so count from the load point
                self.moved_on = self._space_over()
            else:
                # A retry goes back one block. If it did not meet the last good one, the tape had moved.
                self.moved_on = place_was_known and len(attempts) > 1
            self.stuck = self._stalls and not self.moved_on
        data = vote([earlier, *(attempt.data for attempt in attempts)]).data
        return Read(Outcome.BAD, data, attempts[0].detail, all(attempt.maybe_blank for attempt in attempts))

    def _attempts(self, index: int, retries: int) -> list[Read]:
        attempts = [self._read()]
        if attempts[0].outcome is Outcome.BAD:
            self._record(index, attempts)
        while retries and attempts[-1].outcome is Outcome.BAD:
            if len(attempts) > retries + self._stalls * _TRIES_IN_PLACE:
                break
            if (again := self._again(attempts[-1])) is None:
                break
            attempts.append(again)
            self._record(index, attempts)
        return attempts

    def _space_over(self) -> bool:
        """Pass the bad block that lies in front of the head. Returns whether it could."""
        try:
            self._drive.skip(0, 1)
        except SpacingError as error:
            self._drive.log.said(str(error))
            return False
        self._drive.log.said("spaced over the bad block")
        return True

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
        if self._stalls:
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
            # At the load point the tape cannot go back far enough to tell. There a new failure shows the stall.
            self._stalls = last.outcome is Outcome.BAD and self._run_start == 0
            return last
        self._stalls = True
        return self._read()
