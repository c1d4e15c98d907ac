"""The Linux tape driver's operations and status, from <linux/mtio.h>, and the system calls that carry them."""

from __future__ import annotations

import enum
import errno
import os
import struct
from typing import NamedTuple

# Bits per inch, and SCSI's code for them.
DENSITY_CODES = {800: 1, 1600: 2, 6250: 3, 3200: 6}
# Linux's error numbers, which an rmt server sends whatever system the client is on.
NO_MEDIUM = 123
OVERFLOW = 75

_SCSI_1, _SCSI_2 = 0x71, 0x72
_WIDE, _NARROW = "5Q2i", "5I2i"  # struct mtget where a long has 64 bits, and 32
_WIDE_BYTES = struct.calcsize(f"<{_WIDE}")

_MTOP, _MTGET = struct.Struct("hi"), struct.Struct("5l2i")
# An ioctl's number holds its direction, the size of its argument, a letter and a serial number.
_MTIOCTOP = 1 << 30 | _MTOP.size << 16 | ord("m") << 8 | 1
_MTIOCGET = 2 << 30 | _MTGET.size << 16 | ord("m") << 8 | 2


class Operation(enum.IntEnum):
    FORWARD_FILES = 1
    BACK_FILES = 2
    FORWARD_BLOCKS = 3
    BACK_BLOCKS = 4
    WRITE_MARKS = 5
    REWIND = 6
    OFFLINE = 7
    NOTHING = 8
    RETENSION = 9
    BACK_TO_MARK = 10
    FORWARD_TO_MARK = 11
    END_OF_DATA = 12
    ERASE = 13
    SET_BLOCK_SIZE = 20
    SET_DENSITY = 21
    SEEK = 22
    LOAD = 30
    UNLOAD = 31
    WRITE_MARKS_AT_ONCE = 35


class Flag(enum.IntFlag):
    AFTER_MARK = 0x80000000
    LOAD_POINT = 0x40000000
    END_OF_TAPE = 0x20000000
    END_OF_DATA = 0x08000000
    PROTECTED = 0x04000000
    ONLINE = 0x01000000
    NO_TAPE = 0x00040000


class Status(NamedTuple):
    """The driver's `struct mtget`. `file` and `block` count from 0, and are -1 when the driver has lost count."""

    flags: int
    file: int
    block: int
    recovered_errors: int = 0
    block_size: int = 0
    density_code: int = 0

    def pack(self) -> bytes:
        """The bytes of `struct mtget`, as 64-bit little-endian Linux gives them."""
        settings = self.density_code << 24 | self.block_size
        return struct.pack(
            f"<{_WIDE}", _SCSI_2, 0, settings, self.flags, self.recovered_errors, self.file, self.block
        )


def parse_status(raw: bytes) -> Status | None:
    """The status from a Linux of any word size and byte order, or None if it is some other system's."""
    for layout in (f"<{_WIDE}", f">{_WIDE}", f"<{_NARROW}", f">{_NARROW}"):
        if len(raw) == struct.calcsize(layout):
            kind, _, settings, flags, errors, file, block = struct.unpack(layout, raw)
            if kind in (_SCSI_1, _SCSI_2) or (len(raw) == _WIDE_BYTES and kind < 256 and flags & Flag.ONLINE):
                block_size, density_code = settings & 0xFFFFFF, settings >> 24 & 0xFF
                return Status(flags & 0xFFFFFFFF, file, block, errors & 0xFFFF, block_size, density_code)
    return None


class LocalDevice:
    """A tape device of this machine, as a `driver.Device`."""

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
