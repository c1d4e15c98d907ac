"""`serve --rmt`: an image as a no-rewind Linux drive behind rmt(8)."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import BinaryIO

from tapeio.common.errors import NO_ROOM, TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.drives.base import MARK, Outcome, Read
from tapeio.drives.emulated.drive import ImageDrive
from tapeio.drives.emulated.writable import WritableDrive
from tapeio.drives.unix.mtio import Flag, Operation, Status

_LONGEST_LINE = 8192
_NUMBER = re.compile(rb"\s*-?\d{1,18}\s*")
_WRITING_FLAGS = re.compile(rb"WRONLY|RDWR")
_ACCESS_MODE = 3
_DISCARD_BYTES = 1 << 16
_MOST_MARKS_AT_ONCE = 1000
# Straight after a write, st ends the file with a tape mark before it does one of these.
_BACK_OVER_FILES = (Operation.BACK_FILES, Operation.BACK_TO_MARK)
_ENDING_THE_FILE = (Operation.REWIND, Operation.OFFLINE, Operation.SEEK, *_BACK_OVER_FILES)
# The names that Linux and BSD give to a device that rewinds when it is closed.
_REWINDING_DEVICE = re.compile(rb"/dev/r?(st|mt|sa)\d+[lma]?")


def serve_rmt(
    drive: ImageDrive,
    requests: BinaryIO,
    replies: BinaryIO,
    save_place: Callable[[], None] = lambda: None,
    *,
    heed_names: bool = False,
) -> None:
    """Answer requests until they end. `save_place` is called before each reply.

    With `heed_names`, a device such as /dev/st0 rewinds when it is closed.
    """
    server = _Server(drive, requests, heed_names)
    try:
        while letter := requests.read(1):
            # Some clients put a newline after S, and some do not.
            if letter != b"\n":
                reply = server.answer(letter)
                save_place()
                replies.write(reply)
                replies.flush()
    except EOFError:
        pass
    except _Garbage as error:
        replies.write(b"E%d\nGarbage command\n" % errno.EINVAL)
        replies.flush()
        raise TapeError(f"{error} is no rmt request; connect an rmt client, such as tar") from None
    finally:
        server.close_device()  # as the device is closed when its program ends
        save_place()


class _Garbage(Exception):
    """A request so malformed that the start of the next one cannot be found."""


def _refuse(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class _Server:
    def __init__(self, drive: ImageDrive, requests: BinaryIO, heed_names: bool) -> None:
        self._drive, self._requests, self._heed_names, self._rewinds = drive, requests, heed_names, False
        self._is_open = self._may_write = self._at_end = self._corrected = False
        self._unended: WritableDrive | None = None  # the drive, while a written block awaits its tape mark
        self._density_code = 0
        self._handlers: dict[bytes, Callable[[], bytes | int | None]] = {
            b"O": self._open,
            b"C": self._close,
            b"R": self._read,
            b"W": self._write,
            b"L": self._seek,
            b"I": self._operate,
            b"S": self._status,
        }

    def answer(self, letter: bytes) -> bytes:
        if letter not in self._handlers:
            raise _Garbage(repr(letter))
        try:
            result = self._handlers[letter]() or 0
        except OSError as error:
            return b"E%d\n%s\n" % (error.errno or 0, (error.strerror or "").encode())
        return b"A%d\n%s" % (len(result), result) if isinstance(result, bytes) else b"A%d\n" % result

    def _line(self) -> bytes:
        line = self._requests.readline(_LONGEST_LINE)
        if line.endswith(b"\n"):
            return line[:-1]
        raise _Garbage("an endless line") if len(line) == _LONGEST_LINE else EOFError()

    def _numbers(self, count: int) -> list[int]:
        lines = [self._line() for _ in range(count)]
        if not all(map(_NUMBER.fullmatch, lines)):
            raise _refuse(errno.EINVAL)
        return [int(line) for line in lines]

    def _require_open(self) -> None:
        if not self._is_open:
            raise _refuse(errno.EBADF)

    def _open(self) -> None:
        name, flags = self._line(), self._line()  # every name is the image
        numbers = (int(number) for number in re.findall(rb"\d{1,18}", flags))
        self.close_device()
        self._rewinds = self._heed_names and bool(_REWINDING_DEVICE.fullmatch(name))
        self._may_write = bool(_WRITING_FLAGS.search(flags)) or any(n & _ACCESS_MODE for n in numbers)
        self._is_open = self._drive.writes or not self._may_write
        if not self._is_open:
            raise _refuse(errno.EROFS)

    def _close(self) -> None:
        self._line()
        self._require_open()
        self._is_open = False
        self.close_device()

    def close_device(self) -> None:
        self.end_file()
        if self._rewinds:
            self._drive.rewind()
            self._at_end = False

    def _read(self) -> bytes:
        (size,) = self._numbers(1)
        self._require_open()
        if size < 0:
            raise _refuse(errno.EINVAL)
        if size == 0:
            return b""
        self._unended, read = None, self._drive.read()
        was_at_end, self._at_end = self._at_end, read.outcome is Outcome.END
        self._corrected |= read.outcome is Outcome.BLOCK and bool(read.detail)
        # Blank tape reads as empty only once, and only after a mark. Straight after data it is an error.
        if read.outcome is Outcome.BAD or (self._at_end and (was_at_end or self._drive.blocks)):
            raise _refuse(errno.EIO)
        if len(read.data) > size:
            raise _refuse(errno.ENOMEM)
        return read.data

    def _write(self) -> int:
        (size,) = self._numbers(1)
        fits = 0 <= size <= MAX_BLOCK_BYTES
        parts = [size] if fits else (min(_DISCARD_BYTES, size - at) for at in range(0, size, _DISCARD_BYTES))
        for part in parts:
            if len(data := self._requests.read(part)) < part:
                raise EOFError
        drive = self._writable(errno.EBADF)
        if not fits:
            raise _refuse(errno.EINVAL)
        if data:
            self._record(drive, [Read(Outcome.BLOCK, data)])
        return size

    def _writable(self, if_opened_to_read: int) -> WritableDrive:
        if not isinstance(self._drive, WritableDrive):
            raise _refuse(errno.EROFS)
        self._require_open()
        if not self._may_write:
            raise _refuse(if_opened_to_read)
        return self._drive

    def _record(self, drive: WritableDrive, reads: Iterable[Read]) -> None:
        self._unended, self._at_end = None, False
        try:
            for read in drive.record(reads):
                self._unended = drive if read.outcome is Outcome.BLOCK else None
        except TapeError as error:
            # A full disk is the end of this tape.
            full = getattr(error.__cause__, "errno", 0) in NO_ROOM
            raise _refuse(errno.ENOSPC if full else errno.EIO) from error

    def end_file(self) -> bool:
        """If the last thing done was to write a block, write a tape mark. Returns whether it was."""
        if drive := self._unended:
            self._record(drive, [MARK])
        return drive is not None

    def _seek(self) -> None:
        self._line(), self._line()
        raise _refuse(errno.ESPIPE)

    def _status(self) -> bytes:
        self._require_open()
        drive, flags = self._drive, Flag.ONLINE
        if not drive.writes:
            flags |= Flag.PROTECTED
        if self._at_end:
            flags |= Flag.END_OF_DATA
        elif drive.blocks == 0:
            flags |= Flag.AFTER_MARK if drive.marks else Flag.LOAD_POINT
        corrected, self._corrected = self._corrected, False
        block = -1 if self._at_end else drive.blocks
        return Status(flags, drive.marks, block, corrected, density_code=self._density_code).pack()

    def _operate(self) -> None:
        operation, count = self._numbers(2)
        self._require_open()
        if operation == Operation.SET_DENSITY:
            self._density_code = count & 0xFF
        elif operation in (Operation.WRITE_MARKS, Operation.WRITE_MARKS_AT_ONCE):
            drive = self._writable(errno.EACCES)
            if not 0 <= count <= _MOST_MARKS_AT_ONCE:
                raise _refuse(errno.EINVAL)
            self._record(drive, repeat(MARK, count))
        elif operation == Operation.ERASE:
            self._writable(errno.EACCES).erase()
            self._unended = None
        elif operation != Operation.NOTHING and (operation, count) != (Operation.SET_BLOCK_SIZE, 0):
            if operation in _ENDING_THE_FILE and self.end_file() and operation in _BACK_OVER_FILES:
                count += 1
            stopped_by = self._move(operation, count)
            self._unended, self._at_end = None, operation == Operation.END_OF_DATA
            if stopped_by:
                raise _refuse(errno.EIO)

    def _move(self, operation: int, count: int) -> Outcome | None:
        drive = self._drive
        match operation:
            case Operation.FORWARD_FILES:
                return drive.space(count, files=True)
            case Operation.BACK_FILES:
                return drive.space(-count, files=True)
            case Operation.FORWARD_BLOCKS:
                return drive.space(count)
            case Operation.BACK_BLOCKS:
                return drive.space(-count)
            case Operation.FORWARD_TO_MARK:
                return drive.space(count, files=True) or drive.space(-1, files=True)
            case Operation.BACK_TO_MARK:
                return drive.space(-count, files=True) or drive.space(1, files=True)
            case Operation.SEEK if count >= 0:  # marks count as blocks
                drive.rewind()
                return next((Outcome.END for _ in range(count) if drive.step(1) is Outcome.END), None)
            case Operation.END_OF_DATA:
                drive.wind_to_end()
            case (
                Operation.REWIND | Operation.OFFLINE | Operation.RETENSION | Operation.LOAD | Operation.UNLOAD
            ):
                drive.rewind()
            case _:
                raise _refuse(errno.EINVAL)
        return None
