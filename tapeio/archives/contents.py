"""Which data sets of a tape are archives, and the files in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any

from tapeio.archives.format import About, ArchiveFormat, Member
from tapeio.common.bidding import leaders
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.plugins import load_plugins
from tapeio.containers.items import Record
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import TapeDataSet, data_sets
from tapeio.records.reading import record_stream

GROUP = "tapeio.archives"
MAX_FILES = 200_000
_FILES_NAMED = 1000
_OPENING_RECORDS = 16
_OPENING_RECORD_BYTES = 1 << 17


@cache
def _plugins() -> tuple[dict[str, ArchiveFormat], dict[str, str]]:
    return load_plugins(GROUP, ArchiveFormat)


def installed(findings: Findings | None = None) -> dict[str, ArchiveFormat]:
    """The archive formats by name. Those that cannot be loaded are reported to `findings`."""
    formats, failures = _plugins()
    if findings is not None:
        for name, reason in failures.items():
            message = f"the archive format {name} cannot be loaded ({reason})"
            findings.warning("format-not-loaded", message, "went without it; install its package again")
    return formats


@dataclass
class Archive:
    """One archive: a data set, or several in a row. `files` and `damaged` are final once `members` has ended.

    `within` names the file that holds it, if any, and `doubt` is a fault that all its members get from that file.
    """

    name: str
    format: ArchiveFormat
    data_sets: list[TapeDataSet]
    files: int = 0
    damaged: int = 0
    within: str | None = None
    doubt: str | None = None
    about: dict[str, Any] = field(default_factory=dict)

    def goes_on_in(self, opening: Sequence[Record]) -> bool:
        return bool(self.format.continues and self.format.continues(opening))

    def lost_header_of(self, data_set: TapeDataSet) -> bool:
        """Could this unclaimed data set be a file of the archive whose header block was lost?"""
        headless = self.format.headless
        return bool(headless and not (data_set.name or data_set.empty) and headless(_opening(data_set)))

    def members(self, findings: Findings) -> Iterator[tuple[Stream, Member]]:
        for stream, sets in self._streams(findings):
            parts = [part for data_set in sets for part in data_set.parts]
            members: Iterable[Member] = self._read(stream, sets[-1], findings)
            if any(part.stated_blocks is None or part.miscounted for part in parts):
                members = map(_suspected, members)
            if any(part.miscounted and len(part.blocks) < (part.stated_blocks or 0) for part in parts):
                members = _blamed(list(members))
            for member in members:
                is_file = member.kind != "folder" and not member.is_nameless
                if is_file and self.doubt:
                    member.suffer(self.doubt)
                self.files += is_file
                self.damaged += is_file and bool(member.faults)
                yield stream, member

    def goes_on_over_reels(self, data_set: TapeDataSet) -> bool:
        """Is this data set, which opens a later reel, the rest of the archive?"""
        before, next_reel = self.data_sets[-1], self.format.next_reel
        if not next_reel or data_set.empty or data_set.tapes[0] is before.tapes[-1]:
            return False
        earlier = self.data_sets if self.format.joined else [before]
        stream = Stream.join([records_of(each, Findings()) for each in earlier])
        return next_reel(stream, records_of(data_set, Findings())) is not None

    def _streams(self, findings: Findings) -> Iterator[tuple[Stream, list[TapeDataSet]]]:
        """A stream for each data set, or for several that the format joins across reels."""
        streams: list[Stream] = []
        sets: list[TapeDataSet] = []
        before = None
        for data_set in self.data_sets:
            data_set.check_reels(findings)
            stream, rest = records_of(data_set, findings), None
            is_next_reel = bool(sets) and data_set.tapes[0] is not sets[-1].tapes[-1]
            if before is not None and is_next_reel and self.format.next_reel and not self.format.joined:
                rest = self.format.next_reel(before, stream)
            if rest is None and streams and not self.format.joined:
                yield Stream.join(streams), sets
                streams, sets = [], []
            streams.append(stream if rest is None else rest)
            sets.append(data_set)
            before = stream
        yield Stream.join(streams), sets

    def _read(self, stream: Stream, last: TapeDataSet, findings: Findings) -> Iterator[Member]:
        """The format's members. Each is held back until the next comes, since the last may prove to be cut."""
        member = None
        for each in self.format.read(stream, findings):
            if isinstance(each, About):
                self.about |= {key: value for key, value in each.items() if value and key not in self.about}
                continue
            if member:
                yield member
            member = each
        if member and self.format.closed_by_mark and _lacks_mark(last):
            member.suffer("the tape stops before the mark that would end it")
        if member:
            yield member

    def as_dict(self, file: int | None = None) -> dict[str, Any]:
        """`file` is the tape file of an archive that lies within another file."""
        first = self.data_sets[0]
        return {
            "format": self.name,
            "title": self.format.title,
            "file": file or first.parts[0].number,
            "last_file": file or self.data_sets[-1].parts[-1].number,
            "name": first.name,
            "files": self.files,
            "damaged": self.damaged,
            "within": self.within,
            "about": {
                key: iso_date(value) if isinstance(value, datetime) else value
                for key, value in self.about.items()
            },
        }


def iso_date(date: datetime | None) -> str | None:
    return date.isoformat(timespec="seconds") if date else None


def records_of(data_set: TapeDataSet, findings: Findings) -> Stream:
    return record_stream(data_set, data_set.record_format(), findings)


def _lacks_mark(data_set: TapeDataSet) -> bool:
    """Does the tape stop in this data set? Loose files and `dd` copies have no marks to lack."""
    tape = data_set.tapes[-1]
    return tape.container not in ("loose", "raw") and data_set.parts[-1].number > tape.tape_marks


