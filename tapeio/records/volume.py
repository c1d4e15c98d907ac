"""The structure of one reel: which files are labels, and which data file each group of labels describes."""

from __future__ import annotations

import functools
import re
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.containers.items import Record
from tapeio.containers.runs import in_chunks, where
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records import labels
from tapeio.records.labels import Label
from tapeio.records.recfm import RecordFormat

Result = TypeVar("Result")

# Nine each of VOL, UVL, HDR and EOF, and room for user labels.
_LARGEST_GROUP = 64
# A group is known by one of its first blocks, so that a damaged label does not hide it.
_OPENING_BLOCKS = 3
_BYTES_AT_ONCE = 4 << 20
_IMAGE_NAME = re.compile(r"\.(tap|tape|tpc|simh|mt)\b", re.IGNORECASE)


@dataclass
class DataFile:
    """The part of a data set that is on one reel, with its labels if it has any."""

    number: int
    blocks: Stream
    headers: list[Label] = field(default_factory=list)
    trailers: list[Label] = field(default_factory=list)
    # Prime's backups are labelled F, but the size is only that of the longest block.
    blocks_vary: bool = False

    def label(self, number: int) -> Label | None:
        """HDR1 for 1, and so on; or the trailer's copy, where the header is missing or damaged."""
        if not (self.headers or self.trailers):
            return None
        names = [f"{kind}{number}" for kind in ("HDR", "EOF", "EOV")]
        found = [label for label in self.headers + self.trailers if label.identifier in names]
        return min(found, key=lambda label: label.block.bad, default=None)

    @property
    def trailer(self) -> Label | None:
        return next((label for label in self.trailers if label.identifier in ("EOF1", "EOV1")), None)

    @property
    def name(self) -> str | None:
        if (first := self.label(1)) is None:
            return None
        fourth = self.label(4)
        rest = fourth.text[labels.UNIX_NAME_CONTINUED] if fourth else ""
        is_unix = fourth and fourth.text[labels.UNIX_NAME_END] == "00" and "!" <= rest[0] <= "~"
        if not is_unix or first.text[labels.NAME].endswith(" "):
            from_vms = fourth and first.field(labels.SYSTEM).startswith(("DECFILE", "DECVMS"))
            rest = fourth.text[labels.NAME_CONTINUED] if fourth and from_vms else ""
        return (first.text[labels.NAME] + rest).strip() or None

    @property
    def record_format(self) -> RecordFormat | None:
        second = self.label(2)
        form = second.record_format() if second else None
        return RecordFormat(blksize=form.blksize) if form and self.blocks_vary else form

    @property
    def volume_sequence(self) -> int:
        first = self.label(1)
        return (first.number(labels.VOLUME_SEQUENCE) if first else None) or 1

    @property
    def continues(self) -> bool:
        """Whether the data set goes on to another reel."""
        return any(label.kind == "EOV" for label in self.trailers)

    @property
    def stated_blocks(self) -> int | None:
        return self.trailer.block_count if self.trailer else None

    @property
    def miscounted(self) -> bool:
        stated = self.stated_blocks
        # A count of six digits wraps round.
        return stated is not None and stated not in (len(self.blocks), len(self.blocks) % 1_000_000)


@dataclass
class Volume:
    """`files` holds the labelled data files by tape file number. `findings` are those of the label checks.

    A tape `is_blank` if it was given a volume label, and nothing was written after that.
    """

    labels: list[Label] = field(default_factory=list)
    files: dict[int, DataFile] = field(default_factory=dict)
    label_files: set[int] = field(default_factory=set)
    findings: Findings = field(default_factory=Findings)
    code: str | None = None
    is_blank: bool = False

    @property
    def first_label(self) -> Label | None:
        return next((label for label in self.labels if label.identifier == "VOL1"), None)


def once_for_each_tape(work: Callable[[TapeImage], Result]) -> Callable[[TapeImage], Result]:
    """Like `functools.cache`, but without keeping the tape alive."""
    known: weakref.WeakKeyDictionary[TapeImage, Result] = weakref.WeakKeyDictionary()

    @functools.wraps(work)
    def cached(tape: TapeImage) -> Result:
        if tape not in known:
            known[tape] = work(tape)
        return known[tape]

    return cached


@once_for_each_tape
def volume_of(tape: TapeImage) -> Volume:
    return _VolumeReader(tape).read()


def data_files(tape: TapeImage) -> Iterator[DataFile]:
    """Every labelled data file, empty or not, and every other file that has blocks and is not labels."""
    volume = volume_of(tape)
    with_blocks = set(tape.files.numbers_with_blocks())
    for number in sorted((with_blocks - volume.label_files) | volume.files.keys()):
        yield volume.files.get(number) or DataFile(number, tape.files[number - 1].blocks)


