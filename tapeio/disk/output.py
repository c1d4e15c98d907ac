"""The one way to write an output, be it a file or a tree of files. Every promise about outputs is kept here.

1. Guard: refuse to replace an input, or anything else without `force` (`check_output`).
2. Lock: refuse an output that another run is writing (`_aside`).
3. Write aside, in a hidden folder on the same disk, so that nobody sees half a file.
4. Rename into place (`_publish`). A file that replaces another is forced to disk first, since a power cut could
   otherwise leave neither. It is no more open to other users than the old one was.

A run over many inputs adds its own promises through `one_of_many`.

Files that grow in place, such as a capture and its journal, are in `appending`.
"""

from __future__ import annotations

import contextlib
import errno
import os
import posixpath
import shutil
import zlib
from collections.abc import Collection, Container, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tapeio.common.errors import NO_ROOM, TapeError, cause
from tapeio.common.threads import in_threads

PathLike = str | os.PathLike[str]
_BUFFER_BYTES = 1 << 18
_SYNCS_AT_ONCE = 32
_STANDARD_INPUT = 0  # its descriptor
_PROBE_BYTES = 4 << 20
# On Windows the private mode sets an access list, which a file would take with it when it moves out.
_WORK_MODE = 0o777 if os.name == "nt" else 0o700


class _Job(NamedTuple):
    """The arguments of `one_of_many`, with each file as its `_identity`, and the list that it gives."""

    protected: Container[object]
    cut: Container[object]
    written: list[Path]


_JOB: ContextVar[_Job | None] = ContextVar("job", default=None)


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
            try:
                yield work / "file"
            except OSError as error:
                if error.errno not in NO_ROOM:
                    _probe_room(work / "file")
                raise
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
                _publish(tree, root, force)
        except OSError as error:
            raise write_failure(root, error) from error


