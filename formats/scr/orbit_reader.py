"""An orbit's file: the summary and headers that describe it, where its major frames lie, and their stored values.

A major frame is 16 seconds of data, and a data record holds up to ten.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from formats.scr.calibration import Date
from formats.scr.envelope_layout import (
    EMPTY_DATA_WORDS,
    FRAME_WORDS,
    LENGTH_WORD,
    NUMBER_WORD,
    TAIL_WORDS,
    WORD_MASK,
    Damage,
    RecordRun,
    ScrPacking,
    ScrRecord,
    Words,
)
from formats.scr.layout import FIRST_WORD, MAJOR_FRAME, WORD_BYTES, EntryWords
from formats.scr.resync import Gap
from tapeio.decoding import (
    CHUNK_BYTES,
    Array,
    Bytes,
    Findings,
    Integers,
    Mask,
    Place,
    Stream,
    expand_runs,
    plural,
)
from tapeio.layout import Columns


@dataclass(eq=False)
class TapePart:
    """Something that starts at `position` in a stream."""

    stream: Stream
    position: int

    @property
    def place(self) -> Place:
        return self.stream.place(self.position)


@dataclass(eq=False)
class DayRecord(TapePart):
    """A day's transmission to Oxford, as a record describes it."""

    entry: EntryWords

    @cached_property
    def date(self) -> Date | None:
        return Date.stored(self.entry["year"], self.entry["day"])

    @property
    def key(self) -> Date:
        """The date by which summary and header are matched: the stored words, if they make no real date."""
        return self.date or Date(self.entry["year"], self.entry["day"])

    def __str__(self) -> str:
        return f"day {self.key.day} of {self.key.year}"


@dataclass(eq=False)
class SummaryDay(DayRecord):
    orbits: list[EntryWords]


@dataclass(eq=False)
class DayHeader(DayRecord):
    calibration: Words
    trusted: bool
    ended: bool = False


@dataclass(eq=False)
class Summary(TapePart):
    """A summary file. Damaged records are left out: they would cause false mismatches."""

    stated_days: int | None = None
    days: list[SummaryDay] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        return self.stated_days == len(self.days)

    @property
    def content(self) -> list[tuple[EntryWords, list[EntryWords]]]:
        return [(day.entry, day.orbits) for day in self.days]


@dataclass(eq=False)
class OrbitHeader:
    """An orbit's header record.

    `housekeeping` has a row each for the maxima, minima and means, if the record holds them.
    """

    entry: EntryWords
    housekeeping: Words | None
    trusted: bool


@dataclass(eq=False)
class OrbitFile(TapePart):
    """An orbit's file.

    Its frames are not held, only their places: `runs` has five numbers for each call of `add_run`.
    """

    packing: ScrPacking
    day: DayHeader | None
    stop: int = 0
    header: OrbitHeader | None = None
    listed_in: SummaryDay | None = None
    runs: array[int] = field(default_factory=lambda: array("q"))
    frame_count: int = 0
    number_in_frames: int | None = None
    findings: Findings = field(default_factory=Findings)

    @property
    def number(self) -> int | None:
        """The orbit's number: from a sound header, else from its frames, else from a damaged header."""
        if self.header and (self.header.trusted or self.number_in_frames is None):
            return self.header.entry["number"]
        return self.number_in_frames

    def add_run(self, position: int, count: int, stride: int, record_number: int, damage: int) -> None:
        """Add `count` major frames of one record, which start at `position` and lie `stride` bytes apart."""
        if count:
            self.runs.extend((position, count, stride, record_number, damage))
            self.frame_count += count

    @cached_property
    def frames(self) -> tuple[Array, Array, Array]:
        """For each frame: its position, and its record's number and damage. Ask once the orbit is read."""
        firsts, counts, strides, numbers, damage = np.array(self.runs, np.int64).reshape(-1, 5).T
        run, within = expand_runs(counts)
        return (
            firsts[run] + within * strides[run],
            numbers.astype(np.uint16)[run],
            damage.astype(np.uint8)[run],
        )

    def __str__(self) -> str:
        return "an orbit of unknown number" if self.number is None else f"orbit {self.number}"


# Where the major frames lie in a data record


_COUNT_WORD, _SIZE_WORD, _SPARE_WORD = 5, 6, 7
_ORBIT_WORD = MAJOR_FRAME.offset_of("orbit_number") // WORD_BYTES

