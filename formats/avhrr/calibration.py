"""From counts to reflectance, radiance and brightness temperature: the steps that all variants share.

Coefficients have a value for each scan, and NaN in them makes that scan's values missing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from formats.avhrr.constants import Band
from formats.noaa.planck import Planck
from tapeio.decoding import Array

THERMAL = (3, 4, 5)
Convert = Callable[[Array], Array]


@dataclass(frozen=True)
class Solar:
    """A solar channel of some scans. `filter` is its solar irradiance in W/m2 and its width in micrometres."""

    name: str
    reflectance: Convert
    comment: str
    filter: tuple[float, float] | None
    source: str = "file"


@dataclass(frozen=True)
class Thermal:
    """A thermal channel of some scans. `temperature` takes radiance, and is None if the satellite is unknown."""

    name: str
    radiance: Convert
    temperature: Convert | None
    comment: str
    source: str = "file"


def by_scan(values: Array) -> Array:
    return values.astype(np.float32)[:, np.newaxis]


def polynomial(counts: Array, terms: Sequence[Array]) -> Array:
    """Each scan's polynomial in its counts. `terms` are two or more, the constant first."""
    values = counts * by_scan(terms[-1])
    for term in terms[-2:0:-1]:
        values += by_scan(term)
        values *= counts
    values += by_scan(terms[0])
    return np.asarray(values)


def two_lines(counts: Array, low: Sequence[Array], high: Sequence[Array], switch: Array) -> Array:
    """AVHRR/3's two gains: the first line holds up to and including the count at the switch."""
    return np.where(counts <= by_scan(switch), polynomial(counts, low), polynomial(counts, high))


def with_non_linearity(intercept: Array, slope: Array, band: Band) -> list[Array]:
    """The corrected radiance N + b0 + b1 N + b2 N^2 as a polynomial in the count. N is the straight line."""
    gain = 1 + band.b1
    return [
        band.b0 + gain * intercept + band.b2 * intercept**2,
        slope * (gain + 2 * band.b2 * intercept),
        band.b2 * slope**2,
    ]


def band_temperature(radiance: Array, band: Band, planck: Planck) -> Array:
    temperature = planck.temperature(radiance, band.wavenumber)
    temperature -= np.float32(band.a)
    temperature /= np.float32(band.b)
    return temperature