@contextlib.contextmanager
def output_folder(path: PathLike) -> Iterator[Path]:
    """Make a folder for outputs. If the block fails, folders made here that are still empty are removed."""
    _refuse_dash(path, "folder")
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
def output_lock(path: Path) -> Iterator[None]:
    """Keep other runs from a file that this one will write many times, such as a catalogue."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(
                _aside(path.parent, f"{path.name}/")
            )  # each write takes the plain name's lock
        except OSError as error:
            raise write_failure(path, error) from error
        yield


@contextlib.contextmanager
def one_of_many(protected: Iterable[PathLike] = (), cut: Iterable[PathLike] = ()) -> Iterator[list[Path]]:
    """Around the work on one of many inputs. It gives a list, which gains the path of each file that is written.

    An output that exists is no error if the new one proves equal to it. It is then left alone, so a run that was
    killed part-way through a tape can go on without `force`.

    Args:
        protected: Files that even `force` does not replace, such as the run's other inputs.
        cut: Outputs of an earlier run that have shrunk. One is replaced if the new file starts with all that is left.
    """
    job = _Job({*map(_identity, protected)} - {None}, {*map(_identity, cut)} - {None}, [])
    token = _JOB.set(job)
    try:
        yield job.written
    finally:
        _JOB.reset(token)


def _identity(path: PathLike | int) -> tuple[int, int] | None:
    """What all the names of one file share."""
    try:
        state = os.stat(path)
    except OSError:
        return None
    return state.st_dev, state.st_ino


def _is_input(path: PathLike) -> TapeError:
    return TapeError(f"{path} is an input, and an input is never overwritten; name another output")


def _refuse_dash(path: PathLike, what: str) -> None:
    """Whoever gives - means standard output, not a file of that name. A command that can print does not come here."""
    if os.fspath(path) == "-":
        raise TapeError(f"this output cannot go to standard output (-); name a {what}")


def check_output(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a path that is an input, is not a plain file, or exists without `force`."""
    _refuse_dash(path, "file")
    if not os.path.lexists(path):
        return
    guarded = [*inputs, _STANDARD_INPUT] if os.path.isfile(path) else inputs
    if (identity := _identity(path)) and identity in map(_identity, guarded):
        raise _is_input(path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise TapeError(f"{path} is a folder or a device; name a file to write")
    if not (force or _JOB.get()):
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
            if not ((force or _JOB.get()) and relative in links and os.path.islink(path)):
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
    try:
        with _locked(hidden / "lock", folder / name):
            for leftover in set(os.listdir(hidden)) - {"lock"}:
                shutil.rmtree(hidden / leftover, ignore_errors=True)
                with contextlib.suppress(OSError):
                    os.unlink(hidden / leftover)  # rmtree leaves a plain file
            work.mkdir(_WORK_MODE)
            try:
                yield work
            finally:
                shutil.rmtree(work, ignore_errors=True)
    finally:
        with contextlib.suppress(OSError):
            hidden.rmdir()


@contextlib.contextmanager
def _locked(path: Path, output: Path) -> Iterator[None]:
    """Make and hold the lock file at `path`, and then remove it. The system frees the lock of a run that is killed."""
    from filelock import lock_descriptor

    for last_try in (False, False, True):
        path.parent.mkdir(exist_ok=True)
        try:
            file = open(path, "ab", buffering=0)  # noqa: SIM115
            break
        except FileNotFoundError:  # a rival has just ended, and taken the folder with it
            if last_try:
                raise
    with file:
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
    # The folder that the user named may be reached through a link.
    moves = dict(_moves(new, target, is_top=True))
    taken = [source for source, path in moves.items() if os.path.lexists(path)]
    equal = {source for source in taken if not _is_replaced(source, moves[source], force)}
    replacing = [source for source in taken if source not in equal and not source.is_symlink()]
    _sync_files(replacing)
    for source in replacing:
        _no_more_open(source, moves[source])
    job = _JOB.get()
    for source, path in moves.items():
        files = [path / each.relative_to(source) for each in _files_in(source)] if job else []
        if source not in equal:
            os.replace(source, path)
        if job:
            job.written.extend(files)


def _is_replaced(new: Path, old: Path, force: bool) -> bool:
    """Whether a new file takes the place of an old one. If not, they are equal; any other case is refused."""
    job, identity = _JOB.get(), _identity(old)
    if not (new.is_symlink() and old.is_symlink() and (force or job)):
        check_output(old, force=force)
    if job is None or (force and identity not in job.protected):
        return True
    if new.is_symlink():
        if old.is_symlink() and os.readlink(new) == os.readlink(old):
            return False
    elif identity and (size_gained := new.stat().st_size - old.stat().st_size) >= 0:
        may_be_same = not size_gained or identity in job.cut
        if may_be_same and _starts_with(new, old):
            return size_gained > 0
    if identity in job.protected:
        raise _is_input(old)
    raise TapeError(f"{old} exists and differs from the new result; give --force to replace it")


def _starts_with(path: Path, start: Path) -> bool:
    with open(path, "rb") as file, open(start, "rb") as other:
        return all(file.read(len(part)) == part for part in iter(lambda: other.read(_BUFFER_BYTES), b""))


def _no_more_open(new: Path, old: Path) -> None:
    """Take from a file the permissions that the one it replaces lacks. Its owner can still read it."""
    with contextlib.suppress(OSError):  # some disks have no modes
        ours, theirs = new.stat(), old.stat()
        mode = ours.st_mode & (theirs.st_mode | 0o500) & 0o777
        if ours.st_gid != theirs.st_gid:
            try:
                os.chown(new, -1, theirs.st_gid)
            except OSError:
                mode &= 0o707 | mode << 3  # another group gets no more than anyone does
        new.chmod(mode)


def _files_in(path: Path) -> Iterator[Path]:
    """The plain files at or below a path."""
    if path.is_symlink():
        return
    if path.is_dir():
        for each in path.iterdir():
            yield from _files_in(each)
    else:
        yield path


def _moves(new: Path, target: Path, is_top: bool = False) -> Iterator[tuple[Path, Path]]:
    """The renames that put `new` at `target`. A folder moves whole, unless there is one of its name already."""
    if all(os.path.isdir(each) and (is_top or not os.path.islink(each)) for each in (target, new)):
        for name in os.listdir(new):
            yield from _moves(new / name, target / name)
    else:
        yield new, target


def _probe_room(partial: Path) -> None:
    """Raise the system's own error if a file cannot grow. HDF5 hides a full disk behind errors of its own."""
    with open(partial, "ab") as file:
        file.write(os.urandom(_PROBE_BYTES))  # zeros would take no room on a disk that compresses


def sync_outputs(paths: Collection[Path]) -> None:
    """Make files and their names outlast a power cut."""
    try:
        _sync_files(paths)
    except OSError as error:
        raise write_failure(os.path.commonpath(list(paths)), error) from error
    for path in {path.parent: path for path in paths}.values():
        sync_folder(path)


def _sync_files(paths: Collection[Path]) -> None:
    def sync(path: Path) -> None:
        # Windows syncs only a file that is open for writing.
        with open(path, "r+b" if os.name == "nt" else "rb", buffering=0) as file:
            os.fsync(file.fileno())

    # One after another, each sync waits for the disk. Side by side, they share the wait.
    list(in_threads(sync, paths, _SYNCS_AT_ONCE) if len(paths) > 1 else map(sync, paths))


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
