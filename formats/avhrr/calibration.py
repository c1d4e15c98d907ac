"""From counts to reflectance, radiance and brightness temperature: the steps that all variants share.

Coefficients have a value for each scan, and NaN in them makes that scan's values missing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formats.avhrr.constants import Band
from formats.noaa.planck import Planck
from tapeio.decoding import Array

THERMAL = (3, 4, 5)
Convert = Callable[[Array], Array]
# Scene temperatures, and for each temperature of the blackbody a row of kelvins to add to them.
Corrections = tuple[Sequence[float], Mapping[int, Sequence[float | None]]]


@dataclass(frozen=True)
class Solar:
    """A solar channel of some scans. `filter` is its solar irradiance in W/m2 and its width in micrometres."""

    name: str
    reflectance: Convert
    comment: str
    filter: tuple[float, float] | None


@dataclass(frozen=True)
class Thermal:
    """A thermal channel of some scans. `temperature` takes radiance, and is None if the satellite is unknown."""

    name: str
    radiance: Convert
    temperature: Convert | None
    comment: str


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
