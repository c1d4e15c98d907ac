"""Data sets: the data files of one reel or several, joined where their labels say that they continue."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.image.tape_image import TapeImage
from tapeio.records import labels
from tapeio.records.evidence import detect_format
from tapeio.records.fortran_blockings import COS, is_cos
from tapeio.records.length_words import DIGITS, RARE_FORMS, RDW
from tapeio.records.recfm import RecordFormat
from tapeio.records.volume import DataFile, data_files, volume_of

_UNDEFINED = RecordFormat()


@dataclass(frozen=True)
class TapeDataSet:
    """A data set in IBM's sense: one data file, or several that labels join across reels.

    `parts` has the data file on each reel, and `tapes` that reel. `number` counts from 1; a file taken alone has 0.
    """

    number: int
    parts: Sequence[DataFile]
    tapes: Sequence[TapeImage]

    @property
    def name(self) -> str | None:
        return self.parts[0].name

    @property
    def place(self) -> Place:
        return Place(file=self.parts[0].number)

    @property
    def empty(self) -> bool:
        return not self.parts[0].blocks and not any(part.blocks for part in self.parts)

    @property
    def labelled_format(self) -> RecordFormat | None:
        for part in self.parts:
            if form := part.record_format:
                return form
        return None

    def record_format(self, recfm: str | None = None, lrecl: int | None = None) -> RecordFormat:
        """The user's choice; failing that the labels'; failing that, descriptors that add up; else U."""
        form, blocks = self.labelled_format, self.parts[0].blocks
        if form is None and recfm is None and lrecl is None:
            form = detect_format(blocks)
        elif form and form.kind in "UF" and recfm is None and lrecl is None and is_cos(blocks):
            form = RecordFormat(COS)  # labels describe only the tape's blocks
        form = (form or _UNDEFINED).overridden(recfm, lrecl)
        # Copies of variable records have their lengths in many forms, and their owners know them all as VB or RDW.
        if recfm and blocks.loose and form.kind in ("V", "D", RDW):
            shown = detect_format(blocks)
            if shown and shown.kind in RARE_FORMS and (shown.kind, form.kind) != (DIGITS, "D"):
                return replace(shown, control=form.control)
        return form

    def start(self, size: int, fewest_blocks: int = 1) -> TapeDataSet:
        """The first blocks alone: about `size` bytes of them."""
        index = next((index for index, part in enumerate(self.parts) if len(part.blocks)), 0)
        blocks = self.parts[index].blocks
        count = max(fewest_blocks, size * len(blocks) // max(1, blocks.size, len(blocks)))
        part = replace(self.parts[index], blocks=blocks.part(0, min(count, len(blocks))), trailers=[])
        return TapeDataSet(self.number, [part], [self.tapes[index]])

    def check_reels(self, findings: Findings) -> None:
        """Report the reels of this data set that are not at hand."""
        what = f"the data set {self.name or self.number}"
        remedy = "read the rest; name every reel's image to get it whole"
        if self.starts_elsewhere:
            message = f"{what} starts on an earlier reel: this is its reel {self.parts[0].volume_sequence}"
            findings.warning("starts-on-another-reel", message, remedy, self.place)
        for before, after in pairwise(self.parts):
            if after.volume_sequence > before.volume_sequence + 1:
                message = (
                    f"{what} jumps from its reel {before.volume_sequence} to reel {after.volume_sequence}"
                )
                findings.error("reel-missing", message, remedy, Place(file=after.number))
        if self.parts[-1].continues:
            place = Place(file=self.parts[-1].number)
            findings.warning("continues-on-another-reel", f"{what} goes on to another reel", remedy, place)

    @property
    def starts_elsewhere(self) -> bool:
        # Some systems number the reels of the whole set, so only a reel's first data set can tell.
        part = self.parts[0]
        return part.volume_sequence > 1 and part.number == next(iter(volume_of(self.tapes[0]).files))


def data_sets(tapes: Sequence[TapeImage]) -> Iterator[TapeDataSet]:
    """The data sets of the reels, in order. The parts of one are put in order by their labels."""
    following = _continuations(tapes)
    continuing = {(reel, file.number) for reel, file in following.values()}
    number = 0
    for reel, tape in enumerate(tapes):
        for file in data_files(tape):
            if (reel, file.number) in continuing:
                continue
            parts, reels, latest = [file], [tape], reel
            while step := following.get((latest, parts[-1].number)):
                latest = step[0]
                parts.append(step[1])
                reels.append(tapes[latest])
            number += 1
            yield TapeDataSet(number, parts, reels)


def file_alone(tape: TapeImage, number: int) -> TapeDataSet:
    """One tape file as a data set, under its labels if it has any."""
    file = volume_of(tape).files.get(number)
    if file is None or (not file.blocks and number <= len(tape.files)):
        if not 1 <= number <= len(tape.files):
            raise TapeError(
                f"{tape.name} has no file {number}: it has {plural(len(tape.files), 'file')}; see `tapeio info`"
            )
        file = DataFile(number, tape.files[number - 1].blocks)
    return TapeDataSet(0, [file], [tape])


def choose(
    tapes: Sequence[TapeImage], file: int | None = None, dataset: str | None = None
) -> Iterator[TapeDataSet]:
    """Tape file `file` of the first reel, or the data set of that number or name, or else all of them."""
    if file is not None and dataset is not None:
        raise TapeError("--file and --dataset each pick one; give only one of them")
    if file is not None:
        holders = (
            each for each in data_sets(tapes) if each.tapes[0] is tapes[0] and each.parts[0].number == file
        )
        return iter([next(holders, None) or file_alone(tapes[0], file)])
    return (
        data_sets(tapes)
        if dataset is None
        else iter([_named(list(data_sets(tapes)), dataset, tapes[0].name)])
    )


def _named(sets: list[TapeDataSet], wanted: str, source: str) -> TapeDataSet:
    wanted = wanted.strip()
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 10 and 1 <= int(wanted) <= len(sets):
        return sets[int(wanted) - 1]
    # A label has room for the last 17 characters of a name.
    width = labels.NAME.stop - labels.NAME.start
    matches = [each for each in sets if each.name == wanted] or [
        each for each in sets if each.name and each.name.upper() in (wanted.upper(), wanted.upper()[-width:])
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        numbers = ", ".join(str(each.number) for each in matches[:10])
        raise TapeError(f"{source} has several data sets named {wanted!r}; give the number of one: {numbers}")
    names = ", ".join(each.name for each in sets[:10] if each.name)
    held = plural(len(sets), "data set") + (f" ({names})" if names else "")
    raise TapeError(f"{source} has no data set {wanted!r}: it has {held}; see `tapeio info`")


def _continuations(tapes: Sequence[TapeImage]) -> dict[tuple[int, int], tuple[int, DataFile]]:
    """For the (reel, file number) at which a data set breaks off, the reel and file in which it goes on."""
    labelled = {
        reel: files for reel, tape in enumerate(tapes) if (files := list(volume_of(tape).files.values()))
    }
    unclaimed = {reel: files[0] for reel, files in labelled.items()}
    following = {}
    for reel, files in labelled.items():
        last = files[-1]
        later = [
            (first.volume_sequence, other)
            for other, first in unclaimed.items()
            if (first.volume_sequence, other) > (last.volume_sequence, reel)
            and other != reel
            and _continues_in(last, first)
        ]
        if later:
            other = min(later)[1]
            following[reel, last.number] = (other, unclaimed.pop(other))
    return following


def _continues_in(before: DataFile, after: DataFile) -> bool:
    one, other = before.label(1), after.label(1)
    if not one or not other or before.name != after.name:
        return False
    if after.volume_sequence == before.volume_sequence:
        # Some systems do not number their reels. Requiring an EOF label keeps a second read of this reel out.
        return before.continues and after.trailer is not None and not after.continues
    # A reel that is cut short has lost its EOV label, and then the serial of the set must agree too.
    same_set = one.field(labels.FIRST_SERIAL) == other.field(labels.FIRST_SERIAL)
    return before.continues or (before.trailer is None and same_set)
