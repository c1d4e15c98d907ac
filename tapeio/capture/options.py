"""What a capture is asked to do."""

from __future__ import annotations

from dataclasses import dataclass

DEFAULT_MAX_ERRORS = 20


@dataclass(frozen=True)
class CaptureOptions:
    """The options of `tapeio capture` that are not the drive's.

    Attributes:
        retries: How many more times to read a bad block.
        stop_after_marks: Stop at so many tape marks in a row. None reads on to blank tape.
        max_errors: Stop after so many bad blocks with no good one between.
        resume: Go on with a capture that was stopped.
        retry_bad: Make a later pass over only the bad blocks.
        force: Replace an image that exists.
        note: The operator's words, for the journal.
    """

    retries: int = 0
    stop_after_marks: int | None = None
    max_errors: int = DEFAULT_MAX_ERRORS
    resume: bool = False
    retry_bad: bool = False
    force: bool = False
    note: str | None = None
