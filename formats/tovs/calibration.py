"""From counts to radiance and temperature: NOAA Polar Orbiter Data User's Guide, section 4.5."""

from __future__ import annotations

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from formats.noaa.planck import Bands
from formats.tovs.detection import HIRS, MSU, Sounder
from tapeio.decoding import Array

# Section 1.4, in cm-1. Its few odd values are taken for misprints: MSU's 1.6799 for NOAA-12 and 1.8337 for NOAA-7,
# and SSU's 669.998 and 669.620 for NOAA-6.
_MSU_WAVENUMBERS = (1.6779, 1.7927, 1.8334, 1.9331)
_EARLY_MSU_WAVENUMBERS = dict.fromkeys(("TIROS-N", "NOAA-6"), (1.6778, 1.7926, 1.8333, 1.9330))
_SSU_WAVENUMBERS = (669.988, 669.628, 669.357)

# Section 4.1.2.1: some HIRS/2 intercepts overflowed their field. For each such channel, what to add to the
# magnitude if it reads below 200, and what to add otherwise.
_SMALL_INTERCEPT = 200
_TRUNCATED = {
    "NOAA-12": {1: (2048, 1536), 2: (512, 0)},
    **{f"NOAA-{number}": {1: (512, 0)} for number in (6, 7, 8, 10, 11, 13, 14)},
}


def bands(instrument: Sounder, platform: str, channels: Array) -> Bands:
    if instrument is HIRS:
        rows = [_hirs_bands().get((platform, channel), (np.nan,) * 3) for channel in channels.tolist()]
        return Bands(*np.array(rows).T)
    every = _EARLY_MSU_WAVENUMBERS.get(platform, _MSU_WAVENUMBERS) if instrument is MSU else _SSU_WAVENUMBERS
    return Bands(np.array(every)[channels - 1], np.zeros(len(channels)), np.ones(len(channels)))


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
