"""Reading an SCR tape: one data set for each orbit, with its date, attributes and variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from formats.scr import calibration
from formats.scr.calibration import Date
from formats.scr.checks import ArchiveReel, check_orbits, check_reel, split_into_reels
from formats.scr.envelope_layout import Damage
from formats.scr.layout import (
    CALIBRATION_CHANNELS,
    CALIBRATION_TERMS,
    HIGH_GAIN_BIT,
    HOUSEKEEPING_FUNCTIONS,
    MAJOR_FRAME,
    RADIANCES_BIT,
    RECORDERS,
    SAMPLE_ORDER,
)
from formats.scr.orbit_reader import OrbitFile, bad_fields, frame_fields, frame_heads
from formats.scr.reel_reader import Assembly
from tapeio.decoding import (
    KEEP_DOUBTFUL,
    Array,
    Doubt,
    Doubts,
    Mask,
    Product,
    Reading,
    Stream,
    Table,
    Variable,
    code_attributes,
    from_bad_block,
    latitude,
    longitude,
    time_variable,
    with_values,
)

_IDENTITY = {
    "title": "Nimbus 5 Selective Chopper Radiometer radiances",
    "platform": "Nimbus-5",
    "instrument": "SCR",
    "references": "The Selective Chopper Radiometer on Nimbus V: Archived Data. "
    "Atmospheric Physics Memorandum 77.1, University of Oxford, 1977.",
}
_DAY_NAMES = {"day": "transmission_day", "year": "transmission_year"}
_DAYS = range(1, 367)
_FRAMES_FOR_A_DATE = 64


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    """Make a data set of each orbit.

    The whole tape is indexed first, since the closing summary can make up for damage at the start.
    """
    assembly = Assembly(reading.options["scr_checksum"], reading.findings)
    for stream in streams:
        assembly.add(stream)
    assembly.finish()
    found = list(split_into_reels(assembly.parts))
    for reel in found:
        check_reel(reel, reading.findings)
    if found:
        details = reading.details.setdefault("scr", {"packing": ", ".join(assembly.packings)})
        counts = {
            "days": sum(len(reel.headers) for reel in found),
            "orbits": sum(len(reel.orbits) for reel in found),
            "frames": sum(orbit.frame_count for reel in found for orbit in reel.orbits),
            "summaries": sum(len(reel.summaries) for reel in found),
        }
        details |= {name: details.get(name, 0) + count for name, count in counts.items()}
    for reel in found:
        dated = _dated(reel, reading.options["year"])
        for orbit, near, doubts in check_orbits(dated, bool(reading.options.get(KEEP_DOUBTFUL.name))):
            yield _product(orbit, near, doubts)


def _dated(reel: ArchiveReel, year: int | None) -> Iterator[tuple[OrbitFile, Date | None]]:
    """Each orbit with a date near to it, from which its frames take their year."""
    # A reel spans some ten days, so any of its dates will do where an orbit's own is lost.
    listed, _ = reel.listed_days()
    dated = [*(header for header in reel.headers if header.trusted), *listed]
    latest = next((day.date for day in dated if day.date), None)
    for orbit in reel.orbits:
        own = [
            orbit.day.date if orbit.day and orbit.day.trusted else None,
            orbit.listed_in.date if orbit.listed_in else None,
        ]
        latest = next(filter(None, own), latest)
        if latest is None and year is not None and (day := _first_day(orbit)):
            latest = Date(year, day)
        yield orbit, latest or _doubtful_date(orbit)


def _first_day(orbit: OrbitFile) -> int | None:
    positions, _, damage = orbit.frames
    soundest = (positions if damage.all() else positions[damage == 0])[:_FRAMES_FOR_A_DATE]
    return next(
        (day for day in frame_heads([(orbit, soundest)])["day_of_year"].tolist() if day in _DAYS), None
    )


def _doubtful_date(orbit: OrbitFile) -> Date | None:
    """Date an orbit that no sound header or summary dates: by its number, or else by a damaged day header.

    It gets a warning.
    """
    if orbit.number and (day := _first_day(orbit)) and (date := Date.of_orbit(orbit.number, day)):
        message = f"no sound day header or summary gives the year of {orbit}"
        action = f"took it to be {date.year}, from the orbit number and the day; --year overrides it"
        orbit.findings.warning("scr-year", message, action, orbit.place)
        return date
    date = orbit.day.date if orbit.day else None
    if date:
        message = f"only a damaged day header gives the year of {orbit}"
        orbit.findings.warning(
            "scr-year", message, f"took it to be {date.year}; --year overrides it", orbit.place
        )
    elif orbit.frame_count:
        message = f"no day header or summary gives the year of {orbit}"
        action = "left the times missing, and kept day_of_year and seconds_of_day; give the year with --year"
        orbit.findings.warning("scr-year", message, action, orbit.place)
    return date


def _product(orbit: OrbitFile, near: Date | None, doubts: Doubts) -> Product:
    return Product(
        "scr_orbit" if orbit.number is None else f"scr_orbit_{orbit.number:05d}",
        _attributes(orbit),
        Table(DIMENSION, orbit.frame_count, partial(orbit_variables, orbit, near, doubts)),
        orbit.stream,
        orbit.position,
        orbit.stop,
        orbit.findings,
        quick_look="radiance_c4",
    )


def _attributes(orbit: OrbitFile) -> dict[str, Any]:
    attrs: dict[str, Any] = {**_IDENTITY, "packing": orbit.packing.name}
    if orbit.header:
        attrs |= {f"orbit_{name}": value for name, value in orbit.header.entry.items()}
        recorder = orbit.header.entry["recorder"]
        attrs["orbit_recorder"] = RECORDERS.get(recorder, f"undocumented code {recorder}")
    attrs["orbit_number"] = orbit.number
    if day := orbit.day or orbit.listed_in:
        attrs |= {_DAY_NAMES.get(name, f"day_{name}"): value for name, value in day.entry.items()}
    for name, header in (("orbit_header", orbit.header), ("day_header", orbit.day)):
        attrs[name] = "missing" if header is None else "sound" if header.trusted else "damaged"
    return attrs


# An orbit's frames as variables


DIMENSION = "frame"

_DAMAGE_MEANINGS = {
    Damage.BAD_BLOCK: "bad_block",
    Damage.CHECKSUM: "checksum_failed",
    Damage.BAD_BYTES: "parity_failed",
    Damage.SYNC: "bad_sync",
    Damage.LENGTH: "wrong_length",
    Damage.END_MARK: "bad_end_mark",
    Damage.FRAME_COUNT: "wrong_frame_count_or_size",
}
_D3_DOUBT = (
    "On high gain the scale is 6e6 as printed, 8000 times that of low gain where the other D channels have "
    "10 to 100 times. It may be a misprint; radiance_d3_doubtful marks those frames, and slots has the "
    "stored words."
)
_SURFACE_SIGN = "The word's sign is taken as two's complement, like the latitude's."
_STATISTICS = {f"housekeeping_{statistic}": statistic for statistic in ("maximum", "minimum", "mean")}
_TERMS = {f"calibration_{term}": description for term, description in CALIBRATION_TERMS.items()}
_FUNCTION_NAMES = np.array(HOUSEKEEPING_FUNCTIONS)
_CHANNEL_NAMES = np.array(CALIBRATION_CHANNELS)


def orbit_variables(orbit: OrbitFile, near: Date | None, doubts: Doubts, rows: slice) -> dict[str, Variable]:
    """Decode some of an orbit's major frames. Each gets the year that puts it nearest to `near`."""
    positions, record_numbers, damage = (column[rows] for column in orbit.frames)
    columns = frame_fields(orbit, positions)
    high_gain = columns["flags_1"] & (1 << HIGH_GAIN_BIT) != 0
    calibrated = columns["flags_5"] & (1 << RADIANCES_BIT) != 0
    surface = columns["surface_word"]
    physical = {
        "time": calibration.times(columns["day_of_year"], columns["seconds_of_day"], near),
        "latitude": doubts.screen(
            calibration.LATITUDES.take(columns["latitude_eighths"]), rows, Doubt.LOCATION
        ),
        "longitude": doubts.screen(
            calibration.LONGITUDES.take(columns["longitude_eighths"]), rows, Doubt.LOCATION
        ),
        "radiances": doubts.screen(calibration.radiances(columns["slots"], high_gain, calibrated), rows),
        "surface_height": calibration.HEIGHTS_IN_FEET.take(surface),
        "sea_surface_temperature": calibration.SEA_TEMPERATURES.take(surface),
        "housekeeping_corrected": calibration.corrected_housekeeping(columns["housekeeping"]),
    }
    if not doubts.keep and (damage & Damage.BAD_BYTES).any():
        _drop_bad_words(physical, bad_fields(orbit, positions))
    radiances = physical.pop("radiances")
    values = (
        columns
        | physical
        | {
            **{f"radiance_{channel}": radiances[:, slots] for channel, slots in calibration.SLOTS.items()},
            "radiance_d3_doubtful": high_gain & calibrated,
            "surface_type": np.sign(surface).astype(np.int8),
            "from_bad_block": damage != 0,
            "record_damage": damage,
            "record_number": record_numbers,
        }
    )
    variables = {name: with_values(model, values[name]) for name, model in _models().items()}
    return variables | {"doubt_flags": doubts.variable(DIMENSION, rows)} | _constants(orbit)


