"""The POD records in their three eras, and how to tell a data set's era.

Both follow the NOAA Polar Orbiter Data User's Guide, appendix L. Comments give bytes, counted from 1.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from construct import (
    BitsInteger,
    Bitwise,
    Int8ub,
    Int16sb,
    Int16ub,
    Int32sb,
    Int32ub,
    Padded,
    Padding,
    Struct,
)

from formats.avhrr.detection import TIE_POINTS
from formats.avhrr.layout import Video
from formats.avhrr.telemetry import TELEMETRY_WORDS
from formats.noaa.family import DataSetHeader
from formats.noaa.layout import HEADER_ADDITIONS, HEADER_START, TimeCode
from formats.noaa.scans import Scans
from tapeio.layout import Field, IbmFloat64, Layout, Packed10, Part, Text

CANNOT_CALIBRATE, NO_LOCATION, DESCENDING = 27, 26, 25

# fmt: off
QUALITY_FLAGS = {
    31: "fatal", 30: "time_error", 29: "data_gap", 28: "resync", 27: "cannot_calibrate", 26: "no_location",
    25: "descending", 24: "pseudo_noise",
    23: "bit_sync_lost", 22: "frame_sync_error", 21: "frame_sync_lost_earlier", 20: "flywheel", 19: "bit_slip",
    18: "sunlight_corrected_3", 17: "sunlight_corrected_4", 16: "sunlight_corrected_5",
    15: "tip_parity_1", 14: "tip_parity_2", 13: "tip_parity_3", 12: "tip_parity_4", 11: "tip_parity_5",
}

# The orbit's elements in order, each with the scale that it has as an integer.
ELEMENTS = {
    "semi_major_axis_km": 1e-3,
    "eccentricity": 1e-8,
    "inclination_deg": 1e-5,
    "argument_of_perigee_deg": 1e-5,
    "right_ascension_deg": 1e-5,
    "mean_anomaly_deg": 1e-5,
    "position_x_km": 1e-4, "position_y_km": 1e-4, "position_z_km": 1e-4,
    "velocity_x_km_s": 1e-6, "velocity_y_km_s": 1e-6, "velocity_z_km_s": 1e-6,
}

_EPOCH = Struct("epoch_year" / Int16ub, "epoch_day_of_year" / Int16ub, "epoch_millisecond" / Int32ub)

HEADERS = {
    # Until September 1992.
    1: Layout(Struct(
        "_common" / HEADER_START,                                                           # 1-35
        Padding(5),
        "dataset_name" / Text(44, "cp500"),                                                 # 41-84
    )),
    # Until 15 November 1994: table L-1.
    2: Layout(Struct(
        "_common" / HEADER_START,                                                           # 1-35
        Padding(5),
        "dataset_name" / Text(44, "cp500"),                                                 # 41-84
        "_epoch" / _EPOCH,                                                                  # 85-92
        *(name / IbmFloat64 for name in ELEMENTS),                                          # 93-188
    )),
    3: Layout(Struct(
        "_common" / HEADER_START,                                                           # 1-35
        "_additions" / HEADER_ADDITIONS,                                                    # 36-40
        "dataset_name" / Text(44, "cp500"),                                                 # 41-84
        "_epoch" / _EPOCH,                                                                  # 85-92
        *(name / Field(Int32sb, scale=scale) for name, scale in ELEMENTS.items()),          # 93-140
        "yaw_error" / Int16sb, "roll_error" / Int16sb, "pitch_error" / Int16sb,             # 141-146
    )),
}

# Tables L-2 and L-3, up to the video.
_HEAD = Struct(
    "scan_line_number" / Field(Int16ub, "scan line number"),                                # 1-2
    "_time" / TimeCode(),                                                                   # 3-8
    "quality_flags" / Field(Int32ub, "quality indicators", flags=QUALITY_FLAGS, parts={     # 9-12
        "sync_bit_errors": Part(7, 2, "bit errors in the frame sync"),
    }),
    "calibration" / Field(Struct(                                                           # 13-52
        "slope" / Field(Int32sb, "albedo (%) or radiance for each count", scale=2**-30),
        "intercept" / Field(Int32sb, "albedo (%) or radiance at count zero", scale=2**-22),
    )[5], dims=["instrument_channel"]),
    "tie_point_count" / Field(Int8ub, "number of meaningful tie points"),                   # 53
    "tie_solar_zenith_angle" / Field(                                                       # 54-104
        Int8ub[TIE_POINTS], "solar zenith angle, without its tenths", units="degree", scale=0.5, dims=["tie_point"],
    ),
    "tie" / Field(Struct(                                                                   # 105-308
        "latitude" / Field(Int16sb, units="degrees_north", scale=1 / 128, standard_name="latitude"),
        "longitude" / Field(Int16sb, units="degrees_east", scale=1 / 128, standard_name="longitude"),
    )[TIE_POINTS], dims=["tie_point"]),
    "telemetry" / Field(                                                                    # 309-448
        Packed10(TELEMETRY_WORDS), "words 1 to 103 of the HRPT frame", dims=["telemetry_word"],
    ),
)

# After the video of a packed scan: GAC 3177-3196, LAC 14105-14124.
_TENTHS = "solar_zenith_tenths" / Field(
    Bitwise(Padded(160, BitsInteger(3)[TIE_POINTS])), "tenths of a degree to add", dims=["tie_point"],
)
# Then, in the last era: GAC 3197-3198, LAC 14125-14126.
_CLOCK = "_clock" / Field(Int16ub, parts={
    "clock_drift": Part(15, 1, "drift of the satellite's clock", signed=True, units="ms"),
    "clock_drift_applied": Part(0, 0, "the time is corrected for the drift", codes={0: "no", 1: "yes"}),
})
# fmt: on

HEAD = Layout(_HEAD)


@cache
def scan_layout(video: Video, era: int) -> Layout:
    """A scan, less its spare bytes. Only a packed scan has room for what the later eras add."""
    additions = [_TENTHS, _CLOCK][: era - 1] if video.word_size == 10 else []
    return Layout(Struct("_head" / _HEAD, "counts" / video.field, *additions))


# Telling the eras apart, and the troubles between them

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
    """The era of a header. No field names it, but the orbit's semi-major axis is believable in one era's form alone."""
    for era in (2, 3):
        columns = HEADERS[era].unpack(np.frombuffer(header.data, np.uint8)[np.newaxis])
        if _LOWEST_ORBIT_KM <= columns.physical("semi_major_axis_km")[0] <= _HIGHEST_ORBIT_KM:
            return era
    return 1


def scan_era(scans: Scans, platform: str) -> int:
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
        scans.warn("known-time-errors", message, "kept the times as stored")
    if stated == 1 and _is_listed(scans, platform, _TENTHS_ONLY, _TENTHS_ONLY_DAY):
        message = "NOAA made this data set of 21 October 1992 with zenith tenths but no orbit elements"
        scans.findings.info("known-missing-elements", message, "used the tenths", scans.place())
        return 2
    if stated > 1:
        return stated
    return 3 if start >= _ALL_HAVE_CLOCK else 2 if start >= _ALL_HAVE_TENTHS else 1


def _is_listed(scans: Scans, platform: str, listed: Listed, day: np.datetime64) -> bool:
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
