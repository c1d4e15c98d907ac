"""A data set's variables on a latitude and longitude grid, as a GeoTIFF."""

from __future__ import annotations

import io
import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from numpy.typing import DTypeLike
from rasterio import Affine
from rasterio.windows import Window

from tapeio.common.arrays import Array, Mask
from tapeio.common.errors import TapeError, cause
from tapeio.common.text import plural
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import Schema, global_attributes, stored_values, table_schema
from tapeio.decoding.format import Table
from tapeio.export.choices import Advance, Choices
from tapeio.export.gridding import Grid, SwathGeometry
from tapeio.export.netcdf import rows_per_chunk

MAX_CELLS = 1_000_000_000
_FINEST_DEGREES = 1e-4
_NAME_FOR_GDAL = "map.tif"
_TILE = 256
_CACHE_BYTES = 8 << 20
_MOST_IN_MEMORY = 8 << 20
_PLACE = ("latitude", "longitude")
_FLAGS = ("from_bad_block", "doubt_flags")


class _Band(NamedTuple):
    """One band of the GeoTIFF.

    `key` indexes the variable's dimensions after scan and pixel. Where it has a slice, the values are averaged.
    """

    variable: str
    key: tuple[int | slice, ...]
    name: str


# Gives an array of zeros that keeps what is written to it.
_Scratch = Callable[[], Array]


