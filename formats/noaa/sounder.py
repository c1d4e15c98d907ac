"""Reading a sounder's Level 1b, in the ways that the POD and KLM layouts share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from formats.noaa import checks
from formats.noaa.checks import ChannelChecks, quantile, report_dated_faults
from formats.noaa.geometry import sun_distance_attribute
from formats.noaa.hirs import FILL, VISIBLE, VISIBLE_MICROMETRES
from formats.noaa.location import Footprints
from formats.noaa.planck import RADIANCE_UNITS, Bands
from formats.noaa.references import Correction, hold_against_views
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Check, Doubt, Faults, Finding, Mask, Product, Table, Variable, survey
from tapeio.layout import Columns, Layout

_FILLED = Check(
    None, Finding("warning", "counts-missing", "some counts are fill", "left them missing"), together="named"
)
# A live channel sees hundreds of counts between space and the blackbody, at least.
LEAST_GAIN_COUNTS = 100
_MOST_VIEWS = 64
_BLANK = Check(Doubt.IMPOSSIBLE_VALUE, "every count is zero")


class SounderReader(ABC):
    """One data set. A subclass sets the attributes below before `product` is called.

    Attributes:
        layout: The layout of a scan.
        channels: The numbers of the channels that it holds, ascending.
        bands: Their constants.
        attrs: The global attributes, with `platform`, `instrument`, and the `calibration` that the user chose.
    """

    scans: Scans
    layout: Layout
    channels: Array
    bands: Bands
    attrs: dict[str, Any]
    temperature_comment: str

    dims: tuple[str, ...] = ("scan", "pixel", "channel")
    temperature_name = "brightness_temperature"
    kelvin_limits = checks.INFRARED_KELVIN
    fill = FILL
    dead_channel_code = "channel-dead"
    warns_of_fill = False
    # The channels that share each blackbody, if there are several.
    blackbodies: tuple[tuple[int, ...], ...] = ()

    # What each instrument supplies

    @abstractmethod
    def scene_counts(self, columns: Columns) -> Array:
        """The counts along `dims`, with `fill` where they are missing."""

    @abstractmethod
    def terms(self, columns: Columns) -> Array:
        """The calibration polynomials, as (scan, channel, order). NaN where they were not computed."""

    @abstractmethod
    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        """For each kind of calibration view, its mean counts as (scan, channel). NaN in scans that have none.

        Space comes first, and the warm blackbody last.
        `counts` are the usable counts, as (scan, sample, channel).
        """

    @abstractmethod
    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        """The checks of the places, of the producer's marks, and of all that only this instrument has."""

    @abstractmethod
    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        """The variables other than times, places, doubts and measurements."""

    def usable_counts(self, columns: Columns) -> Array:
        """The scene's counts as floats, with NaN for those that cannot be calibrated."""
        return self.as_floats(self.scene_counts(columns))

    def calibrate(self, columns: Columns, counts: Array) -> Array:
        """The radiance, or the albedo, that each scan gives to `counts`, which are (scan, ..., channel)."""
        return polynomial(counts, self.terms(columns))

    def survey_done(self, found: Mapping[Any, Array]) -> None:  # noqa: B027 (optional)
        """Keep what `faults` gave under a name, now that all scans are examined and flagged."""

    # Checking

    def product(self) -> Product:
        instrument = self.attrs["instrument"]
        report_dated_faults(self.scans, self.attrs["platform"], instrument.partition("/")[0])
        self._check()
        table = Table("scan", len(self.scans), self.variables)
        quick_look = self.temperature_name if np.isfinite(self.bands.wavenumber).any() else "counts"
        return self.scans.product(instrument.replace("/", ""), self.attrs, table, quick_look)

    def _check(self) -> None:
        sample = self.columns(self.scans.sample(256))
        counts = self.usable_counts(sample)[views_earth(sample)].reshape(-1, len(self.channels))
        probes = np.stack([quantile(counts, 0) - 1, quantile(counts, 1) + 1]).astype(float)
        found = survey(len(self.scans), lambda rows: self._examine(rows, probes), 256)
        self.scans.record(found)
        self.survey_done(found)
        self._correction = self._hold_against_views(found)
        found |= {key: self._correction(found[key]) for key in ("extremes", "response")}
        self._channel_checks = ChannelChecks(
            self.scans, self.channels, self.bands, self.kelvin_limits, self.dead_channel_code, probes, found
        )
        if self.warns_of_fill:
            self.scans.doubts.record({_FILLED: found["some_fill"] & ~self._channel_checks.dead})

    def _hold_against_views(self, found: Mapping[Any, Array]) -> Correction:
        """Each view goes through the coefficients of the next scan of the Earth, since its own scan may have none."""
        sound = self.scans.doubts.flags == 0
        calibrated = np.flatnonzero(sound & found["earth"] & ~found["lacking"].all(axis=1))
        space, warm = found["views"][:, 0], found["views"][:, -1]
        is_dead = np.abs(quantile(space, 0.5) - quantile(warm, 0.5)) < LEAST_GAIN_COUNTS
        is_dead = is_dead & (self.channels != VISIBLE) | (
            found["lacking"][calibrated].sum(axis=0) > len(calibrated) / 2
        )
        values = []
        for counts in (space, warm):
            views = np.flatnonzero(sound & np.isfinite(counts).any(axis=1) & (len(calibrated) > 0))
            views = views[:: len(views) // _MOST_VIEWS + 1]
            rows, first = np.unique(
                calibrated.take(calibrated.searchsorted(views), mode="clip"), return_index=True
            )
            seen = np.where(is_dead, np.nan, counts[views[first]])
            values.append(
                self.calibrate(self.columns(rows), seen[:, np.newaxis])[:, 0] if len(rows) else seen
            )
        labels = np.zeros(len(self.channels), int)
        for label, channels in enumerate(self.blackbodies):
            labels[np.isin(self.channels, channels)] = label
        correct = self.attrs["calibration"] == "auto"
        return hold_against_views(
            self.scans, self.channels, self.bands, labels, values[0], values[1], correct=correct
        )

    def _examine(self, rows: slice, probes: Array) -> dict[Any, Any]:
        """The scans' faults by `Check`, and what `ChannelChecks` needs of them."""
        columns = self.columns(rows)
        counts = self.usable_counts(columns)
        counts = counts.reshape(len(counts), -1, len(self.channels))
        extremes = np.stack([np.fmin.reduce(counts, axis=1), np.fmax.reduce(counts, axis=1)], axis=1)
        return {
            **self.faults(columns, Footprints(self.scans, rows, columns)),
            _BLANK: ~extremes.any(axis=(1, 2)),
            "views": np.stack(self.calibration_views(columns, counts), axis=1),
            "earth": views_earth(columns),
            "lacking": np.isnan(self.terms(columns)[..., 0]),
            "some_fill": np.isnan(counts).any(axis=1),
            "all_fill": np.isnan(extremes[:, 0]),
            "extremes": self.calibrate(columns, extremes),
            "response": self.calibrate(columns, np.broadcast_to(probes, extremes.shape)),
        }

    # Decoding

    def variables(self, rows: slice) -> dict[str, Variable]:
        columns = self.columns(rows)
        return {
            "channel": Variable("channel", self.channels, "channel"),
            **self.scans.variables(rows),
            **Footprints(self.scans, rows, columns).variables(),
            **self._count_variables(columns),
            **self._measurements(cache(lambda: self._earth_values(columns, rows))),
            **self.own_variables(columns),
        }

    def _earth_values(self, columns: Columns, rows: slice) -> Array:
        values = self._correction(self.calibrate(columns, self.usable_counts(columns)))
        values[~views_earth(columns)] = np.nan
        return self._channel_checks.screen(values, rows)

    def _count_variables(self, columns: Columns) -> dict[str, Variable]:
        def views() -> Array:
            counts = self.scene_counts(columns).copy()
            counts[views_earth(columns)] = self.fill
            return counts

        has_views = "scan_type" in columns
        comment = "Of the Earth only where scan_type is 0." if has_views else None
        counts = self.counts_variable(
            self.dims, lambda: self.scene_counts(columns), "counts", comment=comment
        )
        if not has_views:
            return {"counts": counts}
        description = "counts of space or a blackbody, as scan_type says"
        return {
            "counts": counts,
            "calibration_view_counts": self.counts_variable(self.dims, views, description),
        }

    def _measurements(self, values: Callable[[], Array]) -> dict[str, Variable]:
        def kelvin() -> Array:
            result = self.bands.temperature(values()).astype(np.float32)
            if not self.scans.doubts.keep:
                result[result < self.kelvin_limits[0]] = np.nan
            return result

        def source(channels: Mask) -> str:
            stored = "manual" if self.attrs["calibration"] == "manual" else "file"
            return "file+views" if self._correction.changes[channels].any() else stored

        thermal = source(self.channels != VISIBLE)
        is_brightness = self.temperature_name == "brightness_temperature"
        variables = {
            "radiance": Variable(
                self.dims,
                lambda: np.where(self.channels == VISIBLE, np.nan, values()).astype(np.float32),
                "radiance of the Earth",
                RADIANCE_UNITS,
                standard_name="toa_outgoing_radiance_per_unit_wavenumber",
                calibration=thermal,
            ),
            self.temperature_name: Variable(
                self.dims,
                kelvin,
                f"{self.temperature_name.replace('_', ' ')} of the Earth",
                "K",
                standard_name="toa_brightness_temperature" if is_brightness else None,
                comment=self.temperature_comment,
                calibration=thermal,
            ),
            "central_wavenumber": Variable("channel", self.bands.wavenumber, "central wavenumber", "cm-1"),
        }
        if self.channels[-1] == VISIBLE:
            variables["albedo"] = Variable(
                self.dims[:2],
                lambda: values()[..., -1].astype(np.float32),
                "albedo in channel 20",
                "%",
                calibration=source(self.channels == VISIBLE),
                central_wavelength_um=VISIBLE_MICROMETRES,
                **sun_distance_attribute(self.scans.time_span[0]),
            )
        return variables

    # For subclasses

    def columns(self, rows: slice | Array) -> Columns:
        return self.layout.unpack(self.scans.rows(rows, size=self.layout.size))

    def as_floats(self, counts: Array) -> Array:
        """Counts with NaN for `fill`."""
        return np.where(counts == self.fill, np.float32(np.nan), counts)

    def counts_variable(
        self, dims: tuple[str, ...], values: Callable[[], Array], long_name: str, **attrs: Any
    ) -> Variable:
        return Variable(dims, values, long_name, **{**attrs, "units": "1", "_FillValue": self.fill})


def views_earth(columns: Columns) -> Mask:
    """Which scans view the Earth. The microwave sounders have no scan type, since all of their scans do."""
    return columns["scan_type"] == 0 if "scan_type" in columns else np.ones(len(columns.rows), bool)


def polynomial(counts: Array, terms: Array) -> Array:
    """`counts` are (scan, ..., channel), and `terms` (scan, channel, order) from order 0 up."""
    spread = (slice(None), *[np.newaxis] * (counts.ndim - 2))
    result = np.zeros(counts.shape)
    for order in reversed(range(terms.shape[-1])):
        result *= counts
        result += terms[..., order][spread]
    return result
