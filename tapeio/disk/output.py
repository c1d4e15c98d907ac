"""Outputs that appear whole or not at all, and never on top of an input."""

from __future__ import annotations

import contextlib
import errno
import filecmp
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError, cause

PathLike = str | os.PathLike[str]
_BUFFER_BYTES = 1 << 18


def check_output(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a path that is an input, is not a plain file, or exists without `force`."""
    if not os.path.lexists(path):
        return
    for source in inputs:
        with contextlib.suppress(OSError):
            if os.path.samefile(path, source):
                raise TapeError(f"{path} is an input, and an input is never overwritten; name another output")
    if os.path.exists(path) and not os.path.isfile(path):
        raise TapeError(f"{path} is a folder or a device; name a file to write")
    if not force:
        raise TapeError(f"{path} exists; name another output, or give --force to replace it")


def write_failure(path: PathLike, error: OSError) -> TapeError:
    """The error to show for a failed write, with a remedy that fits its cause."""
    remedies = {
        errno.ENOSPC: "free some space or write to another disk",
        errno.EDQUOT: "free some space or write to another disk",
        errno.EIO: "check that the disk has room",
        errno.EFBIG: "write to a disk that takes larger files",
        errno.ENOENT: "make its folder first, or name another output",
    }
    remedy = remedies.get(error.errno or 0, "name an output in a folder that you can write to")
    return TapeError(f"cannot write {path}: {cause(error)}; {remedy}")


@contextlib.contextmanager
def output_path(
    path: PathLike, *, force: bool = False, accept_same: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """A temporary path to write to, which is renamed to `path` if the block ends without an error.

    It is for libraries that open a file by name. `output_file` is better: even a kill leaves nothing of it.
    With `accept_same`, an output that exists is left alone, and is an error only if the new one differs.
    """
    check_output(path, force=force or accept_same, inputs=inputs)
    try:
        with _temporary_path(Path(path)) as partial:
            yield partial
            if not partial.exists():
                raise TapeError(f"another run began to write {path}; let it finish, or name another output")
            if force or not (accept_same and os.path.lexists(path)):
                check_output(path, force=force)
                os.replace(partial, path)
            elif not filecmp.cmp(partial, path, shallow=False):
                raise TapeError(f"{path} exists and differs from the new result; give --force to replace it")
    except OSError as error:
        raise write_failure(path, error) from error


@contextlib.contextmanager
def output_file(
    path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[BinaryIO]:
    """A file open for writing and reading, which appears at `path` if the block ends without an error."""
    check_output(path, force=force, inputs=inputs)
    nameless = _open_nameless(Path(path).parent)
    if nameless is None:
        with output_path(path, force=force) as partial, open(partial, "w+b", _BUFFER_BYTES) as file:
            yield file
        return
    try:
        with open(nameless, "w+b", _BUFFER_BYTES) as file:
            yield file
            file.flush()
            with output_path(path, force=force) as partial:
                _link(file, partial)
    except OSError as error:
        raise write_failure(path, error) from error


@contextlib.contextmanager
def output_folder(path: PathLike) -> Iterator[Path]:
    """Make a folder for outputs. If the block fails, folders made here that are still empty are removed."""
    folder = Path(path)
    missing = [part for part in (folder, *folder.parents) if not os.path.lexists(part)]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except FileExistsError as error:
            raise TapeError(f"cannot write into {folder}: it is not a folder; name a folder") from error
        except OSError as error:
            raise TapeError(
                f"cannot make the folder {folder}: {cause(error)}; name a folder that you can write to"
            ) from error
        yield folder
    except BaseException:
        for part in missing:
            with contextlib.suppress(OSError):
                part.rmdir()
        raise


@contextlib.contextmanager
def _temporary_path(output: Path) -> Iterator[Path]:
    """An unused path in a hidden folder beside the output. Both are removed at the end.

    The folder is named after the output, so the next attempt finds and removes what a killed run left. The file's
    name is random, so two runs that write one output at once can never rename each other's unfinished file.
    """
    folder = output.parent / f".tapeio-{zlib.crc32(os.fsencode(output.name)):08x}.partial"
    partial = folder / os.urandom(6).hex()
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir()
        yield partial
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
            folder.rmdir()


def _open_nameless(folder: Path) -> int | None:
    """A file that has no name yet, where the system offers one (Linux, on most file systems)."""
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    except OSError:
        return None


def _link(file: BinaryIO, path: Path) -> None:
    # Only with a directory descriptor does os.link follow the link in /proc.
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)
