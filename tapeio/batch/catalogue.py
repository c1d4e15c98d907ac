"""The catalogue: a line of JSON for each input, added as it finishes, so that a rerun can skip it."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from tapeio.batch.job import Result, Task, file_stamp
from tapeio.common.errors import TapeError, cause
from tapeio.common.text import natural_order
from tapeio.disk.output import output_file, write_failure

VERSION = 1
_VERSION_KEY = "catalogue_version"
_LINE_START = b'{"' + _VERSION_KEY.encode()
_TICK_NS = 100  # Windows and its disks keep a file's time no finer, so a copy there loses the last digits
_TYPES = {"input": str, "command": str, "status": str, "label": str, "datasets": list, "findings": list}


class Catalogue:
    """The entries of a catalogue file, by input and command. `task` is the run that reads it and adds to it."""

    def __init__(self, path: Path, task: Task) -> None:
        self.path = path
        self._task = task
        self._settings = task.settings()
        self._entries: dict[tuple[str, str], Result] = {}
        self._ends_in_newline = True
        self._load()

    def labels(self) -> dict[str, str]:
        """The label that each input's outputs already have."""
        return {path: entry["label"] for (path, _), entry in self._entries.items()}

    def finished(self, path: str) -> Result | None:
        """The input's entry, if nothing about it has changed and its outputs are all there."""
        entry = self._entries.get((path, self._task.command))
        if entry is None or entry["status"] != "done" or entry.get("settings") != self._settings:
            return None
        with contextlib.suppress(OSError, TapeError, KeyError, TypeError):
            outputs = [dataset["output"] for dataset in entry["datasets"] if self._task.command == "decode"]
            there = all(os.path.isfile(os.path.join(self._task.folder, name)) for name in outputs)
            if there and _same_stamp(file_stamp(path), entry) and entry["errors"] >= 0:
                return entry
        return None

    def add(self, result: Result) -> None:
        entry = {_VERSION_KEY: VERSION, **result, "settings": self._settings}
        if not self._ends_in_newline:
            self.rewrite()
        self._entries[entry["input"], entry["command"]] = entry
        try:
            with open(self.path, "ab", buffering=0) as file:
                line, before = _line(entry), file.tell()
                try:
                    while line:
                        line = line[file.write(line) :]
                except OSError:
                    file.truncate(before)
                    raise
        except OSError as error:
            raise write_failure(self.path, error) from error

    def rewrite(self) -> None:
        """Put the lines in the order of their paths, without those that later ones replaced."""
        with output_file(self.path, force=True) as file:
            for key in sorted(self._entries, key=lambda key: (natural_order(key[0]), key)):
                file.write(_line(self._entries[key]))
        self._ends_in_newline = True

    def _load(self) -> None:
        try:
            with open(self.path, "rb") as file:
                for number, line in enumerate(file, 1):
                    self._ends_in_newline = line.endswith(b"\n")
                    if line := line.removeprefix(b"\xef\xbb\xbf").strip():
                        self._take(line, number)
        except FileNotFoundError:
            pass
        except OSError as error:
            raise TapeError(
                f"cannot read {self.path}: {cause(error)}; name another with --catalogue"
            ) from error

    def _take(self, line: bytes, number: int) -> None:
        try:
            entry: Any = json.loads(line)
        except (ValueError, RecursionError):
            if not self._ends_in_newline and _LINE_START.startswith(line[: len(_LINE_START)]):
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
        self._entries[entry["input"], entry["command"]] = entry


def _same_stamp(stamp: Result, entry: Result) -> bool:
    now, then = ((each["size"], each["modified_ns"] // _TICK_NS) for each in (stamp, entry))
    return now == then


def _line(entry: Result) -> bytes:
    return json.dumps(entry).encode() + b"\n"
