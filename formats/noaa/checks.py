"""Checking every scan of a sounder's data set, a few hundred at a time to bound the memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from formats.noaa.dataset import ScanSet
from tapeio.decoding import Array, Finding

FATAL = Finding("warning", "scan-fatal", "marked as not to be used", "decoded, with the flag")
_SCANS_AT_ONCE = 512


def check_scans(scans: ScanSet, faults: Callable[[slice], Mapping[Finding, Array]]) -> None:
    """`faults` gives, for each check, which of some scans fail it."""
    starts = range(0, len(scans), _SCANS_AT_ONCE)
    chunks = [faults(slice(start, start + _SCANS_AT_ONCE)) for start in starts]
    for finding in chunks[0]:
        scans.report(np.concatenate([chunk[finding] for chunk in chunks]), finding)
