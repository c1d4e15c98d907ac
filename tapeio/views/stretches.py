"""A tape cut into a fixed number of equal stretches, so that its map is as small for a million blocks as for ten."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from tapeio.common.arrays import Integers
from tapeio.common.findings import Finding
from tapeio.containers.items import Kind
from tapeio.image.tape_image import TapeImage

STRETCHES = 1000
# The gap between blocks, 0.6 inch, would hold about this much at 800 bpi.
_GAP_BYTES = 500
_MARK_SHARE = 0.006  # a tape mark is drawn this wide, as a share of the map, so that short files show
_ALL_MARKS_SHARE = 0.2  # but narrower if the marks together would take more than this


class Stretches:
    """What lies in each stretch of a tape, which must hold a block or a mark.

    Attributes:
        file: The stretch's tape file; 0 after the last.
        shortest: The length of its shortest block; -1 if it has none.
        longest: The length of its longest block, likewise.
        bad: Whether it has a bad block.
        marks: How many tape marks are drawn in it.
    """

    def __init__(self, tape: TapeImage) -> None:
        runs = tape.runs
        self._runs = runs = runs if (runs["kind"] <= Kind.MARK).all() else runs[runs["kind"] <= Kind.MARK]
        is_mark = runs["kind"] == Kind.MARK
        self._width_each = np.where(is_mark, 0.0, runs["length"] + _GAP_BYTES)
        share = min(_MARK_SHARE, _ALL_MARKS_SHARE / max(tape.tape_marks, 1))
        self._width_each[is_mark] = share * float(self._width_each @ runs["count"]) or 1
        self._width_each *= STRETCHES / float(self._width_each @ runs["count"])
        self._starts = np.cumsum(self._width_each * runs["count"]) - self._width_each * runs["count"]
        self._blocks_before = np.cumsum(runs["count"] * ~is_mark) - runs["count"] * ~is_mark

        middles = np.arange(STRETCHES) + 0.5
        run, index = self._at(middles)
        self.file = runs["file"][run] + index * is_mark[run]
        self.file[self.file > len(tape.files)] = 0
        self.longest = self._greatest(np.where(is_mark, -1, runs["length"]), run)
        top = int(runs["length"].max())
        reversed_lengths = self._greatest(np.where(is_mark, -1, top - runs["length"]), run)
        self.shortest = np.where(reversed_lengths < 0, -1, top - reversed_lengths)
        self.bad = self._greatest((runs["kind"] == Kind.BAD_BLOCK).astype(np.int8), run) > 0

        # A mark is drawn at the middle of its room.
        run, index = self._at(np.arange(STRETCHES + 1.0), rounding=0.5)
        marks_before = np.cumsum(runs["count"] * is_mark) - runs["count"] * is_mark
        self.marks = np.diff(marks_before[run] + index * is_mark[run])

    def blocks_before(self, stretch: int) -> int:
        run, index = self._at(np.array([float(stretch)]))
        return int((self._blocks_before[run] + index * (self._runs["kind"][run] != Kind.MARK))[0])

    def places(self, findings: Iterable[Finding]) -> list[int | None]:
        """The stretch of each finding, by its block, or else its offset, or else its file."""
        runs = self._runs
        offsets, keys = np.ascontiguousarray(runs["offset"]), runs["file"] << 32 | runs["block"]
        places: list[int | None] = []
        for finding in findings:
            if finding.file is not None and (finding.block is not None or finding.offset is None):
                block = finding.block or 1
                run = max(0, int(keys.searchsorted(finding.file << 32 | block, "right")) - 1)
                index = block - runs["block"][run] + (0.5 if finding.block else 0)
            elif finding.offset is not None:
                run = max(0, int(offsets.searchsorted(finding.offset, "right")) - 1)
                index = (finding.offset - offsets[run]) / max(runs["stride"][run], 1)
            else:
                places.append(None)
                continue
            along = self._starts[run] + self._width_each[run] * min(max(index, 0), runs["count"][run])
            places.append(min(int(along), STRETCHES - 1))
        return places

    def _at(self, places: np.ndarray, rounding: float = 0) -> tuple[Integers, Integers]:
        """The run at each place along the tape, and how many of its objects lie before that place."""
        run = (self._starts.searchsorted(places, "right") - 1).clip(0)
        index = ((places - self._starts[run]) / self._width_each[run] + rounding).astype(np.int64)
        return run, np.minimum(index, self._runs["count"][run])

    def _greatest(self, values: np.ndarray, run_at_middle: Integers) -> Integers:
        """The greatest of the runs' values in each stretch. A run too short to cover one counts at its middle."""
        greatest = values[run_at_middle].astype(np.int64)
        middles = self._starts + self._width_each * self._runs["count"] / 2
        np.maximum.at(greatest, np.minimum(middles.astype(np.int64), STRETCHES - 1), values.astype(np.int64))
        return greatest
