"""From a record's columns to variables, with the guide's fills masked."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from formats.rut.shared_layout import INVERSION_FILL, MISSING_ANGLE
from tapeio.decoding import Array, Doubt, Doubts, Mask, Variable, with_values
from tapeio.layout import Columns, Layout, Meaning

RADIANCE_UNITS = "W cm-3 sr-1"
IRRADIANCE_UNITS = "W cm-3"

# The guide gives a missing angle as "all 1s (-32,767)", but all ones is -1, which is also a real angle.
# So where an angle can be negative, -1 is missing only if the angle that it is paired with is -1 too.
_PAIRS = [
    ("latitude", "longitude"),
    ("subsatellite_latitude", "subsatellite_longitude"),
    ("solar_right_ascension", "solar_declination"),
    ("solar_zenith_angle", "solar_azimuth_angle"),
    ("view_angle", "relative_azimuth_angle"),
    ("dsas_azimuth", "dsas_elevation"),
]
_PARTNERS = {
    one + suffix: other + suffix
    for pair in _PAIRS
    for one, other in (pair, pair[::-1])
    for suffix in ("", "_end")
}


def field_variables(columns: Columns) -> dict[str, Variable]:
    """A variable along `scan` for every field."""
    variables = {
        name: with_values(model, partial(field_values, columns, name))
        for name, model in _models(columns.layout).items()
    }
    if "cloud_pressure" in columns:
        variables["cloud_inversion"] = Variable(
            variables["cloud_pressure"].dims,
            lambda: columns["cloud_pressure"] == INVERSION_FILL,
            "the cloud pressure is missing because of a temperature inversion",
        )
    return variables


def screened(
    variable: Variable, doubts: Doubts, rows: slice, rests_on: Doubt, part: int | slice = slice(None)
) -> Variable:
    """The variable without the values that rest on a doubted input. The arguments are those of `Doubts.screen`."""
    return with_values(variable, lambda: doubts.screen(variable.values, rows, rests_on, part))


def missing_where(variable: Variable, missing: Mask) -> Variable:
    """The variable without its values where a mask of its leading dimensions is true. A flag becomes false."""
    if not missing.any():
        return variable

    def values() -> Array:
        kept = variable.values.copy()
        kept[missing] = np.nan if kept.dtype.kind == "f" else variable.attrs.get("_FillValue", 0)
        return kept

    return with_values(variable, values)


@cache
def _models(layout: Layout) -> dict[str, Variable]:
    """Each field as a variable without values, so that it is described once and not for each orbit."""
    return layout.unpack(np.zeros((0, layout.size), np.uint8)).variables("scan")


def field_values(columns: Columns, name: str) -> Array:
    """A field in its units. An `Angle` or an `Amount` is NaN where it is outside its limits."""
    stored, meaning = columns[name], columns.layout.leaves[name].meaning
    if "valid_min" in meaning.attrs:
        return _amount(stored, meaning)
    if "valid_range" not in meaning.attrs:
        return stored if meaning.scale is None else columns.physical(name).astype(np.float32)
    degrees = _angle(stored, meaning, *stored_limits(columns.layout)[name])
    all_ones = stored == -1
    if name in _PARTNERS and _PARTNERS[name] in columns and all_ones.any():
        degrees[all_ones & (columns[_PARTNERS[name]] == -1)] = np.nan
    return degrees


def is_out_of_range(columns: Columns, name: str) -> Mask:
    """Which values of a field with limits are beyond them, and are not a fill."""
    stored, (least, most) = columns[name], stored_limits(columns.layout)[name]
    if stored.size and least <= stored.min() and stored.max() <= most:
        return np.zeros(stored.shape, bool)
    return np.asarray((stored > most) | (stored < least) & (stored != MISSING_ANGLE) & (stored != -1))


@cache
def stored_limits(layout: Layout) -> dict[str, tuple[float, float]]:
    """The least and the greatest stored value of each field that has limits. A negative amount is a fill."""
    limits: dict[str, tuple[float, float]] = {}
    for name, leaf in layout.leaves.items():
        attrs = leaf.meaning.attrs
        if "valid_range" in attrs:
            least, most = np.rint(np.divide(attrs["valid_range"], np.asarray(leaf.meaning.scale))).tolist()
            limits[name] = int(least), int(most)
        elif "valid_max" in attrs:
            limits[name] = -np.inf, attrs["valid_max"]
    return limits


def _amount(stored: Array, meaning: Meaning) -> Array:
    values = stored.astype(np.float32)
    if meaning.scale != 1:
        values /= np.float32(1 / np.asarray(meaning.scale))
    np.putmask(values, (stored < 0) | (values > meaning.attrs.get("valid_max", np.inf)), np.nan)
    return values


def _angle(stored: Array, meaning: Meaning, least: float, most: float) -> Array:
    scale = np.float32(np.asarray(meaning.scale))
    lowest, highest = meaning.attrs["valid_range"]
    degrees = stored * scale
    if stored.size and not least < stored.min() <= stored.max() < most:
        # Pi is stored as 31416, which is a shade over 180 degrees.
        np.clip(degrees, lowest, highest, out=degrees)
        np.putmask(degrees, (stored < least) | (stored > most), np.nan)
    return degrees


def channel_variables(wavelengths: Array, comment: str | None) -> dict[str, Variable]:
    numbers = np.arange(1, len(wavelengths) + 1, dtype=np.int32)
    return {
        "channel": Variable("channel", numbers, "channel number, in record order"),
        "wavelength": Variable(
            "channel",
            wavelengths,
            "wavelength in vacuum",
            "nm",
            standard_name="radiation_wavelength",
            comment=comment,
        ),
    }
