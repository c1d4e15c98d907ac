"""Judging what must change smoothly, such as a calibration or an orbit, by the vote of its neighbours.

A value is sound if enough of the scans near it agree with it, however many do not. Up to three wrong values in a
row cannot confirm one another, even at the end of a file, while both sides of a lasting step or a gap can.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Array, Mask

Key = TypeVar("Key")

# How many scans to either side have a vote.
_REACH = 7
# Each voter is two neighbours, given by their offsets, and expects the value on the line through them. The nearest
# come first. A level voter is one neighbour twice.
_LEVEL_VOTERS = [(side * step, side * step) for step in range(1, _REACH + 1) for side in (-1, 1)]
_LINE_VOTERS = [(-1, 1)] + [(side * step, side * (step + 1)) for step in range(1, _REACH) for side in (-1, 1)]
# While few values are undecided, several voters are asked in one step, up to this many numbers.
_NUMBERS_AT_ONCE = 1 << 13
_EARTH_RADIUS_KM = 6371
# Places spread out toward a swath's edge, so a line misses them by up to this many of the scan's usual steps.
_STEPS_ALONG_SCAN = 3
# Bytes of all zeros or all ones give a latitude and a longitude within this many degrees of zero.
_FILL_DEGREES = 0.01


def survey(
    length: int, examine: Callable[[slice], Mapping[Key, Array]], rows_at_once: int = 1024
) -> dict[Key, Array]:
    """Examine a table in slices, to bound the memory. They overlap, so that no vote depends on the cuts.

    Args:
        length: How many scans there are.
        examine: Gives arrays that run along a slice of the scans, such as the masks of those that fail checks.
        rows_at_once: How many scans a slice has, without the overlap.

    Returns:
        Each of those arrays for the whole table.
    """
    whole: dict[Key, Array] = {}
    for start in range(0, length, rows_at_once):
        first, stop = max(start - 2 * _REACH, 0), min(start + rows_at_once, length)
        for key, values in examine(slice(first, min(stop + 2 * _REACH, length))).items():
            if key not in whole:
                whole[key] = np.empty((length, *values.shape[1:]), values.dtype)
            whole[key][start:stop] = values[start - first : stop - first]
    return whole


def strays(
    series: ArrayLike, tolerance: ArrayLike, at: Array | None = None, *, sloping: bool = False
) -> Mask:
    """Find the values that leave their neighbours.

    Args:
        series: Numbers with the scans along the first axis. Each column is judged alone. NaN has no vote and
            never strays.
        tolerance: How far two sound values a few scans apart may differ: one number, or an array that
            broadcasts to the series.
        at: When each scan was made, counted in scans, if there may be gaps. No vote crosses a long gap.
        sloping: Whether the series rises or falls steadily, as a clock does. The tolerance is then the distance
            from the line through two neighbours.

    Returns:
        True for each value that too few of its neighbours agree with.
    """
    values = np.asarray(series, float)
    allowed = np.broadcast_to(tolerance, values.shape)
    if values.size and (np.ptp(values, axis=0) <= np.min(tolerance)).all():
        return np.zeros(values.shape, bool)
    voters, needed = (_LINE_VOTERS, 2) if sloping else (_LEVEL_VOTERS, 3)
    return _outvoted(values, at, voters, needed, lambda own, expected: np.abs(own - expected), allowed)


def stray_places(north: Array, east: Array, at: Array | None = None, tolerance_km: float = 15) -> Mask:
    """Find the places that leave their neighbours, along the track or along the scan.

    Places are compared as directions from the Earth's centre, so the poles and the date line are nothing special.

    Args:
        north: Latitudes in degrees, as (scan, pixel) or (scan,). NaN has no vote and never strays.
        east: The longitudes.
        at: When each scan was made, as for `strays`.
        tolerance_km: How far a place may lie from where its neighbours along the track put it.

    Returns:
        True for each place that strays, and for places side by side at latitude and longitude 0, which are fill.
    """
    if north.ndim == 1:
        return stray_places(north[:, np.newaxis], east[:, np.newaxis], at, tolerance_km)[:, 0]
    stray = np.zeros(north.shape, bool)
    at_zero = np.abs(north) < _FILL_DEGREES
    if at_zero.any() and (at_zero := at_zero & (np.abs(east) < _FILL_DEGREES)).any():
        stray[:, 1:] = at_zero[:, 1:] & at_zero[:, :-1]
        stray[:, :-1] |= stray[:, 1:]
        north = np.where(stray, np.nan, north)
    points, tolerance = _directions(north, east), np.float32(tolerance_km / _EARTH_RADIUS_KM)
    allowed = np.broadcast_to(tolerance, north.shape)
    # On a track this smooth every vote would agree, and a fault along the scan would be in the first scan too.
    is_even = len(points) > _REACH and (at is None or np.abs(np.diff(at, 2)).max() < 0.1)
    is_smooth = is_even and _length(np.diff(points, 2, axis=0)).max(initial=0) <= tolerance / 3
    if is_smooth and not _stray_along_scan(points[:1], allowed[:1]).any():
        return stray
    return stray | _stray_along_scan(points, allowed) | _outvoted(points, at, _LINE_VOTERS, 2, _arc, allowed)


def _stray_along_scan(points: Array, allowed: Array) -> Mask:
    if allowed.shape[1] < _REACH:
        return np.zeros(allowed.shape, bool)
    across = np.ascontiguousarray(points.transpose(2, 1, 0))
    loosely = allowed.T + _STEPS_ALONG_SCAN * _usual_step(across)
    return _outvoted(across, None, _LINE_VOTERS, 2, _arc, loosely).T


def _directions(north: Array, east: Array) -> Array:
    """Unit vectors, as (scan, axis, pixel)."""
    north, east = (np.multiply(angle, np.pi / 180, dtype=np.float32) for angle in (north, east))
    points = np.empty((3, *north.shape), np.float32)
    np.cos(east, out=points[0])
    np.sin(east, out=points[1])
    np.sin(north, out=points[2])
    points[:2] *= np.cos(north)
    return points.swapaxes(0, 1)


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ik", vectors, vectors)))


def _arc(own: Array, expected: Array) -> Array:
    return _length(own - expected / _length(expected)[:, np.newaxis])


def _usual_step(points: Array) -> Array:
    """The median distance between neighbours along the first axis, for each column."""
    steps = np.sort(_length(np.diff(points, axis=0)), axis=0)
    middle = np.isfinite(steps).sum(axis=0, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(steps, middle, axis=0), nan=np.inf)


def _outvoted(
    values: Array,
    at: Array | None,
    voters: Sequence[tuple[int, int]],
    needed: int,
    distance: Callable[[Array, Array], Array],
    allowed: Array,
) -> Mask:
    """Which values have fewer votes than `needed`, and fewer than half of those that were cast."""
    count = len(values)
    at = np.arange(count) if at is None else at
    unknown = np.isnan(values if values.ndim == allowed.ndim else values[:, 0])
    agreed, cast = unknown * np.int8(needed), np.zeros(allowed.shape, np.int8)
    undecided, waiting = np.arange(count), np.array(voters)
    with np.errstate(all="ignore"):
        while len(undecided) and len(waiting):
            at_once = 1 + _NUMBERS_AT_ONCE // (1 + len(undecided) * values[0].size)
            asked, waiting = waiting[:at_once], waiting[at_once:]
            rows = np.tile(undecided, len(asked))
            apart = distance(
                values[rows], _expected(values, at, rows, asked.T.repeat(len(undecided), axis=1))
            )
            apart = apart.reshape(len(asked), len(undecided), *allowed.shape[1:])
            agreed[undecided] += (apart <= allowed[undecided]).sum(axis=0, dtype=np.int8)
            cast[undecided] += (~np.isnan(apart)).sum(axis=0, dtype=np.int8)
            undecided = undecided[(agreed[undecided] < needed).any(axis=tuple(range(1, agreed.ndim)))]
    return (agreed < needed) & (2 * agreed < cast)


def _expected(values: Array, at: Array, rows: Array, offsets: Array) -> Array:
    """What each row's voter expects of it, or NaN if the voter is out of reach. `offsets` are (near or far, row)."""
    wanted = rows + offsets
    near, far = neighbours = wanted.clip(0, len(values) - 1)
    own_at, neighbours_at = at[rows], at[neighbours]
    in_reach = ((neighbours == wanted) & (np.abs(neighbours_at - own_at) <= _REACH + 0.5)).all(axis=0)
    expected = values[near]
    if (offsets[0] != offsets[1]).any():
        share = (own_at - neighbours_at[0]) / (neighbours_at[1] - neighbours_at[0])
        in_reach &= np.isfinite(share)
        expected += (values[far] - expected) * share.astype(values.dtype).reshape(
            -1, *[1] * (values.ndim - 1)
        )
    expected[~in_reach] = np.nan
    return expected
