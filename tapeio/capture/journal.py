"""The journal beside an image: one JSON object a line. docs/capture.md defines it.

Every version that was ever written must stay readable. New events and keys may be added within a version, since
readers pass over those that they do not know.
"""

from __future__ import annotations

import base64
import contextlib
import json
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tapeio.common.errors import TapeError, cause
from tapeio.common.findings import Place
from tapeio.disk.appending import AppendOnlyFile
from tapeio.drives.base import Outcome, Read

_T = TypeVar("_T")

FORMAT, VERSION = "tapeio-journal", 1
_HEADER = json.dumps({"format": FORMAT, "version": VERSION}).encode() + b"\n"
# The reasons for which a capture ends without being interrupted or failing.
BLANK_TAPE, ENOUGH_MARKS, RUN_OF_ERRORS = FINISHED = ("blank", "marks", "errors")


class JournalEntry(NamedTuple):
    """What the journal holds of a block or a tape mark: enough to recognise it when it is read again."""

    kind: Outcome
    length: int
    crc32: int

    @classmethod
    def of(cls, read: Read) -> JournalEntry:
        return cls(read.outcome, len(read.data), zlib.crc32(read.data))

    def as_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "length": self.length, "crc32": f"{self.crc32:08x}"}

    @property
    def image_bytes(self) -> int:
        return 4 if self.kind is Outcome.MARK else 8 + self.length + (self.length & 1)


class Replacement(NamedTuple):
    """A later pass's result: `reads` take the place of the `span` entries from index `start` on."""

    start: int
    span: int
    reads: Sequence[Read]


def replaced(
    items: Iterable[_T], replacements: Iterable[Replacement], as_item: Callable[[Read], _T]
) -> Iterator[_T]:
    """The items with the replacements made. Of two that start at one index, the later counts."""
    starting_at, resume_at = {each.start: each for each in replacements}, 0
    for index, item in enumerate(items):
        if index >= resume_at and (replacement := starting_at.get(index)):
            resume_at = index + replacement.span
            yield from map(as_item, replacement.reads)
        if index >= resume_at:
            yield item


def marks_and_blocks(entries: Sequence[JournalEntry]) -> tuple[int, int]:
    """How many marks there are, and how many blocks after the last of them."""
    marks = [index for index, entry in enumerate(entries) if entry.kind is Outcome.MARK]
    return len(marks), len(entries) - (marks[-1] + 1 if marks else 0)


def place_after(entries: Sequence[JournalEntry], offset: int | None = None) -> Place:
    """The place of the block that would follow these entries."""
    marks, blocks = marks_and_blocks(entries)
    return Place(offset, marks + 1, blocks + 1)


def trailing(entries: Sequence[JournalEntry], kind: Outcome) -> int:
    """How many entries of one kind stand at the end."""
    return sum(1 for _ in takewhile(lambda entry: entry.kind is kind, reversed(entries)))


def journal_path(image: Path) -> Path:
    return image.with_name(f"{image.name}.journal")


@dataclass
class History:
    """What a journal says of its image."""

    entries: list[JournalEntry] = field(default_factory=list)
    pending: list[Replacement] = field(default_factory=list)
    """Blocks that were recovered, and are not in the image yet."""
    rewriting: str = ""
    """The SHA-256 of a new image with those blocks in it. A crash leaves it unknown which of the two is on disk."""
    ending: str = ""
    stop_after_marks: int | None = None
    memory: dict[str, str] = field(default_factory=dict)
    damaged_lines: int = 0

    def apply_pending(self) -> None:
        if self.pending:
            self.entries = list(replaced(self.entries, self.pending, JournalEntry.of))
        self.pending, self.rewriting = [], ""


def parse_journal(data: bytes, name: str = "the journal") -> History:
    """Replay a journal. Lines that are cut or damaged are counted and passed over."""
    if _HEADER.startswith(data):
        return History()
    first, *lines = data.split(b"\n")
    _check_header(first, name)
    history = History()
    for line in filter(None, lines):
        try:
            event = json.loads(line)
            if event["event"] == "start" and event["mode"] == "new":
                history = History()
            _replay(event, history)
        except (ValueError, KeyError, TypeError, RecursionError):
            history.damaged_lines += 1
    return history


