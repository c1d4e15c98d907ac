"""From a reel's records to its summaries, day headers and orbits. Each of these is a tape file:

    | summary | day header | orbit | orbit | ... | end of day | day header | ... | summary again |

Identifiers, and not tape marks, say where each begins and ends, since a disk copy has no marks.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from formats.scr.checks import ChecksumTally, report_damage, report_unexpected
from formats.scr.detection import best_evidence
from formats.scr.envelope_layout import (
    DAY_HEADER_WORDS,
    EMPTY_ORBIT_HEADER_WORDS,
    EMPTY_SUMMARY_DAY_WORDS,
    HEAD_WORDS,
    IDENTIFIERS,
    MORE_FOLLOWS,
    NUMBER_MODULUS,
    ORBIT_ENTRY_WORDS,
    SHORTEST,
    SUMMARY_HEAD_WORDS,
    TAIL_WORDS,
    Damage,
    RecordKind,
    RecordRun,
    ScrPacking,
    ScrRecord,
    kind_of,
)
from formats.scr.layout import CALIBRATION_TERMS, DAY_ENTRY, ORBIT_ENTRY, parse_entry, word_count
from formats.scr.orbit_reader import (
    DayHeader,
    OrbitFile,
    OrbitHeader,
    Summary,
    SummaryDay,
    TapePart,
    add_frames,
    add_rest_of_run,
    add_tail,
    first_orbit_number,
)
from formats.scr.resync import Gap, RecordFinder
from tapeio.decoding import Findings, Place, Stream, plural, report_gaps

_FIRST_IN_FILE = frozenset(
    {RecordKind.SUMMARY_HEAD, RecordKind.DAY_HEADER, RecordKind.ORBIT_HEADER, RecordKind.END_OF_DAY}
)
_LAST_IN_FILE = frozenset(
    {RecordKind.END_OF_SUMMARY, RecordKind.DAY_HEADER, RecordKind.END_OF_ORBIT, RecordKind.END_OF_DAY}
)
_IN_SUMMARY = frozenset({RecordKind.SUMMARY_HEAD, RecordKind.SUMMARY_DAY, RecordKind.END_OF_SUMMARY})
_IN_ORBIT = frozenset({RecordKind.ORBIT_HEADER, RecordKind.DATA, RecordKind.END_OF_ORBIT})
_AFTER_DAY_ENTRY = HEAD_WORDS + word_count(DAY_ENTRY)
_AFTER_ORBIT_ENTRY = HEAD_WORDS + ORBIT_ENTRY_WORDS
_STATISTICS = 3


class Assembly:
    """Takes streams in tape order, checks each record, and collects `parts`."""

    _stream: Stream
    _packing: ScrPacking

    def __init__(self, rule: str, findings: Findings) -> None:
        self.parts: list[TapePart] = []
        self.packings: dict[str, ScrPacking] = {}
        self._tape_findings = findings
        self._tally = ChecksumTally(rule)
        self._open: Summary | OrbitFile | None = None
        self._day: DayHeader | None = None
        self._next_number = 1

    def add(self, stream: Stream) -> None:
        if self._day and self._day.stream.source != stream.source:
            self._leave_day()
        evidence = best_evidence(stream)
        if evidence is None:
            message = f"the file of {plural(stream.size, 'byte')} has no SCR record near its start"
            self._tape_findings.error("scr-unreadable", message, "passed over", stream.place())
            return
        self._stream, self._packing, self._next_number = stream, evidence.packing, 1
        self.packings[evidence.packing.name] = evidence.packing
        for found in RecordFinder(stream, evidence.packing, self._tally.rule, IDENTIFIERS):
            if isinstance(found, ScrRecord):
                self._take(found)
            elif isinstance(found, RecordRun):
                self._take_run(found)
            else:
                self._skip(found)
        self._close_unended(stream.size)

    def finish(self) -> None:
        self._leave_day()
        self._tally.report(self._tape_findings)

    @property
    def _findings(self) -> Findings:
        return self._open.findings if isinstance(self._open, OrbitFile) else self._tape_findings

    def _place(self, record: ScrRecord) -> Place:
        return self._stream.place(record.position)

    # Record by record

    def _take_run(self, run: RecordRun) -> None:
        first = run.record(0)
        self._take(first)
        others = len(run.words) - 1
        is_data = (first.identifier, first.end_mark) == (RecordKind.DATA, MORE_FOLLOWS)
        # Nearly all of a tape is this: more of an orbit's data, with nothing to report.
        if is_data and isinstance(self._open, OrbitFile) and add_rest_of_run(self._open, run):
            self._tally.records += others
            self._next_number = (self._next_number + others) % NUMBER_MODULUS
        else:
            for row in range(others):
                self._take(run.record(row + 1))

    def _take(self, record: ScrRecord) -> None:
        self._tally.records += 1
        kind = kind_of(record)
        continues = (
            kind is RecordKind.DATA
            and record.number == self._next_number
            and isinstance(self._open, OrbitFile)
        )
        if kind and not continues:
            self._enter(record, kind)
        self._check(record, kind)
        if kind is RecordKind.DATA and isinstance(self._open, OrbitFile):
            add_frames(self._open, record)
        elif kind:
            self._read_header(record, kind)
            if kind in _LAST_IN_FILE:
                self._close(record.position + record.size)

    def _check(self, record: ScrRecord, kind: RecordKind | None) -> None:
        if record.damage:
            rule, place = self._tally.rule, self._place(record)
            report_damage(record, kind, self._packing, rule, self._findings, place)
            if record.damage & Damage.CHECKSUM:
                self._tally.add_failure(record)
        if record.trusted:
            if kind is None or record.number != self._next_number or record.end_mark not in kind.end_marks:
                report_unexpected(record, kind, self._next_number, self._findings, self._place(record))
            self._next_number = record.number
        self._next_number = (self._next_number + 1) % NUMBER_MODULUS

    def _skip(self, gap: Gap) -> None:
        message = "{size} belong to no record" if gap.size > 1 else "a byte belongs to no record"
        report = partial(
            report_gaps, self._stream, self._findings, gap.position, gap.position + gap.size, message
        )
        if gap.size < self._packing.size(SHORTEST):
            if not gap.blank:
                report(code="scr-stray-bytes", severity="warning", action="passed over")
        elif gap.blank:
            report(code="scr-stray-bytes", severity="warning", action="passed over as padding")
        elif isinstance(self._open, OrbitFile) and (saved := add_tail(self._open, gap)):
            report(code="scr-unreadable", action=f"kept {plural(saved, 'frame')} from them, flagged")
        else:
            report(code="scr-unreadable", action="looked for the next sync pair")

    # Where parts begin and end

    def _enter(self, record: ScrRecord, kind: RecordKind) -> None:
        """Make sure that the open part is the one to which this record belongs."""
        if not self._belongs(record, kind):
            self._close_unended(record.position)
        if self._open:
            return
        if kind in _IN_SUMMARY:
            self._leave_day()
            self._open = Summary(self._stream, record.position)
        elif kind in _IN_ORBIT:
            self._open = OrbitFile(self._stream, record.position, self._packing, self._day)
        if self._open:
            self.parts.append(self._open)

    def _belongs(self, record: ScrRecord, kind: RecordKind) -> bool:
        if kind in _FIRST_IN_FILE:
            return False
        if not isinstance(self._open, OrbitFile):
            return kind in _IN_SUMMARY
        if kind is RecordKind.DATA and record.trusted:
            # A new orbit number after a break in the record numbers: an end and a header are lost.
            known = (None, self._open.number, self._open.number_in_frames)
            return self._open.number is None or first_orbit_number(record) in known
        return kind in _IN_ORBIT

    def _close(self, stop: int) -> None:
        if isinstance(self._open, OrbitFile):
            self._open.stop = stop
            if not self._open.header and not self._open.frame_count:
                self._drop_orbit(self._open)
        self._open, self._next_number = None, 1

    def _drop_orbit(self, orbit: OrbitFile) -> None:
        self.parts.pop()
        self._tape_findings.extend(orbit.findings)
        message = "records of an orbit file have neither a header nor a frame with them"
        self._tape_findings.error("scr-missing-header", message, "made no data set of them", orbit.place)

    def _close_unended(self, stop: int) -> None:
        if self._open:
            is_orbit = isinstance(self._open, OrbitFile)
            kind = RecordKind.END_OF_ORBIT if is_orbit else RecordKind.END_OF_SUMMARY
            message = f"{self._open if is_orbit else 'the summary'} stops without an {kind.label}"
            self._findings.error(
                "scr-missing-end", message, "kept all before it", self._stream.place(stop - 1)
            )
        self._close(stop)

    def _leave_day(self) -> None:
        if self._day and not self._day.ended:
            message = f"{self._day} has no {RecordKind.END_OF_DAY.label}"
            self._tape_findings.warning("scr-missing-end-of-day", message, "kept its orbits", self._day.place)
        self._day = None

    # What the records hold

    def _read_header(self, record: ScrRecord, kind: RecordKind) -> None:
        if kind is RecordKind.DAY_HEADER:
            self._read_day_header(record)
        elif kind is RecordKind.ORBIT_HEADER and isinstance(self._open, OrbitFile):
            self._open.header = self._orbit_header(record)
        elif kind is RecordKind.SUMMARY_DAY and isinstance(self._open, Summary):
            if record.trusted and (day := self._summary_day(record)):
                self._open.days.append(day)
        elif kind is RecordKind.SUMMARY_HEAD and isinstance(self._open, Summary):
            if self._has_length(record, kind, SUMMARY_HEAD_WORDS) and record.trusted:
                self._open.stated_days = int(record.words[HEAD_WORDS])
        else:
            self._has_length(record, kind, SHORTEST)
            if kind is RecordKind.END_OF_DAY and self._day:
                self._day.ended = True
                self._leave_day()

    def _read_day_header(self, record: ScrRecord) -> None:
        self._leave_day()
        if self._has_length(record, RecordKind.DAY_HEADER, DAY_HEADER_WORDS):
            entry = parse_entry(DAY_ENTRY, record.words[HEAD_WORDS:_AFTER_DAY_ENTRY].tolist())
            calibration = record.words[_AFTER_DAY_ENTRY:-TAIL_WORDS].reshape(-1, len(CALIBRATION_TERMS))
            self._day = DayHeader(self._stream, record.position, entry, calibration.copy(), record.trusted)
            self.parts.append(self._day)

    def _orbit_header(self, record: ScrRecord) -> OrbitHeader | None:
        words = record.words
        functions = int(words[_AFTER_ORBIT_ENTRY]) if len(words) > _AFTER_ORBIT_ENTRY else 0
        whole = self._has_length(
            record, RecordKind.ORBIT_HEADER, EMPTY_ORBIT_HEADER_WORDS + _STATISTICS * functions
        )
        if len(words) < _AFTER_ORBIT_ENTRY:
            return None
        entry = parse_entry(ORBIT_ENTRY, words[HEAD_WORDS:_AFTER_ORBIT_ENTRY].tolist())
        statistics = None
        if whole and functions:
            statistics = np.array(words[_AFTER_ORBIT_ENTRY + 1 : -TAIL_WORDS].reshape(_STATISTICS, functions))
        return OrbitHeader(entry, statistics, record.trusted)

    def _summary_day(self, record: ScrRecord) -> SummaryDay | None:
        words = record.words.tolist()
        count = words[_AFTER_DAY_ENTRY - 1] if len(words) >= _AFTER_DAY_ENTRY else 0
        if not self._has_length(
            record, RecordKind.SUMMARY_DAY, EMPTY_SUMMARY_DAY_WORDS + ORBIT_ENTRY_WORDS * count
        ):
            return None
        starts = range(_AFTER_DAY_ENTRY, len(words) - TAIL_WORDS, ORBIT_ENTRY_WORDS)
        orbits = [parse_entry(ORBIT_ENTRY, words[start : start + ORBIT_ENTRY_WORDS]) for start in starts]
        return SummaryDay(self._stream, record.position, parse_entry(DAY_ENTRY, words[HEAD_WORDS:]), orbits)

    def _has_length(self, record: ScrRecord, kind: RecordKind, length: int) -> bool:
        """Whether a record is as long as its content needs. One that is damaged has been reported already."""
        fits = len(record.words) == length
        if record.trusted and not fits:
            message = f"the {kind.label} has {len(record.words):,} words, where {length:,} are needed"
            self._findings.error(
                "scr-record-size", message, "left out what does not fit", self._place(record)
            )
        return fits