class _VolumeReader:
    """Goes through the files that open like labels. Any label, group or tape mark may be missing."""

    def __init__(self, tape: TapeImage) -> None:
        self._tape = tape
        self._volume = Volume()
        self._open: DataFile | None = None

    def read(self) -> Volume:
        for number in [] if self._tape.loose else _files_opening_like_labels(self._tape):
            blocks = self._blocks(number)
            group = self._group(blocks)
            if group and self._is_credible(group) and not self._is_data(number, group):
                self._read_group(number, blocks, group)
        self._close()
        volume, first = self._volume, self._volume.first_label
        for file in volume.files.values():
            file.blocks_vary = bool(first and first.field(labels.IMPLEMENTATION) == labels.PRIME_BACKUP)
            _check(file, volume.findings)
        if first and not volume.files and volume.label_files >= set(self._tape.files.numbers_with_blocks()):
            volume.is_blank = True
            message = f"the tape is initialised as {first.field(labels.SERIAL)!r}, and holds no data set"
            volume.findings.info("tape-blank", message, "read its labels", first.place)
        self._check_end()
        return volume

    def _check_end(self) -> None:
        """Report a tape that stops with no mark. Some whole ones do, but never among their labels."""
        tape, volume = self._tape, self._volume
        if tape.loose or tape.container == "raw" or not len(tape.blocks):
            return
        last, marks = tape.blocks[-1], tape.mark_runs["file"]
        # A labelled data file that stops has a finding for its trailer already.
        if last.file in marks or (last.file in volume.files and volume.files[last.file].headers):
            return
        if last.file in volume.label_files and last.file not in volume.files and not volume.is_blank:
            message = "the tape stops in a group of labels, before its tape mark, so the rest is lost"
            volume.findings.error("labels-cut", message, "read what is there", last.place)
        # Disk files with length words, such as Fortran's, have the framing of an image and never a mark.
        elif len(marks) or tape.container not in ("simh", "tpc") or _IMAGE_NAME.search(tape.name):
            message = "the tape stops with no tape mark, so it may be cut short"
            volume.findings.warning("end-mark-missing", message, "read what is there", last.place)

    def _blocks(self, number: int) -> Stream:
        files = self._tape.files
        if number <= len(files):
            return files[number - 1].blocks
        return Stream.from_records([], source=self._tape.name, file=number)

    @staticmethod
    def _group(blocks: Stream) -> list[Label | None]:
        """The labels that open a file. In a file of labels alone, None stands for one too damaged to read."""
        opening = blocks[:_LARGEST_GROUP]
        group = [Label.of(block) for block in opening]
        unreadable = [block for block, label in zip(opening, group, strict=True) if label is None]
        if (
            len(opening) == len(blocks)
            and sum(not block.bad for block in unreadable) <= len(group) // 2
            and all(_may_have_been_label(block) for block in unreadable)
        ):
            return group if any(group) else []
        return group[: group.index(None)] if unreadable else group

    def _is_credible(self, group: list[Label | None]) -> bool:
        """Are these really labels? A card can start with HDR1 too, so a tape's first group needs sound fields."""
        if self._volume.code:
            return True
        found = [label for label in group if label]
        if found[0].identifier == "VOL1" and (len(found) > 1 or found[0].block.file == 1):
            return len(found) > 1 or len(self._blocks(1)) <= _OPENING_BLOCKS
        return any(
            label.identifier in ("HDR1", "EOF1", "EOV1")
            and None not in (label.file_sequence, label.block_count)
            for label in found
        )

    def _is_data(self, number: int, group: list[Label | None]) -> bool:
        """Is this file data that only looks like labels?

        The file after a header is its data. The exception is an empty data set that has lost a tape mark: this file is
        then the trailer, and no other trailer follows.
        """
        if self._open is None or self._open.number != number:
            return False
        return not (group[0] and group[0].kind in ("EOF", "EOV")) or self._opens_with_trailer(number + 1)

    def _opens_with_trailer(self, number: int) -> bool:
        first = next(filter(None, self._group(self._blocks(number))), None)
        return first is not None and first.kind in ("EOF", "EOV")

    def _read_group(self, number: int, blocks: Stream, group: list[Label | None]) -> None:
        volume = self._volume
        if group[-1] is None and self._opens_with_trailer(number + 1):
            # A trailer comes next, so the last blocks are 80-byte data whose tape mark is missing, not damaged labels.
            group = group[: max(index for index, label in enumerate(group) if label) + 1]
        found = [label for label in group if label]
        volume.code = volume.code or found[0].code
        volume.label_files.add(number)
        for index in (index for index, label in enumerate(group) if label is None):
            action = f"went by the other labels; `tapeio dump --file {number}` shows it"
            volume.findings.error(
                "label-unreadable", "a block among the labels is no label", action, blocks[index].place
            )
        volume.labels += [label for label in found if label.kind in ("VOL", "UVL")]
        if trailers := [label for label in found if label.kind in ("EOF", "EOV", "UTL")]:
            self._end_file(number, trailers)
        rest = blocks.part(len(group), len(blocks))
        headers = [label for label in found if label.kind in ("HDR", "UHL")]
        # An initialised tape has a header of zeros, and no data set.
        if headers and headers[0].text[labels.NAME.start :].strip("0 "):
            self._close()
            self._open = (
                DataFile(number, rest, headers)
                if rest
                else DataFile(number + 1, self._blocks(number + 1), headers)
            )
            volume.files[self._open.number] = self._open
        elif rest:
            volume.files[number] = DataFile(number, rest)
        if rest:
            self._report_missing_mark(rest[0].place)

    def _end_file(self, number: int, trailers: list[Label]) -> None:
        file, files = self._open, self._volume.files
        if file and file.number == number:
            file.blocks = file.blocks.part(0, 0)
        elif (
            number > 1
            and number - 1 not in self._volume.label_files
            and not self._is_trailer_of(file, trailers[0])
        ):
            if number - 1 not in files:
                self._close()
            file = files.setdefault(number - 1, DataFile(number - 1, self._blocks(number - 1)))
        if file:
            file.trailers += trailers
        else:
            message = f"the label {trailers[0].identifier} follows no data"
            self._volume.findings.warning("label-stray", message, "passed over it", trailers[0].place)
        self._open = None

    @staticmethod
    def _is_trailer_of(file: DataFile | None, trailer: Label) -> bool:
        header = file.label(1) if file else None
        return header is not None and header.text[labels.NAME] == trailer.text[labels.NAME]

    def _close(self) -> None:
        """Finish the open data file, which had no trailer. If a tape mark was lost, its last blocks are one."""
        file, self._open = self._open, None
        if file is None:
            return
        tail = [Label.of(block) for block in file.blocks[-_LARGEST_GROUP:]]
        while None in tail:
            del tail[: tail.index(None) + 1]
        if tail and tail[0] and tail[0].kind in ("EOF", "EOV") and self._is_trailer_of(file, tail[0]):
            file.trailers = [label for label in tail if label]
            file.blocks = file.blocks.part(0, len(file.blocks) - len(tail))
            self._report_missing_mark(tail[0].place)

    def _report_missing_mark(self, place: Place) -> None:
        message = "no tape mark stands between the labels and the data"
        self._volume.findings.warning("label-mark-missing", message, "told them apart by content", place)