def _check_header(line: bytes, name: str) -> None:
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        header = json.loads(line)
        if header["format"] == FORMAT:
            if _number(header["version"]) > VERSION:
                raise TapeError(
                    f"{name} is of version {header['version']}, from a later tapeio; upgrade tapeio"
                )
            return
    raise TapeError(f"{name} is not a capture journal; move it away, or name another output")


def _replay(event: dict[str, Any], history: History) -> None:
    match event["event"]:
        case "start" if event["mode"] != "retry-bad":
            history.ending = ""
            history.stop_after_marks = _number(event.get("stop_after_marks") or 0) or None
        case "item":
            index = _number(event["index"])
            entry = JournalEntry(_kind(event["kind"]), _number(event["length"]), int(event["crc32"], 16))
            # A gap in the indexes means a lost line. Resuming rebuilds the entries after it from the image.
            if index <= len(history.entries):
                history.entries[index:] = [entry]
        case "replace":
            reads = [_stored_read(item) for item in event["items"]]
            history.pending.append(Replacement(_number(event["index"]), _number(event["count"]), reads))
        case "rewriting":
            history.rewriting = str(event["sha256"])
        case "rewritten":
            history.apply_pending()
        case "remember":
            history.memory[str(event["key"])] = str(event["value"])
        case "end" if event["reason"] in FINISHED:
            history.ending = event["reason"]
            history.memory.clear()
        case "end" if event["reason"] == "retried":
            history.memory.clear()


def _stored_read(item: dict[str, Any]) -> Read:
    read = Read(_kind(item["kind"]), base64.b64decode(item["data"]))
    if JournalEntry.of(read).crc32 != int(item["crc32"], 16) or (
        read.outcome is Outcome.BLOCK and not read.data
    ):
        raise ValueError("the data is damaged")
    return read


def _number(value: object) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"{value!r} is not a count")
    return value


def _kind(text: str) -> Outcome:
    if text == Outcome.END:
        raise ValueError("the end is not an item")
    return Outcome(text)


def describe(read: Read, with_data: bool = False) -> dict[str, Any]:
    fields = JournalEntry.of(read).as_dict()
    if read.detail:
        fields["detail"] = read.detail
    if with_data:
        fields["data"] = base64.b64encode(read.data).decode()
    return fields


@lru_cache(1)  # dozens of short blocks can come in one millisecond
def _timestamp(milliseconds: int) -> str:
    seconds, rest = divmod(milliseconds, 1000)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{rest:03}Z"


class Journal:
    """A journal, locked and open for adding to. With `replace`, what it held is dropped at the first event."""

    def __init__(self, path: Path, replace: bool = False) -> None:
        self._file = AppendOnlyFile(path)
        try:
            if not self._file.lock():
                raise TapeError(f"another capture is writing {path}; wait for it, or stop it")
            held = b"" if replace else path.read_bytes()
            self.history = parse_journal(held, str(path))
        except BaseException as error:
            self._file.close()
            if isinstance(error, OSError):
                raise TapeError(f"cannot read {path}: {cause(error)}; check its permissions") from error
            raise
        self._kept_bytes: int | None = held.rfind(b"\n") + 1

    def write(self, event: str, **fields: Any) -> None:
        if self._kept_bytes is not None:
            self._file.cut(self._kept_bytes)  # a line that a kill cut short
            if not self._kept_bytes:
                self._file.append(_HEADER)
            self._kept_bytes = None
        line = json.dumps({"event": event, "time": _timestamp(time.time_ns() // 10**6), **fields})
        self._file.append(line.encode() + b"\n")

    def replace(self, replacement: Replacement) -> None:
        items = [describe(read, with_data=True) for read in replacement.reads]
        self.write("replace", index=replacement.start, count=replacement.span, items=items)
        self.history.pending.append(replacement)

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        """A journal that never had an event is removed."""
        self._file.close()
        if not self._file.size:
            self._file.path.unlink(missing_ok=True)