def _suspected(member: Member) -> Member:
    """Turn a member's suspicion into a fault. It is for data sets whose labels cannot rule out a lost block."""
    if member.suspicion:
        member.suffer(member.suspicion)
    return member


def _blamed(members: list[Member]) -> list[Member]:
    """The labels count more blocks than there are. If no member shows the loss, flag each one that could hide it."""
    if not any(member.faults for member in members):
        for member in members:
            if member.may_hide_loss:
                member.suffer("the labels show that a block is missing, and it may be one of this file's")
    return members


def find_archives(
    tapes: Sequence[TapeImage],
    findings: Findings,
    formats: Mapping[str, ArchiveFormat] | None = None,
    wanted: Callable[[TapeDataSet], object] = lambda data_set: True,
) -> tuple[list[Archive], list[TapeDataSet]]:
    """The archives on the reels, and those of the other data sets that are `wanted`. A tape can have a million."""
    formats = formats or installed(findings)
    archives: list[Archive] = []
    others: list[TapeDataSet] = []
    first_others: list[TapeDataSet] = []
    last: Archive | None = None
    strays: list[TapeDataSet] = []
    for data_set in data_sets(tapes):
        if data_set.empty and last and last.format.joined:
            others += filter(wanted, [data_set])
            continue
        opening = [] if data_set.empty else _opening(data_set)
        made = {name: bid for name, format in formats.items() if opening and (bid := format.bid(opening))}
        bids = leaders(made) if made else made
        winner = next(iter(bids)) if len(bids) == 1 else None
        may_join = bool(opening) and not data_set.name
        if last and (
            (may_join and winner in (None, last.name) and last.goes_on_in(opening))
            or last.goes_on_over_reels(data_set)
        ):
            last.data_sets.append(data_set)
        elif winner:
            _report_strays(strays, findings, surely=False)
            is_first = not archives and len(first_others) == 1
            archives.append(last := Archive(winner, formats[winner], [data_set]))
            strays = [each for each in first_others if is_first and last.lost_header_of(each)]
        else:
            first_others = [*first_others[:1], data_set]
            others += filter(wanted, [data_set])
            if last and last.lost_header_of(data_set):
                strays.append(data_set)
                continue
            _report_strays(strays, findings, surely=False)
            last, strays = None, []
        _report_strays(strays, findings, surely=True)
        strays = []
    _report_strays(strays, findings, surely=False)
    return archives, others


def _report_strays(strays: Sequence[TapeDataSet], findings: Findings, surely: bool) -> None:
    """Report data sets beside an archive that look like files of it without their headers.

    One that is followed by a file of the archive is `surely` part of it. One after its last file may be anything.
    """
    for data_set in strays:
        part = data_set.parts[0]
        report, code = (findings.error, "archive-damaged") if surely else (findings.warning, "file-in-doubt")
        message = f"tape file {part.number} {'seems to' if surely else 'may'} be a file whose label is lost"
        report(code, message, "took it as a data set", part.blocks.place())


def _opening(data_set: TapeDataSet) -> list[Record]:
    """The data set's first few records, on which the formats bid. Long ones are cut."""
    stream = record_stream(data_set, data_set.record_format(), Findings(), peek=True)
    return list(stream.opening(_OPENING_RECORDS, _OPENING_RECORD_BYTES))


def check_count(count: int, source: str) -> None:
    if count > MAX_FILES:
        raise TapeError(
            f"{source} holds more than {MAX_FILES:,} files and folders, the most that tapeio unpacks at once; "
            "see them with --list, and pick some with --only"
        )


def report_faults(member: Member, stream: Stream, findings: Findings) -> None:
    if member.faults:
        message = f"{member.name}: {', and '.join(member.faults)}"
        findings.error("file-damaged", message, "kept what there is of it", stream.place(member.position))


def describe_archives(tape: TapeImage, thorough: bool = False) -> list[dict[str, Any]]:
    """A row for each archive, with its count of files. What reading them meets is added to `tape.findings`.

    With `thorough`, archives inside members are read too, and each row has the `first_files`.
    """
    rows, found = survey_archives([tape], thorough)
    tape.findings.add_new(found)
    return rows


def survey_archives(
    tapes: Sequence[TapeImage], thorough: bool = False
) -> tuple[list[dict[str, Any]], Findings]:
    """The rows of `describe_archives` for the reels of one set, and what reading them meets."""
    from tapeio.archives.within import Nesting

    found, nesting = Findings(), Nesting(tapes)
    rows: list[dict[str, Any]] = []

    def survey(archives: Sequence[Archive], findings: Findings, file: int | None = None) -> None:
        for archive in archives:
            rows.append(row := dict[str, Any]())
            first_files: list[dict[str, Any]] = []
            try:
                for stream, member in archive.members(findings):
                    report_faults(member, stream, findings)
                    if thorough and member.kind != "folder" and len(first_files) < _FILES_NAMED:
                        first_files.append(
                            {"name": member.name, "size": member.size, "date": iso_date(member.modified)}
                            | {"damaged": bool(member.faults)}
                        )
                    if thorough and nesting.may_hold(member):
                        with nesting.opened(member, stream, findings, is_tape_file=False) as inner:
                            survey(inner.archives, inner.findings, file or stream.file)
            except TapeError as error:
                findings.warning("archive-not-counted", str(error), "stopped counting files")
            row |= archive.as_dict(file) | ({"first_files": first_files} if thorough else {})

    archives, others = find_archives(tapes, found, wanted=nesting.as_member)
    survey(archives, found)
    for data_set in others:
        if packed := nesting.as_member(data_set):
            with nesting.opened(packed, data_set.parts[0].blocks, found, is_tape_file=True) as inner:
                survey(inner.archives, inner.findings, data_set.parts[0].number)
    return sorted(rows, key=lambda row: row["file"]), found