def _may_have_been_label(block: Record) -> bool:
    return len(block) <= 2 * labels.LABEL_BYTES if block.bad else len(block) == labels.LABEL_BYTES


def _files_opening_like_labels(tape: TapeImage) -> list[int]:
    runs, payload = (
        where(tape.blocks.runs, lambda runs: runs["block"] <= _OPENING_BLOCKS),
        tape.blocks.payload,
    )
    runs = runs[(runs["length"] >= labels.IDENTIFIER.stop) & (runs["length"] <= labels.LONGEST_LABEL_BLOCK)]
    known = np.array([int.from_bytes(opening, "little") for opening in labels.CODE_OF_OPENING])
    files: set[int] = set()
    # A few megabytes at a time, or with many files the whole image would be in memory at once.
    for near in np.split(runs, np.flatnonzero(np.diff(runs["position"] // _BYTES_AT_ONCE)) + 1):
        steps = np.minimum(np.arange(_OPENING_BLOCKS), near["count"][:, np.newaxis] - 1)
        positions = near["position"][:, np.newaxis] + steps * near["stride"][:, np.newaxis]
        openings = sum(payload.array[positions + index].astype(np.int64) << 8 * index for index in range(3))
        files.update(near["file"][np.equal.outer(openings, known).any(axis=(1, 2))].tolist())
        payload.touch(min(_BYTES_AT_ONCE, payload.size))
    return sorted(files)


def _check(file: DataFile, findings: Findings) -> None:
    first, trailer, count = file.label(1), file.trailer, len(file.blocks)
    what = f"the data set {file.name}" if file.name else "the data set"
    place = Place(file=file.number)
    if not file.headers and not file.trailers:
        return
    if not file.headers:
        findings.warning("header-missing", f"{what} has no header labels", "went by its trailer", place)
    if trailer is None:
        message = f"{what} has no trailer label, so it may be cut short"
        findings.warning("trailer-missing", message, f"read its {plural(count, 'block')} unchecked", place)
    elif trailer.block_count is None:
        message = f"{trailer.identifier} of {what} has no block count"
        findings.warning(
            "block-count-missing", message, f"read its {plural(count, 'block')} unchecked", trailer.place
        )
    elif file.miscounted:
        stated = plural(trailer.block_count, "block")
        message = f"{trailer.identifier} of {what} counts {stated}, but the tape has {count:,}"
        findings.error("block-count", message, "read the blocks that are there", trailer.place)
    if first and trailer and first.text[labels.NAME] != trailer.text[labels.NAME]:
        message = f"{what} ends in the trailer of {trailer.field(labels.NAME)!r}"
        findings.error("label-mismatch", message, "went by the header", trailer.place)
    form = file.record_format
    if form is None and (second := file.label(2)):
        message = (
            f"{second.identifier} of {what} gives the unknown record format {second.text[labels.FORMAT]!r}"
        )
        findings.warning("label-format-unknown", message, "went by the blocks themselves", second.place)
    longest = max(int(runs["length"].max(initial=0)) for runs in in_chunks(file.blocks.runs))
    if form and 0 < form.blksize < longest:
        message = f"{what} has a block of {longest:,} bytes, but its label allows {form.blksize:,}"
        findings.warning("block-too-long", message, "read the whole block", place)
