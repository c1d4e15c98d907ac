"""The sidecar that gives a raw image its block lengths, marks and bad flags: the KLH10 emulator's .tdr file.

TF-Format: raw reel.raw      ; a comment
0: 80*3 EOF                  ; an offset, then lengths and marks
240: 2560*10 2560E EOF*2     ; E flags the last block of a series as bad
EOT:
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_SIDECAR_BYTES, MAX_SIDECAR_EMPTIES
from tapeio.containers.items import Kind
from tapeio.disk.saved_text import saved_text

_HEADING = re.compile(r"tf-format\s*:\s*(\S+)\s*(.*)", re.IGNORECASE)
_LABEL = re.compile(r"(\d{1,18}|bot|eot)\s*:(.*)", re.IGNORECASE | re.ASCII)
_ENTRY = re.compile(r"(\d{1,18}|eof)(?:\*(\d{1,18}))?(e\d*)?", re.IGNORECASE | re.ASCII)
_PLAIN_NAME = re.compile(r"[\w.+-]+", re.ASCII)
_ENTRIES_A_LINE = 8


class SidecarEntry(NamedTuple):
    """`count` objects of one kind and length."""

    kind: int
    length: int
    count: int  # type: ignore[assignment]


class Section(NamedTuple):
    """An offset in the data file, as in `240:`, and the entries listed after it. `line` is its line in the sidecar."""

    line: int
    offset: int
    entries: list[SidecarEntry]

    @property
    def end(self) -> int:
        return self.offset + sum(entry.length * entry.count for entry in self.entries)


class Sidecar(NamedTuple):
    """A parsed sidecar. `name` is its own, for messages; `data_name` is the data file's, or "" if it gives none."""

    name: str
    data_name: str
    sections: list[Section]

    @property
    def data_bytes(self) -> int:
        return self.sections[-1].end

    @property
    def ends_in_mark(self) -> bool:
        return any(entry.kind == Kind.MARK for entry in self.sections[-1].entries[-1:])


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    """The numbered lines, without comments and blank ones, however the text was saved."""
    for number, line in enumerate(saved_text(content, errors="replace").split("\n"), 1):
        if said := line.partition(";")[0].strip():
            yield number, said


def is_sidecar(content: bytes) -> bool:
    """Whether the start of a file is that of a sidecar."""
    return any(_HEADING.match(line) for _, line in list(_lines(content[:4096]))[:1])


def parse(content: bytes, name: str) -> Sidecar:
    if len(content) > MAX_SIDECAR_BYTES:
        raise TapeError(f"{name} has more than {MAX_SIDECAR_BYTES:,} bytes, so is no sidecar; check the name")
    data_name, sections = "", [Section(1, 0, [])]
    known: dict[str, list[SidecarEntry]] = {}  # the same few lengths come again and again
    for number, line in _lines(content):
        if heading := _HEADING.match(line):
            if heading[1].lower() != "raw":
                raise _fault(
                    name, number, f"the format is {heading[1]!r}", "only `TF-Format: raw` can be read"
                )
            data_name = heading[2]
            continue
        if label := _LABEL.match(line):
            if label[1].lower() == "eot":
                break
            sections.append(Section(number, int(label[1]) if label[1].isdigit() else 0, []))
            line = label[2]
        for word in re.sub(r"\s*\*\s*", "*", " ".join(line.split())).split():
            if word not in known:
                known[word] = _entries(word, name, number)
            sections[-1].entries.extend(known[word])
    empties = sum(entry.count for section in sections for entry in section.entries if not entry.length)
    if empties > MAX_SIDECAR_EMPTIES:
        raise TapeError(
            f"{name} lists more than {MAX_SIDECAR_EMPTIES:,} marks and empty blocks; correct its counts"
        )
    return Sidecar(name, data_name, sections)


def _entries(word: str, name: str, line: int) -> list[SidecarEntry]:
    match = _ENTRY.fullmatch(word)
    if not match:
        raise _fault(
            name, line, f"{word[:40]!r} is no entry", "write a length such as 80, 80*12 or 80E, or EOF"
        )
    count, flagged = int(match[2] or 1), bool(match[3])
    if not match[1].isdigit():
        return [SidecarEntry(Kind.MARK, 0, count)] if count else []
    length = int(match[1])
    if length > MAX_BLOCK_BYTES:
        raise _fault(name, line, f"a block of {length:,} bytes is longer than any drive writes", "correct it")
    if length == 0 and not (flagged and count == 1):
        raise _fault(name, line, "a length is 0", "write EOF for a tape mark, or 0E for an unreadable block")
    entries = [
        SidecarEntry(Kind.BLOCK, length, count - flagged),
        SidecarEntry(Kind.BAD_BLOCK, length, min(count, flagged)),
    ]
    return [entry for entry in entries if entry.count > 0]


def _fault(name: str, line: int, cause: str, remedy: str) -> TapeError:
    return TapeError(f"{name}, line {line}: {cause}; {remedy}")


def compose(entries: Iterable[SidecarEntry], data_name: str) -> bytes:
    """The sidecar for these entries, a tape file a line."""
    lines = [f"TF-Format: raw {data_name if _PLAIN_NAME.fullmatch(data_name) else ''}".rstrip()]
    offset, on_line, file_open = 0, 0, False
    for kind, length, count in entries:
        series = f"*{count}" if count > 1 else ""
        words = [f"EOF{series}" if kind == Kind.MARK else f"{length}{series}"]
        if kind == Kind.BAD_BLOCK:  # E flags only the last of a series, so each is listed
            words = [f"{length}E"] * count
        for word in words:
            if not file_open or on_line == _ENTRIES_A_LINE:
                lines.append(" " if file_open else f"{offset}:")
                on_line, file_open = 0, True
            lines[-1] += f" {word}"
            on_line += 1
        offset += length * count
        file_open = kind != Kind.MARK
    return "\n".join([*lines, "EOT:", ""]).encode("ascii")
