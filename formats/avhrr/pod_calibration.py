"""Calibration from the straight lines in a POD scan, as the POD guide (3.3) describes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from formats.avhrr.calibration import (
    THERMAL,
    RangeTemperature,
    Solar,
    Thermal,
    band_temperature,
    polynomial,
    with_non_linearity,
)
from formats.avhrr.constants import BANDS
from formats.avhrr.pod_constants import CORRECTIONS, SOLAR, SPACE_RADIANCE, WAVENUMBERS
from formats.avhrr.telemetry import LOWEST_VIEW, Views, blackbody_temperature
from formats.noaa.dataset import ScanSet
from formats.noaa.planck import KLM_PLANCK, POD_PLANCK
from formats.noaa.spacecraft import UNKNOWN
from tapeio.decoding import Array

_FROM_FILE = "From the file's slope and intercept."
# A radiance of space that differs by this much moves a cold scene by kelvins.
_SPACE_RADIANCE_TOLERANCE = 2.5


def _detector(platform: str, channel: int) -> tuple[str, int]:
    """Where there is no channel 5, its place repeats channel 4."""
    return platform, channel if (platform, channel) in WAVENUMBERS else min(channel, 4)


@cache
def _conversion(detector: tuple[str, int]) -> RangeTemperature:
    return RangeTemperature(POD_PLANCK, WAVENUMBERS[detector], CORRECTIONS.get(detector))


def needs_views(platform: str) -> bool:
    return (platform, 4) in CORRECTIONS


def check_views(
    scans: ScanSet, platform: str, channels: Sequence[int], views: Views, space_radiance: Array
) -> Array | None:
    """The blackbody's temperature, if the satellite's corrections depend on it.

    `space_radiance` is what the file's lines make of the view of space, as (scan, channels 3-5).
    """
    detectors = {channel: _detector(platform, channel) for channel in channels if channel in THERMAL}
    corrected = {channel: detector for channel, detector in detectors.items() if detector in CORRECTIONS}
    for channel, detector in corrected.items():
        seen = ~scans.damaged & (views.space[:, channel - 3] >= LOWEST_VIEW)
        implied = space_radiance[seen, channel - 3]
        assumed = SPACE_RADIANCE.get(detector, 0)
        if (np.abs(implied - assumed) > _SPACE_RADIANCE_TOLERANCE).sum() > len(implied) / 2:
            scans.findings.warning(
                "space-radiance",
                f"channel {channel}'s coefficients give space a radiance of {np.nanmean(implied):.1f}, and the "
                f"table of corrections for non-linearity assumes {assumed}",
                "applied the table; --calibration telemetry avoids the doubt",
                scans.place(),
            )
    if not any(_conversion(detector).needs_blackbody for detector in corrected.values()):
        return None
    blackbody = blackbody_temperature(scans, views, platform)
    if blackbody is None:
        message = (
            "the correction for non-linearity needs the blackbody's temperature, and no thermometer gives it"
        )
        scans.findings.warning("blackbody-unknown", message, "assumed 15 degrees Celsius", scans.place())
    return blackbody


def solar(platform: str, channel: int, intercept: Array, slope: Array) -> Solar:
    line = partial(polynomial, terms=[intercept, slope])
    return Solar(str(channel), line, _FROM_FILE, SOLAR.get(platform, {}).get(channel))


def thermal(platform: str, channel: int, intercept: Array, slope: Array, blackbody: Array | None) -> Thermal:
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
    return Thermal(name, line, convert, f"{_FROM_FILE} {how} Wavenumbers: {wavenumbers}.")
