"""Putting a swath on a latitude and longitude grid. Each cell inside the swath shows the pixel nearest to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pykdtree.kdtree import KDTree

from tapeio.common.arrays import Floats, Integers, Mask
from tapeio.common.sphere import unit_vectors, vector_length

_ROUND_DEGREES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.04, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0)
_PIXELS_AT_ONCE = 60_000
_CELLS_AT_ONCE = 150_000
# Cells are first sifted in squares of this side, since most of those around a swath are far from it.
_SQUARE = 8
# Scans further apart than this many usual steps have a gap between them.
_GAP_STEPS = 1.6
# Wide pixels with rounded places can be the nearest to a cell that lies this many scans away.
_OVERLAP_SCANS = 5


class Grid(NamedTuple):
    """Cells of `step` degrees, in rows from the north."""

    west: float
    north: float
    step: float
    width: int
    height: int


class SwathGeometry:
    """Where a swath lies, and the usual size of its pixels.

    `places` gives the latitudes and longitudes of some scans, as (scan, pixel). Sizes are in radians. `widths` has
    one for each pixel of a scan, since they grow toward its ends.
    """

    def __init__(self, scans: int, places: Callable[[slice], Sequence[Floats]]) -> None:
        self._places = places
        self._pixels = pixels = places(slice(0, 1))[0].shape[1]
        starts = range(0, scans, count := max(1, _PIXELS_AT_ONCE // pixels))
        located = [
            first + np.flatnonzero(np.isfinite(self._on_globe(slice(first, first + count))[0]).any(axis=1))
            for first in starts
        ]
        self.located_scans = rows = np.concatenate(located)
        some = rows[:: -(-len(rows) // 200) or 1].tolist() or [0]
        pairs = [unit_vectors(*self._on_globe(slice(row, row + 2)))[[0, -1]] for row in some]
        points, following = np.stack(pairs, axis=1)
        across = vector_length(np.diff(points, axis=1))
        along = vector_length(following - points)
        # With no neighbour to measure by, a pixel is taken to be square, and failing that a degree wide.
        self.depth = _usual(along) or _usual(across) or math.radians(1)
        between = [_usual(column) or self.depth for column in across.T] or [self.depth]
        self.widths = np.interp(np.arange(pixels), np.arange(len(between)) + 0.5, between)

    @property
    def natural_step(self) -> float:
        """A round number of degrees that is about the size of the smallest pixel."""
        size = math.degrees(math.sqrt(self.depth * self.widths.min()))
        return max((step for step in _ROUND_DEGREES if step <= 1.25 * size), default=_ROUND_DEGREES[0])

    @property
    def reach(self) -> float:
        """The furthest that a cell can be from the middle of the pixel that it shows."""
        return 0.75 * math.hypot(self.depth, self.widths.max())

    def grid(self, step: float) -> Grid:
        """The part of the globe's grid that holds the swath. It is the globe's whole width across the date line."""
        whole = Grid(-180, 90, step, math.ceil(360 / step - 1e-6), math.ceil(180 / step - 1e-6))
        near = (self._cells_near(places, whole) for _, _, places in self._stretches())
        ends = np.array([(rows[0], columns[0], rows[-1], columns[-1]) for rows, columns in near])
        (top, left), (bottom, right) = ends[:, :2].min(axis=0).tolist(), ends[:, 2:].max(axis=0).tolist()
        return Grid(
            round(-180 + left * step, 10),
            round(90 - top * step, 10),
            step,
            right + 1 - left,
            bottom + 1 - top,
        )

    def nearest_pixels(self, grid: Grid) -> Iterator[tuple[Integers, Integers]]:
        """Some cells at a time, as flat indices, with the flat index of the pixel that each shows.

        A cell comes again where the swath crosses itself, as an orbit's two ends do.
        """
        for own, first, places in self._stretches():
            points = unit_vectors(*places)
            footprints = _Footprints(points, self.widths, self.depth)
            located = np.flatnonzero(np.isfinite(places[0]))
            tree = KDTree(points.reshape(-1, 3)[located])
            for cells, middles in self._cells_within_reach(tree, grid, *self._cells_near(places, grid)):
                nearest = tree.query(middles, distance_upper_bound=self.reach)[1]
                near = np.flatnonzero(nearest < len(located))
                nearest = located[nearest[near]]
                pixels = nearest + first * self._pixels
                shown = (pixels >= own.start * self._pixels) & (pixels < own.stop * self._pixels)
                shown &= footprints.hold(nearest, middles.take(near, axis=0))
                yield cells[near[shown]], pixels[shown]

    def _stretches(self) -> Iterator[tuple[slice, int, Floats]]:
        """A few scans at a time: which they are, and the first scan and the places of them and their neighbours.

        A stretch is short, so that it does not cross itself and few of the cells near it lie outside it.
        """
        count = max(2, min(_PIXELS_AT_ONCE // self._pixels, int(0.2 / self.depth)))
        for start in (np.unique(self.located_scans // count) * count).tolist():
            # The neighbours show where the stretch's own scans stop being the nearest.
            first = max(start - _OVERLAP_SCANS, 0)
            yield (
                slice(start, start + count),
                first,
                self._on_globe(slice(first, start + count + _OVERLAP_SCANS)),
            )

    def _cells_within_reach(
        self, tree: KDTree, grid: Grid, rows: Integers, columns: Integers
    ) -> Iterator[tuple[Integers, Floats]]:
        """The cells of these rows and columns that may be within reach of a pixel: flat indices, and unit vectors."""
        square_columns, square_of_column = np.unique(columns // _SQUARE, return_inverse=True)
        # No cell is further than this from the middle of its square.
        radius = math.radians(grid.step) * _SQUARE * 0.75
        for part in np.array_split(rows, min(len(rows), -(-len(rows) * len(columns) // _CELLS_AT_ONCE))):
            square_rows, square_of_row = np.unique(part // _SQUARE, return_inverse=True)
            squares = _middles(grid._replace(step=grid.step * _SQUARE), square_rows, square_columns)
            near = tree.query(squares, distance_upper_bound=self.reach + radius)[1] < tree.n
            wanted = near.reshape(len(square_rows), -1)[square_of_row][:, square_of_column]
            if wanted.any():
                cells = part[:, np.newaxis] * grid.width + columns
                yield cells[wanted], _middles(grid, part, columns, wanted)

    def _cells_near(self, places: Floats, grid: Grid) -> tuple[Integers, Integers]:
        """The rows and the columns of the grid within reach of these places."""
        latitude, longitude = places
        margin = math.degrees(self.reach) + grid.step
        south, north = np.nanmin(latitude) - margin, np.nanmax(latitude) + margin
        middles = grid.north - (np.arange(grid.height) + 0.5) * grid.step
        rows = np.flatnonzero((middles >= south) & (middles <= north))
        poleward = max(north, -south)
        margin = 180 if poleward > 89 else margin / math.cos(math.radians(poleward))
        middles = grid.west + (np.arange(grid.width) + 0.5) * grid.step
        near = np.ones(grid.width, bool)
        # Counted from Greenwich and from the date line in turn, one of which finds the swath in one piece.
        for start in (-180, 0):
            east = (longitude - start) % 360
            low, high = np.nanmin(east) - margin, np.nanmax(east) + margin
            near &= (middles - start - low) % 360 <= high - low
        return rows, np.flatnonzero(near)

    def _on_globe(self, scans: slice) -> Floats:
        """The latitudes and the longitudes of some scans, with NaN in both where either is impossible."""
        latitude, longitude = np.array(self._places(scans), float)
        possible = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        return np.where(possible, (latitude, (longitude + 180) % 360 - 180), np.nan)


class _Footprints:
    """The ground that each pixel of some scans may fill: its own rectangle, and those of unbroken neighbours."""

    def __init__(self, points: Floats, widths: Floats, depth: float) -> None:
        sideways = np.diff(points, axis=1, prepend=np.nan, append=np.nan)
        forward = np.diff(points, axis=0, prepend=np.nan, append=np.nan)
        beside = vector_length(sideways) < _GAP_STEPS * np.append(widths, widths[-1]).clip(
            np.append(widths[0], widths)
        )
        steps = np.ma.median(np.ma.masked_invalid(vector_length(forward)), axis=1).filled(np.inf)
        follows = (steps < _GAP_STEPS * depth)[:, np.newaxis] & np.isfinite(forward[..., 0])
        sideways, forward = np.where(beside[..., None], sideways, 0), np.where(follows[..., None], forward, 0)
        right, ahead = sideways[:, :-1] + sideways[:, 1:], forward[:-1] + forward[1:]
        # A pixel alone in its scan is turned by the track, and one quite alone by the meridian.
        for other in (np.cross(ahead, points), np.cross((0, 1e-9, 1), points)):
            right = np.where(vector_length(right)[..., None] > 0, right, other)
        right /= vector_length(right)[..., None]
        square = np.cross(points, right)
        square *= -1 if np.nansum(square * ahead) < 0 else 1
        self._points = points.reshape(-1, 3)
        self._axes = (right / widths[:, None]).reshape(-1, 3), (square / depth).reshape(-1, 3)
        behind, before = _unbroken(follows[:-1]), _unbroken(follows[:0:-1])[::-1].copy()
        self._neighbours = (beside[:, :-1].copy(), beside[:, 1:].copy()), (behind, before)

    def hold(self, pixels: Integers, points: Floats) -> Mask:
        offsets, inside = points - self._points.take(pixels, axis=0), np.ones(len(pixels), bool)
        for axis, (before, after) in zip(self._axes, self._neighbours, strict=True):
            distance = np.einsum("ij,ij->i", offsets, axis.take(pixels, axis=0))
            neighbours = np.where(distance < 0, before.ravel()[pixels], after.ravel()[pixels])
            inside &= np.abs(distance) <= neighbours + 0.5
        return inside


def _middles(grid: Grid, rows: Integers, columns: Integers, wanted: Mask | bool = True) -> Floats:
    """The unit vectors of the wanted cells in these rows and columns. Sines are taken once a row or column."""
    north = np.radians((grid.north - (rows + 0.5) * grid.step).clip(-90, 90))
    east = np.radians((grid.west + (columns + 0.5) * grid.step + 180) % 360 - 180)
    row, column = np.nonzero(np.broadcast_to(wanted, (len(rows), len(columns))))
    level = np.cos(north)[row]
    return np.stack([level * np.cos(east)[column], level * np.sin(east)[column], np.sin(north)[row]], axis=-1)


def _unbroken(joined: Mask) -> Integers:
    """How many scans lie behind each pixel with no gap. `joined` says whether the one just behind does."""
    scans = np.arange(len(joined))[:, np.newaxis]
    return scans - np.maximum.accumulate(np.where(joined, 0, scans), axis=0)


def _usual(lengths: Floats) -> float:
    known = lengths[lengths > 0]
    return float(np.median(known)) if known.size else 0.0
