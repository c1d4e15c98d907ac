"""An emulated drive that can be written. Its reel is a SIMH image, which changes in place."""

from __future__ import annotations

import contextlib
import os
import zlib
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

from tapeio.common.errors import cause
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.items import Record
from tapeio.containers.simh import END_OF_MEDIUM_BYTES
from tapeio.disk.appending import AppendOnlyFile
from tapeio.disk.output import check_output
from tapeio.drives.base import DriveError, DriveOptions, Outcome, Read, Recorder
from tapeio.drives.emulated.drive import LOCK_SECONDS, ImageDrive, in_use
from tapeio.drives.emulated.faults import Faults
from tapeio.drives.simh_reads import framed, whole_records
from tapeio.image.opening import open_image
from tapeio.image.writing import container_for


class WritableDrive(ImageDrive, Recorder):
    """Each block is in the file before `write` returns, so a kill loses none. A missing image is a blank reel."""

    def __init__(self, path: Path, faults: Faults | None = None) -> None:
        super().__init__(f"image:{path}", faults)
        self.paths = [path]
        check_output(path, force=True)
        if not path.exists() and container_for(path) != "simh":
            raise DriveError(f"only a SIMH image can be written in place; name {path.with_suffix('.tap')}")
        with contextlib.ExitStack() as stack:
            self._output = stack.enter_context(contextlib.closing(AppendOnlyFile(path)))
            if not self._output.lock(LOCK_SECONDS):
                raise in_use(path)
            # For each tape file, the offset of each block and then of whatever ends the file.
            self._offsets = [array("q", [0])]
            try:
                self._input = stack.enter_context(open(path, "rb", buffering=0))
                self._index(path)
            except OSError as error:
                raise DriveError(f"cannot read {path}: {cause(error)}; check its permissions") from error
            self._files = stack.pop_all()
        self.rewind()

    def _index(self, path: Path) -> None:
        count = 0
        for read in whole_records(self._input):
            self._add(read, len(framed(read)))
            count += 1
        end, size = self._offsets[-1][-1], os.path.getsize(path)
        if not size:
            self._erase_from(0)
        elif end < size and not self._is_remnant(path, end, size, count):
            raise DriveError(
                f"{path} is not a plain, sound SIMH image (see offset {end}), so it cannot be written in place; "
                f"make one of it with `tapeio capture image:{path} NEW.tap`"
            )

    def _is_remnant(self, path: Path, end: int, size: int, records: int) -> bool:
        """Whether all that follows the whole records is the end word, or one record that a kill cut short."""
        self._input.seek(end)
        header = self._input.read(4)
        if header == END_OF_MEDIUM_BYTES and size == end + 4:
            return True
        length = int.from_bytes(header, "little")
        if not records or length > MAX_BLOCK_BYTES or size >= end + 8 + length + length % 2:
            return False
        with open_image(path, "simh") as salvaged:  # a damaged length word could hide many records
            return len(salvaged.blocks) + salvaged.tape_marks <= records + 1

    def _add(self, read: Read, size: int) -> None:
        start = self._offsets[-1][-1]
        if not start:
            self.reel_crc32 = zlib.crc32(read.data)
        if read.outcome is Outcome.MARK:
            self._offsets.append(array("q"))
            self._tape_marks += 1
        self._offsets[-1].append(start + size)

    def _open_file(self, marks: int) -> int:
        return len(self._offsets[marks]) - 1

    def _block(self, index: int) -> Record:
        self._input.seek(self._offsets[self.marks][index])
        if read := next(whole_records(self._input), None):
            return Record(read.data, read.outcome is Outcome.BAD)
        raise DriveError(f"another program has changed {self.paths[0]}; check it with `tapeio verify`")

    def _erase_from(self, offset: int) -> None:
        self._output.cut(offset)
        if not offset:
            self._output.append(END_OF_MEDIUM_BYTES)  # an empty file would be no image

    def erase(self) -> None:
        """End the tape where it stands."""
        del self._offsets[self.marks + 1 :], self._offsets[self.marks][self.blocks + 1 :]
        self._tape_marks = self.marks
        self.wind_to_end()
        self._erase_from(self._offsets[-1][-1])

    def write(self, read: Read) -> None:
        """Write a block or a mark where the tape stands. As on a reel, all that lay beyond is lost."""
        offset, record = self._offsets[self.marks][self.blocks], framed(read)
        if offset != self._output.size or not offset:
            self.erase()
            self._output.cut(offset)
        self._output.append(record)
        self._add(read, len(record))
        self.wind_to_end()

    def set_density(self, density: int) -> None:
        self.rewind()

    def record(self, reads: Iterable[Read]) -> Iterator[Read]:
        for read in reads:
            self.write(read)
            yield read

    def close(self) -> None:
        self._files.close()


def open_recorder(path: str, options: DriveOptions) -> WritableDrive:
    if options.container not in (None, "simh") or options.block_size:
        raise DriveError("only a SIMH image can be written in place; leave out --container and --block-size")
    return WritableDrive(Path(path), Faults(options.faults))
