"""Which data set, variable and channel a quick look shows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tapeio.common.errors import TapeError
from tapeio.decoding.contents import DataSet
from tapeio.decoding.encoding import COORDINATES, Schema, table_schema

_NAMES_SHOWN = 40


class ChosenVariable(NamedTuple):
    """A variable of a group. `channel` is None if none was asked for, or if the variable's name includes it."""

    dataset: DataSet
    group: str
    name: str
    channel: str | None
    schemas: Mapping[str, Schema]


def choose(
    datasets: Sequence[DataSet], variable: str | None = None, channel: str | None = None
) -> ChosenVariable:
    """The first data set's quick look, or the first place that has `variable`, as "name" or "group/name"."""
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
    """For a format that names no quick look: the first measurement, an array if there is one."""
    is_measured = name not in (*COORDINATES, "from_bad_block") and "flag_meanings" not in schema.attrs
    units = schema.attrs.get("units")
    return is_measured, not name.endswith("_stored"), len(schema.dims) > 1, units == "K", bool(units)


def _with_channel(
    usual: str, channel: str | None, names: Sequence[str], schemas: Mapping[str, Schema]
) -> tuple[str, str | None]:
    """Some formats have a variable for each channel, such as reflectance_1 and brightness_temperature_4."""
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
