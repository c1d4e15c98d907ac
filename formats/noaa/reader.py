"""Finding the Level 1b data sets in streams, whatever the blocking, and on past damage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from formats.noaa.family import (
    COUNT_RANGE,
    DATA_TYPES,
    HEADER_BYTES,
    LONGEST_GAP_MS,
    DataSetHeader,
    Family,
    Shape,
)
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
from formats.noaa.scans import Scans
from formats.noaa.tbm import TBM_BYTES, Tbm
from formats.noaa.times import DAY_MS
from tapeio.decoding import Array, Findings, Reading, SequenceFault, Stream, report_gaps

# The part that all headers fill. The search resumes after it, in case the header's block is short.
_HEADER_CORE = 84
_MOST_UNCONFIRMED = 16
_LARGEST_PADDING = 1 << 16


def find_data_sets(streams: Sequence[Stream], family: Family, reading: Reading) -> Iterator[Scans]:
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

    def __iter__(self) -> Iterator[Scans]:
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

    def _finish(self, scans: ScanReader, start: int, tbm: Tbm | None) -> Scans:
        shape, positions = scans.shape, scans.positions
        stamps = self.reels.stamps(shape.clock, positions)
        stated = [scans.header.start, scans.header.end] if scans.header else [np.nan, np.nan]
        timing = shape.cadence.judge_numbered(stamps, np.array(stated))
        damaged = self.reels.touches_bad(positions, shape.size)
        damaged |= timing.has(SequenceFault.BAD_TIME) & timing.has(SequenceFault.BAD_NUMBER)
        damaged |= np.isin(np.arange(len(positions)), scans.doubted)
        found = Scans(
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


_FEWEST_AT_ONCE, _MOST_AT_ONCE = 16, 16384
# After a ruined header, the next data set shows itself by a scan number this low.
_RESTART = 4


class ScanReader:
    """The scans found so far, as positions.

    `cursor` is where the next one should start. `doubted` has the indices of those that may have lost or gained bytes.
    """

    def __init__(self, reels: Reels, shape: Shape, header: DataSetHeader | None, cursor: int) -> None:
        self.reels, self.shape, self.header, self.cursor = reels, shape, header, cursor
        self.findings = Findings()
        self.latest: LastScans | None = None
        self.count = 0
        self.doubted: list[int] = []
        self._runs: list[range] = []

    @property
    def positions(self) -> Array:
        runs = [np.arange(run.start, run.stop, run.step) for run in self._runs]
        return np.concatenate([np.zeros(0, np.int64), *runs])

    @property
    def is_complete(self) -> bool:
        return self.header is not None and self.header.scan_count == self.count % COUNT_RANGE

    @property
    def has_filler(self) -> bool:
        return self.shape.paired and self.count % 2 == 1

    def follow(self) -> None:
        """Take the scan at the cursor, and each one after it that follows its neighbour."""
        shape, at_once = self.shape, _FEWEST_AT_ONCE
        while True:
            at_once = min(at_once, max(self.reels.size - self.cursor, 0) // shape.size + 1)
            stamps = self.reels.stamps(shape.clock, self.cursor + shape.size * np.arange(at_once + 1))
            breaks = np.flatnonzero(~shape.follows(stamps.pick(slice(-1)), stamps.pick(slice(1, None))))
            if len(breaks):
                self._take(int(breaks[0]) + 1)
                self.latest = LastScans(shape, stamps.pick(breaks[0]), stamps.pick(max(breaks[0] - 1, 0)))
                return
            self._take(at_once)
            at_once = min(4 * at_once, _MOST_AT_ONCE)

    def goes_on_at(self, scan: ScanAt) -> bool:
        """Whether a scan found after a break is this data set's, or starts another that has no header."""
        if (scan.shape.size, scan.shape.clock) != (self.shape.size, self.shape.clock):
            return False
        if self.latest is None:
            return True
        stamp, latest = self.reels.stamps(self.shape.clock, [scan.position]).pick(0), self.latest.stamp
        steps = latest.steps_to(stamp)
        if scan.position < self.reels.stream_end(self.cursor - self.shape.size):
            restarts = stamp.number <= _RESTART and steps <= 0
            return not (restarts and scan.position > self.cursor)
        # A second reel may repeat the end of the first.
        goes_on = self.latest.in_sequence(stamp) or (
            steps > 0 and 0 < stamp.time - latest.time < LONGEST_GAP_MS
        )
        return bool(goes_on) and not self.is_complete

    def give_back(self) -> None:
        """Undo the taking of the last record, which was no scan."""
        self.cursor = self._drop_last()

    def bridge(self, position: int) -> None:
        """Account for the bytes up to the next sound scan, and move there."""
        size, gap = self.shape.size, position - self.cursor
        if gap < 0:
            self._drop_cut_scan(position)
        elif gap % size == 0:
            self._take(gap // size)
        else:
            self._take(self._leading(self._recognisable(gap // size)))
            if not self._is_padding(position):
                self._skip(position)
        self.cursor = position

    def close(self, end: int, *, headless_next: bool) -> None:
        """Account for the bytes up to `end`, where the data set must be over. Those of a later file are left."""
        size = self.shape.size
        if self.cursor in (end, self.reels.stream_end(self.cursor - 1)):
            end = min(end, self.cursor)
        else:
            end = min(end, self.reels.stream_end(self.cursor - size))
        if end < self.cursor:
            self._drop_cut_scan(end)
        else:
            room = (end - self.cursor) // size
            # Before scans with no header, a bad block is more likely their header than a scan of ours.
            self._take(self._last_scans(room, bad_too=not headless_next))
            if self.cursor < end:
                self._report_tail(end)
        self._drop_filler()
        self.cursor = end

    def _take(self, count: int) -> None:
        if count:
            stop = self.cursor + count * self.shape.size
            self._runs.append(range(self.cursor, stop, self.shape.size))
            self.cursor, self.count = stop, self.count + count

    def _drop_last(self) -> int:
        run = self._runs.pop()
        self._runs += [run[:-1]] if len(run) > 1 else []
        self.count -= 1
        return run[-1]

    def _ahead(self, count: int) -> Array:
        return self.cursor + self.shape.size * np.arange(count)

    def _recognisable(self, count: int) -> Array:
        """Whether each record from the cursor on has a number or a time that suits the data set."""
        stamps = self.reels.stamps(self.shape.clock, self._ahead(count))
        if self.latest is None:
            return np.isfinite(stamps.time)
        latest = self.latest.stamp
        numbered_next = latest.steps_to(stamps) == 1 + np.arange(count)
        return np.asarray(numbered_next | (np.abs(stamps.time - latest.time) < DAY_MS))

    @staticmethod
    def _leading(truths: Array) -> int:
        """How many are true before the first that is false."""
        return len(truths) if truths.all() else int(truths.argmin())

    def _last_scans(self, room: int, *, bad_too: bool) -> int:
        """How many of the whole records after the last sound scan are scans, though nothing confirms them."""
        likely = self._recognisable(room)
        if bad_too:
            likely |= self.reels.touches_bad(self._ahead(room), self.shape.size)
        count = int(np.flatnonzero(likely).max(initial=-1)) + 1
        owed = self.header.scan_count - self.count if self.header else 0
        return max(count, owed) if owed <= room else count

    def _is_padding(self, position: int) -> bool:
        """Whether the bytes up to a scan only fill out a block, with no scan missing."""
        if self.latest is None or not self.reels.at_block_edge(position):
            return False
        stamp = self.reels.stamps(self.shape.clock, [position]).pick(0)
        return bool(self.shape.follows(self.latest.stamp, stamp)) and self.reels.is_blank(
            self.cursor, position
        )

    def _doubt_last(self, end: int) -> None:
        """Doubt the last scan if the bytes lost or added before `end` may lie inside it."""
        whole_records = (end - self.cursor) % (self.shape.size // self.shape.records) == 0
        if self.count and not whole_records and not self.reels.at_block_edge(self.cursor):
            self.doubted.append(self.count - 1)

    def _skip(self, end: int) -> None:
        self._doubt_last(end)
        message = f"{{size}} after scan {self.count:,} are no whole scan"
        report_gaps(self.reels, self.findings, self.cursor, end, message)

    def _drop_cut_scan(self, end: int) -> None:
        if self.count:
            self._report_cut(self._drop_last(), end)

    def _report_cut(self, position: int, end: int) -> None:
        self.findings.error(
            "scan-cut",
            f"the scan after scan {self.count:,} is cut short, at {end - position:,} of {self.shape.size:,} bytes",
            "left it out",
            self.reels.place(position),
        )

    def _report_tail(self, end: int) -> None:
        left = end - self.cursor
        if self.has_filler and left == self.shape.size:
            return
        if (left > 1 or self.is_complete) and self.reels.is_blank(self.cursor, end):
            return
        stands_apart = self.reels.locate(self.cursor)[0].loose or self.reels.at_block_edge(self.cursor)
        if self.is_complete and (stands_apart or self.has_filler):
            message = f"{left:,} bytes follow the last scan"
            self.findings.warning("trailing-bytes", message, "ignored them", self.reels.place(self.cursor))
        elif left < self.shape.size and self._recognisable(1)[0]:
            self._report_cut(self.cursor, end)
        else:
            self._skip(end)

    def _drop_filler(self) -> None:
        """Where a block holds two scans, an odd count ends with a filler: whatever was left in the buffer."""
        if not self.shape.paired or not self.count or self.count % 2:
            return
        last_two = self.positions[-2:]
        stamps = self.reels.stamps(self.shape.clock, last_two)
        before, last = stamps.pick(0), stamps.pick(1)
        follows = self.shape.follows(before, last) or before.steps_to(last) == 1
        stated = self.header.scan_count if self.header else None
        if self.header and stated == (self.count - 1) % COUNT_RANGE:
            is_filler = not follows or self.header.end == before.time
        else:
            later = self.shape.cadence.in_sequence(before, last) and last.time > before.time
            is_bad = self.reels.touches_bad(last_two[1:], self.shape.size)[0]
            is_filler = stated != self.count % COUNT_RANGE and not (follows or later or is_bad)
        if is_filler:
            self._drop_last()
