"""Checks on ATOVS scans."""

from __future__ import annotations

import numpy as np

from formats.atovs.hirs_order import ORDERS, likelier_order
from formats.atovs.layout import MISSING
from formats.noaa.checks import FATAL
from formats.noaa.dataset import ScanSet
from formats.noaa.location import Footprints
from tapeio.decoding import Array, Finding
from tapeio.layout import Columns

_DO_NOT_USE, _NO_EARTH_LOCATION = 1 << 31, 1 << 27


def footprints(columns: Columns) -> Footprints:
    return Footprints(columns, columns["quality_indicator"] & _NO_EARTH_LOCATION != 0)


def scan_faults(columns: Columns) -> dict[Finding, Array]:
    """For each finding, the mask of the scans that have the fault."""
    return {**footprints(columns).faults(), FATAL: columns["quality_indicator"] & _DO_NOT_USE != 0}


def check_hirs_order(scans: ScanSet, words: Array, given: str | None) -> tuple[str, str]:
    """The order in which to read HIRS's temperature `words`, and the evidence. Warns if it is in doubt."""
    likelier = likelier_order(words)
    order = given or likelier or ORDERS[0]
    if likelier and likelier != order:
        message = f"the temperatures look to be in the {likelier} order, so they may be scrambled"
        scans.findings.warning("hirs-order", message, f"read them as {order}, as asked", scans.place())
    elif not likelier and not given and not np.isin(words, (MISSING, 0)).all():
        message = "the temperatures do not show which of the two orders they are in"
        action = f"read them as {order}; --hirs-order chooses"
        scans.findings.warning("hirs-order", message, action, scans.place())
    return order, "given by the user" if given else "the temperatures" if likelier else "assumed"
