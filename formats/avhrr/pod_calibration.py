"""Calibration from the straight lines in a POD scan, as the POD guide (3.3) describes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial

from formats.avhrr.calibration import (
    RangeTemperature,
    Solar,
    Thermal,
    band_temperature,
    polynomial,
    with_non_linearity,
)
from formats.avhrr.constants import BANDS
from formats.avhrr.pod_constants import CORRECTIONS, SOLAR, WAVENUMBERS
from formats.avhrr.telemetry import Views, blackbody_temperature
from formats.noaa.dataset import ScanSet
from formats.noaa.planck import KLM_PLANCK, POD_PLANCK
from formats.noaa.spacecraft import UNKNOWN
from tapeio.decoding import Array

_FROM_FILE = "From the file's slope and intercept."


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


def read_blackbody(scans: ScanSet, views: Views, platform: str) -> Array | None:
    """The blackbody's temperature at each scan. None, with a warning, if no thermometer gives it."""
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
