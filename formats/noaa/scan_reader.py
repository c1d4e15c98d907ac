"""Reading one data set's scans: in bulk while they are in sequence, and across the breaks between."""

from __future__ import annotations

import numpy as np

from formats.noaa.family import COUNT_RANGE, LONGEST_GAP_MS, DataSetHeader, Shape
from formats.noaa.reels import Reels
from formats.noaa.resync import LastScans, ScanAt
from formats.noaa.times import DAY_MS
from tapeio.decoding import Array, Findings, report_gaps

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
