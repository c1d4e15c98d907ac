"""`serve --rmt`: an image as a write-protected, no-rewind Linux drive behind rmt(8)."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable
from typing import BinaryIO

from tapeio.common.errors import TapeError
from tapeio.drives.base import Outcome
from tapeio.drives.emulator import EmulatedDrive
from tapeio.drives.mtio import Flag, Operation, Status

_LONGEST_LINE = 8192
_NUMBER = re.compile(rb"\s*-?\d{1,18}\s*")
_WRITING_FLAGS = re.compile(rb"WRONLY|RDWR|CREAT|TRUNC|APPEND")
_ACCESS_MODE = 3
_WRITING_OPERATIONS = (5, 13)  # tape marks, erase
_DISCARD_BYTES = 1 << 16


def serve_rmt(drive: EmulatedDrive, requests: BinaryIO, replies: BinaryIO) -> None:
    """Answer requests until they end."""
    server = _Server(drive, requests)
    while letter := requests.read(1):
        # Some clients put a newline after S, and some do not.
        if letter == b"\n":
            continue
        try:
            reply = server.answer(letter)
        except EOFError:
            return
        except OSError as error:
            reply = b"E%d\n%s\n" % (error.errno or 0, (error.strerror or "").encode())
        except _Garbage as error:
            replies.write(b"E%d\nGarbage command\n" % errno.EINVAL)
            replies.flush()
            raise TapeError(f"{error} is no rmt request; connect an rmt client, such as tar") from None
        replies.write(reply)
        replies.flush()


class _Garbage(Exception):
    """A request so malformed that the start of the next one cannot be found."""


def _refuse(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class _Server:
    def __init__(self, drive: EmulatedDrive, requests: BinaryIO) -> None:
        self._drive, self._requests = drive, requests
        self._is_open = self._at_end = self._corrected = False
        self._density_code = 0
        self._handlers: dict[bytes, Callable[[], bytes | None]] = {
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
        data = self._handlers[letter]() or b""
        return b"A%d\n%s" % (len(data), data)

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
        self._line()  # the device's name: every name is the image
        flags = self._line()
        numbers = (int(number) for number in re.findall(rb"\d{1,18}", flags))
        self._is_open = not _WRITING_FLAGS.search(flags) and not any(n & _ACCESS_MODE for n in numbers)
        if not self._is_open:
            raise _refuse(errno.EROFS)

    def _close(self) -> None:
        self._line()
        self._require_open()
        self._is_open = False

    def _read(self) -> bytes:
        (size,) = self._numbers(1)
        self._require_open()
        if size < 0:
            raise _refuse(errno.EINVAL)
        if size == 0:
            return b""
        read = self._drive.read()
        was_at_end, self._at_end = self._at_end, read.outcome is Outcome.END
        self._corrected |= read.outcome is Outcome.BLOCK and bool(read.detail)
        if read.outcome is Outcome.BAD or (was_at_end and self._at_end):
            raise _refuse(errno.EIO)
        if len(read.data) > size:
            raise _refuse(errno.ENOMEM)
        return read.data

    def _write(self) -> None:
        (left,) = self._numbers(1)
        while left > 0:
            discarded = self._requests.read(min(left, _DISCARD_BYTES))
            if not discarded:
                raise EOFError
            left -= len(discarded)
        raise _refuse(errno.EROFS)

    def _seek(self) -> None:
        self._line(), self._line()
        raise _refuse(errno.ESPIPE)

    def _status(self) -> bytes:
        self._require_open()
        drive, flags = self._drive, Flag.ONLINE | Flag.PROTECTED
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
        if operation in _WRITING_OPERATIONS:
            raise _refuse(errno.EROFS)
        if operation == Operation.SET_DENSITY:
            self._density_code = count & 0xFF
        elif operation != Operation.NOTHING and (operation, count) != (Operation.SET_BLOCK_SIZE, 0):
            stopped_by = self._move(operation, count)
            self._at_end = operation == Operation.END_OF_DATA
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
            case Operation.END_OF_DATA:
                drive.wind_to_end()
            case (
                Operation.REWIND | Operation.OFFLINE | Operation.RETENSION | Operation.LOAD | Operation.UNLOAD
            ):
                drive.rewind()
            case _:
                raise _refuse(errno.EINVAL)
        return None
