"""Everything that unpacking a tape would write, each with its path. Nothing is written here."""

from __future__ import annotations

import fnmatch
import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from operator import attrgetter
from typing import Any

from tapeio.archives.contents import Archive, find_archives, iso_date, report_faults
from tapeio.archives.decks import ctss_header
from tapeio.archives.format import Extent, Member
from tapeio.archives.paths import UNPACKED, Paths
from tapeio.archives.shelf import Shelf
from tapeio.archives.text import Verdict
from tapeio.archives.within import Nesting
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import file_name
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records import labels
from tapeio.records.datasets import TapeDataSet
from tapeio.records.extracting import Extraction, Style, file_stem, text_verdict
from tapeio.records.volume import volume_of


@dataclass(frozen=True)
class Choices:
    """The arguments of `tapeio.unpack` that say what is written, and how."""

    only: Sequence[str] = ()
    text: bool = False
    code: str | None = None
    form: str | None = None
    recfm: str | None = None
    lrecl: int | None = None
    line_ends: bool | None = None
    checksums: bool = True


@dataclass(slots=True)
class Output:
    """A member of an archive, or a data set that is none, and its path below the output folder.

    Attributes:
        wanted: The path that it would have if every name were safe and free.
        extraction: A data set's stored form, and `text_extraction` its text, if it reads as text.
        replaced: A later or higher version has its name.
        has_other_names: Another member may have the same bytes.
        holder: The file whose archive it is in, if that lies within a file.
        text: Whether it was written as text.
        stored: Where the stored form is kept, if that is beside the text.
    """

    member: Member
    stream: Stream
    archive: Archive | None
    wanted: str
    path: str
    extraction: Extraction | None = None
    text_extraction: Extraction | None = None
    replaced: bool = False
    has_other_names: bool = False
    holder: Output | None = None
    text: Verdict = None
    stored: str | None = None
    sha256: str | None = None

    @property
    def outermost(self) -> Output:
        """The file that lies on the tape itself, and is or holds this one."""
        return self.holder.outermost if self.holder else self

    def as_dict(self) -> dict[str, Any]:
        member, extraction = self.member, self.extraction
        return {
            "name": member.name,
            "path": self.path,
            "size": extraction.written if extraction else member.size,
            "date": iso_date(member.modified),
            "kind": "data set" if extraction else "fragment" if member.is_nameless else member.kind,
            "link": member.link,
            "format": self.archive and self.archive.name,
            "file": self.outermost.stream.file,
            "text": bool(self.text),
            "damaged": bool(extraction.bad_records if extraction else member.faults),
            "details": member.details,
            "sha256": self.sha256,
            "stored": self.stored,
            "within": self.holder and self.holder.path,
        }


class Inventory:
    """What the reels hold. Going through it gives the outputs that are picked, with those of archives within them.

    Attributes:
        archives: A row for each archive. Those within files are added as they are met.
        folders: The folders that have a mode or a date, by path.
        top: The outputs that lie on the tape itself.
    """

    def __init__(self, tapes: Sequence[TapeImage], choices: Choices, findings: Findings) -> None:
        archives, others = find_archives(tapes, findings)
        if not archives and not others and not volume_of(tapes[0]).is_blank:
            raise TapeError(f"{tapes[0].name} holds no data set; `tapeio dump` shows what it does hold")
        self.tapes, self.choices, self.findings = tapes, choices, findings
        self.folders: dict[str, tuple[int | None, datetime | None]] = {}
        self.top = _Listing("", self.folders)
        self.top.fill(archives, [_data_set_output(each, choices, findings) for each in others], findings)
        self.archives = [archive.as_dict() for archive in archives]
        self._nesting = Nesting(tapes)
        self._patterns = {pattern: _matcher(pattern) for pattern in choices.only}
        self._unmatched = dict(self._patterns)
        self._renamed_folders: set[str] = set()

    def __iter__(self) -> Iterator[Output]:
        yield from self._walk(self.top, self.findings)
        for pattern in self._unmatched:
            raise TapeError(
                f"no file in {self.tapes[0].name} matches {pattern!r}; `tapeio unpack --list` shows the names"
            )

    def picks(self, output: Output) -> bool:
        """Does `--only` pick it? Paths are handed out before this is asked, so a pattern never changes one."""
        if not self._patterns:
            return True
        member = output.member
        spellings = member.name, output.path, "/".join(member.path), *member.path[-1:]
        found = [pattern for pattern, match in self._patterns.items() if any(map(match, spellings))]
        for pattern in found:
            self._unmatched.pop(pattern, None)
        return bool(found)

    def _walk(self, listing: _Listing, findings: Findings, holder: Output | None = None) -> Iterator[Output]:
        nesting = self._nesting
        for output in listing:
            output.holder, member, path = holder, output.member, output.path
            if output.extraction:
                packed = nesting.as_member(output.extraction.data_set)
            else:
                packed = member if nesting.may_hold(member) else None
            if self.picks(output):
                _report(output, findings, self._renamed_folders)
                yield output
            if not packed:
                continue
            with nesting.opened(packed, output.stream, findings, bool(output.extraction)) as inner:
                if inner.archives:
                    within = _Listing(f"{path}{UNPACKED}/", self.folders)
                    within.fill(inner.archives, [], inner.findings)
                    # Only those who may read the archive may enter its folder.
                    readers = 0o444 if member.mode is None else member.mode & 0o444
                    self.folders[f"{path}{UNPACKED}/"] = readers | readers >> 2, member.modified
                    self.archives += [each.as_dict(output.outermost.stream.file) for each in inner.archives]
                    yield from self._walk(within, inner.findings, output)


