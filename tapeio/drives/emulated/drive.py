"""`image:PATH`: an emulated drive over any image."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from collections.abc import Iterator

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.items import Record
from tapeio.disk.output import PathLike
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
from tapeio.drives.emulated.faults import Faults
from tapeio.image.opening import open_image
from tapeio.image.tape_image import TapeImage

# A client may start the next server while the last one is still on its way out.
LOCK_SECONDS = 2
_BLOCKS_AHEAD = 512  # once so many have been read in order, so many at a time are fetched in bulk


def in_use(path: PathLike) -> DriveError:
    return DriveError(f"another server is using {path}; wait for it, or stop it")


class ImageDrive(Drive):
    """A drive with an image for its reel. Its position is past `marks` tape marks and `blocks` more blocks."""

    def __init__(self, name: str, faults: Faults | None) -> None:
        super().__init__(name)
        self._faults = faults or Faults()
        self._tape_marks = 0
        self.reel_crc32 = 0  # of the block at the load point, which tells one reel from another

    @abstractmethod
    def _open_file(self, marks: int) -> int:
        """Turn to the tape file that follows so many marks, and count its blocks."""

    @abstractmethod
    def _block(self, index: int) -> Record:
        """A block of that file."""

    @property
    def is_blank(self) -> bool:
        return not (self._tape_marks or self._length)

    def _enter(self, marks: int, at_end: bool = False) -> None:
        self._length = self._open_file(marks)
        self.marks, self.blocks = marks, self._length if at_end else 0

    def read(self) -> Read:
        if self.blocks == self._length:
            return MARK if self.step(1) is Outcome.MARK else BLANK
        block = self._block(self.blocks)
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
            return Outcome.BAD if self._block(self.blocks - (direction > 0)).bad else Outcome.BLOCK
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


class EmulatedDrive(ImageDrive):
    """Any image, as a write-protected reel."""

    def __init__(self, tape: TapeImage, faults: Faults | None = None) -> None:
        super().__init__(f"image:{tape.name}", faults)
        self._tape, self._tape_marks, self.paths = tape, tape.tape_marks, tape.paths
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
            if block > self._open_file(file - 1):
                raise DriveError(
                    f"{tape.name} has no block {block} in file {file}; put the fault on one it has"
                )
        self.rewind()
        self.reel_crc32 = zlib.crc32(self._block(0)) if self._length else 0

    def _open_file(self, marks: int) -> int:
        self._file = (
            self._tape.files[marks].blocks if marks < len(self._tape.files) else self._tape.blocks.part(0, 0)
        )
        self._ahead: Iterator[Record] = iter(())
        self._following = self._in_order = 0
        return len(self._file)

    def _block(self, index: int) -> Record:
        self._in_order = self._in_order + 1 if index == self._following else 0
        self._following = index + 1
        if self._in_order < _BLOCKS_AHEAD:
            return self._file[index]
        if not self._in_order % _BLOCKS_AHEAD:
            self._ahead = iter(self._file.part(index, min(index + _BLOCKS_AHEAD, len(self._file))))
        return next(self._ahead)

    def close(self) -> None:
        self._tape.close()


def open_drive(path: str, options: DriveOptions) -> EmulatedDrive:
    faults = Faults(options.faults)
    drive = EmulatedDrive(open_image(path, options.container, block_size=options.block_size), faults)
    if options.density:
        drive.facts["density"] = options.density
    return drive
