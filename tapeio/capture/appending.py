"""A file that only grows, by whole records."""

from __future__ import annotations

import contextlib
import os
import time
from pathlib import Path

from tapeio.common.errors import TapeError
from tapeio.disk.output import write_failure

_SYNC_SECONDS = 2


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

    def lock(self) -> None:
        """Keep other captures out until the file is closed, where the system can."""
        try:
            import fcntl

            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            self._file.close()
            raise TapeError(f"another capture is writing {self.path}; wait for it, or stop it") from error
        except (ImportError, OSError):
            pass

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
        try:
            with self._file:
                self.sync()
        except OSError as error:
            raise write_failure(self.path, error) from error
