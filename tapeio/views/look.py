"""What a quick look shows: the variable and channel chosen, and its numbers, thinned to what a picture can hold."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Array, Floats, Mask
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import COORDINATES, Schema, table_schema
from tapeio.decoding.format import Table
from tapeio.export.datasets import read_rows
from tapeio.export.netcdf import rows_per_chunk
from tapeio.views.globe import on_globe

_NAMES_SHOWN = 40
_MOST_IMAGE_ROWS = 1600
_MOST_SERIES_ROWS = 20_000
_MOST_COLUMNS = 1024
_MOST_LINES = 16


class ChosenVariable(NamedTuple):
    """A variable of a group. `channel` is None if none was asked for, or if the variable's name includes it."""

    dataset: FoundProduct
    group: str
    name: str
    channel: str | None
    schemas: Mapping[str, Schema]


@dataclass(frozen=True)
class Look:
    """The numbers of one picture. `values` has a row for every `step`th row of the table.

    Its `columns` are an image's pixels, or the lines of a series. `latitude` and `longitude` have one column,
    or as many as `values`. `time`, `damaged` and `doubted` are not thinned.
    """

    choice: ChosenVariable
    is_image: bool
    values: Floats
    step: int
    column_dimension: str
    columns: list[str]
    picked: list[str]
    time: NDArray[np.datetime64] | None
    latitude: Floats | None
    longitude: Floats | None
    damaged: Mask
    doubted: Mask

    @property
    def schema(self) -> Schema:
        return self.choice.schemas[self.choice.name]

    @property
    def is_strip(self) -> bool:
        """Whether it is an image so narrow, along or across, that a full page would smear it."""
        shorter, longer = sorted([len(self.damaged), len(self.columns)])
        return self.is_image and 4 * shorter < longer

    @property
    def is_sequence(self) -> bool:
        """Whether a row's columns are samples that follow one another in time, and so make one line."""
        return not self.is_image and self.column_dimension == "sample"

    @property
    def is_located(self) -> bool:
        if self.latitude is None or self.longitude is None or self.latitude.shape != self.longitude.shape:
            return False
        return bool(np.isfinite(on_globe(self.latitude, self.longitude)[0]).any())

    @property
    def sound_values(self) -> Floats:
        """The values that set a scale: those of unflagged rows, if there are any."""
        sound = self.values[~(self.damaged | self.doubted)[:: self.step]]
        values = sound if np.isfinite(sound).any() else self.values
        return values[np.isfinite(values)]

    def thinned(self, flags: Mask) -> Mask:
        """Flags for the rows of `values`. Each is set if any of the `step` rows that it stands for is flagged."""
        return np.logical_or.reduceat(flags, np.arange(0, len(flags), self.step))


def look_at(
    datasets: Sequence[FoundProduct],
    variable: str | None = None,
    channel: str | None = None,
    *,
    as_map: bool = False,
) -> Look:
    """Choose and decode what to draw. If the format's usual variable has no values, the raw counts stand in."""
    look = _take_look(_choose_variable(datasets, variable, channel), one_column=as_map)
    if variable is None and not look.sound_values.size:
        with contextlib.suppress(TapeError):
            look = _take_look(_choose_variable([look.choice.dataset], "counts", channel), one_column=as_map)
    if as_map and not look.is_located:
        raise TapeError(
            f"{look.choice.dataset.tape.name} gives no positions for {look.choice.name}; leave out --map"
        )
    return look


def _choose_variable(
    datasets: Sequence[FoundProduct], variable: str | None = None, channel: str | None = None
) -> ChosenVariable:
    """Find `variable`, a "name" or "group/name", in the first data set that has it. None means the usual one."""
    offered: dict[str, None] = {}
    for dataset in datasets:
        usual_group, _, usual = (dataset.product.quick_look or "").rpartition("/")
        wanted_group, _, wanted = (variable or "").rpartition("/")
        tables = dataset.product.tables
        for group in sorted(tables, key=lambda name: name != usual_group):
            if not tables[group].length:
                continue
            schemas = table_schema(tables[group])
            names = [name for name, schema in schemas.items() if _is_drawable(schema)]
            offered |= dict.fromkeys(f"{group}/{name}" if wanted_group and group else name for name in names)
            if wanted_group not in ("", group) or not names:
                continue
            if wanted in names:
                implied = channel is not None and wanted.endswith(f"_{channel.lower()}")
                return ChosenVariable(dataset, group, wanted, None if implied else channel, schemas)
            if wanted and channel and (joined := f"{wanted}_{channel.lower()}") in names:
                return ChosenVariable(dataset, group, joined, None, schemas)
            if wanted and not channel and (family := [name for name in names if _stem(name) == wanted]):
                return ChosenVariable(dataset, group, usual if usual in family else family[0], None, schemas)
            if not wanted:
                name = (
                    usual if usual in names else max(names, key=lambda name: _interest(name, schemas[name]))
                )
                return ChosenVariable(dataset, group, *_with_channel(name, channel, names, schemas), schemas)
    source = datasets[0].tape.name
    if variable is None:
        raise TapeError(f"{source} has no numbers to draw; `tapeio decode` gives what it holds")
    raise TapeError(
        f"{source} has no variable {variable!r} that can be drawn; choose from {_listed(variable, offered)}"
    )