def _data_set_output(data_set: TapeDataSet, choices: Choices, findings: Findings) -> Output:
    part, form = data_set.parts[0], data_set.record_format(choices.recfm, choices.lrecl)
    stored = Extraction(data_set, form, Style(choices.form), findings)
    name, stem, is_binary = data_set.name, file_stem(data_set), False
    if not name and (header := ctss_header(part.blocks)):
        name, is_binary = header
        stem = f"{data_set.number:04d}_{file_name(name)}"
    verdict = text_verdict(data_set, choices.code) if choices.text and not is_binary else None
    style = Style("text", choices.code, line_ends=choices.line_ends, beside_stored=True)
    text = Extraction(data_set, form, style, findings) if verdict else None
    stored_path = stored.file_name.replace(file_stem(data_set), stem)
    path = f"{stem}.txt" if text else stored_path
    created = (label := part.label(1)) and label.date(labels.CREATED)
    member = Member(name or path, (path,), 0, datetime.fromisoformat(created) if created else None)
    return Output(
        member,
        part.blocks,
        None,
        path,
        path,
        stored,
        text,
        text=verdict,
        stored=stored_path if text else None,
    )


def _matcher(pattern: str) -> Callable[[str], object]:
    # DEC's names hold brackets, so a pattern is also tried with its brackets taken as they stand.
    pattern = pattern.removeprefix("./").rstrip("/")
    forms = (pattern, pattern.replace("[", "[[]"), f"{pattern}/*")
    return re.compile("|".join(map(fnmatch.translate, forms)), re.IGNORECASE).match


def _report(output: Output, findings: Findings, renamed_folders: set[str]) -> None:
    """Report a file's faults, and a change of its name. One finding serves for all the files of a renamed folder."""
    member, path = output.member, output.path.rstrip("/")
    report_faults(member, output.stream, findings)
    if path != output.wanted and not member.version:
        (folder, _, name), (wanted_folder, _, wanted) = path.rpartition("/"), output.wanted.rpartition("/")
        if name == wanted and folder.count("/") == wanted_folder.count("/") and wanted_folder:
            if folder in renamed_folders:
                return
            renamed_folders.add(folder)
        elif member.kind == "folder":
            renamed_folders.add(path)
        why = "is taken by a later copy" if output.replaced else "is taken, or is not safe on every system"
        place = output.stream.place(member.position)
        findings.warning("name-changed", f"the name {member.name} {why}", f"its path is {output.path}", place)


def bytes_key(member: Member) -> tuple[int, int, int]:
    """Where a member's bytes lie. Hard links to one file have the same key."""
    return id(member.extents[0].stream), member.extents[0].position, member.size


