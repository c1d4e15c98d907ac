"""Making the files, folders and links of a tape's archives on disk."""

from __future__ import annotations

import contextlib
import os
import posixpath
import shutil
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, cast

from tapeio.archives.contents import check_count
from tapeio.archives.copying import Copier, Outputs
from tapeio.archives.listing import Inventory, Output, bytes_key
from tapeio.archives.paths import STORED
from tapeio.archives.text import Verdict
from tapeio.common.errors import TapeError
from tapeio.common.text import safe_name
from tapeio.disk.output import PathLike, check_output, output_tree, write_failure
from tapeio.disk.source import CHUNK_BYTES

_EPOCH = datetime(1970, 1, 1)
_NO_SUCH_DATE = contextlib.suppress(OverflowError, OSError)  # in the file system
_DATES_OPEN_FILES = os.utime in os.supports_fd  # which saves looking the path up again
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
# The user can always read a file and use a folder. Windows cannot replace a file that is read-only.
_OWN_FILE, _OWN_FOLDER = 0o600 if os.name == "nt" else 0o400, 0o700
_MOST_LINKS = 40  # in a chain, as on Linux


def written(inventory: Inventory, folder: PathLike, force: bool, inputs: list[Path]) -> Outputs:
    """Write the outputs below a folder. They appear there once the last has been given."""
    root = Path(folder)
    check_file_count(inventory)
    paths = (output.path for output in inventory.top if inventory.picks(output))
    is_new = not (root.is_dir() and os.listdir(root))
    with output_tree(root, paths, links=inventory.top.links, force=force, inputs=inputs) as new:
        tree = Tree(inventory, new, root)
        for output in tree.filled():
            if not is_new:
                for path in filter(None, (output.stored, output.path if output.holder else None)):
                    _check_late(root, path, force, inputs)
            yield output
        tree.add_links()
        tree.close_folders(new)
        # A folder that exists already is filled, not replaced, so it needs its mode too. The output folder keeps
        # its own if it holds other files.
        tree.close_folders(root, but=None if is_new else "")
    tree.date_folders(root)


def _check_late(root: Path, path: str, force: bool, inputs: list[Path]) -> None:
    """Guard a path that was not known when `output_tree` checked the rest, such as one in an inner archive."""
    folder = (root / path).parent if path[-1] != "/" else root / path
    if folder.resolve() != root.resolve() / folder.relative_to(root):
        raise TapeError(f"{folder} is reached through a link; name another output")
    if not (path.endswith("/") or os.path.islink(root / path)):
        check_output(root / path, force=force, inputs=inputs)


def check_file_count(inventory: Inventory) -> None:
    """Refuse at once a tape of too many files."""
    if not inventory.choices.only:
        check_count(inventory.top.count, inventory.tapes[0].name)


