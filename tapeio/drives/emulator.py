"""`image:PATH`: an emulated drive over any image."""

from __future__ import annotations

from collections.abc import Sequence

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.items import Record
from tapeio.drives.base import (
    BLANK,
    MARK,
    Capacity,
    Drive,
    DriveError,
    DriveOptions,
    Outcome,
    Read,
    SpacingError,
)
from tapeio.drives.faults import Faults
from tapeio.image.opening import open_image
from tapeio.image.tape_image import TapeImage


class EmulatedDrive(Drive):
    """A drive with an image for its reel. Its position is past `marks` tape marks and `blocks` more blocks."""

    def __init__(self, tape: TapeImage, faults: Faults | None = None) -> None:
        super().__init__(f"image:{tape.name}")
        self._tape, self._faults = tape, faults or Faults()
        self._tape_marks, self.paths = tape.tape_marks, tape.paths
        own = (len(tape.blocks) + tape.tape_marks, tape.data_bytes, tape.tape_marks)
        self.capacity = Capacity(*map(max, self.capacity, own))
        self.facts = {"kind": "image", "container": tape.container}
        self.findings.extend(f for f in tape.findings if f.severity == "error" and f.code != "bad-block")
        if tape.loose:
            raise DriveError(
                f"{tape.name} is not a tape image; name its --container, or give --block-size to read it as blocks"
            )
        if max(tape.blocks.length_counts(), default=0) > MAX_BLOCK_BYTES:
            raise DriveError(f"{tape.name} has a block longer than any drive reads; use `tapeio extract`")
        for file, block in self._faults.places:
            if block > len(self._file_blocks(file - 1)):
                raise DriveError(
                    f"{tape.name} has no block {block} in file {file}; put the fault on one it has"
                )
        self.rewind()

    def _file_blocks(self, marks: int) -> Sequence[Record]:
        return self._tape.files[marks].blocks if marks < len(self._tape.files) else ()

    def _enter(self, marks: int, at_end: bool = False) -> None:
        self._file = self._file_blocks(marks)
        self._length = len(self._file)
        self.marks, self.blocks = marks, self._length if at_end else 0

    def read(self) -> Read:
        if self.blocks == self._length:
            return MARK if self.step(1) is Outcome.MARK else BLANK
        block = self._file[self.blocks]
        if block.bad:
            read = Read(Outcome.BAD, block.data, "the image marks the block as bad")
        else:
            read = Read(Outcome.BLOCK, block.data)
        read = self._faults.apply(read, self.marks + 1, self.blocks + 1)
        self.blocks += 1
        return read

    def step(self, direction: int) -> Outcome:
        """Pass one block or mark, forward (1) or back (-1), and say which. END is either end of the tape."""
        if 0 <= self.blocks + direction <= self._length:
            self.blocks += direction
            return Outcome.BAD if self._file[self.blocks - (direction > 0)].bad else Outcome.BLOCK
        return self.step_file(direction)

    def step_file(self, direction: int) -> Outcome:
        """Pass the next mark in a direction, or stop at that end of the tape."""
        if 0 <= self.marks + direction <= self._tape_marks:
            self._enter(self.marks + direction, at_end=direction < 0)
            return Outcome.MARK
        self.blocks = self._length if direction > 0 else 0
        return Outcome.END

    def space(self, count: int, *, files: bool = False) -> Outcome | None:
        """Pass blocks or files, backward if `count` is negative. Returns what stopped it short, if anything."""
        step = self.step_file if files else self.step
        for _ in range(abs(count)):
            met = step(1 if count > 0 else -1)
            if met is Outcome.END or (met is Outcome.MARK and not files):
                return met
        return None

    def rewind(self) -> None:
        self._enter(0)

    def wind_to_end(self) -> None:
        self._enter(self._tape_marks, at_end=True)

    def back(self) -> None:
        self.step(-1)

    def skip(self, marks: int, blocks: int) -> None:
        if self.space(marks, files=True) or self.space(blocks):
            raise SpacingError(f"{self.name} has fewer files or blocks than were to be skipped")

    def close(self) -> None:
        self._tape.close()


def open_drive(path: str, options: DriveOptions) -> EmulatedDrive:
    faults = Faults(options.faults)
    drive = EmulatedDrive(open_image(path, options.container, block_size=options.block_size), faults)
    if options.density:
        drive.facts["density"] = options.density
    return drive
