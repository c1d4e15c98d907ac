"""A data set's variables on a latitude and longitude grid, as a GeoTIFF."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio import Affine, MemoryFile
from rasterio.windows import Window

from tapeio.common.arrays import Array, Floats
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import Schema, global_attributes, table_schema
from tapeio.decoding.format import Table
from tapeio.export.choices import Advance, Choices
from tapeio.export.datasets import read_rows
from tapeio.export.gridding import Grid, SwathGeometry
from tapeio.export.netcdf import rows_per_chunk

MAX_CELLS = 1_000_000_000
_TILE = 256
_PLACE = ("latitude", "longitude")


class _Band(NamedTuple):
    """`key` picks it along the variable's further dimensions. A slice there is averaged over."""

    variable: str
    key: tuple[int | slice, ...]
    name: str


def write(dataset: DataSet, path: Path, choices: Choices, advance: Advance) -> None:
    source = f"data set {dataset.number} of {dataset.tape.name}"
    table, schemas, names = _mapped_variables(dataset, choices.variables, source)
    place = [_values(table, schemas, name).reshape(table.length, -1) for name in _PLACE]
    swath = SwathGeometry(*place)
    if not swath.located.any():
        raise TapeError(
            f"{source} has no sound place to put on a map; try --keep-doubtful, or leave out --to"
        )
    step = choices.resolution or swath.natural_step
    grid = swath.grid(step) if 360 / step < MAX_CELLS**0.5 * 100 else None
    if grid is None or grid.width * grid.height > MAX_CELLS:
        raise TapeError(
            f"{source} would take over {MAX_CELLS:,} cells of {step:g} degrees; give a larger --resolution"
        )
    bands = [band for name in names for band in _bands(table, schemas, name)]
    exact = all(np.can_cast(schemas[name].dtype, np.float32) for name in names)
    with tempfile.TemporaryFile() as scratch, MemoryFile() as memory:
        # For each cell, 1 more than the index of its pixel, or 0. It is on disk, since a fine grid is large.
        shown = np.memmap(scratch, np.uint32, "w+", shape=(grid.height, grid.width))
        for cells, pixels in swath.nearest_pixels(grid):
            free = shown.reshape(-1)[cells] == 0
            shown.reshape(-1)[cells[free]] = pixels[free] + 1
            advance(int(pixels.max(initial=0)), 2 * swath.located.size)
        windows = [window for window in _tiles(grid) if shown[window.toslices()].any()]
        with memory.open(**_profile(grid, len(bands), "float32" if exact else "float64")) as tiff:
            tiff.update_tags(
                **{
                    name: value
                    for name, value in global_attributes(dataset).items()
                    if isinstance(value, str)
                }
            )
            for number, (band, values) in enumerate(_band_values(table, schemas, bands), 1):
                pixel_values = np.append(np.nan, np.broadcast_to(values, swath.located.shape)).astype(
                    tiff.dtypes[0]
                )
                for window in windows:
                    tiff.write(pixel_values[shown[window.toslices()]], number, window=window)
                attrs = schemas[band.variable].attrs
                tiff.set_band_description(number, band.name)
                tiff.set_band_unit(number, attrs.get("units", ""))
                tiff.update_tags(number, long_name=attrs.get("long_name", band.variable))
                advance(len(bands) + number, 2 * len(bands))
        del shown
        with open(path, "wb") as file:
            shutil.copyfileobj(memory, file)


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
    dataset: DataSet, wanted: Sequence[str], source: str
) -> tuple[Table, Mapping[str, Schema], list[str]]:
    """The first located table that has the variables, the quick look's first. By default they are its measurements."""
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
    """The main variable, with the others in its units, and beside temperatures the reflectances, in per cent."""
    if main not in mappable:
        return [name for name in mappable if name not in (*_PLACE, "from_bad_block", "doubt_flags")]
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


def _band_values(
    table: Table, schemas: Mapping[str, Schema], bands: Sequence[_Band]
) -> Iterator[tuple[_Band, Floats]]:
    """Each band's values as (scan, pixel), or as (scan, 1) if a scan has only one."""
    held, values = "", np.zeros(0)
    for band in bands:
        if band.variable != held:
            held, values = band.variable, _values(table, schemas, band.variable)
        picked = values[(..., *band.key)]
        if slice(None) in band.key:
            with warnings.catch_warnings(
                action="ignore", category=RuntimeWarning
            ):  # all of them may be missing
                picked = np.nanmean(picked, axis=-1)
        yield band, picked.reshape(table.length, -1)


def _values(table: Table, schemas: Mapping[str, Schema], name: str) -> Array:
    """A variable's physical values, with NaN for fill."""
    attrs = schemas[name].attrs
    stored = read_rows(
        table, {name: schemas[name]}, np.arange(table.length), rows_per_chunk(schemas.values())
    )[name]
    values = stored.astype(np.result_type(stored, np.float32))
    values[stored == attrs.get("_FillValue")] = np.nan
    return values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
