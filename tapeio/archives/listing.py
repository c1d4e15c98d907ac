"""Everything that unpacking a tape would write, each with its path. Nothing is written here."""

from __future__ import annotations

import fnmatch
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tapeio.archives.contents import Archive, check_count, find_archives, report_faults
from tapeio.archives.format import Member
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import safe_name
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import TapeDataSet
from tapeio.records.extracting import Extraction, Style

# Only holes and false headers can make files larger than the tape that holds them.
MAX_GROWTH = 10
GROWTH_ALLOWANCE_BYTES = 64 << 20

_LONGEST_FOLDER_BYTES = 600


@dataclass(slots=True)
class Output:
    """A member of an archive, or a data set that is none, and its path below the output folder."""

    member: Member
    stream: Stream
    format: str | None = None
    extraction: Extraction | None = None
    path: str = ""
    wanted_path: Sequence[str] = ()
    as_text: bool = False

    def as_dict(self) -> dict[str, Any]:
        member = self.member
        return {
            "name": member.name,
            "path": self.path,
            "size": self.extraction.written if self.extraction else member.size,
            "date": member.modified and member.modified.isoformat(timespec="seconds"),
            "kind": "data set" if self.extraction else "fragment" if member.is_nameless else member.kind,
            "link": member.link,
            "format": self.format,
            "file": self.stream.file,
            "text": self.as_text,
            "damaged": bool(self.extraction.bad_records if self.extraction else member.faults),
            "details": member.details,
        }


def list_outputs(
    tapes: Sequence[TapeImage], patterns: Sequence[str], text: bool, code: str | None, findings: Findings
) -> tuple[list[Archive], list[Output]]:
    """The archives, and in tape order the outputs that the patterns pick. A pattern never changes a path."""
    archives, others = find_archives(tapes, findings)
    if not archives and not others:
        raise TapeError(f"{tapes[0].name} holds no data set; `tapeio dump` shows what it does hold")
    outputs = [_data_set_output(data_set, text, code, findings) for data_set in others]
    for archive in archives:
        for output in _member_outputs(archive, len(archives) > 1, findings):
            outputs.append(output)
            check_count(len(outputs), tapes[0].name)
    if len(tapes) == 1:
        outputs.sort(key=lambda output: output.stream.file)
    paths = Paths()
    for output in sorted(outputs, key=lambda output: (not output.extraction, -output.member.version)):
        output.path = (paths.folder if output.member.kind == "folder" else paths.file)(output.wanted_path)
        check_count(paths.folder_count, tapes[0].name)
    outputs = _picked(outputs, patterns, tapes[0].name) if patterns else outputs
    for output in outputs:
        _report(output, findings)
    return archives, outputs


def _member_outputs(archive: Archive, among_others: bool, findings: Findings) -> Iterator[Output]:
    first = archive.data_sets[0]
    # An archive's own folder is named as `extract` would name its data set.
    stem = Path(Extraction(first, first.record_format(), Style(), findings).file_name).stem
    folder = (stem,) if first.name or among_others else ()
    for stream, member in archive.members(findings):
        yield Output(member, stream, archive.name, wanted_path=(*folder, *member.path))


def _data_set_output(data_set: TapeDataSet, text: bool, code: str | None, findings: Findings) -> Output:
    as_text = text and _is_text(data_set, code)
    style = Style("text", code) if as_text else Style()
    extraction = Extraction(data_set, data_set.record_format(), style, findings)
    path = (extraction.file_name,)
    member = Member(data_set.name or extraction.file_name, path, 0)
    return Output(member, data_set.parts[0].blocks, None, extraction, wanted_path=path, as_text=as_text)


