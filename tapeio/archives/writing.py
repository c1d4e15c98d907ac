"""Writing the files of a tape. They are made in a hidden folder and then moved, so none is ever seen half written."""

from __future__ import annotations

import contextlib
import os
import posixpath
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from tapeio.archives.format import Member, ReadAhead
from tapeio.archives.listing import Output
from tapeio.archives.text import write_text
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.disk.output import PathLike, check_output, output_folder, write_failure

_EPOCH = datetime(1970, 1, 1)
_NO_SUCH_DATE = contextlib.suppress(OverflowError, OSError)  # in the file system
_DATES_OPEN_FILES = os.utime in os.supports_fd  # which saves looking the path up again
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


def write_outputs(
    outputs: Sequence[Output],
    folder: PathLike,
    text_code: str | None,
    force: bool,
    inputs: Sequence[PathLike],
    findings: Findings,
) -> None:
    """Write the outputs below a folder. With `text_code`, the EBCDIC code page, text is converted."""
    root = Path(folder)
    if os.path.isdir(root) and not _is_empty(root):
        _check_room(outputs, root, force, inputs)
    with output_folder(root):
        path = ""
        try:
            with _hidden_folder(root, outputs) as hidden:
                tree = _Tree(hidden, text_code)
                for output in outputs:
                    path = output.path
                    tree.add(output)
                path = ""
                _add_links(tree, outputs, findings)
                _move_into(tree.root, root)
        except OSError as error:
            raise write_failure(root / path, error) from error
    for output in outputs:
        if output.member.kind == "folder" and output.path:
            _set_date(root / output.path, output.member)


@contextlib.contextmanager
def _hidden_folder(root: Path, outputs: Sequence[Output]) -> Iterator[str]:
    """A new folder, inside one that is named after the outputs so that the next run removes what a killed one left."""
    paths = "\n".join([output.path for output in outputs]).encode()
    named = root / f".tapeio-{zlib.crc32(paths):08x}.partial"
    shutil.rmtree(named, ignore_errors=True)
    named.mkdir()
    try:
        yield tempfile.mkdtemp(dir=named)
    finally:
        shutil.rmtree(named, ignore_errors=True)


def _is_empty(folder: Path) -> bool:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        return next(entries, None) is None
    return False


def _check_room(outputs: Sequence[Output], root: Path, force: bool, inputs: Sequence[PathLike]) -> None:
    """Refuse to replace what may not be replaced, or to write through a link that is in the folder already."""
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

    for output in outputs:
        folder, name = posixpath.split(output.path)
        if folder_exists(folder) and name:
            path = os.path.join(root, output.path)
            if not (force and output.member.kind == "symlink" and os.path.islink(path)):
                check_output(path, force=force, inputs=inputs)


class _Tree:
    """A new folder of our own, in which no link is followed because links are made last."""

    def __init__(self, hidden: str, text_code: str | None) -> None:
        self.root, self._scratch = os.path.join(hidden, "files"), os.path.join(hidden, "text")
        self._text_code, self._read = text_code, ReadAhead()
        self._folders = {""}
        self._first_names: dict[int, Output] = {}
        os.mkdir(self.root)

    def add(self, output: Output) -> None:
        member, path, folder = output.member, f"{self.root}/{output.path}", output.path.rpartition("/")[0]
        if folder not in self._folders:
            os.makedirs(f"{self.root}/{folder}", exist_ok=True)
            self._folders.add(folder)
        if member.kind != "file":
            return
        first = self._first_names.setdefault(id(member.extents), output)
        if first is not output:
            output.as_text = first.as_text
            try:
                os.link(f"{self.root}/{first.path}", path)
            except OSError:
                shutil.copy2(f"{self.root}/{first.path}", path)
        elif output.extraction:
            with open(path, "xb") as file:
                output.extraction.write(file)
        else:
            _write_as_stored(member, path, self._read)
            output.as_text = self._convert(member, path)

    def _convert(self, member: Member, path: str) -> bool:
        if not (self._text_code and member.text):
            return False
        with open(path, "rb") as stored, open(self._scratch, "wb") as converted:
            is_text = write_text(member.text(stored, self._text_code), converted)
        if is_text:
            shutil.copymode(path, self._scratch)
            os.replace(self._scratch, path)
            _set_date(path, member)
        return is_text


def _write_as_stored(member: Member, path: str, read: ReadAhead) -> None:
    # A Python file object would cost as much again as the system calls, for the small files that most are.
    descriptor, end = os.open(path, _NEW_FILE, 0o777 if member.executable else 0o666), 0
    try:
        for offset, data in member.chunks(read):
            if offset != end:
                os.lseek(descriptor, offset, os.SEEK_SET)
            end = offset + len(data)
            while data:
                data = data[os.write(descriptor, data) :]
        if end < member.size:
            os.ftruncate(descriptor, member.size)
        if _DATES_OPEN_FILES:
            _set_date(descriptor, member)
    finally:
        os.close(descriptor)
    if not _DATES_OPEN_FILES:
        _set_date(path, member)


def _set_date(path: PathLike | int, member: Member) -> None:
    if member.modified:
        seconds = (member.modified - _EPOCH).total_seconds()
        with _NO_SUCH_DATE:
            os.utime(path, (seconds, seconds))


def _add_links(tree: _Tree, outputs: Sequence[Output], findings: Findings) -> None:
    """Make each symbolic link that leads to something written here. Report the others, and devices."""
    unmade = [output for output in outputs if output.member.kind in ("symlink", "special")]
    targets: dict[str, str] = {}
    for output in outputs if unmade else ():
        if output.member.kind in ("file", "folder"):
            targets.setdefault("/".join(output.wanted_path), output.path)
    for output in unmade:
        member = output.member
        wanted = posixpath.normpath(posixpath.join(*output.wanted_path[:-1], member.link or "/"))
        if target := targets.get(wanted):
            path = f"{tree.root}/{output.path}"
            with contextlib.suppress(OSError):  # not every system has links
                os.symlink(os.path.relpath(f"{tree.root}/{target}", os.path.dirname(path)), path)
                continue
        what = f"a link to {member.link}" if member.kind == "symlink" else "a device or a pipe"
        place = output.stream.place(member.position)
        findings.warning("file-not-made", f"{member.name} is {what}", "listed it, but did not make it", place)


def _move_into(source: PathLike, folder: Path) -> None:
    for entry in list(os.scandir(source)):
        target = folder / entry.name
        if entry.is_dir(follow_symlinks=False) and target.is_dir() and not target.is_symlink():
            _move_into(entry.path, target)
        else:
            os.replace(entry.path, target)
