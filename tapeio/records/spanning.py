"""Joining the segments of spanned records, across blocks and reels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tapeio.common.arrays import Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.containers.spans import Spans
from tapeio.records.descriptors import NOT_FIRST, NOT_LAST

_KEPT = "kept what there is of it as a flagged record"


class Joiner:
    """Takes segments in order and gives records. Segments that make no whole record come out flagged.

    A joined record over `longest` bytes must have lost the blocks that ended one record and began another.
    """

    def __init__(self, findings: Findings, longest: int = 0) -> None:
        self._findings = findings
        self._longest = longest or MAX_RECORD_BYTES
        self._begun: Spans | None = None
        self._held = bytearray()
        self.start_is_elsewhere = False

    def feed(self, segments: Spans, codes: Integers) -> Iterator[Spans]:
        if not len(segments):
            return
        if self._begun is None and not codes.any():
            self.start_is_elsewhere = False
            yield segments
            return
        not_last, not_first = codes & NOT_LAST != 0, codes & NOT_FIRST != 0
        awaited = np.concatenate(([self._begun is not None], not_last[:-1]))
        joins = not_first & awaited
        bad = segments.bad | (not_first & ~awaited)
        bad[:-1] |= not_last[:-1] & ~joins[1:]
        if not joins[0]:
            yield from self.interrupt()
            awaited[0] = False

        opens = ~joins
        opens[0] = True
        firsts = np.flatnonzero(opens)
        for index in np.flatnonzero(not_first != awaited).tolist():
            if not_first[index]:
                self._report_start_missing(segments.place(index), index == 0)
            else:
                first = int(firsts[firsts.searchsorted(index) - 1])
                begun = self._begun if first == 0 else None
                self._report_end_missing(begun.place(0) if begun else segments.place(first))
        self.start_is_elsewhere = False
        lengths = np.add.reduceat(segments.lengths, firsts)
        bad = np.logical_or.reduceat(bad, firsts)
        starts = np.cumsum(lengths) - lengths
        records = segments.take(firsts, data=segments.joined(), starts=starts, lengths=lengths, bad=bad)

        low, high = int(joins[0]), len(records) - int(not_last[-1])
        if low:
            self._hold(records, 0)
            if high:
                yield self._release()
        if low < high:
            yield self._checked(
                records.take(slice(low, high)), np.diff(firsts, append=len(codes))[low:high] > 1
            )
        if low <= high < len(records):
            self._hold(records, high)

    def interrupt(self, end_is_elsewhere: bool = False) -> Iterator[Spans]:
        """Give up the unfinished record, if there is one, flagged: no later segment can belong to it."""
        if self._begun is not None:
            place = self._begun.place(0)
            if end_is_elsewhere:
                self._findings.warning(
                    "record-on-another-reel", "the last record ends on the next reel", _KEPT, place
                )
            else:
                self._report_end_missing(place)
            yield replace(self._release(), bad=np.ones(1, np.bool_))

    def _report_end_missing(self, place: Place) -> None:
        self._findings.error("segment-missing", "a spanned record lacks its last segment", _KEPT, place)

    def _report_start_missing(self, place: Place, is_first: bool) -> None:
        if is_first and self.start_is_elsewhere:
            message = "the first record starts on the reel before"
            self._findings.warning("record-on-another-reel", message, _KEPT, place)
        else:
            self._findings.error("segment-missing", "a spanned record lacks its first segment", _KEPT, place)

    def _hold(self, records: Spans, index: int) -> None:
        part = records.take(slice(index, index + 1))
        self._begun = part if self._begun is None else replace(self._begun, bad=self._begun.bad | part.bad)
        if len(self._held) + part.lengths[0] > MAX_RECORD_BYTES:
            raise TapeError(
                f"the spanned record at {self._begun.place(0)} is longer than {MAX_RECORD_BYTES:,} bytes; "
                "read the blocks as they are with --recfm U"
            )
        self._held += part.joined().data

    def _release(self) -> Spans:
        assert self._begun is not None
        data = np.frombuffer(self._held, np.uint8)
        record = replace(self._begun, data=data, starts=np.zeros(1, np.int64), lengths=np.array([len(data)]))
        self._begun, self._held = None, bytearray()
        return self._checked(record, np.ones(1, np.bool_))

    def _checked(self, records: Spans, joined: Mask) -> Spans:
        too_long = joined & (records.lengths > self._longest)

        def message(index: int) -> str:
            return (
                f"segments join into {records.lengths[index]:,} bytes where the record length is {self._longest:,}, "
                "so a block between them may be missing"
            )

        self._findings.add_each(
            too_long, "error", "record-too-long", message, "kept it, flagged", records.place
        )
        return replace(records, bad=records.bad | too_long)