def _is_drawable(schema: Schema) -> bool:
    return (
        schema.by_row
        and schema.dtype.kind in "iuf"
        and "calendar" not in schema.attrs
        and 0 not in schema.shape
    )


def _interest(name: str, schema: Schema) -> tuple[bool, ...]:
    """Rank a variable for a format that names no quick look: measurements before flags, arrays before numbers."""
    is_measured = name not in (*COORDINATES, "from_bad_block") and "flag_meanings" not in schema.attrs
    units = schema.attrs.get("units")
    return is_measured, not name.endswith("_stored"), len(schema.dims) > 1, units == "K", bool(units)


def _with_channel(
    usual: str, channel: str | None, names: Sequence[str], schemas: Mapping[str, Schema]
) -> tuple[str, str | None]:
    """The variable that holds a channel, and the channel to pick within it.

    Some formats have a variable for each channel, such as reflectance_1, and then there is none to pick.
    """
    if channel is None or "channel" in schemas[usual].dims:
        return usual, channel
    suffix = f"_{channel.lower()}"
    named = [name for name in names if name.endswith(suffix) and schemas[name].dtype.kind == "f"]
    same_kind = [name for name in named if name == _stem(usual) + suffix]
    if matches := same_kind or [name for name in named if schemas[name].dims == schemas[usual].dims]:
        return matches[0], None
    if with_channels := [name for name in names if "channel" in schemas[name].dims]:
        return with_channels[0], channel
    family = [name.rpartition("_")[2] for name in names if _stem(name) and _stem(name) == _stem(usual)]
    if len(family) > 1:
        raise TapeError(f"{_stem(usual)} has no channel {channel}; choose from {', '.join(family)}")
    return usual, channel


def _stem(name: str) -> str:
    """What comes before the channel in a name such as reflectance_3a or radiance_b1, or else ""."""
    match = re.fullmatch(r"(.+)_[a-z]?\d+[a-z]?", name)
    return match[1] if match else ""


def _listed(wanted: str, names: Mapping[str, None]) -> str:
    import difflib

    ordered = list({**dict.fromkeys(difflib.get_close_matches(wanted, names, 5)), **names})
    return ", ".join(ordered[:_NAMES_SHOWN]) + (", ..." if len(ordered) > _NAMES_SHOWN else "")