Fields = dict[str, Array]

# Most fields are plain words. Slicing one out costs a tenth of asking the layout for it, and a reel has some
# ten thousand such columns.
_PLAIN: dict[str, int | slice] = {
    name: slice(word, word + leaf.shape[0]) if leaf.shape else word
    for name, leaf in MAJOR_FRAME.leaves.items()
    for word in [leaf.offset // WORD_BYTES]
    if not (leaf.converted or leaf.part)
}
_OTHERS = [name for name in MAJOR_FRAME.leaves if name not in _PLAIN]
_HEAD_WORDS = MAJOR_FRAME.offset_of("slots") // WORD_BYTES


def first_orbit_number(record: ScrRecord) -> int | None:
    """The orbit number in a data record's first frame."""
    return _orbit_number(record.words[FIRST_WORD:]) if len(record.words) >= FIRST_WORD + FRAME_WORDS else None


def _orbit_number(frame: Words) -> int:
    high, low = frame[_ORBIT_WORD : _ORBIT_WORD + 2].tolist()
    return int(high * (WORD_MASK + 1) + low)


def add_frames(orbit: OrbitFile, record: ScrRecord) -> None:
    """Add a data record's frames to an orbit."""
    if orbit.number_in_frames is None and record.trusted:
        orbit.number_in_frames = first_orbit_number(record)
    length = len(record.words)
    if length < EMPTY_DATA_WORDS:
        _report(
            orbit, record, f"a data record of {length} words is too short for its own head", "passed over"
        )
        return
    count, size, spare = record.words[_COUNT_WORD:FIRST_WORD].tolist()
    damage = record.damage
    whole_frames, left_over = divmod(length - EMPTY_DATA_WORDS, FRAME_WORDS)
    if not record.trusted:
        if left_over or record.damage & Damage.LENGTH:
            _add_salvaged(orbit, record)
            return
        count, size = whole_frames, FRAME_WORDS
    elif length != EMPTY_DATA_WORDS + count * size:
        message = (
            f"a data record of {length:,} words says that it has {plural(count, 'frame')} of {size} words"
        )
        count, size = whole_frames, FRAME_WORDS
        _report(orbit, record, message, f"kept {plural(count, 'frame')} of {size} words, flagged")
        damage |= Damage.FRAME_COUNT
    elif size != FRAME_WORDS and count:
        message = f"a data record has frames of {size} words, and only those of {FRAME_WORDS} are documented"
        if size < FRAME_WORDS or size % orbit.packing.group_words:
            _report(orbit, record, message, "passed over")
            return
        _report(orbit, record, message, f"decoded the first {FRAME_WORDS} words of each, flagged")
        damage |= Damage.FRAME_COUNT
    if spare and record.trusted:
        message = f"word {_SPARE_WORD} of a data record is {spare}, where the memorandum has a spare zero"
        orbit.findings.warning("scr-spare-word", message, "ignored it", orbit.stream.place(record.position))
    packing = orbit.packing
    orbit.add_run(
        record.position + packing.size(FIRST_WORD), count, packing.size(size), record.number, damage
    )


def add_rest_of_run(orbit: OrbitFile, run: RecordRun) -> bool:
    """Add the frames of all but the first record of a run, in one step.

    Returns False, and adds nothing, if any record's head is unusual: the caller must then take them one by one.
    """
    records, length = run.words.shape
    count, left_over = divmod(length - EMPTY_DATA_WORDS, FRAME_WORDS)
    if left_over or (run.words[:, _COUNT_WORD:FIRST_WORD] != (count, FRAME_WORDS, 0)).any():
        return False
    size, packing = run.size // records, orbit.packing
    first = run.position + packing.size(FIRST_WORD)
    stride, number = packing.size(FRAME_WORDS), int(run.words[0, NUMBER_WORD])
    for row in range(1, records):
        orbit.add_run(first + row * size, count, stride, number + row, 0)
    return True


def add_tail(orbit: OrbitFile, gap: Gap) -> int:
    """Save the frames of a data record that has lost its head, and so came as a gap. Returns how many there were.

    Test: test_a_record_without_its_head_keeps_its_whole_frames.
    """
    stride = orbit.packing.size(FRAME_WORDS)
    first, count = _from_the_end(orbit, gap.position, gap.position + gap.size, orbit.number)
    orbit.add_run(first, count, stride, 0, Damage.SYNC | Damage.LENGTH | Damage.CHECKSUM)
    return count


def _add_salvaged(orbit: OrbitFile, record: ScrRecord) -> None:
    """Save the frames of a data record that has lost or gained bytes.

        | head | frame | frame | fra?e | frame | frame | end mark, checksum |
               '-- counted from the start -->  <-- from the end --'

    Frames before the fault are in step with the record's start, and those after it with its end. All are flagged.
    Test: test_frames_after_a_lost_or_extra_byte_are_found_again.
    """
    packing = orbit.packing
    stride = packing.size(FRAME_WORDS)
    front, stop = record.position + packing.size(FIRST_WORD), record.position + record.size
    whole = (stop - front) // stride
    stated = int(record.words[_COUNT_WORD])
    if record.words[LENGTH_WORD] == EMPTY_DATA_WORDS + stated * FRAME_WORDS:
        whole = min(whole, stated)
    back, back_count = _from_the_end(orbit, front, stop, first_orbit_number(record) or orbit.number)
    if back_count:
        whole = min(whole, (back - front + stride // 2) // stride)
    orbit.add_run(front, whole, stride, record.number, record.damage)
    orbit.add_run(back, back_count, stride, record.number, record.damage)


def _from_the_end(orbit: OrbitFile, start: int, stop: int, number: int | None) -> tuple[int, int]:
    """Count frames backwards from a record's end, while each holds the orbit's `number`.

    Returns the first's position, and the count.
    """
    packing = orbit.packing
    stride = packing.size(FRAME_WORDS)
    position, count = stop - packing.size(TAIL_WORDS), 0
    while number and position - stride >= start:
        if _orbit_number(packing.unpack(orbit.stream.read(position - stride, stride).copy())) != number:
            break
        position, count = position - stride, count + 1
    return position, count


def _report(orbit: OrbitFile, record: ScrRecord, message: str, action: str) -> None:
    orbit.findings.error("scr-record-size", message, action, orbit.stream.place(record.position))


# The frames' stored values


def frame_fields(orbit: OrbitFile, positions: Integers) -> Fields:
    """Every field of the frames at these positions, which ascend."""
    words = _words(orbit, positions, FRAME_WORDS)
    columns = Columns(MAJOR_FRAME, words.view(np.uint8))
    return {name: words[:, where] for name, where in _PLAIN.items()} | {
        name: columns[name] for name in _OTHERS
    }


def bad_fields(orbit: OrbitFile, positions: Integers) -> dict[str, Mask]:
    """For every field of these frames, which values hold a character that is marked bad or has wrong parity."""
    bad = orbit.packing.bad_words(_bytes(orbit, positions, FRAME_WORDS))
    found = {name: bad[:, where] for name, where in _PLAIN.items()}
    for name in _OTHERS:
        leaf = MAJOR_FRAME.leaves[name]
        first = leaf.offset // WORD_BYTES
        found[name] = np.asarray(bad[:, first : first + (2 if leaf.converted else 1)].any(axis=1))
    return found


def frame_heads(frames: Sequence[tuple[OrbitFile, Integers]]) -> Columns:
    """Read just the fields that come before the slots: time, place and flags.

    `frames` pairs each orbit with positions in it.
    """
    words = [_words(orbit, positions, _HEAD_WORDS) for orbit, positions in frames]
    return Columns(MAJOR_FRAME, np.concatenate(words).view(np.uint8))


def _words(orbit: OrbitFile, positions: Integers, count: int) -> Words:
    return orbit.packing.unpack(_bytes(orbit, positions, count)).astype("<u2", copy=False)


def _bytes(orbit: OrbitFile, positions: Integers, count: int) -> Bytes:
    size = orbit.packing.size(count)
    span = int(positions[-1] - positions[0]) + size if len(positions) else 0
    if 0 < span <= CHUNK_BYTES:
        # One read of a whole orbit is quicker than finding each frame's block.
        data = np.ascontiguousarray(orbit.stream.read(positions[0], span))
        rows = np.ndarray(span - size + 1, f"V{size}", data, strides=(1,))[positions - positions[0]]
        return rows.view(np.uint8).reshape(-1, size)
    return orbit.stream.rows(positions, size)
