"""Making the files, folders and links of a tape's archives on disk."""

from __future__ import annotations

import contextlib
import os
import posixpath
import shutil
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from tapeio.archives.format import Member, ReadAhead
from tapeio.archives.listing import Output
from tapeio.archives.text import write_text
from tapeio.common.findings import Findings
from tapeio.disk.output import PathLike, output_tree, write_failure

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
    links = {output.path for output in outputs if output.member.kind == "symlink"}
    with output_tree(
        root, (output.path for output in outputs), links=links, force=force, inputs=inputs
    ) as new:
        tree = _Tree(new, text_code)
        for output in outputs:
            try:
                tree.add(output)
            except OSError as error:
                raise write_failure(root / output.path, error) from error
        _add_links(tree, outputs, findings)
    for output in outputs:
        if output.member.kind == "folder" and output.path:
            _set_date(root / output.path, output.member)


class _Tree:
    """Makes files in a new, empty folder. Symbolic links are added last, so no file can be written through one."""

    def __init__(self, root: Path, text_code: str | None) -> None:
        self.root, self._scratch = str(root), root.with_name("text")
        self._text_code, self._read = text_code, ReadAhead()
        self._folders = {""}
        self._first_names: dict[int, Output] = {}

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
