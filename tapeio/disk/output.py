"""The one way to write an output, be it a file or a tree of files. Every promise about outputs is kept here.

1. Guard: refuse to replace an input, or anything else without `force` (`check_output`).
2. Lock: refuse an output that another run is writing (`_aside`).
3. Write aside, in a hidden folder on the same disk, so that nobody sees half a file.
4. Rename into place (`_publish`). A file that replaces another is forced to disk first, since a power cut could
   otherwise leave neither.

Files that grow in place, such as a capture and its journal, are in `appending`.
"""

from __future__ import annotations

import contextlib
import errno
import filecmp
import os
import posixpath
import shutil
import zlib
from collections.abc import Container, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError, cause
from tapeio.common.threads import in_threads

PathLike = str | os.PathLike[str]
_BUFFER_BYTES = 1 << 18
_SYNCS_AT_ONCE = 32
_ACCEPT_SAME = ContextVar("accept_same", default=False)


@contextlib.contextmanager
def output_file(
    path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[BinaryIO]:
    """A file open for writing and reading, which appears at `path` if the block ends without an error."""
    with (
        output_path(path, force=force, inputs=inputs) as partial,
        open(partial, "w+b", _BUFFER_BYTES) as file,
    ):
        yield file


@contextlib.contextmanager
def output_path(path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Like `output_file`, but gives a temporary path, for libraries that open a file by name."""
    check_output(path, force=force, inputs=inputs)
    try:
        with _aside(Path(path).parent, Path(path).name) as work:
            yield work / "file"
            _publish(work / "file", Path(path), force)
    except OSError as error:
        raise write_failure(path, error) from error


@contextlib.contextmanager
def output_tree(
    folder: PathLike,
    paths: Iterable[str],
    *,
    links: Container[str] = (),
    force: bool = False,
    inputs: Iterable[PathLike] = (),
) -> Iterator[Path]:
    """An empty folder, whose content moves into `folder` if the block ends without an error.

    `paths` names all that the block will make, with `/` between the parts and after a folder. `links` are those
    of them that will be symbolic links. The folder that holds the one given is free for scratch files.
    """
    with output_folder(folder) as root:
        try:
            with _aside(root, "") as work:
                if len(os.listdir(root)) > 1:  # more than the hidden folder
                    _check_tree(root, paths, links, force, list(inputs))
                (tree := work / "tree").mkdir()
                yield tree
                _publish(tree, root.resolve(), force)
        except OSError as error:
            raise write_failure(root, error) from error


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
def accepting_same() -> Iterator[None]:
    """Within this, an output that exists is no error if the new one proves equal to it. It is then left alone.

    So a run that was killed part-way through a tape can go on without `force`.
    """
    token = _ACCEPT_SAME.set(True)
    try:
        yield
    finally:
        _ACCEPT_SAME.reset(token)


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
    if not (force or _ACCEPT_SAME.get()):
        raise TapeError(f"{path} exists; name another output, or give --force to replace it")


def _check_tree(
    root: Path, paths: Iterable[str], links: Container[str], force: bool, inputs: list[PathLike]
) -> None:
    """Check each path, and refuse to write through a link that is in the folder already."""
    exists = {"": True}

    def folder_exists(folder: str) -> bool:
        if folder not in exists:
            path = root / folder
            exists[folder] = folder_exists(posixpath.dirname(folder)) and os.path.lexists(path)
            if exists[folder] and (path.is_symlink() or not path.is_dir()):
                raise TapeError(
                    f"{path} is a file or a link where the tape has a folder; name another output"
                )
        return exists[folder]

    for relative in paths:
        folder, name = posixpath.split(relative)
        if folder_exists(folder) and name:
            path = os.path.join(root, relative)
            if not ((force or _ACCEPT_SAME.get()) and relative in links and os.path.islink(path)):
                check_output(path, force=force, inputs=inputs)


@contextlib.contextmanager
def _aside(folder: Path, name: str) -> Iterator[Path]:
    """Lock the output `name` in `folder`, or with no name the folder itself, and give a new folder to work in.

    FOLDER/.tapeio-CRC.partial/          named after the output, so that the next run finds it
                               lock      held while this run lives
                               RANDOM/   the work; whoever holds the lock removes what a killed run left
    """
    hidden = folder / f".tapeio-{zlib.crc32(os.fsencode(name)):08x}.partial"
    # On a disk without locks, the random name still keeps a run from renaming a rival's unfinished file.
    work = hidden / os.urandom(6).hex()
    hidden.mkdir(exist_ok=True)
    try:
        with _locked(hidden / "lock", folder / name):
            for leftover in set(os.listdir(hidden)) - {"lock"}:
                shutil.rmtree(hidden / leftover, ignore_errors=True)
                with contextlib.suppress(OSError):
                    os.unlink(hidden / leftover)  # rmtree leaves a plain file
            work.mkdir()
            try:
                yield work
            finally:
                shutil.rmtree(work, ignore_errors=True)
    finally:
        with contextlib.suppress(OSError):
            hidden.rmdir()


@contextlib.contextmanager
def _locked(path: Path, output: Path) -> Iterator[None]:
    """Hold the lock file at `path`, and then remove it. The system frees the lock of a run that is killed."""
    from filelock import lock_descriptor

    with open(path, "ab", buffering=0) as file:
        try:
            # A rival that ends between our opening and our locking takes the file with it.
            held = lock_descriptor(file.fileno(), blocking=False) and os.fstat(file.fileno()).st_nlink > 0
        except OSError:
            held = True  # the file system has no locks
        if not held:
            raise TapeError(f"another run is writing {output}; let it finish, or name another output")
        try:
            yield
        finally:
            if os.name == "nt":  # where an open file cannot be removed, be it ours or a rival's
                file.close()
            with contextlib.suppress(OSError):
                path.unlink()


def _publish(new: Path, target: Path, force: bool) -> None:
    """Give a finished file its name, or merge a finished folder into the one that is there.

    All is checked before anything moves, since a file may have appeared while the output was being written.
    """
    moves = list(_moves(new, target))
    taken = {source: path for source, path in moves if os.path.lexists(path)}
    for source, path in taken.items():
        if not (source.is_symlink() and path.is_symlink()):
            check_output(path, force=True)
        if force:
            continue
        if not _ACCEPT_SAME.get():
            check_output(path, force=False)
        elif not _same(source, path):
            raise TapeError(f"{path} exists and differs from the new result; give --force to replace it")
    if force and taken:
        # One after another, each sync waits for the disk. Side by side, they share the wait.
        files = (source for source in taken if not source.is_symlink())
        list(in_threads(sync_file, files, _SYNCS_AT_ONCE))
    for source, path in moves:
        if force or source not in taken:
            os.replace(source, path)


def _moves(new: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    """The renames that put `new` at `target`. A folder moves whole, unless there is one of its name already."""
    if all(os.path.isdir(each) and not os.path.islink(each) for each in (target, new)):
        for name in os.listdir(new):
            yield from _moves(new / name, target / name)
    else:
        yield new, target


def _same(new: Path, old: Path) -> bool:
    if new.is_symlink():
        return old.is_symlink() and os.readlink(new) == os.readlink(old)
    return filecmp.cmp(new, old, shallow=False)


def sync_file(path: PathLike) -> None:
    """Make a file's content outlast a power cut."""
    # Windows syncs only a file that is open for writing.
    with open(path, "r+b" if os.name == "nt" else "rb", buffering=0) as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Make a file's name outlast a power cut, where the system can sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path.resolve().parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