def _is_text(data_set: TapeDataSet, code: str | None) -> bool:
    """Whether the records read as text from first to last, so that none of their bytes would be lost."""
    from tapeio.records.evidence import detect_code
    from tapeio.records.reading import text_sample
    from tapeio.records.tracks import frames_of

    form, trial = data_set.record_format(), Findings()
    if not detect_code(text_sample(data_set, form), frames_of(data_set.tapes[0]).tracks == 7):
        return False
    with open(os.devnull, "wb") as nowhere:
        Extraction(data_set, form, Style("text", code), trial).write(nowhere)
    return not trial.total("warning", "not-text")


def _picked(outputs: list[Output], patterns: Sequence[str], source: str) -> list[Output]:
    picked = set()
    for pattern in patterns:
        # DEC's names hold brackets, so a pattern is also tried with its brackets taken as they stand.
        pattern = pattern.removeprefix("./").rstrip("/")
        forms = (pattern, pattern.replace("[", "[[]"), f"{pattern}/*")
        matches = re.compile("|".join(map(fnmatch.translate, forms)), re.IGNORECASE).match
        found = {index for index, output in enumerate(outputs) if any(map(matches, _spellings(output)))}
        if not found:
            raise TapeError(
                f"no file in {source} matches {pattern!r}; `tapeio unpack --list` shows the names"
            )
        picked |= found
    return [outputs[index] for index in sorted(picked)]


def _spellings(output: Output) -> tuple[str, ...]:
    return output.member.name, output.path, "/".join(output.member.path), *output.member.path[-1:]


def _report(output: Output, findings: Findings) -> None:
    member = output.member
    report_faults(member, output.stream, findings)
    if output.path.rstrip("/") != "/".join(output.wanted_path) and not member.version:
        message = f"the name {member.name} is taken, or is not safe on every system"
        place = output.stream.place(member.position)
        findings.warning("name-changed", message, f"its path is {output.path}", place)


def check_growth(outputs: Sequence[Output], tapes: Sequence[TapeImage], picked: bool) -> None:
    """Refuse files that add up to far more than the tape holds, since a false header could fill the disk.

    If the user `picked` them with `--only`, only the bytes to be written count, and not the sizes that headers claim.
    """

    def size(member: Member) -> int:
        return member.size if picked else max(member.size, member.claimed_size)

    # A file under several names counts once.
    members = {id(output.member.extents): output.member for output in reversed(outputs)}.values()
    held = sum(tape.data_bytes for tape in tapes)
    if (total := sum(map(size, members))) > MAX_GROWTH * held + GROWTH_ALLOWANCE_BYTES:
        largest = max(members, key=size)
        remedy = "pick the others with --only"
        if size(largest) > largest.size:
            remedy = "give --only '*' to unpack what is there"
        raise TapeError(
            f"the files in {tapes[0].name} claim {total:,} bytes, over {MAX_GROWTH} times the {held:,} that it "
            f"holds, and {largest.name} claims {size(largest):,}; {remedy}"
        )


class Paths:
    """Hands out safe relative paths, never one twice, even on a disk that ignores case.

    The second file of a name goes in a folder `~2`, and so keeps its name.
    """

    def __init__(self) -> None:
        self._uses: Counter[tuple[str, str]] = Counter()
        self._folders: dict[tuple[str, str], str] = {}

    @property
    def folder_count(self) -> int:
        return len(self._folders)

    def file(self, parts: Sequence[str]) -> str:
        return self._new(self.folder(parts[:-1]), parts[-1] if parts else "")

    def folder(self, parts: Sequence[str]) -> str:
        """The folder's path, with a closing slash. Folders too deep for a file system are left out."""
        path = ""
        for name in parts:
            if (path, name) not in self._folders:
                if len(path.encode()) > _LONGEST_FOLDER_BYTES:
                    break
                self._folders[path, name] = self._new(path, name) + "/"
            path = self._folders[path, name]
        return path

    def _new(self, folder: str, name: str) -> str:
        name = safe_name(name)
        key = folder, unicodedata.normalize("NFC", name.upper().casefold())
        uses = self._uses[key] = self._uses[key] + 1
        return folder + name if uses == 1 else f"{folder}~{uses}/{name}"