class _Listing:
    """The outputs of a tape, or of one file that holds archives, in order. Their paths start with `root`.

    Attributes:
        count: How many files or folders they make, whichever is more.
        links: The paths of the symbolic links.
    """

    def __init__(self, root: str, folders: dict[str, tuple[int | None, datetime | None]]) -> None:
        self.count, self.links = 0, set[str]()
        self._root, self._folders, self._shelf = root, folders, _Outputs()
        self._shared: set[tuple[int, int, int]] = set()
        self._moved: dict[int, tuple[str, bool]] = {}

    def fill(self, archives: Sequence[Archive], data_sets: Sequence[Output], findings: Findings) -> None:
        paths, contested = Paths(self._root), set()
        for name in filter(None, (name for output in data_sets for name in (output.path, output.stored))):
            paths.file([name])
        members = (
            each
            for archive in archives
            for each in self._members(archive, len(archives) > 1, paths, findings)
        )
        for output in heapq.merge(data_sets, members, key=attrgetter("stream.file")):
            self._shelf.append(output)
            self.count += 1
            if output.path != output.wanted and output.member.kind != "folder":
                contested.add(output.wanted)
        self.count = max(self.count, paths.folder_count)
        if contested:
            self._rank(contested)

    def _members(
        self, archive: Archive, among_others: bool, paths: Paths, findings: Findings
    ) -> Iterator[Output]:
        first = archive.data_sets[0]
        folder = (file_stem(first),) if first.name or among_others else ()
        furthest: dict[int, int] = {}
        for stream, member in archive.members(findings):
            parts = (*folder, *member.path)
            if member.kind == "folder":
                path = paths.folder(parts)
                self._folders[path] = member.mode, member.modified
            else:
                path = paths.file(parts)
            if member.kind == "symlink":
                self.links.add(path)
            if member.extents:
                # A hard link points back to bytes that were passed before, so only such keys need be kept.
                holder, position, _ = key = bytes_key(member)
                if position <= furthest.get(holder, -1):
                    self._shared.add(key)
                else:
                    furthest[holder] = position
            yield Output(member, stream, archive, (self._root + "/".join(parts)).rstrip("/"), path)

    def _rank(self, contested: set[str]) -> None:
        """Paths were handed out in tape order. Among files of one name, give the first to the newest."""
        rivals = defaultdict(list)
        for index, output in enumerate(self._shelf):
            if output.archive and output.wanted in contested and output.member.kind != "folder":
                rank = -output.member.version, -index if output.archive.format.later_replaces else index
                rivals[output.wanted].append((rank, index, output.path))
        for group in rivals.values():
            for place, ((rank, index, _), (*_, path)) in enumerate(zip(sorted(group), group, strict=True)):
                self._moved[index] = path, place > 0 and (rank[0] < 0 or rank[1] <= 0)

    def __iter__(self) -> Iterator[Output]:
        for index, output in enumerate(self._shelf):
            if index in self._moved:
                output.path, output.replaced = self._moved[index]
            if self._shared and output.member.extents:
                output.has_other_names = bytes_key(output.member) in self._shared
            yield output


_MEMBER_FIELDS = [each.name for each in fields(Member)]
_TEXT, _EXTENTS = map(_MEMBER_FIELDS.index, ("text", "extents"))
_member_values = attrgetter(*_MEMBER_FIELDS)


class _Outputs(Shelf):
    """A shelf of outputs. What cannot be pickled, such as a stream, is kept aside and referred to by its id."""

    def __init__(self) -> None:
        super().__init__()
        self._aside: dict[int, Any] = {}

    def plain(self, output: Output) -> Any:
        aside, stream, archive, text = self._aside, output.stream, output.archive, output.member.text
        if output.extraction:
            aside[id(output)] = output
            return id(output)
        values = list(_member_values(output.member))
        aside[id(stream)], aside[id(archive)], aside[id(text)] = stream, archive, text
        values[_TEXT], values[_EXTENTS] = id(text), []
        for offset, length, holder, position in output.member.extents:
            aside[id(holder)] = holder
            values[_EXTENTS].append((offset, length, id(holder), position))
        return values, id(stream), id(archive), output.wanted, output.path

    def whole(self, state: Any) -> Any:
        aside = self._aside
        if isinstance(state, int):
            return aside[state]
        values, stream, archive, wanted, path = state
        values[_TEXT] = aside[values[_TEXT]]
        values[_EXTENTS] = [
            Extent(at, size, aside[holder], start) for at, size, holder, start in values[_EXTENTS]
        ]
        return Output(Member(*values), aside[stream], aside[archive], wanted, path)