def _scratch(stack: ExitStack, shape: tuple[int, ...], dtype: DTypeLike) -> _Scratch:
    """A large array lies in a temporary file. Each use maps it afresh, so that its pages do not pile up in memory."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) <= _MOST_IN_MEMORY:
        array = np.zeros(shape, dtype)
        return lambda: array
    try:
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            # A full disk is then an error now, and not a crash when a mapped page is written.
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        raise TapeError(
            f"cannot write {size:,} bytes in the temporary folder: {cause(error)}; set TMPDIR to one with more room"
        ) from error
    return lambda: np.memmap(file, dtype, "r+", shape=shape)


def write(dataset: FoundProduct, path: Path, choices: Choices, advance: Advance) -> None:
    source = f"data set {dataset.number} of {dataset.tape.name}"
    table, schemas, names = _mapped_variables(dataset, choices.variables, source)
    bands = [band for name in names for band in _bands(table, schemas, name)]
    dtype = np.result_type(np.float32, *(schemas[name].dtype for name in names))
    with ExitStack() as stack:
        places = [_Band(name, (), name) for name in _PLACE]
        layers, damaged = _decoded(stack, table, schemas, [*places, *bands], dtype)
        # A map has no flags beside its values, unless it is a map of the flags.
        if damaged.any() and not (dataset.keep_doubtful or set(names) & set(_FLAGS)):
            layers()[: len(_PLACE), damaged] = np.nan
            dataset.product.findings.warning(
                "scans-not-mapped",
                f"{source} has {plural(int(damaged.sum()), 'scan')} from damaged blocks",
                "left a gap in the map; --keep-doubtful fills it",
            )
        swath = SwathGeometry(table.length, lambda scans: (layers()[0, scans], layers()[1, scans]))
        grid = _grid(swath, choices.resolution, source)
        # For each cell, 1 more than the index of its pixel, or 0.
        shown, size = _scratch(stack, (grid.height, grid.width), np.uint32), layers()[0].size
        for cells, pixels in swath.nearest_pixels(grid):
            free = shown().reshape(-1)[cells] == 0
            shown().reshape(-1)[cells[free]] = pixels[free] + 1
            advance(int(pixels.max(initial=0)), size)
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES))
        tiff = stack.enter_context(_created(path, _profile(grid, len(bands), dtype.name)))
        attrs = global_attributes(dataset)
        tiff.update_tags(**{name: value for name, value in attrs.items() if isinstance(value, str)})
        for number, band in enumerate(bands, 1):
            attrs = schemas[band.variable].attrs
            tiff.set_band_description(number, band.name)
            tiff.set_band_unit(number, attrs.get("units", ""))
            tiff.update_tags(number, long_name=attrs.get("long_name", band.variable))
        for window in _tiles(grid):
            pixels = np.array(shown()[window.toslices()], np.int64) - 1
            for number in range(1, len(bands) + 1) if (filled := pixels >= 0).any() else ():
                tile = np.full(pixels.shape, np.nan, dtype)
                tile[filled] = layers()[len(_PLACE) + number - 1].reshape(-1)[pixels[filled]]
                tiff.write(tile, number, window=window)


def _grid(swath: SwathGeometry, resolution: float | None, source: str) -> Grid:
    if not len(swath.located_scans):
        raise TapeError(
            f"{source} has no sound place to put on a map; try --keep-doubtful, or leave out --to"
        )
    step = resolution or swath.natural_step
    grid = swath.grid(step) if step >= _FINEST_DEGREES else None
    if grid is None or grid.width * grid.height > MAX_CELLS:
        raise TapeError(f"{source} would take too many cells of {step:g} degrees; give a larger --resolution")
    return grid


@contextmanager
def _created(path: Path, profile: dict[str, Any]) -> Iterator[Any]:
    """A GeoTIFF whose bytes Python writes. GDAL would not raise a failure at closing, and cannot open every path."""
    failures: list[OSError] = []

    class File(io.FileIO):
        def write(self, data: Any) -> int:
            rest = whole = memoryview(data).cast("B")
            try:
                while rest and not failures:
                    rest = rest[super().write(rest) :]
            except OSError as error:
                failures.append(error)  # an exception cannot pass through GDAL
            return len(whole)

    def opener(name: str, mode: str = "rb") -> File:
        if name != _NAME_FOR_GDAL:  # it looks for sidecars too
            raise FileNotFoundError(name)
        return File(path, mode)

    try:
        with rasterio.open(_NAME_FOR_GDAL, "w", opener=opener, **profile) as tiff:
            yield tiff
    finally:
        if failures:
            raise failures[0]


def _profile(grid: Grid, count: int, dtype: str) -> dict[str, Any]:
    return {
        "driver": "GTiff", "width": grid.width, "height": grid.height, "count": count, "dtype": dtype,
        "crs": "EPSG:4326", "transform": Affine(grid.step, 0, grid.west, 0, -grid.step, grid.north), "nodata": np.nan,
        "tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band", "compress": "deflate",
        "zlevel": 1, "bigtiff": "if_safer",
    }  # fmt: skip


def _tiles(grid: Grid) -> Iterator[Window]:
    for row, column in product(range(0, grid.height, _TILE), range(0, grid.width, _TILE)):
        yield Window(column, row, min(_TILE, grid.width - column), min(_TILE, grid.height - row))


def _mapped_variables(
    dataset: FoundProduct, wanted: Sequence[str], source: str
) -> tuple[Table, Mapping[str, Schema], list[str]]:
    """Choose the table and the variables to map: the `wanted` ones, or by default the table's measurements.

    The table must have latitudes and longitudes. That of the quick-look picture is tried first.
    """
    main_group, _, main = (dataset.product.quick_look or "").rpartition("/")
    reason = "has no latitude and longitude; leave out --to geotiff"
    for _, table in sorted(dataset.product.tables.items(), key=lambda item: item[0] != main_group):
        schemas = table_schema(table)
        if not table.length or not all(name in schemas and schemas[name].by_row for name in _PLACE):
            continue
        dims = schemas["latitude"].dims
        mappable = [
            name
            for name, schema in schemas.items()
            if len(dims) <= 2 and schema.dims in (dims[:1], dims + schema.dims[len(dims) :])
            and schema.dtype.kind in "iuf" and "calendar" not in schema.attrs
        ]  # fmt: skip
        names = (
            [name for name in dict.fromkeys(wanted) if name in schemas]
            if wanted
            else _measurements(schemas, mappable, main)
        )
        if names and set(names) <= set(mappable):
            return table, schemas, names
        unfit = ", ".join(sorted(set(wanted) - set(mappable))) or "anything"
        reason = f"cannot put {unfit} on a map; give --variables that have a number for each scan or pixel"
    raise TapeError(f"{source} {reason}")


def _measurements(schemas: Mapping[str, Schema], mappable: Sequence[str], main: str) -> list[str]:
    """The variables to map by default: the main one, and all in its units. With temperatures go the reflectances."""
    if main not in mappable:
        return [name for name in mappable if name not in (*_PLACE, *_FLAGS)]
    like, unit = schemas["latitude"].dims, schemas[main].attrs.get("units")
    units = (unit, "%") if unit == "K" else (unit,)
    return [
        name
        for name in mappable
        if name == main
        or (
            schemas[name].dtype.kind == "f"
            and schemas[name].dims in (like, schemas[main].dims)
            and schemas[name].attrs.get("units", "") in units
            and "repeats_channel" not in schemas[name].attrs
        )
    ]


def _bands(table: Table, schemas: Mapping[str, Schema], name: str) -> Iterator[_Band]:
    """A band for each channel, in ascending order. A pixel's samples in time are averaged."""
    schema, start = schemas[name], len(schemas["latitude"].dims)
    choices: list[list[tuple[int | slice, str]]] = []
    for dim, size in zip(schema.dims[start:], schema.shape[start:], strict=True):
        if dim == "sample" and schema.dtype.kind == "f":
            choices.append([(slice(None), "mean")])
            continue
        labels = table.read(slice(0, 1))[dim].values if dim in schemas else np.arange(size) + 1
        choices.append([(int(index), f"{labels[index]}") for index in np.argsort(labels, kind="stable")])
    for picked in product(*choices):
        yield _Band(
            name, tuple(index for index, _ in picked), "_".join([name, *(label for _, label in picked)])
        )


def _decoded(
    stack: ExitStack, table: Table, schemas: Mapping[str, Schema], bands: Sequence[_Band], dtype: DTypeLike
) -> tuple[_Scratch, Mask]:
    """The bands' physical values as (band, scan, pixel), with NaN for fill; and which scans are damaged."""
    damaged = np.zeros(table.length, bool)
    pixels = math.prod(schemas["latitude"].shape[1:])
    layers, step = (
        _scratch(stack, (len(bands), table.length, pixels), dtype),
        rows_per_chunk(schemas.values()),
    )
    for first in range(0, table.length, step):
        scans = slice(first, min(first + step, table.length))
        variables = table.read(scans)
        if "from_bad_block" in variables:
            damaged[scans] = variables["from_bad_block"].values
        for index, band in enumerate(bands):
            stored, attrs = (
                stored_values(variables[band.variable])[(..., *band.key)],
                schemas[band.variable].attrs,
            )
            values = np.where(stored == attrs.get("_FillValue"), np.nan, stored)
            if slice(None) in band.key:
                with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be missing
                    values = np.nanmean(values, axis=-1)
            values = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
            # A variable with one value for a scan gives it to all the pixels.
            layers()[index, scans] = values.reshape(len(values), -1)
    return layers, damaged
