"""Faults that NOAA's guides record by date, and that a file need not show.

POD is the NOAA Polar Orbiter Data User's Guide, and KLM the NOAA KLM User's Guide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formats.noaa.dataset import ScanSet
from formats.noaa.spacecraft import PLATFORMS

_AVHRR, _TOVS = ("AVHRR",), ("HIRS", "MSU", "SSU")
_TIME, _PLACE, _INSTRUMENT = "known-time-errors", "known-location-errors", "known-instrument-fault"
_NO_END = "2100"


class _Fault(NamedTuple):
    platforms: tuple[str, ...]
    instruments: tuple[str, ...]
    start: str
    stop: str
    code: str
    what: str


# fmt: off
_FAULTS = [
    _Fault(("TIROS-N",), _TOVS, "1979-11-05T07:13", "1979-11-08T15:23", _PLACE,
           "soundings of 5 to 8 November 1979 may be misplaced by up to 70 km (POD guide, appendix D)"),
    _Fault(PLATFORMS, _AVHRR, "1984-12-31", "1985-01-01", _PLACE,
           "AVHRR data of 31 December 1984 were misplaced by 54 km (POD guide, appendix E)"),
    _Fault(("NOAA-8",), ("HIRS",), "1985-07-01", _NO_END, _INSTRUMENT,
           "channels 1 to 12 of NOAA-8's HIRS/2 were dead from 1 July 1985 (POD guide, 1.4.4)"),
    _Fault(PLATFORMS, _TOVS, "1986-01-01", "1986-01-02T14:00", _PLACE,
           "TOVS data of 1 and 2 January 1986 were misplaced (POD guide, appendix D)"),
    _Fault(PLATFORMS, _TOVS, "1987-01-01T05:00", "1987-01-02T05:00", _PLACE,
           "TOVS data of 1 and 2 January 1987 were misplaced (POD guide, appendix D)"),
    _Fault(("NOAA-11",), _AVHRR, "1994-09-13", _NO_END, _INSTRUMENT,
           "NOAA-11's AVHRR failed on 13 September 1994 (POD guide, 1.4.7)"),
    _Fault(("NOAA-12",), _AVHRR, "1996-03-28T01:09", "1996-03-28T15:09", _PLACE,
           "NOAA-12's passes of 28 March 1996 were misplaced by 7 km (POD guide, appendix E)"),
    _Fault(("NOAA-15",), _AVHRR, "2000-07-10", "2001-10-01", _INSTRUMENT,
           "the scan motor of NOAA-15's AVHRR was erratic from 10 July 2000 until September 2001 at least, "
           "which turns parts of the image into noise (KLM guide, appendix G)"),
    _Fault(("NOAA-16",), ("HIRS",), "2000", "2001-02-15", _PLACE,
           "NOAA-16's HIRS was misplaced by 1.8 degrees of roll until 15 February 2001 (KLM guide, appendix G)"),
    _Fault(("NOAA-12", "NOAA-14"), _AVHRR, "2001-01-01", "2001-01-02T15:20", _TIME,
           "scan times of 1 and 2 January 2001 were altered wrongly, though NOAA remade some orbits "
           "(POD guide, appendix E)"),
    _Fault(("NOAA-16",), (*_AVHRR, "HIRS", "AMSU-A"), "2001-09-30T00:25", "2001-10-01T22:42", _PLACE,
           "NOAA-16's data of 30 September and 1 October 2001 were misplaced by 15 km, though NOAA remade some "
           "orbits (KLM guide, appendix G)"),
    _Fault(("NOAA-14",), _AVHRR, "2001-10-18T19:55", "2002-01-18T12:00", _INSTRUMENT,
           "the scan motor of NOAA-14's AVHRR was failing from 18 October 2001 to 18 January 2002, "
           "which turns parts of the image into noise (KLM guide, appendix G)"),
]
# fmt: on


def report_dated_faults(scans: ScanSet, platform: str, instrument: str) -> None:
    """Warn of each fault that touches the data set. `instrument` is AVHRR, HIRS, MSU, SSU or AMSU-A."""
    first, last = scans.time_span
    for fault in _FAULTS:
        applies = platform in fault.platforms and instrument in fault.instruments
        if applies and last >= np.datetime64(fault.start) and first < np.datetime64(fault.stop):
            scans.findings.warning(fault.code, fault.what, "decoded it as stored", scans.place())