class Tree:
    """Makes files in a new, empty folder. Symbolic links are added last, so no file can be written through one.

    Args:
        inventory: What to write.
        root: That folder.
        shown: Where it will be, for messages.
        stored_in: With `text_in`, the subfolders for the two forms, if every file is to be kept as stored.
    """

    def __init__(
        self, inventory: Inventory, root: Path, shown: Path, stored_in: str = "", text_in: str = ""
    ) -> None:
        root.parent.chmod(_OWN_FOLDER)  # nobody may look in before the folders have their modes
        self._inventory, self._copier, self._shown = inventory, Copier(inventory), shown
        self._root, self._scratch = str(root), str(root.parent)
        self._stored_in, self._text_in = stored_in, text_in
        self._folders = {""}
        self._first_names: dict[object, tuple[str, Verdict, str | None, str | None]] = {}
        self._renamed: dict[str, str] = {}
        self._unmade: list[Output] = []

    def filled(self) -> Iterator[Output]:
        source = self._inventory.tapes[0].name
        for count, output in enumerate(self._inventory, 1):
            check_count(count, source)
            try:
                self._add(output)
            except OSError as error:
                raise write_failure(self._shown / output.path, error) from error
            yield output

    def _at(self, path: str) -> str:
        """The full path, whose folder is made if need be."""
        folder = path.rpartition("/")[0]
        if folder not in self._folders:
            os.makedirs(f"{self._root}/{folder}", exist_ok=True)
            self._folders.add(folder)
        return f"{self._root}/{path}"

    def _add(self, output: Output) -> None:
        member, path = output.member, output.path
        if path.rstrip("/") != output.wanted and not output.replaced:
            self._renamed.setdefault(output.wanted, path)
        if self._stored_in:
            output.path = self._stored_in + path
        if member.kind != "file":
            self._at(output.path)
            self._unmade += [output] * (member.kind != "folder")
        elif output.extraction:
            self._add_data_set(output, path)
        elif not output.has_other_names:
            self._add_member(output, path)
        elif first := self._first_names.get(key := (output.holder and output.holder.path, bytes_key(member))):
            first_path, output.text, first_stored, output.sha256 = first
            if first_stored:
                output.stored = output.path if self._stored_in else path + STORED
                output.path = self._text_in + path
                self._link(first_stored, output.stored)
            self._link(first_path, output.path)
        else:
            self._add_member(output, path)
            self._first_names[key] = output.path, output.text, output.stored, output.sha256

    def _link(self, first: str, path: str) -> None:
        try:
            os.link(self._at(first), self._at(path))
        except OSError:
            shutil.copy2(self._at(first), self._at(path))

    def _add_data_set(self, output: Output, path: str) -> None:
        if output.text_extraction:
            output.path = self._text_in + path
            with open(self._at(output.path), "xb") as file:
                output.text_extraction.write(file)
            _set_date(self._at(output.path), output.member.modified)
            is_kept = self._stored_in or output.text == "mostly"
            output.stored = f"{self._stored_in}{output.stored}" if is_kept else None
            if not is_kept:
                self._copier.copy_stored(output)
                return
        with open(stored := self._at(output.stored or output.path), "xb") as file:
            self._copier.copy_stored(output, file.write)
        _set_date(stored, output.member.modified)

    def _add_member(self, output: Output, path: str) -> None:
        member, copier = output.member, self._copier
        copier.growth.check(output)
        mode = (
            (0o777 if member.executable else 0o666)
            if member.mode is None
            else member.mode & 0o777 | _OWN_FILE
        )
        if copier.choices.checksums:
            copier.add_checksum(output)
        if copier.choices.text and member.text:
            self._add_text(output, path, mode)
        if output.stored or not output.text:
            stored = self._at(output.stored or output.path)
            _write_file(stored, mode, member.chunks(copier.read), member.size, member.modified)

    def _add_text(self, output: Output, path: str, mode: int) -> None:
        """Write a member's text, if it proves to have any. Until then a short one waits in memory."""
        import tempfile

        with tempfile.SpooledTemporaryFile(CHUNK_BYTES, dir=self._scratch) as text:
            output.text = self._copier.copy_text(output, cast(BinaryIO, text))
            if output.text:
                if self._stored_in or output.text == "mostly":
                    output.stored = output.path if self._stored_in else path + STORED
                output.path, size = self._text_in + path, text.tell()
                text.seek(0)
                chunks = ((at, text.read(CHUNK_BYTES)) for at in range(0, size, CHUNK_BYTES))
                _write_file(self._at(output.path), mode, chunks, size, output.member.modified)

    def close_folders(self, root: Path, but: str | None = None) -> None:
        """Take from each folder below `root` the permissions that it lacked on the tape."""
        for path, mode, _ in self._made_folders(root):
            if mode is not None and path != but:
                with contextlib.suppress(PermissionError):  # some disks have no modes
                    os.chmod(root / path, os.stat(root / path).st_mode & (mode | _OWN_FOLDER | 0o7000))

    def date_folders(self, root: Path) -> None:
        for path, _, modified in self._made_folders(root):
            if path:
                _set_date(root / path, modified)

    def _made_folders(self, root: Path) -> Iterator[tuple[str, int | None, datetime | None]]:
        made = {""}
        for folder in self._folders:
            while f"{folder}/" not in made and folder:
                made.add(f"{folder}/")
                folder = folder.rpartition("/")[0]
        for prefix in {self._stored_in, self._text_in}:
            for path, (mode, modified) in self._inventory.folders.items():
                if prefix + path in made and os.path.isdir(root / prefix / path):
                    yield prefix + path, mode, modified

    def add_links(self) -> None:
        """Make each symbolic link that leads to something written here. Report the others, and devices."""
        links = {each.wanted: each for each in self._unmade if each.member.link and not each.replaced}
        # Every target is found before a link is made, so that no search can pass through one.
        targets = [None if self._stored_in else self._target(output, links) for output in self._unmade]
        for output, target in zip(self._unmade, targets, strict=True):
            member, path = output.member, self._at(output.path)
            if target is not None:
                with contextlib.suppress(OSError):  # not every system has links
                    os.symlink(os.path.relpath(f"{self._root}/{target}", os.path.dirname(path)), path)
                    continue
            what = f"a link to {member.link}" if member.kind == "symlink" else "a device or a pipe"
            place = output.outermost.stream.place(output.outermost.member.position)
            self._inventory.findings.warning(
                "file-not-made", f"{member.name} is {what}", "listed it, but did not make it", place
            )

    def _target(self, output: Output, links: dict[str, Output]) -> str | None:
        """The path that a link is to point to, if it leads to something written here."""
        if not output.member.link:
            return None
        # Follow it a name at a time, as the system would. The names yet to come are stacked, the next on top.
        ahead: list[str] = []
        link: Output | None = output
        reached, first = posixpath.dirname(output.wanted), None
        for _ in range(_MOST_LINKS):
            assert link and link.member.link
            if link.member.link.startswith("/"):
                return None
            ahead += reversed([name for name in link.member.link.split("/") if name not in ("", ".")])
            link = None
            while ahead and not link:
                if (name := ahead.pop()) == ".." and not reached:
                    return None
                step = posixpath.dirname(reached) if name == ".." else posixpath.join(reached, name)
                if not (link := links.get(step)):
                    reached = step
                elif not ahead and first is None:
                    first = link.path
            if not link:
                path = self._renamed.get(reached, reached)
                is_safe = all(safe_name(name) == name for name in reached.split("/") if name)
                is_there = (is_safe or reached in self._renamed) and os.path.exists(f"{self._root}/{path}")
                return (first or path) if is_there else None
        return None


def _write_file(
    path: str,
    mode: int,
    chunks: Iterable[tuple[int, bytes | memoryview]],
    size: int,
    modified: datetime | None,
) -> None:
    """Make a file of chunks, each at its offset. What they leave out is a hole."""
    # A Python file object would cost as much again as the system calls, for the small files that most are.
    descriptor, end = os.open(path, _NEW_FILE, mode), 0
    try:
        for offset, data in chunks:
            if offset != end:
                os.lseek(descriptor, offset, os.SEEK_SET)
            end = offset + len(data)
            while data:
                data = data[os.write(descriptor, data) :]
        if end < size:
            os.ftruncate(descriptor, size)
        if _DATES_OPEN_FILES:
            _set_date(descriptor, modified)
    finally:
        os.close(descriptor)
    if not _DATES_OPEN_FILES:
        _set_date(path, modified)


def _set_date(path: PathLike | int, modified: datetime | None) -> None:
    if modified:
        seconds = (modified - _EPOCH).total_seconds()
        with _NO_SUCH_DATE:
            os.utime(path, (seconds, seconds))
