"""Findings about an SCR tape: about single records, about a reel against its summary, and about each orbit's frames."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from formats.nimbus import MAJOR_FRAMES
from formats.scr import calibration
from formats.scr.calibration import Date
from formats.scr.envelope_layout import (
    CHECKSUM_RULES,
    LENGTH_WORD,
    NUMBER_MODULUS,
    WORD_MASK,
    Damage,
    RecordKind,
    ScrPacking,
    ScrRecord,
    rules_that_fit,
)
from formats.scr.layout import (
    DAY_ENTRY,
    EARTH_VIEW,
    FAULT_BITS,
    ORBIT_ENTRY,
    POWER_BITS,
    RADIANCES_BIT,
    VIEW_BITS,
    EntryWords,
)
from formats.scr.orbit_reader import DayHeader, OrbitFile, Summary, SummaryDay, TapePart, frame_heads
from tapeio.decoding import Array, Check, Doubt, Doubts, Finding, Findings, Mask, Place, plural, stray_places
from tapeio.layout import Columns, Layout

# Single records: damage to the envelope, record numbers, end marks


def report_damage(
    record: ScrRecord,
    kind: RecordKind | None,
    packing: ScrPacking,
    rule: str,
    findings: Findings,
    place: Place,
) -> None:
    """A finding for each fault in a record's envelope. A bad block has one from its container."""
    name = f"the {kind.label if kind else 'record'}"
    action = _action(record, kind)
    words, damage = record.words, record.damage
    if damage & Damage.SYNC:
        message = (
            f"{name} starts with {words[0]:04o} {words[1]:04o}, not with the sync pair 7106 7106 (octal)"
        )
        findings.error("scr-sync", message, action, place)
    if damage & Damage.LENGTH:
        stated = int(words[LENGTH_WORD])
        message = (
            f"the length word of {name} says {stated:,} words ({packing.size(stated):,} bytes), "
            f"but it has {record.size:,} bytes"
        )
        findings.error("scr-length", message, f"{action}, and went on at the next record", place)
        # Where the end is cut off, there is no end mark or checksum to speak of.
        if damage & Damage.END_MARK:
            damage &= ~(Damage.END_MARK | Damage.CHECKSUM)
    if damage & Damage.END_MARK:
        findings.error(
            "scr-end-mark", f"{name} has {record.end_mark:04o} (octal) for its end mark", action, place
        )
    if damage & Damage.CHECKSUM:
        computed = CHECKSUM_RULES[rule](int(words[:-1].sum()))
        message = f"the checksum of {name} is {words[-1]:04o}, but its words give {computed:04o} (octal)"
        findings.error("scr-checksum", message, action, place)
    if damage & Damage.BAD_BYTES:
        message = f"{name} has bytes with wrong parity, or with bits set outside the 12-bit words"
        findings.error("scr-parity", message, action, place)


def _action(record: ScrRecord, kind: RecordKind | None) -> str:
    if kind is None:
        return "passed over"
    if kind is RecordKind.DATA:
        return "kept its whole frames, flagged"
    if record.trusted:
        return "used it"
    if kind in (RecordKind.DAY_HEADER, RecordKind.ORBIT_HEADER):
        return "kept what it holds, flagged"
    return "did not rely on its words"


def report_unexpected(
    record: ScrRecord, kind: RecordKind | None, expected: int, findings: Findings, place: Place
) -> None:
    """Report a sound record's unknown identifier, a number other than `expected`, or a wrong end mark."""
    if kind is None:
        message = f"a record has the identifier {record.identifier:04o} (octal), which is not documented"
        findings.error("scr-unknown-record", message, "passed over", place)
        return
    if skipped := (record.number - expected) % NUMBER_MODULUS:
        message = f"the {kind.label} has the record number {record.number}, where {expected} should come next"
        if skipped == NUMBER_MODULUS - 1:
            message += ", so a record may be there twice"
        elif skipped < NUMBER_MODULUS // 2:
            message += f", so {plural(skipped, 'record')} may be missing"
        findings.error("scr-record-number", message, "kept the records in tape order", place)
    if record.end_mark not in kind.end_marks and not record.damage & Damage.END_MARK:
        message = (
            f"the {kind.label} has the end mark {record.end_mark:04o}, not {kind.end_marks[0]:04o} (octal)"
        )
        findings.error("scr-end-mark", message, "used it", place)


