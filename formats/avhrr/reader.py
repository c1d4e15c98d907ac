"""What POD and KLM data sets have in common: the survey of their scans, and the variables of the image."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.detection import CHANNELS
from formats.avhrr.location import Grid, Location
from formats.avhrr.telemetry import TelemetryCalibration, Views, telemetry_variables
from formats.avhrr.video import MAX_COUNT, Video
from formats.noaa.dataset import ScanSet
from formats.noaa.family import DATA_TYPES
from formats.noaa.footprints import off_the_globe
from formats.noaa.planck import RADIANCE_UNITS
from formats.noaa.spacecraft import UNKNOWN
from tapeio.decoding import Array, Finding, Product, Table, Variable, latitude, longitude
from tapeio.layout import Columns, Layout

IMAGE = ("scan", "pixel")
# Bits that have the same place in the quality word of both layouts.
UNUSABLE, TIME_ERROR = 31, 30
_SURVEY_BYTES = 1 << 20
_FOUR_CHANNELS = ("TIROS-N", "NOAA-6", "NOAA-8", "NOAA-10")


def has_bit(words: Array, bit: int) -> Array:
    return np.asarray(words >> bit & 1 == 1)


def survey(scans: ScanSet, head: Layout, look: Callable[[Columns], Mapping[str, Array]]) -> dict[str, Array]:
    """What `look` makes of the part of every scan before the video, read a little at a time."""
    found: dict[str, Array] = {}
    step = _SURVEY_BYTES // head.size
    for start in range(0, len(scans), step):
        rows = slice(start, start + step)
        for name, values in look(head.unpack(scans.rows(rows, size=head.size))).items():
            if name not in found:
                found[name] = np.empty((len(scans), *values.shape[1:]), values.dtype)
            found[name][rows] = values
    return found


def look_at_ties(columns: Columns, counts: Array) -> dict[str, Any]:
    """`counts` says how many tie points of each scan are meaningful."""
    north, east = columns.physical("tie_latitude"), columns.physical("tie_longitude")
    meaningful = np.arange(north.shape[1]) < counts[:, np.newaxis]
    return {
        "impossible_ties": (off_the_globe(north, east) & meaningful).any(axis=1),
        "unlocated": ~meaningful[:, -1] | ~(north.any(axis=1) | east.any(axis=1)),
    }


def report_survey(scans: ScanSet, seen: Mapping[str, Array]) -> None:
    """Findings for the scans that lack values. A damaged scan has been reported already."""
    quality, sound = seen["quality_flags"], ~scans.damaged
    unusable = has_bit(quality, UNUSABLE)
    flagged, missing = "kept as stored, and flagged", "left the calibrated values missing"
    reports = [
        (unusable, Finding("warning", "scan-unusable", "marked as not to be used", missing)),
        (
            has_bit(quality, TIME_ERROR),
            Finding("warning", "scan-time-marked", "marked as wrong in time", flagged),
        ),
        (
            seen["uncalibrated"] & ~unusable,
            Finding("warning", "scan-uncalibrated", "a channel has no usable coefficients", missing),
        ),
        (
            seen["unlocated"] & ~unusable,
            Finding(
                "warning",
                "scan-unlocated",
                "some or all tie points are lacking",
                "left their pixels unlocated",
            ),
        ),
        (
            seen["impossible_ties"],
            Finding(
                "error", "tie-point-impossible", "a tie point is not on Earth", "left its pixels unlocated"
            ),
        ),
    ]
    for which, finding in reports:
        scans.report(which & sound, finding)


def telemetry_calibration(
    scans: ScanSet, seen: Mapping[str, Array], platform: str, video: Video, channel_3_on: Any = True
) -> TelemetryCalibration | None:
    if platform == UNKNOWN:
        message = "calibration from telemetry needs the satellite's constants"
        action = "used the file's coefficients; name the satellite with --platform"
        scans.findings.error("telemetry-unusable", message, action, scans.place())
        return None
    return TelemetryCalibration(scans, views_in(seen), platform, video.channels or (), channel_3_on)


def views_in(seen: Mapping[str, Array]) -> Views:
    unusable = has_bit(seen["quality_flags"], UNUSABLE)
    views = Views(*(seen[name] for name in Views._fields))
    for counts in views:
        counts[unusable] = np.nan
    return views


class Image:
    """The variables of some scans, each made when it is first wanted."""

    def __init__(self, columns: Columns, video: Video, grid: Grid, platform: str, tie_counts: Array) -> None:
        self._columns, self._video, self._grid, self._platform = columns, video, grid, platform

        @cache
        def location() -> Location:
            north, east = columns.physical("tie_latitude"), columns.physical("tie_longitude")
            return Location(grid, north, east, tie_counts)

        self.location = location

    def counts(self) -> dict[str, Variable]:
        comment = "Stored in 8 bits, and multiplied by 4." if self._video.word_size == 8 else None
        counts = Variable(
            (*IMAGE, "channel"),
            lambda: self._columns["counts"],
            "counts, on the 10-bit scale",
            "1",
            comment=comment,
        )
        if self._video.channels is None:
            return {"counts": counts}
        return {
            "counts": counts,
            "channel": Variable("channel", np.array(self._video.channels, np.int8), "channel number"),
        }

    def calibrated(
        self, channels: Iterable[Solar | Thermal], *, radiance: bool, zero_is_fill: bool = False
    ) -> dict[str, Variable]:
        variables: dict[str, Variable] = {}
        for channel in channels:
            counts = partial(self._channel_counts, int(channel.name[0]), zero_is_fill)
            if isinstance(channel, Solar):
                variables |= _solar_variables(channel, counts, radiance)
            else:
                is_copy = channel.name == "5" and self._platform in _FOUR_CHANNELS
                variables |= _thermal_variables(channel, counts, radiance, is_copy)
        return variables

    def _channel_counts(self, channel: int, zero_is_fill: bool) -> Array:
        assert self._video.channels
        counts = self._columns["counts"][..., self._video.channels.index(channel)].astype(np.float32)
        if self._video.word_size == 16 and counts.max(initial=0) > MAX_COUNT:
            counts[counts > MAX_COUNT] = np.nan
        if zero_is_fill and not counts.min(initial=1) > 0:
            counts[counts == 0] = np.nan
        return counts

    def place(self, solar_zenith: Callable[[], Array], comment: str | None = None) -> dict[str, Variable]:
        """Latitude, longitude and the solar zenith angle, which the function gives at the tie points."""
        return {
            "latitude": latitude(IMAGE, lambda: self.location().latitude()),
            "longitude": longitude(IMAGE, lambda: self.location().longitude()),
            "solar_zenith_angle": angle(
                lambda: self.location().solar_zenith(solar_zenith()),
                "solar zenith angle",
                "solar_zenith_angle",
                comment=comment,
            ),
        }

    def record(self, scans: slice, blackbody: Array | None) -> dict[str, Variable]:
        """Every other field of the record, the axes that they need, and the blackbody's temperature if used."""
        variables = self._columns.variables("scan", skip=["counts"])
        variables |= telemetry_variables(lambda: self._columns["telemetry"])
        if blackbody is not None:
            variables["blackbody_temperature"] = Variable(
                "scan", blackbody[scans].astype(np.float32), "smoothed temperature of the blackbody", "K"
            )
        return variables | {
            "instrument_channel": Variable(
                "instrument_channel", np.array(CHANNELS, np.int8), "channel number"
            ),
            "thermal_channel": Variable("thermal_channel", np.array(THERMAL, np.int8), "channel number"),
            "tie_point": Variable(
                "tie_point",
                self._grid.ties.astype(np.float32),
                "pixel of the tie point, counted from 0",
            ),
        }


