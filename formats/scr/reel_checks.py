"""Checks on a whole reel: its summary is compared with the days and orbits that it holds."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from formats.scr.calibration import Date
from formats.scr.header_layout import DAY_ENTRY, ORBIT_ENTRY, EntryWords
from formats.scr.parts import DayHeader, OrbitFile, Summary, SummaryDay, TapePart
from tapeio.decoding import Findings, plural
from tapeio.layout import Layout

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
    """Whether a summary is the next reel's, in an image of several, and not the copy that closes this one."""
    if not isinstance(part, Summary) or following is None or isinstance(following, Summary):
        return False
    is_copy = reel.opening is not None and reel.opening.content == part.content
    return following.stream.source == part.stream.source and not is_copy


def check(reel: ArchiveReel, findings: Findings) -> None:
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
