"""The POD records: NOAA Polar Orbiter Data User's Guide, appendix L. Comments give bytes, counted from 1."""

from __future__ import annotations

from functools import cache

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
from formats.noaa.layout import HEADER_ADDITIONS, HEADER_START, TimeCode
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
