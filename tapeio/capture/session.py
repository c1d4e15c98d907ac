"""One run of `capture`: from the checks on its output to the journal's closing line."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path

from tapeio._version import __version__
from tapeio.capture.forward_pass import ForwardPass
from tapeio.capture.image import CaptureImage
from tapeio.capture.journal import (
    BLANK_TAPE,
    ENOUGH_MARKS,
    RUN_OF_ERRORS,
    Journal,
    Replacement,
    journal_path,
    place_after,
    trailing,
)
from tapeio.capture.locator import Locator
from tapeio.capture.options import CaptureOptions
from tapeio.capture.reader import RetryingReader
from tapeio.capture.result import CaptureResult, Progress, counts, report_blocks
from tapeio.capture.second_pass import SecondPass
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.disk.output import PathLike, check_output, write_failure
from tapeio.drives import Drive, DriveOptions, Outcome, Read, open_drive
from tapeio.drives.base import DriveLog


def capture(
    drive: str | Drive,
    path: PathLike,
    options: CaptureOptions | None = None,
    drive_options: DriveOptions | None = None,
    progress: Callable[[Progress], None] = lambda progress: None,
) -> CaptureResult:
    """Read a reel to a SIMH image.

    Whatever stops the capture, the image so far is whole, and `CaptureOptions(resume=True)` goes on from it.

    Args:
        drive: A name, as `open_drive` takes it, or an open drive, which is left open.
        path: The image to write. Its journal goes beside it.
        options: When to stop, retry and resume.
        drive_options: How to open the drive, if it is given by name.
        progress: Called after each block or tape mark, and when the activity changes.

    Returns:
        The image's counts, checksum and findings.
    """
    options, drive_options, image = options or CaptureOptions(), drive_options or DriveOptions(), Path(path)
    continues = _check_paths(path, options)
    with contextlib.ExitStack() as stack:
        journal = Journal(journal_path(image), replace=options.force and not continues)
        stack.callback(journal.close)
        history = journal.history
        if continues or options.resume:
            # Keep the earlier run's limit on tape marks, or the tape could run off its reel.
            # But a user who resumes a capture that stopped at that limit wants to read past it.
            if options.stop_after_marks is None and not (options.resume and history.ending == ENOUGH_MARKS):
                options = dataclasses.replace(options, stop_after_marks=history.stop_after_marks)
        else:
            history.memory.clear()
        if isinstance(drive, str):
            drive = stack.enter_context(open_drive(drive, drive_options))
        for output in (image, journal_path(image)):
            check_output(output, force=True, inputs=drive.paths)
        if options.retries and not drive.can_retry:
            raise TapeError(f"{drive.name} reads ahead by itself, so it cannot retry; leave out --retries")
        session = _Session(drive, CaptureImage(image, journal), journal, options, progress)
        return session.run(continues, drive_options.density)


def _check_paths(path: PathLike, options: CaptureOptions) -> bool:
    """Refuse what must not be overwritten, and say whether there is an image to go on with."""
    image, continues = Path(path), options.resume or options.retry_bad
    if not (image.name and os.path.basename(path)):
        raise TapeError(f"{path} is a folder; name a file to write")
    if path == "-":
        raise TapeError("a capture cannot go to standard output, since it could not be resumed; name a file")
    journal = journal_path(image)
    for output in (image, journal):
        check_output(output, force=True)
    if not os.path.lexists(image):
        if options.retry_bad and not options.resume:
            raise TapeError(f"there is no {image} to retry; capture the reel first")
        return False
    if not continues and not options.force:
        raise TapeError(
            f"{image} exists; give --resume to go on with it, --force to replace it, or another name"
        )
    if continues and not (image.exists() and journal.exists() and journal.stat().st_size):
        raise TapeError(
            f"{image} has no journal ({journal.name}) beside it, so it cannot be taken up; "
            "capture to a new image, and join the two with `tapeio merge`"
        )
    return continues


class _Session(DriveLog):
    def __init__(
        self,
        drive: Drive,
        image: CaptureImage,
        journal: Journal,
        options: CaptureOptions,
        progress: Callable[[Progress], None],
    ) -> None:
        self._drive, self._image, self._journal, self._options = drive, image, journal, options
        self._history, self._show = journal.history, progress
        self._reader = RetryingReader(drive, journal, options.retries)
        self._findings, self._progress = Findings(), Progress()
        self._details: dict[int, str] = {}
        self._recovered, self._sha256 = 0, ""

    def said(self, text: str) -> None:
        self._journal.write("message", text=text)
        self._announce(text)

    def remember(self, key: str, value: str) -> None:
        self._journal.write("remember", key=key, value=value)
        self._history.memory[key] = value

    def recall(self, key: str) -> str:
        return self._history.memory.get(key, "")

    def _announce(self, activity: str) -> None:
        self._show(self._progress._replace(activity=activity))

    def run(self, continues: bool, density: int | None) -> CaptureResult:
        options, image = self._options, self._image
        reads_on = options.resume or not options.retry_bad
        self._begin(continues, density)
        self._drive.log = self
        try:
            self._drive.plan(options.stop_after_marks, options.max_errors)
            if reads_on:
                self._find_place()
                self._history.ending = self._read_on()
                self._end(self._history.ending)
            if options.retry_bad and image.entries:
                self._retry_bad()
                self._end("retried")
        except (TapeError, KeyboardInterrupt) as error:
            self._end_early(error)
            raise
        finally:
            self._drive.log = DriveLog()
            image.close()
        return self._result()

    def _begin(self, continues: bool, density: int | None) -> None:
        if continues:
            self._image.check_against_journal()
            self._rewrite()
        else:
            self._history.entries, self._history.pending, self._history.ending = [], [], ""
            try:
                self._image.path.unlink(missing_ok=True)
            except OSError as error:
                raise write_failure(self._image.path, error) from error
        for entry in self._image.entries:
            self._progress = self._progress.after(entry)
        self._journal.write(
            "start",
            mode=("resume" if self._options.resume else "retry-bad") if continues else "new",
            tapeio=__version__,
            drive=self._drive.name,
            density=density,
            facts=self._drive.facts,
            retries=self._options.retries,
            stop_after_marks=self._options.stop_after_marks,
            max_errors=self._options.max_errors,
            note=self._options.note,
        )
        if not continues:
            for key, value in self._history.memory.items():
                self.remember(key, value)

    def _find_place(self) -> None:
        entries = self._image.entries
        self._announce("finding the place" if entries else "rewinding")
        locator = Locator(self._drive, self._reader, entries)
        for index, read in locator.go_to(len(entries)).items():
            self._journal.replace(Replacement(index, 1, [read]))
        if locator.inferred:
            self._findings.warning(
                "place-inferred",
                "the end of the image no longer reads, so the place was counted from an earlier block",
                "read on; check that no block here is doubled or missing",
                place_after(self._image.entries),
            )
        self._image.drop_torn_record()
        self._rewrite()

    def _rewrite(self) -> None:
        pending = self._history.pending
        self._recovered += sum(read.outcome is Outcome.BLOCK for each in pending for read in each.reads)
        if pending:
            self._details.clear()  # the indexes may shift
        self._image.rewrite()

    def _read_on(self) -> str:
        gave_up = self._history.ending == RUN_OF_ERRORS
        forward = ForwardPass(
            self._drive, self._reader, self._image, self._options, self._findings, self._keep
        )
        return forward.run(0 if gave_up else trailing(self._image.entries, Outcome.BAD))

    def _keep(self, read: Read) -> None:
        if read.detail:
            self._details[len(self._image.entries)] = read.detail
        self._image.append(read)
        self._progress = self._progress.after(self._image.entries[-1])
        self._show(self._progress)

    def _retry_bad(self) -> None:
        try:
            second_pass = SecondPass(self._drive, self._reader, self._image, self._journal, self._findings)
            second_pass.run(self._announce)
        finally:
            self._rewrite()

    def _end(self, reason: str, **fields: str) -> None:
        self._image.close()
        if self._image.entries:
            fields["sha256"] = self._sha256 = self._image.sha256()
        findings = [*self._drive.findings.as_dicts(), *self._findings.as_dicts()]
        self._journal.write("end", reason=reason, **counts(self._image.entries), **fields, findings=findings)
        self._history.memory.clear()

    def _end_early(self, error: TapeError | KeyboardInterrupt) -> None:
        """Close the journal if that can be done, and add to the error how to go on."""
        interrupted = isinstance(error, KeyboardInterrupt)
        with contextlib.suppress(TapeError):
            self._end("interrupted" if interrupted else "failed", message=str(error))
        if self._image.entries:
            flag = "--retry-bad" if self._options.retry_bad and not self._options.resume else "--resume"
            blocks = plural(counts(self._image.entries)["blocks"], "block")
            error.add_note(f"{self._image.path} is sound and holds {blocks}; go on with {flag}")

    def _result(self) -> CaptureResult:
        image, findings = self._image, Findings(self._drive.findings)
        if not image.entries:
            why = "it is blank" if self._history.ending == BLANK_TAPE else "every read failed"
            raise TapeError(
                f"nothing came from the tape in {self._drive.name}: {why}; "
                "check the density, the threading and the head"
            )
        report_blocks(image.entries, self._details, findings)
        findings.extend(self._findings)
        if not self._history.ending:
            findings.warning(
                "unfinished", "the reel has not been read to its end", "left the rest for --resume"
            )
        return CaptureResult(
            image.path,
            journal_path(image.path),
            self._history.ending,
            **counts(image.entries),
            recovered_blocks=self._recovered,
            sha256=self._sha256,
            findings=findings,
        )
