"""An output for a library that insists on opening a file by name, as HDF5 does.

The scratch file loses its name as soon as the library has it open, so that even a kill leaves nothing behind.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from tapeio.errors import TapeError
from tapeio.output import PathLike, check_output, output_file, partial_name, write_failure

_STEP_BYTES = 8 << 20


class Scratch:
    def __init__(self, path: Path) -> None:
        self.path = os.fspath(path)

    def opened(self) -> None:
        """Call this once the library has the file open. Windows refuses, and the name then goes at the end."""
        with contextlib.suppress(OSError):
            os.unlink(self.path)


@contextlib.contextmanager
def library_output(
    path: PathLike, *, force: bool = False, accept_same: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Scratch]:
    """A scratch file whose content appears at `path` if the block ends without an error."""
    inputs = list(inputs)
    check_output(path, force=force or accept_same, inputs=inputs)
    scratch = Scratch(partial_name(Path(path)))
    try:
        with open(scratch.path, "x+b", buffering=0) as written:
            yield scratch
            if force or not (accept_same and os.path.lexists(path)):
                with output_file(path, force=force, inputs=inputs) as file:
                    _copy(written, file)
            elif not _same_content(written, path):
                raise TapeError(f"{path} exists and differs from the new result; give --force to replace it")
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        scratch.opened()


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
