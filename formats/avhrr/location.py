"""Locating every pixel from a scan's 51 tie points, the pixels whose place and angles are stored.

Positions are interpolated as unit vectors, so the date line and the poles are nothing special. The abscissa is the
nominal distance along the ground, not the pixel number: pixels stretch sixfold toward the swath's edge, and a
polynomial in their number strays there.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from formats.avhrr.detection import LAC_PIXELS, TIE_POINTS
from formats.noaa.geometry import relative_azimuth, unit_vectors
from formats.noaa.location import off_the_globe
from tapeio.decoding import Array

_MIDDLE = TIE_POINTS // 2
_EDGE_DEGREES = 55.37
# The orbit's radius over the Earth's. It only guides the interpolation, so one value serves every satellite.
_ORBIT_RATIO = 1.132
# How many tie points a cubic passes through.
_CUBIC = 4
# POD stores the solar zenith angle as a byte of half degrees, which ends at 127.5 though the night goes on.
ZENITH_BYTE_RANGE = 128
# A stored angle and the ephemeris agree to 0.7 degrees on real data.
_EPHEMERIS_TOLERANCE = 3


class Grid(NamedTuple):
    """A scan's pixels, and the place of its first tie point among them. Pixels count from 0."""

    pixels: int
    first_tie: float

    @classmethod
    def of(cls, pixels: int, *, klm: bool) -> Grid:
        """Other readers differ by up to half a pixel on where GAC's first tie point lies. We follow pygac."""
        return cls(pixels, 24 if pixels == LAC_PIXELS else 4.5 if klm else 4)

    @property
    def ties(self) -> Array:
        return self.first_tie + (40 if self.pixels == LAC_PIXELS else 8) * np.arange(TIE_POINTS, dtype=float)

    def scan_angles(self, at: Array) -> Array:
        """Nominal angles from the nadir, in degrees. A GAC pixel stands for five of the instrument's."""
        step = 2 * _EDGE_DEGREES / (LAC_PIXELS - 1) * (1 if self.pixels == LAC_PIXELS else 5)
        return (at - (self.pixels - 1) / 2) * step

    def zenith(self, at: Array) -> Array:
        """The satellite's nominal zenith angle, in degrees, with the sign of the scan angle."""
        return np.asarray(np.degrees(np.arcsin(_ORBIT_RATIO * np.sin(np.radians(self.scan_angles(at))))))

    def ground(self, at: Array) -> Array:
        """The nominal arc from the nadir, in degrees."""
        return np.asarray(self.zenith(at) - self.scan_angles(at))


