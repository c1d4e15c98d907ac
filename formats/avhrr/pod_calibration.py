"""Calibration from the straight lines in a POD scan, as the POD guide (3.3) describes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from formats.avhrr.calibration import (
    Solar,
    Thermal,
    band_temperature,
    by_scan,
    polynomial,
    with_non_linearity,
)
from formats.avhrr.constants import BANDS, CORRECTIONS, SOLAR, SPACE_RADIANCE, TABLE_NEEDS_ZERO, WAVENUMBERS
from formats.noaa.planck import KLM_PLANCK, POD_PLANCK, Planck
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import UNKNOWN
from tapeio.decoding import Array

# Scene temperatures, and for each temperature of the blackbody a row of kelvins to add to them.
Corrections = tuple[Sequence[float], Mapping[int, Sequence[float | None]]]

_FROM_FILE = "From the file's slope and intercept."
_INFERRED_3A = "That these scans hold channel 3A is inferred from their rising slope and their view of space."
# A radiance of space that differs by this much moves a cold scene by kelvins.
_SPACE_RADIANCE_TOLERANCE = 2.5


class RangeTemperature:
    """The POD guide's conversion: a wavenumber for each range of temperature, then kelvins for non-linearity.

    Both change the result little and slowly. So the Planck function is inverted once, at one wavenumber, and the
    rest is looked up in a fine table of that first temperature.
    """

    _STEPS_PER_KELVIN = 64
    _HOTTEST = 400
    _USUAL_CELSIUS = 15

    def __init__(
        self,
        planck: Planck,
        wavenumbers: Mapping[int, float],
        corrections: Corrections | None,
    ) -> None:
        self._planck, self._wavenumbers = planck, wavenumbers
        no_correction: Corrections = [0], {self._USUAL_CELSIUS: [0]}
        self._scenes, self._rows = corrections or no_correction
        self._reference = wavenumbers[max(wavenumbers)]

    @property
    def needs_blackbody(self) -> bool:
        return len(self._rows) > 1

    @cached_property
    def _tables(self) -> Array:
        """What to add to the first temperature: a row for each temperature of the blackbody."""
        first = (np.arange(self._HOTTEST * self._STEPS_PER_KELVIN) + 0.5) / self._STEPS_PER_KELVIN
        first = first.clip(min=50)
        radiance = self._planck.radiance(first, self._reference)
        linear = first
        for top in sorted(self._wavenumbers, reverse=True):
            own = self._planck.temperature(radiance, self._wavenumbers[top])
            linear = np.where(own < top, own, linear)
        tables = []
        for row in self._rows.values():
            known = np.array([pair for pair in zip(self._scenes, row, strict=True) if pair[1] is not None])
            tables.append(linear - first + np.interp(linear, *known.T))
        return np.array(tables, np.float32)

    def __call__(self, radiance: Array, blackbody: Array | None = None) -> Array:
        """`blackbody` is each scan's, in kelvin. Beyond a table's ends, its end values hold."""
        temperature = self._planck.temperature(radiance, self._reference)
        tables = self._tables
        index = np.empty(temperature.shape, np.intp)
        with np.errstate(invalid="ignore"):  # whatever index a NaN gives, it stays NaN
            np.multiply(temperature, self._STEPS_PER_KELVIN, out=index, casting="unsafe")
        if blackbody is None or not self.needs_blackbody:
            temperature += tables[list(self._rows).index(self._USUAL_CELSIUS)].take(index, mode="clip")
            return temperature
        level = np.interp(blackbody - 273.15, list(self._rows), np.arange(len(tables)))
        row = np.minimum(level.astype(np.intp), len(tables) - 2)
        index.clip(0, tables.shape[1] - 1, out=index)
        index += (row * tables.shape[1])[:, np.newaxis]
        colder = tables.take(index, mode="clip")
        warmer = tables[1:].take(index, mode="clip")
        warmer -= colder
        warmer *= by_scan(level - row)
        temperature += colder
        temperature += warmer
        return temperature


class Pivot(NamedTuple):
    """Takes out a correction for non-linearity that the file's coefficients hold already, so that it is not made twice.

    NOAA made it by giving space a negative radiance. `space` and `blackbody` are the radiances that the file's line
    gives those two views. Calling this turns the line about the blackbody's point until space has a radiance of zero.
    """

    space: float
    blackbody: float

    def __call__(self, radiance: Array) -> Array:
        return (radiance - self.space) * (self.blackbody / (self.blackbody - self.space))


def _detector(platform: str, channel: int) -> tuple[str, int]:
    """A channel's key in the guide's tables. An instrument with no channel 5 repeats channel 4 in its place."""
    return platform, channel if (platform, channel) in WAVENUMBERS else min(channel, 4)


@cache
def _conversion(detector: tuple[str, int]) -> RangeTemperature:
    return RangeTemperature(POD_PLANCK, WAVENUMBERS[detector], CORRECTIONS.get(detector))


def corrected_detectors(platform: str, channels: Iterable[int]) -> dict[int, tuple[str, int]]:
    """The channels for which the guide has a table of non-linearity, each with its key in `CORRECTIONS`."""
    detectors = {channel: _detector(platform, channel) for channel in channels}
    return {channel: detector for channel, detector in detectors.items() if detector in CORRECTIONS}


def needs_blackbody(detectors: Iterable[tuple[str, int]]) -> bool:
    """Whether any of these detectors' tables depends on the blackbody's temperature."""
    return any(_conversion(detector).needs_blackbody for detector in detectors)


def find_pivots(scans: Scans, detectors: Mapping[int, tuple[str, int]], radiances: Array) -> dict[int, Pivot]:
    """Find the channels that need a `Pivot`: their line gives space a negative radiance, but their table assumes zero.

    `radiances` are (scan, channels 3-5, space and blackbody). A line that suits its table in neither way is reported.
    """
    pivots: dict[int, Pivot] = {}
    for channel, detector in detectors.items():
        seen = radiances[np.isfinite(radiances[:, channel - 3]).all(axis=1), channel - 3]
        if not len(seen):
            continue
        views, assumed = Pivot(*np.median(seen, axis=0).tolist()), SPACE_RADIANCE.get(detector, 0)
        if detector[0] in TABLE_NEEDS_ZERO:
            is_negative = views.space < assumed / 4 and views.blackbody > 0
            pivots |= {channel: views} if is_negative else {}
            assumed = assumed if is_negative else 0
        if abs(views.space - assumed) > _SPACE_RADIANCE_TOLERANCE:
            message = (
                f"channel {channel}'s coefficients give space a radiance of {views.space:.1f}, and the table of "
                f"corrections for non-linearity goes with {assumed}"
            )
            action = "applied the table; --calibration telemetry avoids the doubt"
            scans.warn("space-radiance", message, action)
    return pivots


def solar(platform: str, name: str, intercept: Array, slope: Array) -> Solar:
    line = partial(polynomial, terms=[intercept, slope])
    comment = f"{_FROM_FILE} {_INFERRED_3A}" if name == "3a" else _FROM_FILE
    return Solar(name, line, comment, SOLAR.get(platform, {}).get(int(name[0])))


def thermal(
    platform: str, channel: int, intercept: Array, slope: Array, blackbody: Array | None, pivot: Pivot | None
) -> Thermal:
    name, detector = str(channel), _detector(platform, channel)
    line = partial(polynomial, terms=[intercept, slope])
    if platform == UNKNOWN:
        return Thermal(name, line, None, f"{_FROM_FILE} Not corrected for non-linearity.")
    band = BANDS[platform, channel]
    curve = partial(polynomial, terms=with_non_linearity(intercept, slope, band))
    corrected = f"{_FROM_FILE} The radiance is corrected for non-linearity."
    if detector not in WAVENUMBERS:
        comment = f"{corrected} The POD guide lacks this satellite, so the constants are those of PATMOS-x."
        return Thermal(name, curve, partial(band_temperature, band=band, planck=KLM_PLANCK), comment)
    convert = partial(_conversion(detector), blackbody=blackbody)
    wavenumbers = ", ".join(f"{value} cm-1 to {top} K" for top, value in WAVENUMBERS[detector].items())
    if platform in ("NOAA-13", "NOAA-14") and band.b1:
        return Thermal(name, curve, convert, f"{corrected} Wavenumbers: {wavenumbers}.")
    if detector in CORRECTIONS:
        how = "The temperature, not the radiance, is corrected for non-linearity, by the POD guide's table."
    else:
        how = "The channel is taken as linear."
    comment = f"{_FROM_FILE} {how} Wavenumbers: {wavenumbers}."
    if pivot is None:
        return Thermal(name, line, convert, comment)
    comment += (
        f" The line gives space a radiance of {pivot.space:.2f}, which corrects for non-linearity too. For the "
        "temperature it is first turned about the blackbody view until that is zero. This step is inferred."
    )
    return Thermal(name, line, lambda radiance: convert(pivot(radiance)), comment)
