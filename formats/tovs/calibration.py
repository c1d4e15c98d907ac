"""From counts to radiance and temperature: NOAA Polar Orbiter Data User's Guide, section 4.5."""

from __future__ import annotations

import csv
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from formats.noaa.planck import POD_PLANCK
from formats.tovs.detection import HIRS, MSU, Sounder
from tapeio.decoding import Array

_MSU_GHZ = (50.3, 53.74, 54.96, 57.95)
_GHZ_PER_WAVENUMBER = 29.9792458
_SSU_WAVENUMBER = 668.0

# Section 4.1.2.1: some HIRS/2 intercepts overflowed their field. For each such channel, what to add to the
# magnitude if it reads below 200, and what to add otherwise.
_SMALL_INTERCEPT = 200
_TRUNCATED = {
    "NOAA-12": {1: (2048, 1536), 2: (512, 0)},
    **{f"NOAA-{number}": {1: (512, 0)} for number in (6, 7, 8, 10, 11, 13, 14)},
}


class Bands(NamedTuple):
    """For each channel, the central wavenumber and the band correction's b and c. NaN where there is none."""

    wavenumber: Array
    offset: Array
    slope: Array

    def temperature(self, radiance: Array) -> Array:
        return np.asarray((POD_PLANCK.temperature(radiance, self.wavenumber) - self.offset) / self.slope)

    def radiance(self, temperature: Array) -> Array:
        return POD_PLANCK.radiance(temperature * self.slope + self.offset, self.wavenumber)


def bands(instrument: Sounder, platform: str, channels: Array) -> Bands:
    if instrument is HIRS:
        rows = [_hirs_bands().get((platform, channel), (np.nan,) * 3) for channel in channels.tolist()]
        return Bands(*np.array(rows).T)
    if instrument is MSU:
        wavenumbers = np.array(_MSU_GHZ)[channels - 1] / _GHZ_PER_WAVENUMBER
    else:
        wavenumbers = np.full(len(channels), _SSU_WAVENUMBER)
    return Bands(wavenumbers, np.zeros(len(channels)), np.ones(len(channels)))


@cache
def _hirs_bands() -> dict[tuple[str, int], tuple[float, ...]]:
    lines = files(__package__).joinpath("hirs_bands.csv").read_text("ascii").splitlines()
    return {
        (row["platform"], int(row["channel"])): tuple(float(row[name]) for name in ("wavenumber", "b", "c"))
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    }


def mended_intercepts(intercepts: Array, platform: str, channels: Array) -> Array:
    """HIRS/2 intercepts, (scan, channel), with what the 32-bit field could not hold put back."""
    rules = _TRUNCATED.get(platform, {})
    if_small, otherwise = np.array([rules.get(channel, (0, 0)) for channel in channels.tolist()]).T
    lost = np.where(np.abs(intercepts) < _SMALL_INTERCEPT, if_small, otherwise)
    return np.asarray(intercepts + np.copysign(lost, intercepts))


def is_computed(terms: Array) -> Array:
    """Whether each polynomial depends on the count. A set that was not computed is all zeros."""
    return np.asarray(terms[..., 1:].any(axis=-1))


def polynomial(counts: Array, terms: Array) -> Array:
    """Equations 4.5-1 and 4.5.1-1. `counts` are (scan, ..., channel) and `terms` (scan, channel, order)."""
    spread = (slice(None), *[np.newaxis] * (counts.ndim - 2))
    result = np.zeros(counts.shape)
    for order in reversed(range(terms.shape[-1])):
        result *= counts
        result += terms[..., order][spread]
    return result