def _drop_bad_words(physical: dict[str, Array], bad: dict[str, Mask]) -> None:
    """Take out, in place, each physical value that rests on a word with a character known to be bad."""
    slots = bad["slots"] | bad["flags_5"][:, np.newaxis]
    slots[:, calibration.GAIN_SLOTS] |= bad["flags_1"][:, np.newaxis]
    spoilt = {
        "latitude": bad["latitude_eighths"],
        "longitude": bad["longitude_eighths"],
        "radiances": slots,
        "surface_height": bad["surface_word"],
        "sea_surface_temperature": bad["surface_word"],
        "housekeeping_corrected": np.isnan(
            calibration.corrected_housekeeping(np.where(bad["housekeeping"], np.nan, 0))
        ),
    }
    for name, missing in spoilt.items():
        physical[name][missing] = np.nan
    physical["time"][bad["day_of_year"] | bad["seconds_of_day"]] = np.datetime64("NaT")


def _constants(orbit: OrbitFile) -> dict[str, Variable]:
    """What the orbit header and the day header hold besides single numbers."""
    header, day = orbit.header, orbit.day
    values: dict[str, Any] = {"function_name": _FUNCTION_NAMES}
    usual = True
    if header and header.housekeeping is not None:
        usual = header.housekeeping.shape[1] == len(HOUSEKEEPING_FUNCTIONS)
        values |= zip(_STATISTICS, header.housekeeping, strict=True)
    if day:
        values["calibration_channel_name"] = _CHANNEL_NAMES
        values |= zip(_TERMS, day.calibration.T, strict=True)
    models = _constant_models("function" if usual else "header_function")
    return {name: with_values(models[name], array) for name, array in values.items()}


