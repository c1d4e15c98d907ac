"""Finding the Level 1b data sets in streams, whatever the blocking, and reading on past damage.

The streams are read end to end, since a data set may go on over a tape mark or onto the next reel. `_DataSetFinder`
goes from one data set to the next. Within one, `ScanReader` takes scans in bulk for as long as each follows the last.
At a break, `resync` finds the next sound scan or header, and `ScanReader` accounts for the bytes between.
"""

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
    return iter(_DataSetFinder(Stream.join(streams), family, reading))


class _DataSetFinder:
    """Walks through a stream, and yields the `Scans` of each data set.

    `cursor` is the first byte not yet accounted for, and `ahead` the next header or scan from there on.
    """

    def __init__(self, stream: Stream, family: Family, reading: Reading) -> None:
        self.stream, self.family, self.reading, self.findings = stream, family, reading, reading.findings
        self.cursor, self.is_handed_over = 0, False
        self.ahead = self._opening_header() or next_header_or_scan(
            stream, family, 0, stream.size, likely=(0, *PREFIX_SIZES)
        )

    def _opening_header(self) -> HeaderAt | None:
        """A header with a name, at the first byte or after a TBM header, is the usual case and needs no search."""
        for position in (0, *PREFIX_SIZES) if self.stream.size else ():
            header = self.family.header(self.stream.rows([position], HEADER_BYTES)[0])
            if header and header.name and (not position or tbm_before(self.stream, position)):
                return HeaderAt(position, header)
        return None

    def __iter__(self) -> Iterator[Scans]:
        while (found := self.ahead) is not None:
            first = self._earliest_scan(found) if isinstance(found, ScanAt) else found
            start, tbm = self._start_of(first, self.cursor)
            self._skip_to(start)
            if isinstance(found, ScanAt):
                scans = ScanReader(self.stream, found.shape, None, first.position)
                scans.bridge(found.position)
                scans.follow()
            elif shape := choose_shape(self.stream, self.family, found, tbm):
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
                self.findings.error("no-scans", message, "passed over", self.stream.place(start))
        if not self.is_handed_over:
            self._skip_to(self.stream.size)

    def _earliest_scan(self, found: ScanAt) -> ScanAt:
        """Step back from the first confirmed scan of a data set that has lost its header.

        A scan whose number or time is corrupt confirms no other, so the search passes over it. It is taken after all
        if one of the two fits its distance from the scan that was found.
        """
        shape = found.shape
        steps = np.arange(np.clip((found.position - self.cursor) // shape.size, 0, _MOST_UNCONFIRMED), -1, -1)
        positions = found.position - steps * shape.size
        stamps = shape.stamps(self.stream, positions)
        by_number = (stamps.steps_to(stamps.pick(-1)) == steps) & (stamps.number > 0)
        by_time = np.abs(stamps.time[-1] - stamps.time - steps * shape.period) <= shape.cadence.tolerance
        return ScanAt(int(positions[(by_number | by_time).argmax()]), shape)

    def _start_of(self, found: HeaderAt | ScanAt, due: int, stride: int = 0) -> tuple[int, Tbm | None]:
        """Where a data set starts, and its TBM header if it has one.

        Some TBM headers are blank, and show only as spare bytes of the right size before the data set header. They are
        counted from `due`, where the data before ended. Ruined scans of `stride` bytes each may lie there too:

            ... last sound scan | ruined scan | 122 blank bytes | data set header
                                ^ due                           ^ found
        """
        room = found.position - due
        if isinstance(found, HeaderAt):
            if tbm := tbm_before(self.stream, found.position):
                return found.position - len(tbm.data), tbm
            if room > 0 and (size := room % stride if stride else room) in PREFIX_SIZES:
                return found.position - size, Tbm(self.stream.read(found.position - size, size).tobytes())
        # A TBM header in a padded block, or before a ruined data set header.
        if room >= TBM_BYTES and (tbm := Tbm(self.stream.read(due, TBM_BYTES).tobytes())).is_recognisable:
            is_padded = self.stream.is_blank(due + TBM_BYTES, found.position)
            if is_padded or isinstance(found, ScanAt):
                return due, tbm
        return found.position, None

    def _open(self, at: HeaderAt, shape: Shape) -> ScanReader:
        first = self._locate_first_scan(at, shape)
        scans = ScanReader(self.stream, shape, at.header, first)
        stamps = shape.stamps(self.stream, [first, first + shape.size])
        if shape.follows(stamps.pick(0), stamps.pick(1)) or shape.cadence.in_sequence(
            expected_first_stamp(at.header), stamps.pick(0)
        ):
            scans.follow()
        if self.stream.touches_bad([at.position], _HEADER_CORE)[0]:
            message = "the data set header comes from a bad block"
            scans.findings.warning("header-doubtful", message, "used it", self.stream.place(at.position))
        return scans

    def _locate_first_scan(self, at: HeaderAt, shape: Shape) -> int:
        """Where the scans start: straight after the header's records, unless scan 1 is found elsewhere."""
        due = first_scan_position(at, shape)
        if shape.stamps(self.stream, [due]).number[0] == 1:
            return due
        shapes = self.family.shapes_for(at.header)
        # A copy may lack the header's empty second record, or have its blocks padded.
        expected, start = expected_first_stamp(at.header), at.position + _HEADER_CORE
        found = next_header_or_scan(
            self.stream,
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
        if shape.stamps(self.stream, [found.position]).number[0] != 1:
            return due
        return found.position if found.position < due or self.stream.is_blank(due, found.position) else due

    def _read_scans(self, scans: ScanReader, origin: int) -> None:
        """Take scans, resynchronising after each break, until another data set or the end is reached."""
        size, resumed_at = scans.shape.size, None
        while True:
            # A POD header has its start time where a scan has its time, so the last scan taken may be one.
            # One that the search below has found is not doubted again, or the search would never get past it.
            if scans.count and scans.cursor - size != resumed_at:
                last = header_at(self.stream, self.family, scans.cursor - size, expected=True)
                if last and last.plausible:
                    scans.give_back()
            start = scans.cursor - size + 1 if scans.count else origin + _HEADER_CORE
            file_end = self.stream.file_end(start)
            ends = {scans.cursor, scans.cursor + size, file_end}
            likely = [end + prefix for end in ends for prefix in (0, self.family.prefix_size)]
            self.ahead = next_header_or_scan(
                self.stream, self.family, start, self.stream.size, latest=scans.latest, likely=likely
            )
            if not isinstance(self.ahead, ScanAt) or not scans.goes_on_at(self.ahead):
                break
            scans.bridge(resumed_at := self.ahead.position)
            scans.follow()
        end = self.stream.size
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
        stamps = shape.stamps(self.stream, positions)
        stated = [scans.header.start, scans.header.end] if scans.header else [np.nan, np.nan]
        timing = shape.cadence.judge_numbered(stamps, np.array(stated))
        damaged = self.stream.touches_bad(positions, shape.size)
        damaged |= timing.has(SequenceFault.BAD_TIME) & timing.has(SequenceFault.BAD_NUMBER)
        damaged |= np.isin(np.arange(len(positions)), scans.doubted)
        found = Scans(
            self.stream,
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
        self.is_handed_over = self.reading.hand_over(*self.stream.locate(position))
        return self.is_handed_over

    def _pass_over(self, at: HeaderAt) -> None:
        kind = DATA_TYPES.get(at.header.data_type, at.header.data_type)
        self.findings.warning(
            "other-instrument",
            f"a data set of type {kind} shares the file, and is not in the format being read",
            "passed over",
            self.stream.place(at.position),
        )
        self.ahead = next_header_or_scan(
            self.stream, self.family, at.position + _HEADER_CORE, self.stream.size
        )
        self.cursor = self.ahead.position if self.ahead else self.stream.size

    def _skip_to(self, position: int) -> None:
        if position > self.cursor and not self.stream.is_blank(self.cursor, position):
            message = "{size} hold no header and no whole scan of this format"
            if position - self.cursor == self.stream.size:
                message += "; leave out --format, and tapeio will say what they are"
            report_gaps(self.stream, self.findings, self.cursor, position, message)
        self.cursor = max(self.cursor, position)


_FEWEST_AT_ONCE, _MOST_AT_ONCE = 16, 16384
# After a ruined header, the next data set shows itself by a scan number this low.
_RESTART = 4


class ScanReader:
    """Collects the positions of one data set's scans.

    `cursor` is where the next one should start. `doubted` has the indices of those that may have lost or gained bytes.
    """

    def __init__(self, stream: Stream, shape: Shape, header: DataSetHeader | None, cursor: int) -> None:
        self.stream, self.shape, self.header, self.cursor = stream, shape, header, cursor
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
            at_once = min(at_once, max(self.stream.size - self.cursor, 0) // shape.size + 1)
            stamps = shape.stamps(self.stream, self.cursor + shape.size * np.arange(at_once + 1))
            breaks = np.flatnonzero(~shape.follows(stamps.pick(slice(-1)), stamps.pick(slice(1, None))))
            if len(breaks):
                self._take(int(breaks[0]) + 1)
                self.latest = LastScans(shape, stamps.pick(breaks[0]), stamps.pick(max(breaks[0] - 1, 0)))
                return
            self._take(at_once)
            at_once = min(4 * at_once, _MOST_AT_ONCE)

    def goes_on_at(self, scan: ScanAt) -> bool:
        """Does a scan that was found after a break belong to this data set?

        If not, it starts another whose header is lost. Within a file, that shows as numbers that start again after
        some bytes that are no scan. In a later file, the scan must carry on from the last one, and the header's count
        must still be unmet.
        """
        if (scan.shape.size, scan.shape.clock) != (self.shape.size, self.shape.clock):
            return False
        if self.latest is None:
            return True
        stamp, latest = self.shape.stamps(self.stream, [scan.position]).pick(0), self.latest.stamp
        steps = latest.steps_to(stamp)
        if scan.position < self.stream.file_end(self.cursor - self.shape.size):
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
        """Account for the bytes between the cursor and the next sound scan, and move there.

        How far it lies from the cursor (^) tells the damage:

            | 7 | 8 ^ ? | ? | 11 |    whole scans on: their stamps are corrupt. They are kept, and flagged later.
            | 7 | 8| 9^ |             before the cursor: scan 8 was cut short, and is left out.
            | 7 | 8 ^ ?? | 11 |       anything else: bytes were lost or gained. They are skipped, unless they only
                                      pad a block. Scans at their start that can still be recognised are kept.
        """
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
        if self.cursor in (end, self.stream.file_end(self.cursor - 1)):
            end = min(end, self.cursor)
        else:
            end = min(end, self.stream.file_end(self.cursor - size))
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
        stamps = self.shape.stamps(self.stream, self._ahead(count))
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
        """How many of the `room` whole records after the last sound scan are scans, though no later one confirms them.

        If the header's count says how many are owed, and they fit, those are taken. So is every record up to the last
        whose number or time suits the data set, or which, with `bad_too`, lies in a bad block.
        """
        likely = self._recognisable(room)
        if bad_too:
            likely |= self.stream.touches_bad(self._ahead(room), self.shape.size)
        count = int(np.flatnonzero(likely).max(initial=-1)) + 1
        owed = self.header.scan_count - self.count if self.header else 0
        return max(count, owed) if owed <= room else count

    def _is_padding(self, position: int) -> bool:
        """Whether the bytes up to a scan only fill out a block, with no scan missing."""
        if self.latest is None or not self.stream.at_block_edge(position):
            return False
        stamp = self.shape.stamps(self.stream, [position]).pick(0)
        return bool(self.shape.follows(self.latest.stamp, stamp)) and self.stream.is_blank(
            self.cursor, position
        )

    def _doubt_last(self, end: int) -> None:
        """Doubt the last scan before a break, since the bytes that were lost or gained may lie inside it.

        Its stamp is at its start, and says nothing of the rest. It is safe if it ends with its block, or if a whole
        number of records lies between it and `end`.
        """
        whole_records = (end - self.cursor) % (self.shape.size // self.shape.records) == 0
        if self.count and not whole_records and not self.stream.at_block_edge(self.cursor):
            self.doubted.append(self.count - 1)

    def _skip(self, end: int) -> None:
        self._doubt_last(end)
        message = f"{{size}} after scan {self.count:,} are no whole scan"
        report_gaps(self.stream, self.findings, self.cursor, end, message)

    def _drop_cut_scan(self, end: int) -> None:
        if self.count:
            self._report_cut(self._drop_last(), end)

    def _report_cut(self, position: int, end: int) -> None:
        self.findings.error(
            "scan-cut",
            f"the scan after scan {self.count:,} is cut short, at {end - position:,} of {self.shape.size:,} bytes",
            "left it out",
            self.stream.place(position),
        )

    def _report_tail(self, end: int) -> None:
        left = end - self.cursor
        if self.has_filler and left == self.shape.size:
            return
        if (left > 1 or self.is_complete) and self.stream.is_blank(self.cursor, end):
            return
        stands_apart = self.stream.locate(self.cursor)[0].loose or self.stream.at_block_edge(self.cursor)
        if self.is_complete and (stands_apart or self.has_filler):
            message = f"{left:,} bytes follow the last scan"
            self.findings.warning("trailing-bytes", message, "ignored them", self.stream.place(self.cursor))
        elif left < self.shape.size and self._recognisable(1)[0]:
            self._report_cut(self.cursor, end)
        else:
            self._skip(end)

    def _drop_filler(self) -> None:
        """Leave out the filler that ends an odd number of scans, where a block holds two, as in POD GAC.

            | 11 | 12 |   | 13 | filler |

        The filler is whatever was left in the buffer, often an earlier scan. It is known by the header's count, or else
        by not following the scan before it. In a bad block it may be a ruined scan, and is kept.
        """
        if not self.shape.paired or not self.count or self.count % 2:
            return
        last_two = self.positions[-2:]
        stamps = self.shape.stamps(self.stream, last_two)
        before, last = stamps.pick(0), stamps.pick(1)
        follows = self.shape.follows(before, last) or before.steps_to(last) == 1
        stated = self.header.scan_count if self.header else None
        if self.header and stated == (self.count - 1) % COUNT_RANGE:
            is_filler = not follows or self.header.end == before.time
        else:
            later = self.shape.cadence.in_sequence(before, last) and last.time > before.time
            is_bad = self.stream.touches_bad(last_two[1:], self.shape.size)[0]
            is_filler = stated != self.count % COUNT_RANGE and not (follows or later or is_bad)
        if is_filler:
            self._drop_last()
