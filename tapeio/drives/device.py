"""A tape device of this machine, and the system calls that work it."""

from __future__ import annotations

import errno
import os
import struct

from tapeio.drives.mtio import Operation, Status, parse_status

_MTOP, _MTGET = struct.Struct("hi"), struct.Struct("5l2i")
# An ioctl's number holds its direction, the size of its argument, a letter and a serial number.
_MTIOCTOP = 1 << 30 | _MTOP.size << 16 | ord("m") << 8 | 1
_MTIOCGET = 2 << 30 | _MTGET.size << 16 | ord("m") << 8 | 2


class LocalDevice:
    def __init__(self, path: str, writes: bool = False) -> None:
        # O_NONBLOCK lets the open succeed on a drive that is not ready, so that its status can say why.
        self.descriptor = os.open(path, (os.O_RDWR if writes else os.O_RDONLY) | os.O_NONBLOCK | os.O_NOCTTY)

    def ioctl(self, request: int, argument: bytearray) -> None:
        import fcntl

        fcntl.ioctl(self.descriptor, request, argument)

    def read(self, size: int) -> bytes:
        return os.read(self.descriptor, size)

    def write(self, data: bytes) -> int:
        return os.write(self.descriptor, data)

    def operate(self, operation: Operation, count: int) -> None:
        self.ioctl(_MTIOCTOP, bytearray(_MTOP.pack(operation, count)))

    def status(self) -> Status:
        raw = bytearray(_MTGET.size)
        try:
            self.ioctl(_MTIOCGET, raw)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS):
                raise
        if status := parse_status(bytes(raw)):
            return status
        raise OSError(errno.ENOTTY, "not a tape drive")

    def close(self) -> None:
        os.close(self.descriptor)
