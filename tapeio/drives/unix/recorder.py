"""Writing through Linux's tape driver, on this machine or over rmt."""

from __future__ import annotations

import errno
from bisect import bisect_left
from collections.abc import Iterable, Iterator

from tapeio.common.errors import cause
from tapeio.drives.base import (
    Drive,
    DriveError,
    DriveOptions,
    Outcome,
    Read,
    Recorder,
    end_of_tape,
    write_error,
    write_protected,
)
from tapeio.drives.unix import rmt, st
from tapeio.drives.unix.driver import LinuxDrive, drive_failure
from tapeio.drives.unix.mtio import NO_MEDIUM, OVERFLOW, Flag, Operation

_ORDINARY_BLOCK_BYTES = 512


class LinuxRecorder(LinuxDrive, Recorder):
    def block_lengths(self, wanted: range) -> range:
        shortest, longest = wanted[0], wanted[-1]
        if not self._takes(shortest):
            small = range(1, _ORDINARY_BLOCK_BYTES)
            shortest = small.start + bisect_left(small, True, key=self._takes)
        if not self._takes(longest):
            large = range(_ORDINARY_BLOCK_BYTES, longest)
            longest = large.start + bisect_left(large, True, key=lambda length: not self._takes(length)) - 1
        return range(shortest, longest + 1)

    def _takes(self, length: int) -> bool:
        """st holds reads and writes to the same limits, so a read can ask without changing the tape."""
        try:
            self._device.read(length)
        except OSError as error:
            if error.errno in (errno.EINVAL, OVERFLOW):
                return False
        self.rewind()
        return True

    def record(self, reads: Iterable[Read]) -> Iterator[Read]:
        read = None
        try:
            for read in reads:
                if read.outcome is Outcome.MARK:
                    self._device.operate(Operation.WRITE_MARKS, 1)
                elif self._device.write(read.data) != len(read.data):
                    raise end_of_tape(self.name)
                yield read
            if read and read.outcome is not Outcome.MARK:
                # Straight after a write, rewinding would add a tape mark that the image does not have.
                self._device.operate(Operation.BACK_BLOCKS, 1)
        except OSError as error:
            raise self._write_failure(error) from error

    def _write_failure(self, error: OSError) -> DriveError:
        if error.errno in (errno.EROFS, errno.EACCES):
            return write_protected(self.name)
        if error.errno == NO_MEDIUM:
            return drive_failure(self.name, error)
        if error.errno == errno.ENOSPC or self._refresh().flags & Flag.END_OF_TAPE:
            return end_of_tape(self.name)
        return write_error(self.name, cause(error))


def open_local(path: str, options: DriveOptions) -> Recorder:
    return _recorder(st.open_drive(path, options, LinuxRecorder))


def open_remote(name: str, options: DriveOptions) -> Recorder:
    return _recorder(rmt.open_drive(name, options, LinuxRecorder))


def _recorder(drive: Drive) -> Recorder:
    if isinstance(drive, Recorder):
        return drive
    drive.close()
    raise DriveError(
        f"cannot write to {drive.name}: only a tape drive under Linux's st driver can be rewound and checked; "
        "name one such as host:/dev/nst0"
    )