def _take_look(choice: ChosenVariable, *, one_column: bool = False) -> Look:
    """Decode what the picture needs. With `one_column`, a series keeps one of its lines."""
    schemas, schema = choice.schemas, choice.schemas[choice.name]
    table = choice.dataset.product.tables[choice.group]
    sizes = dict(zip(schema.dims[1:], schema.shape[1:], strict=True))
    place = [_find(schemas, "latitude", "degrees_north"), _find(schemas, "longitude", "degrees_east")]
    across = _across(
        sizes, schemas[place[0]].dims if place[0] else (), choice.channel is not None or one_column
    )
    step = -(-table.length // (_MOST_IMAGE_ROWS if across else _MOST_SERIES_ROWS))
    time = next((name for name in ("time", *schemas) if _is_row_time(schemas.get(name))), None)
    names = filter(None, [choice.name, *place, *(dim for dim in sizes if dim in schemas)])
    stored = _read(table, schemas, [*names], step)
    stored |= _read(
        table, schemas, [name for name in (time or "", "from_bad_block", "doubt_flags") if name in schemas], 1
    )

    labels = {dim: _labels(stored.get(dim), size) for dim, size in sizes.items()}
    stride = -(-sizes[across] // _MOST_COLUMNS) if across else 1
    key: dict[str, Any] = {across: slice(None, None, stride)}
    values = _floats(_select(stored[choice.name], schema.dims, key), schema)
    rest = [dim for dim in sizes if dim != across]
    channel = "channel" if "channel" in rest else rest[-1] if rest else ""
    picks = dict.fromkeys((dim for dim in rest if dim != channel), 0)
    if choice.channel is not None:
        picks[channel] = _index_of(choice, channel, labels.get(channel, []))
    elif channel and (across or one_column or sizes[channel] > _MOST_LINES):
        picks[channel] = _most_contrast(np.moveaxis(values, schema.dims.index(channel), 0))
    values = _select(values, schema.dims, picks)
    column = across or ("" if channel in picks else channel)

    def located(name: str | None) -> Floats | None:
        if name is None:
            return None
        dims = schemas[name].dims
        middle = {dim: size // 2 for dim, size in zip(dims[1:], schemas[name].shape[1:], strict=True)}
        degrees = _floats(_select(stored[name], dims, middle | picks | key), schemas[name])
        return degrees.reshape(len(values), -1)

    damaged, doubted = (
        _any_in_row(stored.get(name, np.zeros(table.length))) for name in ("from_bad_block", "doubt_flags")
    )
    return Look(
        choice,
        is_image=bool(across),
        values=values.reshape(len(values), -1),
        step=step,
        column_dimension=column,
        columns=labels.get(column, [""]),
        picked=[f"{dim.replace('_', ' ')} {labels[dim][index]}" for dim, index in picks.items()],
        time=stored[time].view("M8[ms]") if time else None,
        latitude=located(place[0]),
        longitude=located(place[1]),
        damaged=damaged,
        doubted=doubted & ~damaged,
    )


def _across(sizes: Mapping[str, int], located: tuple[str, ...], one_channel: bool) -> str:
    """The dimension that an image has across it, or "" for a series."""
    for dim, size in sizes.items():
        if size > 1 and (dim == "pixel" or dim in located[1:2]):
            return dim
    others = [dim for dim in sizes if dim != "channel"]
    if one_channel and "channel" not in sizes:
        others = others[:-1]
    return next((dim for dim in others if sizes[dim] > _MOST_LINES), "")


def _find(schemas: Mapping[str, Schema], name: str, units: str) -> str | None:
    in_degrees = [
        each for each, schema in schemas.items() if schema.by_row and schema.attrs.get("units") == units
    ]
    return name if name in in_degrees else next(iter(in_degrees), None)


def _is_row_time(schema: Schema | None) -> bool:
    return schema is not None and schema.by_row and len(schema.dims) == 1 and "calendar" in schema.attrs


def _read(table: Table, schemas: Mapping[str, Schema], names: list[str], step: int) -> dict[str, Array]:
    wanted = {name: schemas[name] for name in names}
    return read_rows(table, wanted, np.arange(0, table.length, step), rows_per_chunk(schemas.values()))


def _any_in_row(values: Array) -> Mask:
    return np.asarray(values.reshape(len(values), -1).any(axis=1))


def _select(values: Array, dims: tuple[str, ...], key: Mapping[str, Any]) -> Array:
    return values[tuple(key.get(dim, slice(None)) for dim in dims)]


def _floats(stored: Array, schema: Schema) -> Floats:
    with np.errstate(all="ignore"):
        values = stored.astype(
            np.float32 if stored.itemsize <= 2 or stored.dtype == np.float32 else np.float64
        )
        values = values * schema.attrs.get("scale_factor", 1) + schema.attrs.get("add_offset", 0)
        # Beyond this, the arithmetic of a scale overflows.
        values[(stored == schema.attrs.get("_FillValue")) | ~(np.abs(values) < 1e36)] = np.nan
    return values


def _labels(coordinate: Array | None, size: int) -> list[str]:
    numbers = range(1, size + 1) if coordinate is None or coordinate.shape != (size,) else coordinate.tolist()
    return [f"{number:g}" if isinstance(number, float) else str(number) for number in numbers]


def _index_of(choice: ChosenVariable, dimension: str, labels: list[str]) -> int:
    folded = [label.casefold() for label in labels]
    wanted = str(choice.channel).strip().casefold()
    for spelling in (wanted, wanted.lstrip("0")):
        if spelling in folded:
            return folded.index(spelling)
    if not dimension:
        raise TapeError(f"{choice.name} has no channel {choice.channel}; pick another with --variable")
    choices = ", ".join(labels) if len(labels) <= 24 else f"{labels[0]} to {labels[-1]}"
    raise TapeError(f"{choice.name} has no {dimension} {choice.channel}; choose from {choices}")


def _most_contrast(channels: Floats) -> int:
    """The channel with the most contrast, which for a sounder is one that sees the surface."""

    def spread(values: Floats) -> float:
        known = values[np.isfinite(values)]
        return float(np.ptp(np.percentile(known, (10, 90)))) if known.size else -1

    return int(np.argmax([spread(values) for values in channels]))
