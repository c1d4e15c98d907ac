"""An output for a library that insists on opening a file by name, as HDF5 does.

The scratch file loses its name as soon as the library has it open, so that even a kill leaves nothing behind. A file
that has lost its name can never get one again. So on Linux the library's descriptor is turned to one that never had
a name, and can; elsewhere the content is copied at the end, which takes twice the time and the room.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError
from tapeio.disk.output import PathLike, check_output, output_file, partial_name, write_failure

_STEP_BYTES = 8 << 20
_DESCRIPTORS = "/proc/self/fd"


class Scratch:
    """The file for the library to open, at `path`. `holder` is the file that has what the library wrote."""

    def __init__(self, path: str, file: BinaryIO, nameless: BinaryIO | None) -> None:
        self.path, self.holder, self._nameless = path, file, nameless

    def opened(self) -> None:
        """Call this once the library has the file open."""
        _unlink(self.path)
        if self._nameless and len(others := _other_descriptors(self.holder)) == 1:
            _copy(self.holder, self._nameless)
            self._nameless.flush()
            os.lseek(self._nameless.fileno(), os.lseek(others[0], 0, os.SEEK_CUR), os.SEEK_SET)
            os.dup2(self._nameless.fileno(), others[0], inheritable=False)
            self.holder = self._nameless


@contextlib.contextmanager
def library_output(
    path: PathLike, *, force: bool = False, accept_same: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Scratch]:
    """A scratch file whose content appears at `path` if the block ends without an error."""
    inputs = list(inputs)
    check_output(path, force=force or accept_same, inputs=inputs)
    only_compare = accept_same and not force and os.path.lexists(path)
    name = os.fspath(partial_name(Path(path)))
    try:
        with open(name, "x+b", buffering=0) as written, contextlib.ExitStack() as stack:
            output, nameless = output_file(path, force=force, inputs=inputs), None
            if not only_compare and _has_nameless_files(Path(path).parent):
                nameless = stack.enter_context(output)
            scratch = Scratch(name, written, nameless)
            yield scratch
            if only_compare:
                if not _same_content(written, path):
                    raise TapeError(
                        f"{path} exists and differs from the new result; give --force to replace it"
                    )
            elif scratch.holder is written:
                _copy(written, nameless or stack.enter_context(output))
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        _unlink(name)


def _unlink(path: str) -> None:
    """Windows refuses while the file is open, and the name then goes at the end."""
    with contextlib.suppress(OSError):
        os.unlink(path)


def _has_nameless_files(folder: Path) -> bool:
    try:
        os.close(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600))
    except (AttributeError, OSError):
        return False
    return os.path.isdir(_DESCRIPTORS)


def _other_descriptors(file: BinaryIO) -> list[int]:
    own, found = os.fstat(file.fileno()), []
    for descriptor in set(map(int, os.listdir(_DESCRIPTORS))) - {file.fileno()}:
        with contextlib.suppress(OSError):  # closed since it was listed
            if os.path.samestat(own, os.fstat(descriptor)):
                found.append(descriptor)
    return found


def _copy(source: BinaryIO, target: BinaryIO) -> None:
    try:
        while os.copy_file_range(source.fileno(), target.fileno(), _STEP_BYTES):
            pass
    except (AttributeError, OSError):  # not every system or file system has the call
        shutil.copyfileobj(source, target, _STEP_BYTES)


def _same_content(file: BinaryIO, path: PathLike) -> bool:
    with open(path, "rb") as other:
        while chunk := file.read(_STEP_BYTES):
            if chunk != other.read(len(chunk)):
                return False
        return not other.read(1)