class _Stencil:
    """Lagrange interpolation: each pixel of `span` from its `width` nearest tie points among `low` to `high`."""

    def __init__(self, grid: Grid, width: int, low: int, high: int, span: range) -> None:
        ties, wanted = grid.ties, np.array(span)
        self._first = (ties.searchsorted(wanted, "right") - width // 2).clip(low, high + 1 - width)
        knots = grid.ground(ties)[self._first[:, None] + np.arange(width)] - grid.ground(wanted)[:, None]
        weights = np.ones_like(knots)
        for own in range(width):
            for other in set(range(width)) - {own}:
                weights[:, own] *= knots[:, other] / (knots[:, other] - knots[:, own])
        if width == _CUBIC:
            for end, outside in ((0, wanted < ties[low]), (-1, wanted > ties[high])):
                weights[outside] = _extrapolating(knots[outside], end)
        self._weights = np.ascontiguousarray(weights.T, np.float32)
        self._repeats = np.bincount(self._first - low)
        self._low = low

    def __call__(self, values: Array) -> Array:
        """(scan, tie point) to (scan, pixel). A matrix product would round differently for different slices."""
        values = values.astype(np.float32)
        result = None
        for step, weights in enumerate(self._weights, self._low):
            term = np.repeat(values[:, step : step + len(self._repeats)], self._repeats, axis=1)
            term *= weights
            result = term if result is None else np.add(result, term, out=result)
        assert result is not None
        return result


def _extrapolating(knots: Array, end: int) -> Array:
    """Weights for pixels beyond the outermost tie point: a fitted parabola, as a cubic would magnify rounding."""
    powers = np.arange(3)
    offsets = knots - knots[:, [end]]
    rise = (-knots[:, [end]]) ** powers * (powers > 0)
    weights = np.einsum("pk,pkt->pt", rise, np.linalg.pinv(offsets[..., None] ** powers))
    weights[:, end] += 1
    return np.asarray(weights)


@cache
def _stencil(grid: Grid, width: int, count: int = TIE_POINTS) -> _Stencil:
    stop = grid.pixels if count == TIE_POINTS else int(grid.ties[count - 1]) + 1
    return _Stencil(grid, width, 0, count - 1, range(stop))


@cache
def _half_stencils(grid: Grid) -> tuple[_Stencil, _Stencil]:
    """The two sides of the swath, each from its own tie points. The pixel of the middle tie point is on neither."""
    nadir = int(grid.ties[_MIDDLE])
    return (
        _Stencil(grid, 2, 0, _MIDDLE - 1, range(nadir)),
        _Stencil(grid, 2, _MIDDLE + 1, TIE_POINTS - 1, range(nadir + 1, grid.pixels)),
    )


def is_blank(latitude: Array, longitude: Array) -> Array:
    """Which scans have nothing but zeros for their tie points."""
    blank = np.asarray(latitude[:, 0] == 0)
    scans = np.flatnonzero(blank)
    blank[scans] = ~(latitude[scans].any(axis=1) | longitude[scans].any(axis=1))
    return blank


class Location:
    """The place and the angles of each pixel of some scans, in degrees and in float32.

    `counts` says how many of each scan's tie points are meaningful. The pixels beyond them are NaN.
    """

    def __init__(self, grid: Grid, latitude: Array, longitude: Array, counts: Array) -> None:
        self._grid = grid
        self._counts = np.where(is_blank(latitude, longitude), 0, np.minimum(counts, TIE_POINTS))
        latitude = np.where(off_the_globe(latitude, longitude), np.nan, latitude)
        self.ties = unit_vectors(latitude, longitude)
        self._unlocated = np.isnan(self.ties[0])

    @cached_property
    def _equatorial(self) -> tuple[Array, Array]:
        return self._interpolate(self.ties[0], _CUBIC), self._interpolate(self.ties[1], _CUBIC)

    def latitude(self) -> Array:
        x, y = self._equatorial
        radius = np.square(x)
        radius += np.square(y)
        return _degrees(
            np.arctan2(self._interpolate(self.ties[2], _CUBIC), np.sqrt(radius, out=radius), out=radius), 90
        )

    def longitude(self) -> Array:
        x, y = self._equatorial
        return _degrees(np.arctan2(y, x), 180)

    def solar_zenith(self, ties: Array) -> Array:
        """Linear, because POD's half degrees would make a cubic ripple."""
        angles = self._interpolate(np.where((ties >= 0) & (ties <= 180) & ~self._unlocated, ties, np.nan), 2)
        return angles.clip(0, 180, out=angles)

    def satellite_zenith(self, ties: Array) -> Array:
        """Interpolates the signed departure from the nominal angle, since the angle has a corner at the nadir."""
        signs = np.where(np.arange(TIE_POINTS) < _MIDDLE, -1, 1)
        signed = np.where((np.abs(ties) <= 90) & ~self._unlocated, signs * np.abs(ties), np.nan)
        angles = self._interpolate(signed - self._grid.zenith(self._grid.ties), 2)
        angles += self._grid.zenith(np.arange(self._grid.pixels)).astype(np.float32)
        return np.abs(angles, out=angles)

    def derived_satellite_zenith(self) -> Array:
        """For records that lack it: the scan angle plus the arc from the middle tie point."""
        chord = np.sqrt(sum(np.square(axis - axis[:, [_MIDDLE]]) for axis in self.ties))
        arc = np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))
        return self.satellite_zenith(arc + np.abs(self._grid.scan_angles(self._grid.ties)))

    def derived_azimuth(self, sun: Array) -> Array:
        """For records that lack it. The satellite lies along the scan's line, whose ends give the truest direction."""
        across = self.ties[..., -1:] - self.ties[..., :1]
        angles = relative_azimuth(self.ties, sun, across)
        angles[:, _MIDDLE + 1 :] += 180
        return self.relative_azimuth(angles)

    def relative_azimuth(self, ties: Array) -> Array:
        """The angle leaps at the nadir and wraps at 180 degrees, so each side is unwrapped and interpolated alone."""
        unwrapped = np.unwrap(ties, period=360, axis=1)
        before, after = _half_stencils(self._grid)
        angles = np.concatenate(
            [before(unwrapped), ties[:, [_MIDDLE]], after(unwrapped)], 1, dtype=np.float32
        )
        angles -= 360 * np.rint(angles / 360)
        angles[(self._counts < TIE_POINTS) | self._unlocated.any(axis=1)] = np.nan
        return angles

    def _interpolate(self, ties: Array, width: int) -> Array:
        values = _stencil(self._grid, width)(ties)
        for count in set(self._counts.tolist()) - {TIE_POINTS}:
            scans = self._counts == count
            values[scans] = np.nan
            if count >= _CUBIC:
                known = _stencil(self._grid, width, count)(ties[scans])
                values[scans, : known.shape[1]] = known
        return values


def _degrees(radians: Array, limit: int) -> Array:
    radians *= np.float32(180 / np.pi)
    return radians.clip(-limit, limit, out=radians)


def unwrapped_zenith(stored: Array, ephemeris: Array) -> Array:
    """POD's solar zenith angles, with 128 added where the byte has wrapped, and NaN where it has stuck at its top.

    No document at hand says which NOAA did. A scan is unwrapped only if that makes all of it fit the ephemeris.
    """
    unwrapped = stored + ZENITH_BYTE_RANGE * (ephemeris - stored > ZENITH_BYTE_RANGE / 2)
    fits = ~(np.abs(unwrapped - ephemeris) >= _EPHEMERIS_TOLERANCE).any(axis=1, keepdims=True)
    stuck = (stored >= ZENITH_BYTE_RANGE - 0.5) & (ephemeris > ZENITH_BYTE_RANGE + 1)
    return np.where(stuck, np.nan, np.where(fits, unwrapped, stored))
