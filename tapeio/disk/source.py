"""The bytes of an input, memory-mapped, and the spool that holds bytes which had to be unpacked."""

from __future__ import annotations

import contextlib
import functools
import io
import mmap
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, BinaryIO, TextIO

import numpy as np

from tapeio.common import limits
from tapeio.common.arrays import Bytes
from tapeio.common.errors import TapeError, cause

Buffer = bytes | bytearray | memoryview | Bytes

_RESIDENT_BYTES = 8 << 20
_IN_MEMORY_BYTES = 4 << 20
CHUNK_BYTES = 1 << 20


def release_pages(data: object) -> None:
    """Give back the pages of a mapped file, or of the one that an array views. Windows has no call for it."""
    while isinstance(data, np.ndarray):
        data = data.base
    if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        data.madvise(mmap.MADV_DONTNEED)


class Source:
    """The read-only bytes of an input, usually a memory-mapped file.

    `view`, `read`, `strided` and `chunks` keep memory use flat, and notice a file that has shrunk. `data` (slices are
    bytes) and `array` (slices are views) do neither, so code that walks far through them must call `touch`.
    """

    def __init__(self, data: bytes | mmap.mmap, name: str = "", path: Path | None = None) -> None:
        self.data = data
        self.array: Bytes = np.frombuffer(data, np.uint8)
        self.size = len(data)
        self.name = name
        self.path = path
        self._touched = 0

    def touch(self, span: int) -> None:
        """Count bytes as read. Every few megabytes the mapped pages are released, so memory use stays flat."""
        self._touched += span
        if self._touched >= _RESIDENT_BYTES:
            self._touched = 0
            self.require_whole()
            release_pages(self.data)

    def require_whole(self) -> None:
        """Raise TapeError if the file is closed or has shrunk. Reading a mapped page past its end kills the process."""
        if self.closed:
            raise TapeError(f"{self.name} is closed; read its records inside the `with` block")
        if isinstance(self.data, mmap.mmap) and (size := self.data.size()) < self.size:
            raise TapeError(
                f"{self.name} has changed since it was opened, from {self.size:,} bytes to {size:,}; open it again"
            )

    def strided(self, position: int, count: int, length: int, stride: int) -> Bytes:
        """A view of `count` rows of `length` bytes, `stride` apart."""
        if not length:
            return np.zeros((count, 0), np.uint8)
        self.require_whole()
        self.touch(count * stride)
        return np.ndarray((count, length), np.uint8, self.array, position, (stride, 1))

    def view(self, start: int, stop: int) -> Bytes:
        """A view of the bytes from `start` up to `stop`, or to the end."""
        self.require_whole()
        viewed = self.array[start:stop]
        self.touch(len(viewed))
        return viewed

    def read(self, start: int, stop: int) -> bytes:
        """A copy of the bytes from `start` up to `stop`, or to the end."""
        return self.view(start, stop).tobytes()

    def chunks(self) -> Iterator[Bytes]:
        return (self.view(start, start + CHUNK_BYTES) for start in range(0, self.size, CHUNK_BYTES))

    def sha256(self) -> str:
        import hashlib

        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update(chunk.data)
        return digest.hexdigest()

    def close(self) -> None:
        """Drop the mapping. The file is unmapped once no array views it."""
        self.data = b""
        self.array = np.zeros(0, np.uint8)

    @property
    def closed(self) -> bool:
        return len(self.data) != self.size


class Spool:
    """Collects bytes, in memory while they are few and then in a nameless temporary file."""

    def __init__(self, name: str = "", *, limited: bool = True) -> None:
        self.size = 0
        self._name = name
        self._limited = limited
        self._file: IO[bytes] = io.BytesIO()

    def add(self, data: Buffer) -> int:
        """Append the bytes and return where they start."""
        start = self.size
        self.size += len(data)
        if self._limited and self.size > limits.MAX_DECOMPRESSED_BYTES:
            raise TapeError(
                f"{self._name} unpacks to more than {limits.MAX_DECOMPRESSED_BYTES:,} bytes, far beyond any "
                "reel; if it is genuine, unpack it yourself and give tapeio the result"
            )
        try:
            if self.size > _IN_MEMORY_BYTES and isinstance(self._file, io.BytesIO):
                import tempfile

                held, self._file = self._file, tempfile.TemporaryFile()  # noqa: SIM115
                self._file.write(held.getbuffer())
            self._file.write(np.ascontiguousarray(data).data if isinstance(data, np.ndarray) else data)
        except OSError as error:
            raise self._failure(error) from error
        return start

    def finish(self, path: Path | None = None) -> Source:
        try:
            with self._file as file:
                if isinstance(file, io.BytesIO):
                    return Source(file.getvalue(), self._name, path)
                file.flush()
                return Source(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), self._name, path)
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> TapeError:
        return TapeError(
            f"cannot unpack {self._name} into the temporary folder: {cause(error)}; "
            "free some space, or set TMPDIR to a folder that has room"
        )


def open_source(target: str | os.PathLike[str] | BinaryIO) -> Source:
    """Map a path or a binary file object. What cannot be mapped, such as a pipe, is spooled."""
    if not isinstance(target, str | os.PathLike):
        return _from_file_object(target)
    name = os.fspath(target)
    if is_standard_input(name):
        return Source(_standard_input(sys.stdin), "stdin")
    try:
        mode = os.stat(name).st_mode
        if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            # Even opening a tape device can move the tape.
            raise TapeError(f"{name} is a device, not an image; to read a drive, use `tapeio capture`")
        with open(name, "rb") as file:
            return _load(file, name, Path(name))
    except FileNotFoundError as error:
        raise TapeError(f"cannot read {name}: no such file; check the path") from error
    except OSError as error:
        raise TapeError(f"cannot read {name}: {cause(error)}; check the path and its permissions") from error
    except ValueError as error:
        raise TapeError(f"cannot read {name}: {error}; check the path") from error


def is_standard_input(name: str) -> bool:
    return name == "-" and not os.path.isfile(name)


@functools.lru_cache(maxsize=1)
def _standard_input(stdin: TextIO | None) -> bytes | mmap.mmap:
    """Its bytes are kept, since a pipe can be read only once and a command may open its input twice."""
    if stdin is None or stdin.isatty():
        raise TapeError("- stands for standard input, but nothing is piped in; pipe an image, or name a file")
    return _from_file_object(stdin.buffer).data


def _from_file_object(file: BinaryIO) -> Source:
    if not hasattr(file, "read") or isinstance(file, io.TextIOBase):
        raise TapeError(f"cannot read a {type(file).__name__}; give a path, or a file opened with 'rb'")
    own_name = getattr(file, "name", None)
    name = own_name if isinstance(own_name, str) and own_name else "the file object"
    try:
        return _load(file, name, Path(name) if os.path.isfile(name) else None)
    except (OSError, ValueError, EOFError) as error:
        raise TapeError(f"cannot read {name}: {error}; give a file that is open for reading") from error


def _load(file: BinaryIO, name: str, path: Path | None) -> Source:
    # A wrapper such as GzipFile has a descriptor too, but not of the bytes that it reads.
    if isinstance(getattr(file, "raw", file), io.FileIO) and file.seekable() and file.tell() == 0:
        with contextlib.suppress(OSError, ValueError):
            return Source(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), name, path)
    spool = Spool(name)
    while chunk := file.read(CHUNK_BYTES):
        spool.add(chunk)
    return spool.finish(path)
