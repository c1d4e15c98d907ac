"""`/dev/nst0`: a SCSI drive through Linux's SCSI tape driver, st."""

from __future__ import annotations

import errno
import os
import stat
import sys
from pathlib import Path

from tapeio.drives.base import Drive, DriveError, DriveOptions
from tapeio.drives.unix.driver import LinuxDrive, explaining_failures
from tapeio.drives.unix.mtio import LocalDevice

_ST_MAJOR, _SG_MAJOR = 9, 21
_NO_REWIND_MINOR = 128


def open_drive(path: str, options: DriveOptions, linux_type: type[LinuxDrive] = LinuxDrive) -> Drive:
    if sys.platform != "linux":
        raise DriveError(
            f"cannot use {path}: local drives need Linux; "
            "name one on Linux as host:/dev/nst0, a controller as pertec:PORT, or an image as image:PATH"
        )
    with explaining_failures(path):
        node = os.stat(path)
        if not stat.S_ISCHR(node.st_mode):
            raise OSError(errno.ENOTTY, "not a tape drive")
        tape_node = _tape_node(node.st_rdev) if os.major(node.st_rdev) == _SG_MAJOR else path
        device = LocalDevice(tape_node, linux_type.writes)
    try:
        drive: Drive = linux_type(path, device, options)
        if options.sg:
            from tapeio.drives.unix.sg import ScsiDrive, SgTransport

            drive = ScsiDrive(drive, SgTransport(device), options.buffer_size)
    except BaseException:
        device.close()
        raise
    drive.facts.update(_identity(node.st_rdev))
    if os.major(node.st_rdev) == _ST_MAJOR and not os.minor(node.st_rdev) & _NO_REWIND_MINOR:
        drive.findings.warning(
            "rewinding-device",
            f"{path} rewinds the tape whenever it is closed",
            "used it; /dev/nst* does not",
        )
    return drive


def _in_sysfs(number: int) -> Path:
    return Path(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}/device")


def _tape_node(generic: int) -> str:
    """The tape device of the drive that a SCSI generic node, /dev/sg*, stands for."""
    for node in _in_sysfs(generic).glob("scsi_tape/nst*[0-9]"):
        return f"/dev/{node.name}"
    raise OSError(errno.ENOTTY, "not a tape drive")


def _identity(number: int) -> dict[str, str]:
    files = (_in_sysfs(number) / name for name in ("vendor", "model", "rev"))
    return {file.name: file.read_text(errors="replace").strip() for file in files if os.access(file, os.R_OK)}