class CountsFirst(Mapping[str, Variable]):
    """A table's variables. Describing the `others` costs more than unpacking the counts, so it waits for a need."""

    def __init__(self, counts: dict[str, Variable], others: Callable[[], dict[str, Variable]]) -> None:
        self._counts, self._others = counts, others

    @cached_property
    def _all(self) -> dict[str, Variable]:
        return self._counts | self._others()

    def __getitem__(self, name: str) -> Variable:
        return self._counts.get(name) or self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)


def angle(values: Callable[[], Array], long_name: str, standard_name: str | None, **attrs: Any) -> Variable:
    return Variable(IMAGE, values, long_name, "degree", standard_name=standard_name, **attrs)


def _solar_variables(channel: Solar, counts: Callable[[], Array], radiance: bool) -> dict[str, Variable]:
    reflectance = Variable(
        IMAGE,
        lambda: channel.reflectance(counts()),
        f"channel {channel.name} reflectance",
        "%",
        comment=f"{channel.comment} This is NOAA's albedo: it allows for neither the Sun's height nor its distance.",
    )
    variables = {f"reflectance_{channel.name}": reflectance}
    if radiance and channel.filter:
        irradiance, width = channel.filter
        variables[f"radiance_{channel.name}"] = Variable(
            IMAGE,
            lambda: reflectance.values * np.float32(irradiance / (100 * np.pi * width)),
            f"channel {channel.name} radiance",
            "W m-2 sr-1 um-1",
            standard_name="toa_outgoing_radiance_per_unit_wavelength",
            comment=f"From the reflectance, for {irradiance} W m-2 of sunlight in a filter {width} um wide.",
        )
    return variables


def _thermal_variables(
    channel: Thermal, counts: Callable[[], Array], wants_radiance: bool, is_copy: bool
) -> dict[str, Variable]:
    label = "channel 4, repeated in the place of 5," if is_copy else f"channel {channel.name}"
    comment = channel.comment + (
        " This instrument has no channel 5: these values repeat channel 4." if is_copy else ""
    )
    radiance = Variable(
        IMAGE,
        lambda: channel.radiance(counts()),
        f"{label} radiance",
        RADIANCE_UNITS,
        standard_name="toa_outgoing_radiance_per_unit_wavenumber",
        comment=comment,
    )
    variables = {}
    if convert := channel.temperature:
        variables[f"brightness_temperature_{channel.name}"] = Variable(
            IMAGE,
            lambda: convert(radiance.values if wants_radiance else channel.radiance(counts())),
            f"{label} brightness temperature",
            "K",
            standard_name="toa_brightness_temperature",
            comment=comment,
        )
    if wants_radiance or not convert:
        variables[f"radiance_{channel.name}"] = radiance
    return variables


def swath_product(
    scans: ScanSet, video: Video, attrs: Mapping[str, Any], read: Callable[[slice], Mapping[str, Variable]]
) -> Product:
    kind = DATA_TYPES[scans.header.data_type] if scans.header else scans.shape.name
    platform = "" if attrs["platform"] == UNKNOWN else f"{attrs['platform']} "
    common = {
        "title": f"{platform}AVHRR {kind} Level 1b",
        "instrument": "AVHRR",
        "data_type": kind,
        "word_size": video.word_size,
    }
    # Channel 4 shows cloud by night as well as by day.
    quick_look = "counts"
    if video.channels and 4 in video.channels and "brightness_temperature_4" in read(slice(0, 0)):
        quick_look = "brightness_temperature_4"
    return scans.product(f"AVHRR-{kind}", {**common, **attrs}, Table("scan", len(scans), read), quick_look)
