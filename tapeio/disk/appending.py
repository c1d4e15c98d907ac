"""Files that grow in place by whole records: a capture, its journal, a catalogue, a served reel.

They are locked on the file itself. filelock cannot do that job: it has no shared lock on an open file, and on
Windows it locks the first byte, which keeps readers out.
"""

from __future__ import annotations

import contextlib
import os
import sys
import time
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError
from tapeio.disk.output import write_failure

_SYNC_SECONDS = 2
_LOCK_POLL_SECONDS = 0.05
_LOCKED_BYTE = 2**31 - 2  # Windows keeps readers from a locked byte, so it lies past any reel's data


def lock(file: BinaryIO, *, shared: bool = False, patience: float = 0) -> bool:
    """Lock a file until it is closed. Returns False if another holds it for longer than `patience` seconds."""
    deadline = time.monotonic() + patience
    while not _try_lock(file, shared):
        if time.monotonic() >= deadline:
            return False
        time.sleep(_LOCK_POLL_SECONDS)
    return True


def _try_lock(file: BinaryIO, shared: bool) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            position = file.tell()
            file.seek(_LOCKED_BYTE)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                if shared:  # Windows has no shared locks, so a reader only checks that there is no writer
                    msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
            finally:
                file.seek(position)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (ImportError, OSError):
        pass  # the file system has no locks
    return True


class AppendOnlyFile:
    """Nothing is buffered, so a kill loses nothing. A power cut loses a few seconds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise write_failure(path, error) from error
        self.size = self._file.tell()
        self._synced = time.monotonic()

    def lock(self, patience: float = 0) -> bool:
        return lock(self._file, patience=patience)

    def append(self, record: bytes) -> None:
        """Write the whole record, or none of it."""
        size, rest = self.size + len(record), memoryview(record)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
            if time.monotonic() - self._synced >= _SYNC_SECONDS:
                self.sync()
        except OSError as error:
            with contextlib.suppress(TapeError):
                self.cut(self.size)
            raise write_failure(self.path, error) from error
        self.size = size

    def cut(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            raise write_failure(self.path, error) from error
        self.size = size

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            with self._file:
                self.sync()
        except OSError as error:
            raise write_failure(self.path, error) from error