@cache
def _constant_models(statistics_dimension: str) -> dict[str, Variable]:
    models = {
        "function_name": Variable("function", (), "housekeeping function"),
        "calibration_channel_name": Variable("calibration_channel", (), "channel and gain"),
    }
    for name, statistic in _STATISTICS.items():
        description = f"{statistic} of each housekeeping function, from the orbit header"
        models[name] = Variable(statistics_dimension, (), description, "count")
    comment = "As stored in the day header. The radiances on the tape are calibrated already."
    for name, description in _TERMS.items():
        models[name] = Variable("calibration_channel", (), description, comment=comment)
    return models


@cache
def _models() -> dict[str, Variable]:
    """Each variable along the frames, without values. They are described once, not for each orbit."""
    stored = MAJOR_FRAME.unpack(np.zeros((0, MAJOR_FRAME.size), np.uint8)).variables(DIMENSION)
    year = "A frame has no year: it gets the one that puts it nearest to the date in the day header."
    return {
        "time": time_variable(DIMENSION, (), "time of the major frame (UTC)", comment=year),
        "latitude": latitude(DIMENSION, ()),
        "longitude": longitude(DIMENSION, ()),
        **{f"radiance_{channel}": _radiance(channel) for channel in calibration.SLOTS},
        "radiance_d3_doubtful": _model("radiance_d3 rests on the doubtful scale for high gain"),
        "surface_type": _model(
            "kind of surface",
            comment=_SURFACE_SIGN,
            **code_attributes({-1: "sea", 0: "undefined", 1: "land"}),
        ),
        "surface_height": _model(
            "mean height of land, from a 1 degree grid", "ft", standard_name="surface_altitude"
        ),
        "sea_surface_temperature": _model(
            "monthly climatological sea surface temperature, from a 2.5 degree grid",
            "degC",
            standard_name="sea_surface_temperature",
            comment=f"A climatology, not a measurement. {_SURFACE_SIGN}",
        ),
        "housekeeping_corrected": Variable(
            (DIMENSION, "function"),
            (),
            "housekeeping functions, corrected",
            "count",
            comment="By note 6: functions 1, 3, 4 and 5 less function 2, and functions 8 and 9 times 1.47.",
        ),
        "from_bad_block": from_bad_block(DIMENSION, ()),
        "record_damage": _model(
            "what is wrong with the record that holds the frame",
            flag_masks=list(_DAMAGE_MEANINGS),
            flag_meanings=" ".join(_DAMAGE_MEANINGS.values()),
        ),
        "record_number": _model("number of the record that holds the frame"),
        **stored,
    }


def _model(long_name: str, units: str | None = None, **attrs: Any) -> Variable:
    return Variable(DIMENSION, (), long_name, units, **attrs)


def _radiance(channel: str) -> Variable:
    sampled = isinstance(calibration.SLOTS[channel], slice)
    comments = [
        "Missing where the sample was rejected or is in doubt, and where the frame holds ramps instead."
    ]
    if sampled:
        comments.append(SAMPLE_ORDER)
    if channel == "d3":
        comments.append(_D3_DOUBT)
    return Variable(
        (DIMENSION, "sample") if sampled else DIMENSION,
        (),
        f"channel {channel.upper()} radiance, {'every 4 seconds' if sampled else '16-second mean'}",
        "mW m-2 sr-1 (cm-1)-1",
        standard_name="toa_outgoing_radiance_per_unit_wavenumber",
        comment=" ".join(comments),
    )
