"""The record of which scans are in doubt, and the one rule for the values that rest on them.

A format declares each `Check` once, works out which scans fail it, and gives the masks to `Doubts.record`. That sets
their `doubt_flags` and reports them. While decoding, `Doubts.screen` takes out the values that rest on them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Array, Mask
from tapeio.common.findings import Finding, Findings, Place, Together
from tapeio.common.variable import Variable, flag_attributes
from tapeio.decoding.format import Option

KEEP_DOUBTFUL = Option(
    "keep_doubtful",
    "Give the physical values that would be missing because they are in doubt. The flags stay.",
    switch=True,
)


class Doubt(IntFlag):
    """The bits of `doubt_flags`. Their names, in lower case, are its `flag_meanings`."""

    TIME = 1
    LOCATION = 2
    CALIBRATION = 4
    PRODUCER_MARK = 8
    NOT_EARTH_VIEW = 16
    IMPOSSIBLE_VALUE = 32
    DAMAGED = 64
    SEQUENCE = 128

    # What a measurement of the Earth, such as a radiance or a temperature, rests on.
    MEASUREMENT = CALIBRATION | PRODUCER_MARK | NOT_EARTH_VIEW | IMPOSSIBLE_VALUE


_FLAG_ATTRIBUTES = flag_attributes({bit: str(Doubt(1 << bit).name).lower() for bit in range(8)})
_WITHHELD = "left what rests on it missing; --keep-doubtful gives it"
_FLAGGED = "kept as stored, and flagged"
_FINDINGS = {
    Doubt.TIME: Finding("error", "scan-time", "the time is impossible or out of sequence", ""),
    Doubt.LOCATION: Finding("error", "location-doubtful", "a place does not fit those around it", ""),
    Doubt.CALIBRATION: Finding(
        "error", "calibration-doubtful", "the calibration does not fit that of the neighbours", ""
    ),
    Doubt.PRODUCER_MARK: Finding("warning", "scan-unusable", "marked as not to be used", ""),
    Doubt.NOT_EARTH_VIEW: Finding(
        "warning", "not-earth-view", "the instrument was not viewing the Earth", ""
    ),
    Doubt.IMPOSSIBLE_VALUE: Finding("error", "value-impossible", "a value is physically impossible", ""),
}


class Check(NamedTuple):
    """What to do with a scan that fails one of a format's tests: which flag it gets, and what is reported.

    Declare each once, as in `STUCK = Check(Doubt.CALIBRATION, "the thermometer is stuck")`. Then give
    `Doubts.record` the scans that fail it: `doubts.record({STUCK: mask})`.

    Attributes:
        doubt: The bit to set in `doubt_flags`. With None there is only a finding.
        finding: A message for that bit's usual finding, or a whole finding with a code of its own.
        withhold: Whether the values that rest on it become missing. Otherwise they are only flagged.
        together: As for `Findings.add_stretches`.
    """

    doubt: Doubt | None
    finding: Finding | str | None = None
    withhold: bool = True
    together: Together = None


Faults = dict[Check, Mask]
"""For each `Check`, which scans fail it, or which of their channels or pixels."""


class Doubts:
    """What is doubted in one table. A format fills it while it checks, and consults it while it decodes.

    Args:
        length: How many scans the table has.
        findings: Takes a finding for each stretch of doubted scans.
        place: Says where a scan lies, given its index.
        keep: The value of the option `KEEP_DOUBTFUL`.
        noun: What the findings call a scan.

    Attributes:
        flags: The `Doubt` bits of each scan.
    """

    def __init__(
        self,
        length: int,
        findings: Findings,
        place: Callable[[int], Place],
        keep: bool = False,
        noun: str = "scan",
    ) -> None:
        self.flags = np.zeros(length, np.uint8)
        self.keep = keep
        self._findings, self._place, self._noun = findings, place, noun
        self._spoilt: list[tuple[Doubt, Mask]] = []
        self._disowned = np.zeros(length, bool)

    def add(
        self, doubt: Doubt, failed: Mask, finding: Finding | str | None = None, *, withhold: bool = True
    ) -> None:
        """Flag the scans that failed a check, and report them.

        Args:
            doubt: The one bit to set.
            failed: True for each scan that failed. With a second axis, for each part of a scan, such as a
                channel or a pixel; the other parts keep their values.
            finding: A message for the bit's usual finding, or a whole finding with a code of its own. An empty
                action is filled in. `DAMAGED` and `SEQUENCE` have no usual finding.
            withhold: Whether `screen` takes out the values, or they are only flagged.
        """
        self.record({Check(doubt, finding, withhold): failed})

    def record(self, faults: Mapping[Any, Mask]) -> None:
        """Flag and report the scans that failed each of several checks, in their order.

        A fault in a scan that its producer marked as unusable, in this call or an earlier one, is only a warning.
        That does not hold for a damaged scan, whose mark may be part of the damage.

        Args:
            faults: For each `Check`, which scans failed it. Other keys are passed over, so that this can take all
                that `survey` found.
        """
        found = {
            check: failed for check, failed in faults.items() if isinstance(check, Check) and failed.any()
        }
        for check, failed in found.items():
            if check.doubt == Doubt.PRODUCER_MARK and check.withhold and failed.ndim == 1:
                self._disowned |= failed & (self.flags & int(Doubt.DAMAGED) == 0)
        for check, failed in found.items():
            if check.doubt:
                self.flags[failed.reshape(len(failed), -1).any(axis=1)] |= np.uint8(check.doubt)
                if check.withhold:
                    self._spoilt.append((check.doubt, failed))
            if finding := self._finding(check):
                self._report(failed, finding, check.together)

    def _report(self, failed: Mask, finding: Finding, together: Together) -> None:
        if finding.severity == "error" and self._disowned.any():
            failed = np.asarray(failed.reshape(len(failed), -1).any(axis=1))
            self._report(failed & self._disowned, finding._replace(severity="warning"), together)
            failed = failed & ~self._disowned
        self._findings.add_stretches(failed, finding, self._place, self._noun, together)

    def _finding(self, check: Check) -> Finding | None:
        doubt = check.doubt or Doubt(0)
        finding = check.finding or _FINDINGS.get(doubt)
        if isinstance(finding, str):
            finding = _FINDINGS[doubt]._replace(message=finding)
        if finding is None or finding.action:
            return finding
        is_withheld = check.withhold and not self.keep and doubt & (Doubt.MEASUREMENT | Doubt.LOCATION)
        return finding._replace(action=_WITHHELD if is_withheld else _FLAGGED)

    def screen(
        self, values: Array, rows: slice, rests_on: Doubt = Doubt.MEASUREMENT, part: int | slice = slice(None)
    ) -> Array:
        """Take out the physical values that rest on a doubted input, unless the user keeps them.

        Args:
            values: Floats, with the scans along the first axis and any parts along the last.
            rows: Which scans they are.
            rests_on: The doubts that spoil them.
            part: Which of the parts they are, if not all.

        Returns:
            The values, or a copy with NaN for those in doubt.
        """
        for doubt, failed in self._spoilt:
            if doubt & rests_on and not self.keep:
                spoilt = failed[rows] if failed.ndim == 1 else failed[rows][..., part]
                if spoilt.any():
                    between = tuple(range(1, 1 + values.ndim - spoilt.ndim))
                    values = np.where(np.expand_dims(spoilt, between), np.nan, values)
        return values

    def variable(self, dimension: str, rows: slice) -> Variable:
        """Make the variable `doubt_flags`.

        Args:
            dimension: The name of the table's dimension.
            rows: Which scans are wanted.

        Returns:
            The variable, which is 0 for a sound scan.
        """
        return Variable(dimension, self.flags[rows], "reasons to doubt the record", **_FLAG_ATTRIBUTES)
