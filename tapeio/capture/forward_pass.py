"""The pass from where the tape stands to the end of its data, and the watch for a drive that is failing."""

from __future__ import annotations

from collections.abc import Callable

from tapeio.capture.image import CaptureImage
from tapeio.capture.journal import BLANK_TAPE, ENOUGH_MARKS, RUN_OF_ERRORS, trailing
from tapeio.capture.options import CaptureOptions
from tapeio.capture.reader import RetryingReader
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.drives.base import Drive, Outcome, Read

_MANY_LIKE_BLOCKS = 32
_MANY_BLOCKS_OF_FILL = 1000  # sound reels do have long runs of blocks of zeros or blanks


class ForwardPass:
    """Reads on, and hands each block and mark to `keep`, which adds it to the image."""

    def __init__(
        self,
        drive: Drive,
        reader: RetryingReader,
        image: CaptureImage,
        options: CaptureOptions,
        findings: Findings,
        keep: Callable[[Read], None],
    ) -> None:
        self._drive, self._reader, self._image = drive, reader, image
        self._options, self._findings, self._keep = options, findings, keep
        self._watch = _Watch(drive, image, findings)
        # Failures that may be blank tape, or one block met again and again. Later reads show which they are.
        self._held: list[Read] = []
        self._count_uncertain = False
        self._stuck = False  # the drive stalls here, and could not space forward either
        self._errors = 0

    def run(self, earlier_errors: int) -> str:
        """Read until there is a reason to stop, and return it. The image ends in `earlier_errors` bad blocks."""
        options, marks = self._options, trailing(self._image.entries, Outcome.MARK)
        if options.stop_after_marks and marks >= options.stop_after_marks:
            return ENOUGH_MARKS
        self._errors = earlier_errors
        self._drive.run_on()
        while self._errors < options.max_errors:
            read = self._read()
            if read.outcome is Outcome.END:
                self._release(len(self._held))
                self._drive.log.said(f"reached {read.detail}")
                return BLANK_TAPE
            self._take(read)
            marks = marks + 1 if read.outcome is Outcome.MARK else 0
            if marks == options.stop_after_marks:
                return ENOUGH_MARKS
            if self._watch.runs_away(read):
                return RUN_OF_ERRORS
        self._give_up()
        return RUN_OF_ERRORS

    def _read(self) -> Read:
        reader, retries = self._reader, self._options.retries
        if self._count_uncertain and self._errors + 1 == self._options.max_errors:
            retries = retries or 1  # before giving up, see whether the tape has moved at all
        read = reader.read(len(self._image.entries) + len(self._held), retries=0 if self._stuck else retries)
        if reader.stall_shown:
            self._errors -= len(self._held)
        if reader.stall_shown or (self._stuck and read.outcome in (Outcome.BAD, Outcome.END)):
            # The earlier failures were all at the place of this read.
            self._held, self._count_uncertain = [], False
        self._stuck = reader.stuck
        return read

    def _take(self, read: Read) -> None:
        if read.outcome is Outcome.BAD:
            self._errors += 1
        elif read.outcome is Outcome.BLOCK:
            self._errors = 0
        if read.maybe_blank or not self._reader.moved_on:
            self._held.append(read)
            self._count_uncertain |= not self._reader.moved_on
        else:
            self._release(len(self._held))
            self._keep(read)

    def _release(self, count: int) -> None:
        """Write the first `count` of the failed reads that were held back in case they were blank tape."""
        if count and self._count_uncertain:
            self._findings.warning(
                "bad-count-uncertain",
                f"{plural(count, 'read')} failed here, and a failed read may not move the tape, "
                "so the reel may have fewer bad blocks, or none",
                "wrote a bad record for each; --retry-bad can settle it",
                self._image.next_place,
            )
        for read in self._held[:count]:
            self._keep(read)
        self._held, self._count_uncertain = self._held[count:], False

    def _give_up(self) -> None:
        surely_blocks = [index for index, read in enumerate(self._held, 1) if not read.maybe_blank]
        self._release(max(surely_blocks, default=0))
        message, action = f"{plural(self._errors, 'read')} failed with no good block between", "stopped"
        if self._held:
            message += ", in the way that blank tape does on some drives"
            action += ", and wrote no blocks for those"
        action += "; if the reel holds more, clean the head and go on with --resume and a larger --max-errors"
        self._findings.error("error-run", message, action, self._image.next_place)


class _Watch:
    """Notices a drive that fails without reporting errors: one that repeats itself, or never comes to an end."""

    def __init__(self, drive: Drive, image: CaptureImage, findings: Findings) -> None:
        self._drive, self._image, self._findings = drive, image, findings
        self._reads = self._bytes = self._marks_in_a_row = self._like_blocks = 0
        self._block, self._after_first = b"", image.next_place

    def runs_away(self, read: Read) -> bool:
        """Count a read that was just taken. Returns whether the drive has given more than a reel can."""
        self._reads, self._bytes = self._reads + 1, self._bytes + len(read.data)
        self._marks_in_a_row = self._marks_in_a_row + 1 if read.outcome is Outcome.MARK else 0
        if read.outcome is Outcome.BLOCK:
            self._count_like(read.data)
        most = self._drive.capacity
        if self._marks_in_a_row > most.marks_in_a_row:
            code, what = "mark-run", f"{self._marks_in_a_row:,} tape marks in a row"
        elif self._reads > most.reads or self._bytes > most.data_bytes:
            code, what = (
                "endless-tape",
                f"{self._bytes:,} bytes in {self._reads:,} reads, more than a reel holds",
            )
        else:
            return False
        action = (
            "stopped; the last of them may not be on the tape, so check the drive, or go on with --resume"
        )
        self._findings.error(code, f"the drive gave {what}", action, self._image.next_place)
        return True

    def _count_like(self, block: bytes) -> None:
        if block != self._block:
            self._block, self._like_blocks, self._after_first = block, 0, self._image.next_place
        self._like_blocks += 1
        if self._like_blocks not in (_MANY_LIKE_BLOCKS, _MANY_BLOCKS_OF_FILL):
            return
        if self._like_blocks == (_MANY_LIKE_BLOCKS if block.strip(block[:1]) else _MANY_BLOCKS_OF_FILL):
            message = f"one block came {self._like_blocks:,} times or more in a row, as from a failing drive"
            self._drive.log.said(message)
            first = self._after_first._replace(block=(self._after_first.block or 1) - 1)
            self._findings.warning("repeated-block", message, "kept them; check that the tape moved", first)