class ChecksumTally:
    """Notices when checksums fail because the tape was written by another rule."""

    def __init__(self, rule: str) -> None:
        self.rule = rule
        self.records = 0
        self._fitting: Counter[str] = Counter()

    def add_failure(self, record: ScrRecord) -> None:
        self._fitting.update(rules_that_fit(record.words))

    def report(self, findings: Findings) -> None:
        for rule, count in self._fitting.most_common(1):
            if count > max(1, self.records // 2):
                findings.error(
                    "scr-checksum-rule",
                    f"{count:,} of {plural(self.records, 'record')} fail the {self.rule} checksum but "
                    f"fit the {rule} variant, so they are probably sound",
                    f"flagged them; give --scr-checksum {rule} to check them by that rule",
                )


# A whole reel: its summary is compared with the days and orbits that it holds


_MISMATCH = "scr-summary-mismatch"
_KEPT = "decoded what the tape holds"


@dataclass
class ArchiveReel:
    """Day headers and orbits between a summary and its copy. A copy of one day or one orbit has neither."""

    opening: Summary | None = None
    closing: Summary | None = None
    headers: list[DayHeader] = field(default_factory=list)
    orbits: list[OrbitFile] = field(default_factory=list)

    @property
    def summaries(self) -> list[Summary]:
        return [summary for summary in (self.opening, self.closing) if summary]

    def listed_days(self) -> tuple[list[SummaryDay], bool]:
        """The summary's days, pieced together from both copies if need be, and whether they are all there."""
        for summary in self.summaries:
            if summary.complete:
                return summary.days, True
        days = {day.key: day for summary in reversed(self.summaries) for day in summary.days}
        return list(days.values()), any(summary.stated_days == len(days) for summary in self.summaries)


def split_into_reels(parts: Sequence[TapePart]) -> Iterator[ArchiveReel]:
    reel, source = ArchiveReel(), None
    for part, following in zip(parts, [*parts[1:], None], strict=False):
        if reel != ArchiveReel() and (
            reel.closing or part.stream.source != source or _opens(part, following, reel)
        ):
            yield reel
            reel = ArchiveReel()
        source = part.stream.source
        if isinstance(part, OrbitFile):
            reel.orbits.append(part)
        elif isinstance(part, DayHeader):
            reel.headers.append(part)
        elif isinstance(part, Summary):
            if reel == ArchiveReel():
                reel.opening = part
            else:
                reel.closing = part
    if reel != ArchiveReel():
        yield reel


def _opens(part: TapePart, following: TapePart | None, reel: ArchiveReel) -> bool:
    """Does this summary open another reel, in an image of several?

    It does if data follow it and it is no copy of this reel's.
    """
    if not isinstance(part, Summary) or following is None or isinstance(following, Summary):
        return False
    is_copy = reel.opening is not None and reel.opening.content == part.content
    return following.stream.source == part.stream.source and not is_copy


def check_reel(reel: ArchiveReel, findings: Findings) -> None:
    """Report where the summary and the reel disagree, and tell each orbit which day lists it."""
    _check_summaries(reel, findings)
    days, complete = reel.listed_days()
    _check_days(reel, days, complete, findings)
    _check_orbits(reel, days, complete, findings)
    listed = {day.key for day in days}
    for orbit in reel.orbits:
        header, day = orbit.day, orbit.listed_in
        if header and day and header.trusted and header.key != day.key and header.key in listed:
            message = f"{orbit} follows the header of {header}, but the summary lists it under {day}"
            orbit.findings.error(_MISMATCH, message, "left out that header's calibration", orbit.place)
            orbit.day = None
    if not complete:
        _check_day_totals(reel, listed, findings)


def _check_summaries(reel: ArchiveReel, findings: Findings) -> None:
    opening, closing = reel.opening, reel.closing
    for summary in reel.summaries:
        if summary.stated_days is not None and not summary.complete:
            message = (
                f"the summary's head says {plural(summary.stated_days, 'day')}, "
                f"but it has {plural(len(summary.days), 'sound day record')}"
            )
            findings.error(_MISMATCH, message, "checked the days that it has", summary.place)
    if opening and closing:
        if opening.complete and closing.complete and opening.content != closing.content:
            message = "the summary at the end of the tape is no copy of the one at the start"
            findings.error(_MISMATCH, message, "checked the tape against the first", closing.place)
    elif lone := opening or closing:
        message = f"the summary is not at the {'end' if opening else 'start'} of the tape as well"
        findings.warning("scr-missing-summary", message, "checked the tape against the one copy", lone.place)


def _check_days(reel: ArchiveReel, days: list[SummaryDay], complete: bool, findings: Findings) -> None:
    waiting: dict[Date, deque[DayHeader]] = defaultdict(deque)
    for header in reel.headers:
        if header.trusted:
            waiting[header.key].append(header)
    damaged = sum(not header.trusted for header in reel.headers)
    for day in days:
        total = sum(entry["frames"] for entry in day.orbits)
        if total != day.entry["frames"]:
            message = (
                f"the summary gives {day} {plural(day.entry['frames'], 'frame')}, but its orbits {total:,}"
            )
            findings.error(_MISMATCH, message, _KEPT, day.place)
        if waiting[day.key]:
            header = waiting[day.key].popleft()
            # The key has compared the years, in two digits or four.
            if differences := _differences(DAY_ENTRY, day.entry, {**header.entry, "year": day.entry["year"]}):
                findings.error(_MISMATCH, f"for {day}, {differences}", _KEPT, header.place)
        elif damaged:
            damaged -= 1
        else:
            message = f"the summary lists {day}, but the tape has no header for it"
            findings.error("scr-missing-day", message, _KEPT, day.place)
    if complete:
        for header in (header for left in waiting.values() for header in left):
            findings.error(_MISMATCH, f"the summary does not list {header}", _KEPT, header.place)


def _check_orbits(reel: ArchiveReel, days: list[SummaryDay], complete: bool, findings: Findings) -> None:
    listed = [(day, entry) for day in days for entry in day.orbits]
    pairs = _pair(reel.orbits, [entry for _, entry in listed])
    for orbit in reel.orbits:
        if orbit in pairs:
            orbit.listed_in, entry = listed[pairs[orbit]]
            _compare_orbit(orbit, entry)
        elif complete:
            orbit.findings.error(_MISMATCH, f"the summary does not list {orbit}", _KEPT, orbit.place)
    found = set(pairs.values())
    for index, (day, entry) in enumerate(listed):
        if index not in found:
            message = (
                f"the summary lists orbit {entry['number']}, of {plural(entry['frames'], 'frame')}, "
                f"under {day}, but the tape does not hold it"
            )
            findings.error("scr-missing-orbit", message, _KEPT, day.place)


def _pair(orbits: list[OrbitFile], entries: list[EntryWords]) -> dict[OrbitFile, int]:
    """Each orbit's entry in the summary. An orbit number can recur, so exact copies are paired first."""
    by_content: dict[tuple[int, ...], deque[int]] = defaultdict(deque)
    for index, entry in enumerate(entries):
        by_content[tuple(entry.values())].append(index)
    pairs = {}
    for orbit in orbits:
        if orbit.header and (same := by_content.get(tuple(orbit.header.entry.values()))):
            pairs[orbit] = same.popleft()
    taken = set(pairs.values())
    by_number: dict[int | None, deque[int]] = defaultdict(deque)
    for index, entry in enumerate(entries):
        if index not in taken:
            by_number[entry["number"]].append(index)
    for orbit in orbits:
        if orbit not in pairs and (same := by_number.get(orbit.number)):
            pairs[orbit] = same.popleft()
    return pairs


def _compare_orbit(orbit: OrbitFile, entry: EntryWords) -> None:
    if orbit.header and orbit.header.trusted:
        if differences := _differences(ORBIT_ENTRY, entry, orbit.header.entry):
            orbit.findings.error(_MISMATCH, f"for {orbit}, {differences}", _KEPT, orbit.place)
    elif entry["frames"] != orbit.frame_count:
        message = (
            f"the summary gives {orbit} {plural(entry['frames'], 'frame')}, but it has {orbit.frame_count:,}"
        )
        orbit.findings.error(_MISMATCH, message, _KEPT, orbit.place)


def _check_day_totals(reel: ArchiveReel, listed: set[Date], findings: Findings) -> None:
    """Compare the orbits of a day that no summary lists with the totals in the day's own header."""
    orbits = Counter(orbit.day for orbit in reel.orbits)
    frames: Counter[DayHeader | None] = Counter()
    for orbit in reel.orbits:
        frames[orbit.day] += orbit.frame_count
    for header in reel.headers:
        stated = stated_orbits, stated_frames = header.entry["orbits"], header.entry["frames"]
        if header.trusted and header.key not in listed and stated != (orbits[header], frames[header]):
            message = (
                f"the header of {header} says {plural(stated_orbits, 'orbit')} and {plural(stated_frames, 'frame')}, "
                f"but {orbits[header]:,} and {frames[header]:,} follow it"
            )
            findings.error("scr-day-mismatch", message, _KEPT, header.place)


def _differences(layout: Layout, summary: EntryWords, header: EntryWords) -> str:
    if summary == header:
        return ""
    details = [
        f"{layout.leaves[name].meaning.description} ({value:,} and {header[name]:,})"
        for name, value in summary.items()
        if value != header[name]
    ]
    return f"the summary and the header differ in {', '.join(details)}"


# Major frames: against the orbit's header, against their neighbours, and by Oxford's own flags


# Orbits are small, so they are judged together, about this many frames at once.
_FRAMES_AT_ONCE = 16_384
# Where the year is unknown, times are checked as in a leap year, so that day 366 passes.
_ANY_YEAR = Date(1972, 183)
# Places are stored to an eighth of a degree, which is 14 km, and that error grows along a line through two.
_TOLERANCE_KM = 35
# More frames than any orbit's times can span, so that no orbit has a vote on another's places.
_FRAMES_BETWEEN_ORBITS = 1 << 24


_LEFT_MISSING = "left it missing, and kept the stored words"
_BAD_TIME = Check(Doubt.TIME, Finding("warning", "scr-bad-time", "the time is impossible", _LEFT_MISSING))
_OFF_THE_GLOBE = Check(
    Doubt.LOCATION,
    Finding("warning", "scr-bad-location", "the location is impossible", _LEFT_MISSING),
    withhold=False,
)
_OFF_THE_TRACK = Check(Doubt.LOCATION)
# Like a bad block, such a mark says only that something may be wrong, and note 12 rejects no value for it.
_MARKED = Check(
    Doubt.PRODUCER_MARK,
    Finding("warning", "scr-marked-fault", "Oxford marked a checksum error or a fault", ""),
    withhold=False,
)
_POWER_OFF = Check(Doubt.PRODUCER_MARK, "the power of the SCR or of its chopper is marked as off")
_OTHER_VIEW = Check(
    Doubt.NOT_EARTH_VIEW, "the slots are marked as radiances, but the view is not marked as the Earth"
)

DatedOrbit = tuple[OrbitFile, Date | None]


def check_orbits(orbits: Iterable[DatedOrbit], keep: bool) -> Iterator[tuple[OrbitFile, Date | None, Doubts]]:
    """Check each orbit, which comes with a date near to it, and add its doubts. `keep` is that of `Doubts`."""
    batch: list[DatedOrbit] = []
    frames = 0
    for orbit, near in orbits:
        batch.append((orbit, near))
        frames += orbit.frame_count
        if frames >= _FRAMES_AT_ONCE:
            yield from _check_together(batch, keep)
            batch, frames = [], 0
    if batch:
        yield from _check_together(batch, keep)


def _check_together(batch: Sequence[DatedOrbit], keep: bool) -> list[tuple[OrbitFile, Date | None, Doubts]]:
    columns = frame_heads([(orbit, orbit.frames[0]) for orbit, _ in batch])
    days, seconds = columns["day_of_year"], columns["seconds_of_day"]
    place_words = (
        columns["latitude_eighths"].astype(np.int32) * (WORD_MASK + 1) + columns["longitude_eighths"]
    )
    stops = np.cumsum([orbit.frame_count for orbit, _ in batch]).tolist()
    spans = [slice(stop - orbit.frame_count, stop) for (orbit, _), stop in zip(batch, stops, strict=True)]

    checked = []
    at: list[Array] = []
    for (orbit, near), rows in zip(batch, spans, strict=True):
        _check_header(orbit, days[rows], seconds[rows])
        doubts = _new_doubts(orbit, keep)
        times = calibration.times(days[rows], seconds[rows], near or _ANY_YEAR)
        stated = partial(_stated_times, orbit, near or _ANY_YEAR)
        timing = MAJOR_FRAMES.judge_unnumbered(times, np.ones(len(times), int), place_words[rows], stated)
        doubts.record({_BAD_TIME: np.isnat(times), **timing.faults})
        at.append(timing.along + len(at) * _FRAMES_BETWEEN_ORBITS)
        checked.append((orbit, near, doubts))

    north = calibration.LATITUDES.take(columns["latitude_eighths"])
    east = calibration.LONGITUDES.take(columns["longitude_eighths"])
    off_the_track = stray_places(north, east, np.concatenate(at), _TOLERANCE_KM)
    off_the_globe = np.isnan(north + east)
    marked = (columns["checksum_errors"] != 0) | (columns["flags_3"] & FAULT_BITS != 0)
    for (_, _, doubts), rows in zip(checked, spans, strict=True):
        doubts.record(
            {_OFF_THE_GLOBE: off_the_globe[rows], _OFF_THE_TRACK: off_the_track[rows], _MARKED: marked[rows]}
        )
        _check_state(doubts, columns, rows)
    return checked


def _new_doubts(orbit: OrbitFile, keep: bool) -> Doubts:
    positions, _, damage = orbit.frames
    doubts = Doubts(
        len(positions), orbit.findings, lambda frame: orbit.stream.place(positions[frame]), keep, "frame"
    )
    doubts.add(Doubt.DAMAGED, damage != 0)
    return doubts


def _check_state(doubts: Doubts, columns: Columns, rows: slice) -> None:
    """Doubt the radiances of frames in which flag word 1 says that the instrument could measure none."""
    state = columns["flags_1"][rows]
    sound = POWER_BITS | EARTH_VIEW
    suspect: Mask = (state & sound != sound) & (columns["flags_5"][rows] & 1 << RADIANCES_BIT != 0)
    if not suspect.any():
        return
    has_view = state & VIEW_BITS != 0
    if has_view.mean() <= 0.5:
        # The instrument always views something, so in this orbit a word with no view was never filled in.
        suspect &= has_view
    powered = state & POWER_BITS == POWER_BITS
    doubts.record({_POWER_OFF: suspect & ~powered, _OTHER_VIEW: suspect & (state & EARTH_VIEW == 0)})


def _stated_times(orbit: OrbitFile, near: Date) -> Array:
    """The times of the first and the last frame by the orbit's header. With no sound one, day 0 makes them NaT."""
    entry = orbit.header.entry if orbit.header and orbit.header.trusted else {}
    days, seconds = (
        np.array([entry.get(f"{end}_{name}", 0) for end in ("first", "last")]) for name in ("day", "seconds")
    )
    return calibration.times(days, seconds, near)


def _check_header(orbit: OrbitFile, days: Array, seconds: Array) -> None:
    header, damage = orbit.header, orbit.frames[2]
    if header is None:
        message = f"{orbit} has no orbit header"
        orbit.findings.error("scr-missing-header", message, "decoded its frames without one", orbit.place)
    elif header.trusted and header.entry["frames"] != orbit.frame_count:
        stated = plural(header.entry["frames"], "frame")
        message = f"the header of {orbit} says {stated}, but it has {orbit.frame_count:,}"
        orbit.findings.error("scr-frame-count", message, "kept those that are there", orbit.place)
    elif header.trusted and orbit.frame_count and not damage[0] and not damage[-1]:
        for end, row in (("first", 0), ("last", -1)):
            stated_day, stated_second = header.entry[f"{end}_day"], header.entry[f"{end}_seconds"]
            day, second = int(days[row]), int(seconds[row])
            if (stated_day, stated_second) != (day, second):
                message = (
                    f"the header of {orbit} puts its {end} frame at second {stated_second:,} of day {stated_day}, "
                    f"but the frame says second {second:,} of day {day}"
                )
                orbit.findings.warning("scr-orbit-times", message, "used the frames' own times", orbit.place)
