"""What the readers of POD and KLM data sets have in common: the product, and the variables of its image."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from formats.avhrr import checks
from formats.avhrr.calibration import THERMAL, Solar, Thermal
from formats.avhrr.choice import Choice
from formats.avhrr.detection import CHANNELS, TIE_POINTS
from formats.avhrr.layout import MAX_COUNT, UNUSABLE, find_video, has_bit
from formats.avhrr.location import Grid, Location
from formats.avhrr.telemetry import TelemetryCalibration, Views, telemetry_variables
from formats.noaa.checks import report_dated_faults
from formats.noaa.family import DATA_TYPES, Family
from formats.noaa.geometry import sun_distance_attribute
from formats.noaa.planck import RADIANCE_UNITS
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import UNKNOWN
from tapeio.decoding import Array, Doubt, Product, Table, Variable, latitude, longitude, survey
from tapeio.layout import Columns, Layout

IMAGE = ("scan", "pixel")
_BYTES_AT_ONCE = 4 << 20
_FOUR_CHANNELS = ("TIROS-N", "NOAA-6", "NOAA-8", "NOAA-10")


class SwathReader(ABC):
    """The reader of one data set. A subclass sets the scans' `layout`, their `grid`, and the header's `attrs`."""

    layout: Layout
    grid: Grid
    attrs: dict[str, Any]
    zero_is_fill = False
    # Whether --calibration auto keeps the file's coefficients, as long as they fit the views.
    trusts_file: bool
    # The blackbody's temperature at each scan, if the calibration uses it.
    blackbody: Array | None = None

    def __init__(
        self, scans: Scans, options: Mapping[str, Any], platform: str, family: Family, head_bytes: int
    ) -> None:
        self.scans, self.platform, self._head_bytes = scans, platform, head_bytes
        self.video = find_video(scans, family, head_bytes, options["channels"])
        self.channels = self.video.channels or ()
        self.wants_radiance, self.method = options["radiance"], options["calibration"]
        self._sun_distance = sun_distance_attribute(scans.time_span[0])

    def tie_counts(self, columns: Columns) -> Array:
        """How many of each scan's tie points are meaningful."""
        return np.full(len(columns["quality_flags"]), TIE_POINTS)

    @abstractmethod
    def own_faults(self, columns: Columns, views: Views) -> checks.Examined:
        """The layout's own checks.

        They include the scans marked as "unlocated", and, as (scan, channel), those marked as `checks.UNCALIBRATED`
        and those with "no_coefficients". "is_3a" and "is_3b" say which of the two is on.
        """

    @abstractmethod
    def calibrations(self, columns: Columns, rows: slice | Array) -> Iterator[Solar | Thermal]:
        """The file's calibration of each channel, for the scans `rows`, whose fields are `columns`."""

    def prepare_tables(
        self, channels: Iterable[int], found: checks.Examined, blackbody: Array | None
    ) -> list[int]:
        """Make ready those of these channels whose non-linearity is corrected by a table, and list them."""
        return []

    def tie_points(self, columns: Columns, rows: slice) -> tuple[Array, Array]:
        """Their latitudes, with NaN for those in doubt, and their longitudes."""
        north = self.scans.doubts.screen(columns.physical("tie_latitude"), rows, Doubt.LOCATION)
        return north, columns.physical("tie_longitude")

    @abstractmethod
    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        """The angles of each pixel, and whatever else differs between the layouts."""

    def check(self) -> checks.Examined:
        """Examine every scan, choose each channel's calibration, and report the faults."""
        scans = self.scans
        report_dated_faults(scans, self.platform, "AVHRR")
        found = survey(len(scans), self._examine, _BYTES_AT_ONCE // scans.shape.size)
        scans.mark_damaged(found[checks.SHIFTED])
        telemetry = TelemetryCalibration(
            scans, Views.among(found), self.platform, self.channels, found["is_3b"]
        )
        self._choice = choice = Choice(scans, self.platform, self.method, telemetry, found["is_3a"])
        rows = scans.sample()
        sample = self.layout.unpack(scans.rows(rows))
        if self.method == "telemetry" or (self.method == "auto" and not self.trusts_file):
            choice.calibrate_afresh(self.calibrations(sample, rows))
        by_table = self.prepare_tables({*self.channels} - choice.from_telemetry, found, telemetry.blackbody)
        choice.hold_against_views(self.calibrations(sample, rows), rows, sample["telemetry"], by_table)
        checks.report(scans, found, choice.rests_on_file(CHANNELS))
        if choice.from_telemetry or self.blackbody is not None:
            self.blackbody = telemetry.blackbody
            telemetry.report(choice.from_telemetry)
        self._zero_filled = found[checks.ZERO_FILLED] & (not scans.doubts.keep)
        return found

    def _examine(self, rows: slice) -> checks.Examined:
        records, along = self.scans.rows(rows), self.scans.timing.along[rows]
        columns = self.layout.unpack(records)
        faults = checks.mark_faults(columns) | Views.of(columns)._asdict()
        faults |= self.own_faults(columns, Views.among(faults))
        unusable = has_bit(columns["quality_flags"], UNUSABLE)[:, np.newaxis]
        stored = ~unusable & [each in self.channels for each in CHANNELS]
        # A user who asks for the telemetry overrules the producer's word that a thermal channel cannot be calibrated.
        heeded = [
            each not in THERMAL or self.method != "telemetry" or self.platform == UNKNOWN for each in CHANNELS
        ]
        faults[checks.UNCALIBRATED] = faults[checks.UNCALIBRATED] & stored & heeded
        faults["no_coefficients"] &= stored
        marked = unusable | faults[checks.UNCALIBRATED] | faults["no_coefficients"]
        marked |= faults.get(checks.WRONG_SWITCH, False)
        channels = self.calibrations(columns, rows)
        video = records[:, self._head_bytes :][:, : self.video.field.sizeof()]
        faults |= checks.calibration_faults(columns, self.channels, channels, marked, along)
        faults |= checks.place_faults(columns, self.tie_counts(columns), faults.pop("unlocated"), along)
        faults |= checks.video_faults(
            columns, video, self.video, getattr(self.scans.shape.clock, "order", ">")
        )
        faults[checks.ZERO_FILLED] &= not self.zero_is_fill
        return faults

    def product(self) -> Product:
        scans = self.scans
        kind = DATA_TYPES[scans.header.data_type] if scans.header else scans.shape.name
        platform = "" if self.platform == UNKNOWN else f"{self.platform} "
        attrs = {
            "title": f"{platform}AVHRR {kind} Level 1b",
            "instrument": "AVHRR",
            "data_type": kind,
            "word_size": self.video.word_size,
            "platform": self.platform,
            "channels_present": "1 2 3 4" if self.platform in _FOUR_CHANNELS else "1 2 3 4 5",
            "calibration": "telemetry" if self._choice.from_telemetry else "file",
            **self._sun_distance,
            **self.attrs,
        }
        # Channel 4 shows cloud by night as well as by day.
        has_channel_4 = 4 in self.channels and "brightness_temperature_4" in self._read(slice(0, 0))
        quick_look = "brightness_temperature_4" if has_channel_4 else "counts"
        return scans.product(f"AVHRR-{kind}", attrs, Table("scan", len(scans), self._read), quick_look)

    def _read(self, rows: slice) -> Mapping[str, Variable]:
        columns = self.layout.unpack(self.scans.rows(rows))
        comment = "Stored in 8 bits, and multiplied by 4." if self.video.word_size == 8 else None
        name = "counts, on the 10-bit scale"
        counts = Variable((*IMAGE, "channel"), lambda: columns["counts"], name, "1", comment=comment)
        axis = channel_axis("channel", self.channels) if self.channels else {}
        return _CountsFirst({"counts": counts, **axis}, lambda: self.variables(columns, rows))

    def variables(self, columns: Columns, rows: slice) -> dict[str, Variable]:
        """All but the counts. Each is computed when its values are first wanted."""

        @cache
        def location() -> Location:
            return Location(self.grid, *self.tie_points(columns, rows), self.tie_counts(columns))

        variables: dict[str, Variable] = {}
        for stored in self.calibrations(columns, rows):
            channel = self._choice.chosen(stored, rows)
            counts = partial(self._channel_counts, columns, rows, int(channel.name[0]))
            if isinstance(channel, Solar):
                variables |= _solar_variables(channel, counts, self.wants_radiance, self._sun_distance)
            else:
                is_copy = channel.name == "5" and self.platform in _FOUR_CHANNELS
                variables |= _thermal_variables(channel, counts, self.wants_radiance, is_copy)
        variables |= {
            "latitude": latitude(IMAGE, lambda: location().latitude()),
            "longitude": longitude(IMAGE, lambda: location().longitude()),
            **self.own_variables(columns, rows, location),
            **self.scans.variables(rows),
            **columns.variables("scan", skip=["counts"]),
            **telemetry_variables(lambda: columns["telemetry"]),
        }
        if self.blackbody is not None:
            variables["blackbody_temperature"] = Variable(
                "scan", self.blackbody[rows].astype(np.float32), "smoothed temperature of the blackbody", "K"
            )
        ties = Variable(
            "tie_point", self.grid.ties.astype(np.float32), "pixel of the tie point, counted from 0"
        )
        axes = channel_axis("instrument_channel", CHANNELS) | channel_axis("thermal_channel", THERMAL)
        return {**variables, **axes, "tie_point": ties}

    def _channel_counts(self, columns: Columns, rows: slice, channel: int) -> Array:
        """The counts from which physical values come: NaN where they are fill, or the value would be in doubt."""
        counts = columns["counts"][..., self.channels.index(channel)].astype(np.float32)
        if self.video.word_size == 16 and counts.max(initial=0) > MAX_COUNT:
            counts[counts > MAX_COUNT] = np.nan
        has_fill = self._zero_filled[rows] | self.zero_is_fill
        if has_fill.any() and not counts.min(initial=1) > 0:
            counts[(counts == 0) & has_fill[:, np.newaxis]] = np.nan
        return self.scans.doubts.screen(counts, rows, part=channel - 1)


class _CountsFirst(Mapping[str, Variable]):
    """Variables by name. Describing the `others` costs more than unpacking the counts, so it is put off."""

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


def channel_axis(name: str, numbers: Sequence[int]) -> dict[str, Variable]:
    return {name: Variable(name, np.array(numbers, np.int8), "channel number")}


def _solar_variables(
    channel: Solar, counts: Callable[[], Array], radiance: bool, sun_distance: Mapping[str, float]
) -> dict[str, Variable]:
    reflectance = Variable(
        IMAGE,
        lambda: channel.reflectance(counts()),
        f"channel {channel.name} reflectance",
        "%",
        comment=f"{channel.comment} This is NOAA's albedo: it allows for neither the Sun's height nor its distance.",
        calibration=channel.source,
        **sun_distance,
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
            calibration=channel.source,
        )
    return variables


def _thermal_variables(
    channel: Thermal, counts: Callable[[], Array], wants_radiance: bool, is_copy: bool
) -> dict[str, Variable]:
    label = "channel 4, repeated in the place of 5," if is_copy else f"channel {channel.name}"
    comment = channel.comment + (
        " This instrument has no channel 5: these values repeat channel 4." if is_copy else ""
    )
    attrs = {"comment": comment, "calibration": channel.source, "repeats_channel": 4 if is_copy else None}
    radiance = Variable(
        IMAGE,
        lambda: channel.radiance(counts()),
        f"{label} radiance",
        RADIANCE_UNITS,
        standard_name="toa_outgoing_radiance_per_unit_wavenumber",
        **attrs,
    )
    variables = {}
    if convert := channel.temperature:
        variables[f"brightness_temperature_{channel.name}"] = Variable(
            IMAGE,
            lambda: convert(radiance.values if wants_radiance else channel.radiance(counts())),
            f"{label} brightness temperature",
            "K",
            standard_name="toa_brightness_temperature",
            **attrs,
        )
    if wants_radiance or not convert:
        variables[f"radiance_{channel.name}"] = radiance
    return variables
