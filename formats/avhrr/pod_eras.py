"""The three eras of the POD layout, and the troubles between them that appendix L of the POD guide lists."""

from __future__ import annotations

import numpy as np

from formats.avhrr.pod_layout import HEADERS
from formats.noaa.dataset import ScanSet
from formats.noaa.family import DataSetHeader

_LOWEST_ORBIT_KM, _HIGHEST_ORBIT_KM = 7000, 7400
_ALL_HAVE_TENTHS = np.datetime64("1992-10-22")
_ALL_HAVE_CLOCK = np.datetime64("1994-11-16")
_DARK_LINE_START, _DARK_LINE_END = np.datetime64("1992-09-08T17:19"), np.datetime64("1992-09-25")

# Data sets by satellite: their type, their start and end as hhmm, and their processing block.
Listed = dict[str, list[tuple[str, int, int, str]]]
# fmt: off
_TENTHS_ONLY_DAY = np.datetime64("1992-10-21")
_TENTHS_ONLY: Listed = {
    "NOAA-12": [("GAC", 1945, 2130, "0747778"), ("LAC", 2133, 2142, "0747878"), ("LAC", 2312, 2320, "0747979")],
    "NOAA-11": [
        ("GAC", 1858, 2044, "2100002"), ("LAC", 2030, 2041, "2100101"), ("GAC", 2039, 2233, "2100103"),
        ("LAC", 2238, 2249, "2100303"),
    ],
}
# The appendix gives no date for these. The orbit numbers do.
_CLOCK_TRIAL_DAY = np.datetime64("1994-09-07")
_CLOCK_TRIAL: Listed = {
    "NOAA-12": [
        ("LAC", 1542, 1550, "1722626"), ("LAC", 1402, 1402, "1722525"), ("GAC", 1359, 1539, "1722526"),
        ("LAC", 1359, 1411, "1722525"), ("LAC", 934, 946, "1722222"), ("LAC", 1902, 1914, "1722828"),
        ("GAC", 1723, 1900, "1722728"), ("GAC", 1534, 1727, "1722627"), ("LAC", 1729, 1738, "1722727"),
        ("LAC", 1652, 1658, "1722627"), ("LAC", 1532, 1543, "1722626"),
    ],
    "NOAA-11": [
        ("LAC", 1722, 1734, "3068787"), ("GAC", 1542, 1719, "3068687"), ("GAC", 1353, 1547, "3068586"),
        ("LAC", 1516, 1527, "3068686"), ("LAC", 1511, 1521, "3068586"), ("LAC", 1342, 1353, "3068585"),
    ],
    "NOAA-9": [("GAC", 825, 1019, "5019596"), ("GAC", 128, 321, "5019092")],
}
# fmt: on


def header_era(header: DataSetHeader) -> int:
    """No field names the era, but the semi-major axis makes sense in one era's form alone."""
    for era in (2, 3):
        columns = HEADERS[era].unpack(np.frombuffer(header.data, np.uint8)[np.newaxis])
        if _LOWEST_ORBIT_KM <= columns.physical("semi_major_axis_km")[0] <= _HIGHEST_ORBIT_KM:
            return era
    return 1


def scan_era(scans: ScanSet, platform: str) -> int:
    """The era of the scans. Later eras use bytes that hold leftovers in earlier ones. Reports known faults too."""
    start = scans.time_span[0]
    stated = header_era(scans.header) if scans.header else 1
    if scans.shape.name == "LAC" and stated != 3 and _DARK_LINE_START <= start < _DARK_LINE_END:
        message = (
            "NOAA wrote the zenith tenths into the video of LAC and HRPT from 8 to 24 September 1992, "
            "which shows as a dark line along the track"
        )
        # The last day is in doubt, unless the header shows that the faulty software wrote it.
        certain = stated == 2 or start < _DARK_LINE_END - 1
        report = scans.findings.error if certain else scans.findings.warning
        report("known-video-damage", message, "kept the counts as stored", scans.place())
        return 1
    if _is_listed(scans, platform, _CLOCK_TRIAL, _CLOCK_TRIAL_DAY):
        message = "NOAA made this data set during its trial of clock corrections, which spoiled time codes"
        scans.findings.warning("known-time-errors", message, "kept the times as stored", scans.place())
    if stated == 1 and _is_listed(scans, platform, _TENTHS_ONLY, _TENTHS_ONLY_DAY):
        message = "NOAA made this data set of 21 October 1992 with zenith tenths but no orbit elements"
        scans.findings.info("known-missing-elements", message, "used the tenths", scans.place())
        return 2
    if stated > 1:
        return stated
    return 3 if start >= _ALL_HAVE_CLOCK else 2 if start >= _ALL_HAVE_TENTHS else 1


def _is_listed(scans: ScanSet, platform: str, listed: Listed, day: np.datetime64) -> bool:
    """Whether the list for that day names the data set, by its processing block or by its start time."""
    start = scans.time_span[0]
    if np.isnat(start) or start.astype("M8[D]") != day:
        return False
    hhmm = int(f"{start.item():%H%M}")
    block = scans.header.data[16:23].decode("latin-1") if scans.header else ""
    return any(
        kind == scans.shape.name and (block == listed_block or first <= hhmm < max(last, first + 1))
        for kind, first, last, listed_block in listed.get(platform, ())
    )
