"""`/dev/nst0`: a SCSI drive through Linux's st driver."""

from __future__ import annotations

import errno
import os
import stat
import struct
import sys
from pathlib import Path

from tapeio.drives.base import Drive, DriveError, DriveOptions
from tapeio.drives.mtio import Operation, Status, parse_status
from tapeio.drives.unix import LinuxDrive, drive_failure

_MTOP, _MTGET = struct.Struct("hi"), struct.Struct("5l2i")
# An ioctl's number holds its direction, the size of its argument, a letter and a serial number.
_MTIOCTOP = 1 << 30 | _MTOP.size << 16 | ord("m") << 8 | 1
_MTIOCGET = 2 << 30 | _MTGET.size << 16 | ord("m") << 8 | 2
_ST_MAJOR, _SG_MAJOR = 9, 21
_NO_REWIND_MINOR = 128


class LocalDevice:
    def __init__(self, path: str) -> None:
        # O_NONBLOCK lets the open succeed on a drive that is not ready, so that its status can say why.
        self.descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)

    def ioctl(self, request: int, argument: bytearray) -> None:
        import fcntl

        fcntl.ioctl(self.descriptor, request, argument)

    def read(self, size: int) -> bytes:
        return os.read(self.descriptor, size)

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


def open_drive(path: str, options: DriveOptions) -> Drive:
    if sys.platform != "linux":
        raise DriveError(f"cannot read {path}: local drives need Linux; reach one on Linux as host:/dev/nst0")
    try:
        node = os.stat(path)
        if not stat.S_ISCHR(node.st_mode):
            raise OSError(errno.ENOTTY, "not a tape drive")
        device = LocalDevice(_tape_node(node.st_rdev) if os.major(node.st_rdev) == _SG_MAJOR else path)
    except OSError as error:
        raise drive_failure(path, error) from error
    try:
        drive: Drive = LinuxDrive(path, device, options)
        if options.sg:
            from tapeio.drives.sg import ScsiDrive, SgTransport

            drive = ScsiDrive(drive, SgTransport(device), options.buffer_size)
    except BaseException:
        device.close()
        raise
    drive.facts.update(_identity(node.st_rdev))
    if os.major(node.st_rdev) == _ST_MAJOR and not os.minor(node.st_rdev) & _NO_REWIND_MINOR:
        drive.findings.warning(
            "rewinding-device",
            f"{path} rewinds the tape whenever it is closed",
            "read it; /dev/nst* does not",
        )
    return drive


def _in_sysfs(number: int) -> Path:
    return Path(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}/device")


def _tape_node(generic: int) -> str:
    """The st device of the drive that a /dev/sg* node stands for."""
    for node in _in_sysfs(generic).glob("scsi_tape/nst*[0-9]"):
        return f"/dev/{node.name}"
    raise OSError(errno.ENOTTY, "not a tape drive")


def _identity(number: int) -> dict[str, str]:
    files = (_in_sysfs(number) / name for name in ("vendor", "model", "rev"))
    return {file.name: file.read_text(errors="replace").strip() for file in files if os.access(file, os.R_OK)}
