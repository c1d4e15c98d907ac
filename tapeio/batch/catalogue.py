"""The catalogue: a line of JSON for each input, added as it finishes, so that a rerun can skip it."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tapeio.common.errors import TapeError, cause
from tapeio.common.text import natural_order
from tapeio.disk.appending import AppendOnlyFile
from tapeio.disk.output import PathLike, output_file
from tapeio.disk.saved_text import encoding_of
from tapeio.disk.source import open_source
from tapeio.image.raw_files import dd_files, sidecar_beside

# What became of one input: the command's result, and the keys that docs/many-tapes.md lists.
Entry = dict[str, Any]

VERSION = 1
_VERSION_KEY = "catalogue_version"
_LINE_START = '{"' + _VERSION_KEY
_TICK_NS = 100  # Windows and its disks keep a file's time no finer, so a copy there loses the last digits
_TYPES = {"input": str, "command": str, "status": str, "label": str, "findings": list}


class _Line(NamedTuple):
    """An entry is held as text, which takes a fraction of the memory of its dictionaries."""

    label: str
    text: str


class Catalogue:
    """A catalogue file, as one command with these settings sees it. Other commands' entries are kept as they are."""

    def __init__(self, path: Path, command: str, settings: Mapping[str, Any]) -> None:
        self.path, self.settings, self._command = path, settings, command
        self._lines: dict[tuple[str, str], _Line] = {}
        self._appender: AppendOnlyFile | None = None
        self._is_untidy = False
        self._load()

    def labels(self) -> dict[str, str]:
        """The label that each input's outputs already have."""
        return {path: line.label for (path, _), line in self._lines.items()}

    def entry(self, path: str) -> Entry:
        """The input's entry, which is empty if it has none."""
        line = self._lines.get((path, self._command))
        return json.loads(line.text) if line else {}

    def entries(self) -> Iterator[Entry]:
        return (self.entry(path) for path, command in self._lines if command == self._command)

    def follow_moves(self, inputs: Iterable[str]) -> None:
        """Give an input that was moved or renamed its old entry, so that it gets no second set of outputs."""
        new = [path for path in inputs if (path, self._command) not in self._lines]
        gone: dict[str, list[Entry]] = {}
        for path, command in self._lines if new else ():
            if command == self._command and not os.path.lexists(path):
                entry = self.entry(path)
                gone.setdefault(str(entry.get("size")), []).append(entry)
        for path in new if gone else ():
            with contextlib.suppress(OSError, TapeError, ValueError):  # its job will report it
                stamp = file_stamp(path)
                if old := _moved_from(path, stamp, like := gone.get(str(stamp["size"]), [])):
                    like.remove(old)
                    del self._lines[old["input"], self._command]
                    self._lines[path, self._command] = _Line(old["label"], json.dumps(old | {"input": path}))
                    self._is_untidy = True

    def add(self, entry: Entry) -> None:
        if self._appender is None:
            self._rewrite()  # the file may end in half a line, or have been saved again in another encoding
            self._appender, self._is_untidy = AppendOnlyFile(self.path), True
        text = json.dumps({_VERSION_KEY: VERSION, **entry, "settings": self.settings}, default=str)
        self._appender.append(f"{text}\n".encode())
        self._lines[entry["input"], entry["command"]] = _Line(entry["label"], text)

    def close(self) -> None:
        if self._appender is not None:
            self._appender.close()

    def tidy(self) -> None:
        """After `close`, put the lines in the order of their paths, without those that later ones replaced."""
        if self._is_untidy:
            self._rewrite()

    def _rewrite(self) -> None:
        with output_file(self.path, force=True) as file:
            for key in sorted(self._lines, key=lambda key: (natural_order(key[0]), key)):
                file.write(f"{self._lines[key].text}\n".encode())

    def _load(self) -> None:
        try:
            with open(self.path, "rb") as start:
                encoding = encoding_of(start.read(4))
            with open(self.path, encoding=encoding, errors="replace") as file:
                for number, line in enumerate(file, 1):
                    if text := line.strip():
                        self._take(text, number, is_whole=line.endswith("\n"))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise TapeError(
                f"cannot read {self.path}: {cause(error)}; name another with --catalogue"
            ) from error

    def _take(self, text: str, number: int, is_whole: bool) -> None:
        try:
            entry: Any = json.loads(text)
        except (ValueError, RecursionError):
            if not is_whole and _LINE_START.startswith(text[: len(_LINE_START)]):
                return  # a run was killed while it wrote this last line
            entry = None
        if not isinstance(entry, dict) or not isinstance(entry.get(_VERSION_KEY), int):
            raise TapeError(
                f"{self.path}, line {number}: this is no catalogue entry; name another with --catalogue"
            )
        if entry[_VERSION_KEY] > VERSION:
            raise TapeError(
                f"{self.path} was written by a later tapeio; upgrade, or name another with --catalogue"
            )
        if not all(isinstance(entry.get(key), kind) for key, kind in _TYPES.items()):
            raise TapeError(f"{self.path}, line {number}: the entry is incomplete; delete that line")
        self._lines[entry["input"], entry["command"]] = _Line(entry["label"], text)


def _moved_from(path: str, stamp: Entry, entries: list[Entry]) -> Entry | None:
    """The entry with this file's checksum; or, where none was recorded, with its name and time."""
    has_checksums = os.path.isfile(path) and any(each.get("file_sha256") for each in entries)
    checksum = open_source(path).sha256() if has_checksums else None
    named = [each for each in entries if os.path.basename(each["input"]) == os.path.basename(path)]
    equal = [each for each in named + entries if checksum and each.get("file_sha256") == checksum]
    equal += [each for each in named if not each.get("file_sha256") and same_stamp(stamp, each)]
    return equal[0] if equal else None


def files_of(path: str) -> list[Path]:
    """The files that make up an input: itself or what dd left in it, and then any sidecar."""
    if os.path.isdir(path):
        return dd_files(Path(path))
    return [Path(path), *filter(None, [sidecar_beside(Path(path))])]


def file_stamp(path: str) -> Entry:
    """The size and times by which a rerun knows that an input has not changed."""
    states = [os.stat(part) for part in files_of(path)]
    return {
        "size": sum(state.st_size for state in states) if os.path.isdir(path) else states[0].st_size,
        "modified_ns": max(state.st_mtime_ns for state in states),
        "changed_ns": max(state.st_ctime_ns for state in states),
    }


def same_stamp(one: Entry, other: Entry) -> bool:
    """Whether two entries give an input the same size and time of modification."""
    try:
        return (
            one["size"] == other["size"]
            and one["modified_ns"] // _TICK_NS == other["modified_ns"] // _TICK_NS
        )
    except (KeyError, TypeError):  # the input could not be read, or an entry was edited
        return False


def size_of(path: PathLike) -> int | None:
    try:
        return os.stat(path).st_size
    except OSError:
        return None
