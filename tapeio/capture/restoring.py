"""Writing an image to a reel, and reading the reel back to compare the two."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from tapeio.capture.journal import JournalEntry
from tapeio.capture.options import DEFAULT_MAX_ERRORS
from tapeio.capture.result import Progress
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.common.text import plural
from tapeio.containers.items import TAPE_MARK, Block, Kind, TapeMark
from tapeio.containers.simh import SIMH
from tapeio.containers.spans import Spans, spans_of_items
from tapeio.disk.output import check_output
from tapeio.drives import DriveOptions, open_recorder
from tapeio.drives.base import BLANK, MARK, Drive, Outcome, Read, Recorder, SpacingError, write_protected
from tapeio.image.compare import differences
from tapeio.image.losses import Loss, Losses, fit
from tapeio.image.tape_image import TapeImage
from tapeio.records.labels import NAME, SERIAL, Label

_SHORT_BLOCK = Loss("lost-short-block", "so short a block as one of length {length:,}", "left it out")
_READS_TO_FIND_DATA = 5


@dataclass(frozen=True)
class RestoreResult:
    """What was written to a reel.

    Attributes:
        blocks: Blocks written.
        tape_marks: Tape marks written.
        data_bytes: The bytes in the blocks.
        verified: Whether the reel read back as it was written.
        findings: What the reel could not hold, and where it read back otherwise.
    """

    blocks: int
    tape_marks: int
    data_bytes: int
    verified: bool
    findings: Findings

    def as_dict(self) -> dict[str, Any]:
        """The fields, as plain values for JSON."""
        return {**vars(self), "findings": self.findings.as_dicts()}


def restore(
    tape: TapeImage,
    drive: str,
    drive_options: DriveOptions | None = None,
    *,
    overwrite: bool = False,
    allow_loss: bool = False,
    progress: Callable[[Progress], None] = lambda progress: None,
) -> RestoreResult:
    """Write an image to a reel from its load point, read the reel back, and rewind it.

    Args:
        tape: The image, from `tapeio.open`.
        drive: /dev/nst0, host:/dev/nst0, pertec:PORT or image:PATH.
        drive_options: How to reach the drive, and the density to write at.
        overwrite: Write on a reel that is not blank, instead of raising `TapeError`.
        allow_loss: Write even if the reel cannot hold everything, instead of raising `TapeError`.
        progress: Called after each block or tape mark, and when the activity changes.

    Returns:
        The counts, and whether the reel read back the same.
    """
    if tape.loose:
        raise TapeError(f"{tape.name} is not a tape image; name its --container, or give a --block-size")
    if not len(tape.blocks) + tape.tape_marks:
        raise TapeError(f"{tape.name} has no blocks and no tape marks to write; name another image")
    if drive.startswith("image:"):
        check_output(drive.removeprefix("image:"), force=True, inputs=tape.paths)
    options = drive_options or DriveOptions()
    with contextlib.ExitStack() as stack:
        with _noting(lambda: "Nothing was written"):
            # Reading a reel sets a drive to the reel's density, so ours is selected only just before the writing.
            recorder = stack.enter_context(open_recorder(drive, dataclasses.replace(options, density=None)))
            progress(Progress(activity="checking the reel"))
            _check_reel(recorder, overwrite)
            job = _Restore(tape, recorder, progress)
            job.check_losses(allow_loss)
            recorder.rewind()
            if options.density:
                recorder.set_density(options.density)
        with _noting(job.how_far):
            job.write()
        with _noting(lambda: "The whole image was written, but the check of the reel did not finish"):
            return job.read_back(was_blank=not overwrite)


@contextlib.contextmanager
def _noting(how_far: Callable[[], str]) -> Iterator[None]:
    """Add to an error what has become of the reel."""
    try:
        yield
    except (TapeError, KeyboardInterrupt) as error:
        error.add_note(how_far())
        raise


def _check_reel(recorder: Recorder, overwrite: bool) -> None:
    if recorder.facts.get("write_protected"):
        raise write_protected(recorder.name)
    if not overwrite and (content := _content(recorder)):
        remedy = "mount another, or give --overwrite to erase it"
        raise TapeError(f"the reel in {recorder.name} is not blank: {content}; {remedy}")


def _content(drive: Drive) -> str:
    """What the reel starts with, in words, or "" if it is blank."""
    drive.rewind()
    reads = [drive.read()]
    if reads[0].outcome is Outcome.END:
        return ""
    while reads[-1].outcome is Outcome.BAD and len(reads) < _READS_TO_FIND_DATA:
        reads.append(drive.read())
    if label := next(filter(None, (Label.of(Block(r.data, r.outcome is Outcome.BAD)) for r in reads)), None):
        name = label.field(SERIAL if label.identifier == "VOL1" else NAME)
        return f"its label is {label.identifier} {name}"
    if reads[0].outcome is Outcome.MARK:
        return "it has no label, and starts with a tape mark"
    if reads[0].outcome is Outcome.BLOCK:
        return f"it has no label, and starts with a block of {plural(len(reads[0].data), 'byte')}"
    if all(read.maybe_blank or read.outcome is Outcome.END for read in reads):
        # Such failures may be blocks or blank tape, but a drive can space only over a block.
        drive.rewind()
        try:
            drive.skip(0, 1)
        except SpacingError:
            return ""
    return "it starts with something that cannot be read"


class _Restore:
    def __init__(self, tape: TapeImage, recorder: Recorder, progress: Callable[[Progress], None]) -> None:
        self._tape, self._recorder, self._show = tape, recorder, progress
        self._findings = Findings(f for f in tape.findings if f.severity == "error" and f.code != "bad-block")
        self._written, self._block = Progress(), 1
        lengths = [min(length, MAX_BLOCK_BYTES) for length in tape.blocks.length_counts() if length]
        recorder.rewind()
        self._lengths = (
            recorder.block_lengths(range(min(lengths), max(lengths) + 1)) if lengths else range(1, 2)
        )

    def _spans(self, losses: Losses | None = None) -> Iterator[Spans]:
        """The image as the reel can hold it."""
        losses = Losses("") if losses is None else losses
        reel = dataclasses.replace(
            SIMH, longest_block=self._lengths.stop - 1, holds_bad_flags=False, holds_extras=False
        )
        for spans in fit(self._tape.spans(), reel, losses):
            short = (spans.kinds == Kind.BLOCK) & (spans.lengths < self._lengths.start)
            losses.add(spans, {_SHORT_BLOCK: short})
            yield spans.where(~short)

    def check_losses(self, allow_loss: bool) -> None:
        losses = Losses(f"the reel in {self._recorder.name}")
        for _ in self._spans(losses):
            pass
        if losses.findings.has_errors and not allow_loss:
            raise TapeError(f"{losses.summary()}; give --allow-loss to write what it can hold")
        self._findings.extend(losses.findings)

    def write(self) -> None:
        reads = (
            MARK if kind == Kind.MARK else Read(Outcome.BLOCK, block.data)
            for spans in self._spans()
            for kind, block in zip(spans.kinds.tolist(), spans.records(), strict=True)
        )
        for read in self._recorder.record(reads):
            self._block = 1 if read.outcome is Outcome.MARK else self._block + 1
            self._written = self._written.after(JournalEntry.of(read))
            self._show(self._written._replace(activity="writing"))

    def how_far(self) -> str:
        written = self._written
        return (
            f"The drive had taken {written.blocks:,} of {plural(len(self._tape.blocks), 'block')} "
            f"({plural(written.data_bytes, 'byte')}) and {plural(written.file - 1, 'tape mark')}, "
            f"and stopped at {Place(None, written.file, self._block)}; the reel is incomplete"
        )

    def read_back(self, was_blank: bool) -> RestoreResult:
        found, recorder, written = Findings(), self._recorder, self._written
        self._show(written._replace(activity="rewinding"))
        recorder.rewind()
        marks = written.file - 1
        on_reel = spans_of_items(self._reads_back(written.blocks + marks))
        found.extend(differences(self._spans(), on_reel, (self._tape.name, "the reel")))
        beyond = BLANK if found else recorder.read()
        if beyond.outcome is not Outcome.END and not beyond.maybe_blank:
            # A 9-track drive erases only as far as it writes, so a used reel keeps the rest.
            report = found.error if was_blank else found.warning
            report("data-beyond", "the reel goes on after the image's end", "left that as it is")
        recorder.rewind()
        self._findings.extend(recorder.findings)
        self._findings.extend(found)
        return RestoreResult(written.blocks, marks, written.data_bytes, not found.has_errors, self._findings)

    def _reads_back(self, count: int) -> Iterator[Block | TapeMark]:
        progress, errors, block = Progress(), 0, 1
        for _ in range(count):
            read = self._recorder.read()
            errors = errors + 1 if read.outcome is Outcome.BAD else 0
            if read.outcome is Outcome.END or errors > DEFAULT_MAX_ERRORS:
                return
            if read.outcome is Outcome.BLOCK and read.detail:
                place = Place(None, progress.file, block)
                self._findings.warning("weak-block", read.detail, "counted it as read", place)
            progress = progress.after(JournalEntry.of(read))
            self._show(progress._replace(activity="reading back"))
            is_mark = read.outcome is Outcome.MARK
            block = 1 if is_mark else block + 1
            yield TAPE_MARK if is_mark else Block(read.data, read.outcome is Outcome.BAD)
