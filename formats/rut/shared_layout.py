"""What RUT-S and RUT-T records share: kinds of field, runs of words, and how fills and limits are read."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from construct import Int16sb, Int16ub, Int32sb, Int32ub, Struct

from formats.nops.layout import BITS
from tapeio.decoding import Array, Mask
from tapeio.layout import Columns, Field, Layout, Meaning, Part, Text

FILL = -7777
INVERSION_FILL = -1111
MISSING_ANGLE = -32767
_DEGREES_PER_UNIT = math.degrees(1e-4)

SURFACES = {
    1: "land",
    2: "water",
    3: "land_and_water",
    4: "ice_or_snow",
    5: "ice_and_land_or_water",
    6: "ice_or_snow_and_water",
    7: "ice_or_snow_land_and_water",
}
_SURFACE_COMMENT = (
    "The guide calls both 5 and 6 ice and water. The pattern of the codes suggests ice and land for 5."
)
_QUALITY_LOSSES = {
    3: "minor_frame_0_bits_1_to_30",
    2: "minor_frame_0_bits_31_to_47",
    1: "minor_frame_40_bits_1_to_30",
    0: "minor_frame_40_bits_31_to_47",
}


def Angle(
    description: str, lowest: int = -180, highest: int = 180, units: str = "degree", **attrs: Any
) -> Field:
    """Radians times 10,000. A value outside the range is read as missing."""
    return Field(
        Int16sb,
        description,
        units=units,
        scale=_DEGREES_PER_UNIT,
        fill=MISSING_ANGLE,
        valid_range=(lowest, highest),
        **attrs,
    )


def Latitude(description: str) -> Field:
    return Angle(description, -90, 90, "degrees_north", standard_name="latitude")


def Longitude(description: str) -> Field:
    return Angle(description, units="degrees_east", standard_name="longitude")


def Amount(number: Any, description: str, units: str, scale: float = 1, **attrs: Any) -> Field:
    """A quantity that cannot be negative, so that any negative value is a fill."""
    return Field(number, description, units=units, scale=scale, fill=FILL, valid_min=0, **attrs)


def SurfaceCategory(number: Any, description: str = "surface category", fill: int = FILL) -> Field:
    return Field(number, description, codes=SURFACES, fill=fill, comment=_SURFACE_COMMENT)


def Housekeeping(description: str) -> Field:
    """The guide labels these in degrees and volts, but they are integers with no scale, and may be counts."""
    return Field(Int16sb, f"{description}, as stored (scale unknown)")


def quality_loss(high: int, low: int) -> dict[str, Part]:
    description = "data quality loss intervals (DQLI) in the digital A status"
    return {"data_quality_loss": Part(high, low, description, flags=_QUALITY_LOSSES)}


def opening(day: str) -> tuple[Any, ...]:
    """Words 1 to 3a of every record."""
    parts = {
        "block_number": Part(*BITS["block_number"], "number of the block in its file"),
        "record_id": Part(*BITS["record_id"], "record ID"),
    }
    flags = {BITS[name][0]: name for name in ("last_block", "last_file")}
    return (
        "block_identifier" / Field(Int32ub, "NOPS block identifier", parts=parts, flags=flags),
        "orbit_number" / Field(Int16ub, "data orbit number"),
        "day_of_year" / Field(Int16sb, f"day of the year {day}"),
        "sequence_number" / Field(Int16sb, "logical sequence number of the record"),
    )


DATA_FLAGS = "data_flags" / Field(
    Int16ub[4],
    "data flags 1 to 4, as stored",
    dims=["flag_word"],
    comment="Hexadecimal digits for attitude source, lamp, calibration and diffuser, in an unknown order.",
)

# RUT-S words 6 to 9, RUT-T words 7 to 10.
EPHEMERIS = Struct(
    "seconds_of_day" / Field(Int32sb, "GMT time of day at the start of the record", units="s"),
    "subsatellite_latitude" / Latitude("subsatellite geodetic latitude at the start of the record"),
    "subsatellite_longitude" / Longitude("subsatellite longitude at the start of the record"),
    "satellite_altitude" / Amount(Int16sb, "spacecraft altitude at the start of the record", "km"),
    "nadir_angle" / Angle("nadir angle (attitude error) at the start of the record", 0),
    "solar_right_ascension" / Angle("solar right ascension at the start of the record"),
    "solar_declination" / Angle("solar declination at the start of the record", -90, 90),
)


def merged_data(number: Any) -> Any:
    """Data from other sources: RUT-S words 90 to 94a, and in halfwords RUT-T words 19 to 21a."""
    return Struct(
        "terrain_pressure" / Amount(number, "terrain pressure", "hPa"),
        "surface_category" / SurfaceCategory(number),
        "cloud_pressure"
        / Amount(number, "average cloud pressure", "hPa", comment="1013 where there is no cloud."),
        "cloudiness" / Amount(number, "cloudiness", "%", valid_max=100, standard_name="cloud_area_fraction"),
        "snow_ice_thickness" / Amount(Int16sb, "snow or ice thickness", "inch", 0.1),
    )


# Words 4 to 17 of a first record (tables 5.2 and 6.2).
FIRST_RECORD_BODY = Struct(
    "job_date" / Text(16),  # 4-7
    "seconds_of_day" / Int32sb,  # 8
    "subsatellite_latitude" / Latitude("subsatellite latitude at the first good sample"),  # 9
    "subsatellite_longitude" / Longitude("subsatellite longitude at the first good sample"),
    "program_name" / Text(8),  # 10-11
    "program_date" / Text(8),  # 12-13
    "program_version" / Text(8),  # 14-15
    "ascending_node_seconds_of_day" / Int32sb,  # 16
    "year" / Int32sb,  # 17
)

# Words 7 and 8 of a last record (tables 5.12 and 6.6).
FILE_END = Struct(
    "seconds_of_day" / Int32sb,
    "subsatellite_latitude" / Latitude("subsatellite latitude at the end of the file"),
    "subsatellite_longitude" / Longitude("subsatellite longitude at the end of the file"),
)


# Reading an Angle or an Amount

# The guide gives a missing angle as "all 1s (-32,767)", but all ones is -1, which is also a real angle.
# So where an angle can be negative, -1 is missing only if the angle that it is paired with is -1 too.
_PAIRS = [
    ("latitude", "longitude"),
    ("subsatellite_latitude", "subsatellite_longitude"),
    ("solar_right_ascension", "solar_declination"),
    ("solar_zenith_angle", "solar_azimuth_angle"),
    ("view_angle", "relative_azimuth_angle"),
    ("dsas_azimuth", "dsas_elevation"),
]
_PARTNERS = {
    one + suffix: other + suffix
    for pair in _PAIRS
    for one, other in (pair, pair[::-1])
    for suffix in ("", "_end")
}


def field_values(columns: Columns, name: str) -> Array:
    """A field in its units. An `Angle` or an `Amount` is NaN where it is outside its limits."""
    stored, meaning = columns[name], columns.layout.leaves[name].meaning
    if "valid_min" in meaning.attrs:
        return _amount(stored, meaning)
    if "valid_range" not in meaning.attrs:
        return stored if meaning.scale is None else columns.physical(name).astype(np.float32)
    degrees = _angle(stored, meaning, *stored_limits(columns.layout)[name])
    all_ones = stored == -1
    if name in _PARTNERS and _PARTNERS[name] in columns and all_ones.any():
        degrees[all_ones & (columns[_PARTNERS[name]] == -1)] = np.nan
    return degrees


def is_out_of_range(columns: Columns, name: str) -> Mask:
    """Which values of a field with limits are beyond them, and are not a fill."""
    stored, (least, most) = columns[name], stored_limits(columns.layout)[name]
    if stored.size and least <= stored.min() and stored.max() <= most:
        return np.zeros(stored.shape, bool)
    return np.asarray((stored > most) | (stored < least) & (stored != MISSING_ANGLE) & (stored != -1))


@cache
def stored_limits(layout: Layout) -> dict[str, tuple[float, float]]:
    """The least and the greatest stored value of each field that has limits. A negative amount is a fill."""
    limits: dict[str, tuple[float, float]] = {}
    for name, leaf in layout.leaves.items():
        attrs = leaf.meaning.attrs
        if "valid_range" in attrs:
            least, most = np.rint(np.divide(attrs["valid_range"], np.asarray(leaf.meaning.scale))).tolist()
            limits[name] = int(least), int(most)
        elif "valid_max" in attrs:
            limits[name] = -np.inf, attrs["valid_max"]
    return limits


def _amount(stored: Array, meaning: Meaning) -> Array:
    values = stored.astype(np.float32)
    if meaning.scale != 1:
        values /= np.float32(1 / np.asarray(meaning.scale))
    np.putmask(values, (stored < 0) | (values > meaning.attrs.get("valid_max", np.inf)), np.nan)
    return values


def _angle(stored: Array, meaning: Meaning, least: float, most: float) -> Array:
    scale = np.float32(np.asarray(meaning.scale))
    lowest, highest = meaning.attrs["valid_range"]
    degrees = stored * scale
    if stored.size and not least < stored.min() <= stored.max() < most:
        # Pi is stored as 31416, which is a shade over 180 degrees.
        np.clip(degrees, lowest, highest, out=degrees)
        np.putmask(degrees, (stored < least) | (stored > most), np.nan)
    return degrees
