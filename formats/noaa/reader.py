"""Finding the Level 1b data sets in streams, whatever the blocking, and on past damage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from formats.noaa.dataset import ScanSet
from formats.noaa.family import DATA_TYPES, HEADER_BYTES, Family, Shape
from formats.noaa.reels import Reels
from formats.noaa.resync import (
    PREFIX_SIZES,
    HeaderAt,
    LastScans,
    ScanAt,
    choose_shape,
    expected_first_stamp,
    first_scan_position,
    header_at,
    next_header_or_scan,
    tbm_before,
)
from formats.noaa.scan_reader import ScanReader
from formats.noaa.tbm import TBM_BYTES, Tbm
from tapeio.decoding import Reading, SequenceFault, Stream, report_gaps

# The part that all headers fill. The search resumes after it, in case the header's block is short.
_HEADER_CORE = 84
_MOST_UNCONFIRMED = 16
_LARGEST_PADDING = 1 << 16


def find_data_sets(streams: Sequence[Stream], family: Family, reading: Reading) -> Iterator[ScanSet]:
    """Each data set of the family that has a scan, until one of another kind is handed over to its format."""
    return iter(_DataSetFinder(Reels(streams), family, reading))


class _DataSetFinder:
    """`cursor` is the first byte not yet accounted for, and `ahead` the next header or scan from there on."""

    def __init__(self, reels: Reels, family: Family, reading: Reading) -> None:
        self.reels, self.family, self.reading, self.findings = reels, family, reading, reading.findings
        self.cursor, self.is_handed_over = 0, False
        self.ahead = self._opening_header() or next_header_or_scan(
            reels, family, 0, reels.size, likely=(0, *PREFIX_SIZES)
        )

    def _opening_header(self) -> HeaderAt | None:
        """A header with a name, at the first byte or after a TBM header, is the usual case and needs no search."""
        for position in (0, *PREFIX_SIZES) if self.reels.size else ():
            header = self.family.header(self.reels.rows([position], HEADER_BYTES)[0])
            if header and header.name and (not position or tbm_before(self.reels, position)):
                return HeaderAt(position, header)
        return None

    def __iter__(self) -> Iterator[ScanSet]:
        while (found := self.ahead) is not None:
            first = self._earliest_scan(found) if isinstance(found, ScanAt) else found
            start, tbm = self._start_of(first, self.cursor)
            self._skip_to(start)
            if isinstance(found, ScanAt):
                scans = ScanReader(self.reels, found.shape, None, first.position)
                scans.bridge(found.position)
                scans.follow()
            elif shape := choose_shape(self.reels, self.family, found, tbm):
                scans = self._open(found, shape)
            elif self._hand_over(start):
                return
            else:
                self._pass_over(found)
                continue
            self._read_scans(scans, found.position)
            if scans.count:
                yield self._finish(scans, start, tbm)
            else:
                self.findings.extend(scans.findings)
                message = "a data set header has no whole scan after it"
                self.findings.error("no-scans", message, "passed over", self.reels.place(start))
        if not self.is_handed_over:
            self._skip_to(self.reels.size)

    def _earliest_scan(self, found: ScanAt) -> ScanAt:
        """With no header, scans with a corrupt number or time may come before the first that another confirms."""
        shape = found.shape
        steps = np.arange(np.clip((found.position - self.cursor) // shape.size, 0, _MOST_UNCONFIRMED), -1, -1)
        positions = found.position - steps * shape.size
        stamps = self.reels.stamps(shape.clock, positions)
        by_number = (stamps.steps_to(stamps.pick(-1)) == steps) & (stamps.number > 0)
        by_time = np.abs(stamps.time[-1] - stamps.time - steps * shape.period) <= shape.cadence.tolerance
        return ScanAt(int(positions[(by_number | by_time).argmax()]), shape)

    def _start_of(self, found: HeaderAt | ScanAt, due: int, stride: int = 0) -> tuple[int, Tbm | None]:
        """Where a data set starts, and its TBM header.

        A blank TBM header shows only as spare bytes of the right size between `due`, where the data before
        ended, and the header. Ruined scans of `stride` bytes each may lie there too.
        """
        room = found.position - due
        if isinstance(found, HeaderAt):
            if tbm := tbm_before(self.reels, found.position):
                return found.position - len(tbm.data), tbm
            if room > 0 and (size := room % stride if stride else room) in PREFIX_SIZES:
                return found.position - size, Tbm(self.reels.read(found.position - size, size).tobytes())
        # A TBM header in a padded block, or before a ruined data set header.
        if room >= TBM_BYTES and (tbm := Tbm(self.reels.read(due, TBM_BYTES).tobytes())).is_recognisable:
            is_padded = self.reels.is_blank(due + TBM_BYTES, found.position)
            if is_padded or isinstance(found, ScanAt):
                return due, tbm
        return found.position, None

    def _open(self, at: HeaderAt, shape: Shape) -> ScanReader:
        first = self._locate_first_scan(at, shape)
        scans = ScanReader(self.reels, shape, at.header, first)
        stamps = self.reels.stamps(shape.clock, [first, first + shape.size])
        if shape.follows(stamps.pick(0), stamps.pick(1)) or shape.cadence.in_sequence(
            expected_first_stamp(at.header), stamps.pick(0)
        ):
            scans.follow()
        if self.reels.touches_bad([at.position], _HEADER_CORE)[0]:
            message = "the data set header comes from a bad block"
            scans.findings.warning("header-doubtful", message, "used it", self.reels.place(at.position))
        return scans

    def _locate_first_scan(self, at: HeaderAt, shape: Shape) -> int:
        """Where the scans start: straight after the header's records, unless scan 1 is found elsewhere."""
        due = first_scan_position(at, shape)
        if self.reels.stamps(shape.clock, [due]).number[0] == 1:
            return due
        shapes = self.family.shapes_for(at.header)
        # A copy may lack the header's empty second record, or have its blocks padded.
        expected, start = expected_first_stamp(at.header), at.position + _HEADER_CORE
        found = next_header_or_scan(
            self.reels,
            self.family,
            start,
            due + _LARGEST_PADDING,
            latest=LastScans(shape, expected, expected),
        )
        if not isinstance(found, ScanAt):
            return due
        # Before a selection of channels, the header may keep the length of a full record (POD guide, 2.1.1).
        is_selection = any(
            (other.channel_count or np.inf) > (shape.channel_count or np.inf) for other in shapes
        )
        is_full = any(found.position == first_scan_position(at, other) for other in shapes)
        if is_selection and is_full and (found.position - due) % shape.size:
            return found.position
        if self.reels.stamps(shape.clock, [found.position]).number[0] != 1:
            return due
        return found.position if found.position < due or self.reels.is_blank(due, found.position) else due

    def _read_scans(self, scans: ScanReader, origin: int) -> None:
        """Take scans, resynchronising after each break, until another data set or the end is reached."""
        size, resumed_at = scans.shape.size, None
        while True:
            # A POD header has its start time where a scan has its time, so the last scan taken may be one.
            # One that the search below has found is not doubted again, or the search would never get past it.
            if scans.count and scans.cursor - size != resumed_at:
                last = header_at(self.reels, self.family, scans.cursor - size, expected=True)
                if last and last.plausible:
                    scans.give_back()
            start = scans.cursor - size + 1 if scans.count else origin + _HEADER_CORE
            file_end = self.reels.stream_end(start)
            ends = {scans.cursor, scans.cursor + size, file_end}
            likely = [end + prefix for end in ends for prefix in (0, self.family.prefix_size)]
            self.ahead = next_header_or_scan(
                self.reels, self.family, start, self.reels.size, latest=scans.latest, likely=likely
            )
            if not isinstance(self.ahead, ScanAt) or not scans.goes_on_at(self.ahead):
                break
            scans.bridge(resumed_at := self.ahead.position)
            scans.follow()
        end = self.reels.size
        if self.ahead:
            due, stride = (file_end, 0) if self.ahead.position >= file_end else (scans.cursor, size)
            end = max(self._start_of(self.ahead, due, stride)[0], start)
        # A data set in another layout has no header that this family knows.
        follows_at = scans.cursor + size * scans.has_filler
        if scans.is_complete and follows_at < min(end, file_end) and self._hand_over(follows_at):
            self.ahead, end = None, follows_at
        scans.close(end, headless_next=isinstance(self.ahead, ScanAt))
        self.cursor = scans.cursor

    def _finish(self, scans: ScanReader, start: int, tbm: Tbm | None) -> ScanSet:
        shape, positions = scans.shape, scans.positions
        stamps = self.reels.stamps(shape.clock, positions)
        stated = [scans.header.start, scans.header.end] if scans.header else [np.nan, np.nan]
        timing = shape.cadence.judge_numbered(stamps, np.array(stated))
        damaged = self.reels.touches_bad(positions, shape.size)
        damaged |= timing.has(SequenceFault.BAD_TIME) & timing.has(SequenceFault.BAD_NUMBER)
        damaged |= np.isin(np.arange(len(positions)), scans.doubted)
        found = ScanSet(
            self.reels,
            start,
            self.cursor,
            shape,
            tbm,
            scans.header,
            positions,
            stamps,
            damaged,
            timing,
            scans.findings,
            bool(self.reading.options.get("keep_doubtful")),
        )
        found.check()
        return found

    def _hand_over(self, position: int) -> bool:
        self.is_handed_over = self.reading.hand_over(*self.reels.locate(position))
        return self.is_handed_over

    def _pass_over(self, at: HeaderAt) -> None:
        kind = DATA_TYPES.get(at.header.data_type, at.header.data_type)
        self.findings.warning(
            "other-instrument",
            f"a data set of type {kind} shares the file, and is not in the format being read",
            "passed over",
            self.reels.place(at.position),
        )
        self.ahead = next_header_or_scan(self.reels, self.family, at.position + _HEADER_CORE, self.reels.size)
        self.cursor = self.ahead.position if self.ahead else self.reels.size

    def _skip_to(self, position: int) -> None:
        if position > self.cursor and not self.reels.is_blank(self.cursor, position):
            message = "{size} hold no header and no whole scan of this format"
            if position - self.cursor == self.reels.size:
                message += "; leave out --format, and tapeio will say what they are"
            report_gaps(self.reels, self.findings, self.cursor, position, message)
        self.cursor = max(self.cursor, position)
