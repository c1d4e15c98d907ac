"""A drive behind a Unix tape driver, local or remote: what its reads and its status mean."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator
from typing import Protocol

from tapeio.common.errors import cause
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.drives.base import (
    BLANK,
    CORRECTED,
    MARK,
    Drive,
    DriveError,
    DriveOptions,
    Outcome,
    Read,
    SpacingError,
    write_protected,
)
from tapeio.drives.unix.mtio import DENSITY_CODES, NO_MEDIUM, OVERFLOW, Flag, Operation, Status

# Generous, because a block that does not fit costs a trip back over the tape.
DEFAULT_BYTES = 1 << 20

_LOAD_A_REEL = "load a reel, put the drive on line and wait until it is ready"
_FIND_THE_DRIVE = "check the name and that the drive is on; `ls /dev/nst*` lists the drives"
_GET_PERMISSION = "join the group that owns the device (usually `tape`) and log in again, or run as root"
_FREE_THE_DRIVE = "close the program that has it open; `fuser -v` on the device names it"
_FAILURES = {
    NO_MEDIUM: ("there is no tape in the drive", _LOAD_A_REEL),
    errno.EIO: ("the drive is not ready, or has no tape", _LOAD_A_REEL),
    **dict.fromkeys((errno.EACCES, errno.EPERM), ("permission denied", _GET_PERMISSION)),
    **dict.fromkeys((errno.ENOENT, errno.ENXIO, errno.ENODEV), ("there is no such device", _FIND_THE_DRIVE)),
    errno.EBUSY: ("the drive is busy", _FREE_THE_DRIVE),
    errno.ENOTTY: ("it is not a tape drive", "name one such as /dev/nst0, or an image as image:PATH"),
}


class BufferSize:
    """How many bytes to ask for in a read: more than the tape's longest block, and no more than the drive accepts.

    Neither is known at first, so the size is searched for between the largest that was too small for a block and
    the smallest that the drive refused.
    """

    def __init__(self, size: int | None = None) -> None:
        self.size = size or DEFAULT_BYTES
        self._overrun, self._refused = 0, MAX_BLOCK_BYTES + 1

    def grow(self) -> bool:
        """Enlarge the size, which a block overran. Returns whether there was a larger one to try."""
        self._overrun = self.size
        self.size = max(self.size, min(4 * self.size, self._refused - 1))
        return self.size > self._overrun

    def shrink(self) -> bool:
        """Reduce the size, which the drive refused. Returns whether there was a smaller one to try."""
        self._refused = self.size
        if self._overrun >= self.size:
            self._overrun = 0
        self.size = (self._overrun + self._refused) // 2
        return self.size > 0


def drive_failure(name: str, error: OSError) -> DriveError:
    if error.errno == errno.EROFS:
        return write_protected(name)
    reason, remedy = _FAILURES.get(error.errno or 0, (cause(error), "check the drive and its cables"))
    return DriveError(f"cannot use {name}: {reason}; {remedy}")


@contextlib.contextmanager
def explaining_failures(name: str) -> Iterator[None]:
    """Turn an OSError into a `DriveError` that gives the cause and the remedy."""
    try:
        yield
    except OSError as error:
        raise drive_failure(name, error) from error


class Device(Protocol):
    """The system calls on an open tape device. Each raises OSError as the driver does."""

    def read(self, size: int) -> bytes: ...
    def write(self, data: bytes) -> int: ...
    def operate(self, operation: Operation, count: int) -> None: ...
    def status(self) -> Status: ...
    def close(self) -> None: ...


class UnixDrive(Drive):
    """What any Unix driver does alike. Subclasses say how to rewind and what a read means."""

    may_stall = True

    def __init__(self, name: str, device: Device, buffer_size: int | None) -> None:
        super().__init__(name)
        self._device, self._buffer = device, BufferSize(buffer_size)

    def read(self) -> Read:
        while True:
            try:
                read = self._interpret(self._device.read(self._buffer.size))
            except OSError as error:
                if error.errno in (errno.EINVAL, OVERFLOW) and self._buffer.shrink():
                    continue
                if error.errno not in (errno.EIO, errno.ENOMEM):
                    raise drive_failure(self.name, error) from error
                read = self._failure() if error.errno == errno.EIO else None
            if read:
                return read
            overlong = f"the block is longer than {self._buffer.size:,} bytes"
            if not self._buffer.grow():
                return Read(Outcome.BAD, detail=f"{overlong}, the most that the drive delivers")
            self.log.said(f"{overlong}; reading it again")
            self.back()

    def _interpret(self, data: bytes) -> Read | None:
        """Interpret the bytes that a read returned. None means that the block did not fit the buffer."""
        raise NotImplementedError

    def _failure(self) -> Read:
        return Read(Outcome.BAD, detail="input/output error", maybe_blank=True)

    def back(self) -> None:
        self._space(Operation.BACK_BLOCKS, 1)

    def skip(self, marks: int, blocks: int) -> None:
        for operation, count in ((Operation.FORWARD_FILES, marks), (Operation.FORWARD_BLOCKS, blocks)):
            if count:
                self._space(operation, count)

    def _space(self, operation: Operation, count: int) -> None:
        try:
            self._device.operate(operation, count)
        except OSError as error:
            raise SpacingError(
                f"{self.name} failed to space the tape: {cause(error)}; check the drive"
            ) from error

    def close(self) -> None:
        self._device.close()


class LinuxDrive(UnixDrive):
    """A drive under Linux's SCSI tape driver, st. Its status tells a mark from a dead block and from blank tape."""

    def __init__(self, name: str, device: Device, options: DriveOptions) -> None:
        super().__init__(name, device, options.buffer_size)
        self._status = Status(0, -1, -1)
        self._refresh()
        self._use_variable_blocks()
        if options.density:
            self.set_density(options.density)
        code = self._refresh().density_code
        self.facts = {"kind": "st", "density_code": code}
        if density := {known: bpi for bpi, known in DENSITY_CODES.items()}.get(code):
            self.facts["density"] = density
        self.facts["write_protected"] = bool(self._status.flags & Flag.PROTECTED)

    def _use_variable_blocks(self) -> None:
        try:
            self._device.operate(Operation.SET_BLOCK_SIZE, 0)
        except OSError as error:
            if not self._status.flags & Flag.ONLINE:
                raise drive_failure(self.name, error) from error
            if self._status.block_size:
                raise DriveError(
                    f"{self.name} refuses variable-block mode ({cause(error)}), so block lengths would be lost; "
                    "set that mode on the drive's panel"
                ) from error

    def set_density(self, density: int) -> None:
        if density not in DENSITY_CODES:
            raise DriveError(f"there is no density {density}; give one of {sorted(DENSITY_CODES)}")
        self.rewind()
        try:
            self._device.operate(Operation.SET_DENSITY, DENSITY_CODES[density])
        except OSError as error:
            raise DriveError(
                f"{self.name} refuses {density} bpi: {cause(error)}; "
                "leave out --density, and choose it on the drive's panel"
            ) from error

    def _refresh(self) -> Status:
        was_online = self._status.flags & Flag.ONLINE
        try:
            self._status = self._device.status()
        except OSError as error:
            raise drive_failure(self.name, error) from error
        if self._status.flags & Flag.NO_TAPE:
            raise drive_failure(self.name, OSError(NO_MEDIUM, ""))
        if was_online and not self._status.flags & Flag.ONLINE:
            raise drive_failure(self.name, OSError(errno.EIO, ""))
        return self._status

    def _interpret(self, data: bytes) -> Read:
        before = self._status
        try:
            status = self._refresh()
        except DriveError:
            if 0 < len(data) < self._buffer.size:
                return Read(Outcome.BLOCK, data)  # the block is sound; the next read meets the failure again
            raise
        if len(data) == self._buffer.size and status.flags & (Flag.END_OF_DATA | Flag.END_OF_TAPE):
            # When a drive reports blank tape with no residual count, st hands over its whole buffer.
            return BLANK
        if data:
            return Read(Outcome.BLOCK, data, CORRECTED if status.recovered_errors else "")
        next_file = status.file > before.file >= 0
        if status.flags & Flag.END_OF_DATA:
            # st raises the file number for the end of the medium too, though no mark was passed.
            return self._end_of_medium() if next_file else BLANK
        if next_file or (status.file < 0 and status.flags & Flag.AFTER_MARK):
            return MARK
        at_the_end = bool(status.flags & Flag.END_OF_TAPE)
        return Read(
            Outcome.BAD, detail="the read gave no bytes and passed no tape mark", maybe_blank=at_the_end
        )

    def _end_of_medium(self) -> Read:
        self.findings.warning(
            "end-of-medium",
            f"{self.name} reported the end of the medium, where st cannot tell blank tape from a bad block",
            "took it for the end of the data; --resume with --sg can tell",
        )
        return Read(Outcome.END, detail="the end of the medium")

    def _failure(self) -> Read:
        return BLANK if self._refresh().flags & Flag.END_OF_DATA else super()._failure()

    def rewind(self) -> None:
        with explaining_failures(self.name):
            self._device.operate(Operation.REWIND, 1)
        self._refresh()

    def back(self) -> None:
        before = self._status.file
        try:
            super().back()
        except SpacingError:
            # The driver calls it an error to cross a mark, though the tape did move.
            if not (0 <= self._status.file < before or self._status.flags & Flag.LOAD_POINT):
                raise

    def _space(self, operation: Operation, count: int) -> None:
        try:
            super()._space(operation, count)
        finally:
            self._refresh()
