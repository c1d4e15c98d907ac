"""What the RUT-S and RUT-T readers share: from a tape's files to dated orbits, and from fields to variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from formats import nops
from formats.rut.checks import check_file_number, check_last_record, check_order, check_times
from formats.rut.head_layout import ORBITS_PER_TAPE, Heads, Role, RutInstrument, has_time
from formats.rut.orbit_reader import Epoch, RutOrbit, epoch_of_orbit, full_year, record_times
from formats.rut.resync import find_records, report_skipped
from formats.rut.shared_layout import INVERSION_FILL, field_values
from tapeio.decoding import (
    KEEP_DOUBTFUL,
    Array,
    Doubt,
    Doubts,
    Findings,
    Mask,
    Reading,
    Stream,
    Table,
    Variable,
    with_values,
)
from tapeio.layout import Columns, Layout

_STATISTICS = ("count", "minimum", "maximum", "mean", "standard_deviation")


def orbits(
    instrument: RutInstrument,
    first_layout: Layout,
    last_layout: Layout,
    streams: Sequence[Stream],
    reading: Reading,
) -> Iterator[RutOrbit]:
    """The orbits that have data records. What is wrong elsewhere goes to `reading.findings`."""
    reel = nops.Reel(instrument.specification, reading)
    previous: RutOrbit | None = None
    for stream in streams:
        for orbit in _orbits_in(instrument, stream, reel, reading.findings):
            check_order(orbit)
            if not len(orbit.data):
                message = f"orbit {orbit.number} has no data records"
                orbit.warning("rut-orbit-empty", message, "made no data set of it")
                reading.findings.extend(orbit.findings)
                continue
            orbit.attrs |= reel.attrs
            orbit.keep = bool(reading.options.get(KEEP_DOUBTFUL.name))
            if len(first := orbit.best(Role.FIRST)):
                orbit.attrs |= _record_attributes("first_record", orbit.columns(first_layout, first), first)
            _date(orbit, reading.options["year"], _nearby_epoch(orbit, previous, reel))
            if len(last := orbit.best(Role.LAST)):
                orbit.attrs |= _record_attributes("last_record", orbit.columns(last_layout, last), last)
            if previous and reel.header:
                check_file_number(previous, orbit)
            yield (previous := orbit)
    reel.close()


def _orbits_in(
    instrument: RutInstrument, stream: Stream, reel: nops.Reel, findings: Findings
) -> Iterator[RutOrbit]:
    """Cut one tape file into orbits. It holds just one, unless tape marks were lost: then it may hold a whole tape."""
    start = reel.take_text(stream)
    if start == stream.size:
        return
    heads = find_records(instrument, stream, start)
    if not len(heads):
        report_skipped(instrument, stream, heads, start, stream.size, findings)
    for low, high in pairwise(_file_edges(heads) if len(heads) else []):
        piece = heads[low:high]
        stop = int(heads["position"][high]) if high < len(heads) else stream.size
        records = piece[(piece["role"] != Role.PADDING) & (piece["role"] != Role.TRAILER)]
        if len(records):
            orbit = RutOrbit(instrument, stream, start, stop, records)
            report_skipped(instrument, stream, piece, start, stop, orbit.findings)
            yield orbit
        else:
            reel.note_trailer()
            # The documentation file may follow with no tape mark, and its text is no gap.
            end = int(piece["position"][-1]) + instrument.record_size
            text_size = reel.take_text(stream, end) - end
            report_skipped(instrument, stream, piece, start, stop - text_size, findings)
        start = stop


def _file_edges(heads: Heads) -> list[int]:
    """The indices at which an orbit or the trailer file begins, and the number of heads."""
    kept = np.flatnonzero(heads["role"] != Role.PADDING)
    earlier, later = heads[kept[:-1]], heads[kept[1:]]
    is_numbered = later["role"] <= Role.DATA
    is_first, new_orbit = later["role"] == Role.FIRST, later["orbit"] != earlier["orbit"]
    restarts = is_numbered & (later["sequence"] < earlier["sequence"]) & ~earlier["damaged"]
    begins = is_numbered & (earlier["role"] >= Role.LAST) & (is_first | new_orbit)
    # A block that was read twice repeats records, the first too, without beginning an orbit.
    begins |= (is_first | restarts) & new_orbit & ~later["damaged"]
    begins |= (later["role"] == Role.TRAILER) & (earlier["role"] != Role.TRAILER)
    return [0, *kept[1:][begins].tolist(), len(heads)]


def _nearby_epoch(orbit: RutOrbit, previous: RutOrbit | None, reel: nops.Reel) -> Epoch | None:
    if previous and previous.epoch and 0 <= orbit.number - previous.number <= ORBITS_PER_TAPE:
        return previous.epoch._replace(source="the orbit before")
    return Epoch.of(reel.start, "the tape's header") if reel.start else None


def _date(orbit: RutOrbit, given_year: int | None, nearby: Epoch | None) -> None:
    """Set the orbit's times. Data records have no year, so it comes from the best of these:

    a sound first record; the user's `--year`; the orbit before or the tape's header (`nearby`); a damaged first record;
    the orbit number. A year on the tape that the orbit number contradicts is not used.
    """
    dated = orbit.data[has_time(orbit.data)]
    sound = dated[~dated["damaged"]]
    # The middle of three, so that one wrong day does not move the orbit to another year.
    opening_days = np.sort((sound if len(sound) else dated)["day"][:3])
    day = int(opening_days[len(opening_days) // 2]) if len(opening_days) else 1

    year = full_year(orbit.attrs.get("first_record_year", 0))
    own = Epoch(year, orbit.attrs["first_record_day_of_year"] or day, "the first record") if year else None
    damaged = orbit.attrs.get("first_record_from_bad_block")
    given = Epoch(given_year, day, "the user") if given_year else None
    by_number = epoch_of_orbit(orbit.number, day)
    # Every record has the orbit number and the day, so where those agree they outvote the one year word.
    trusted, near = (
        None if each and by_number and each.is_far_from(by_number) else each for each in (own, nearby)
    )
    epoch = (None if damaged else trusted) or given or near or trusted or by_number

    orbit.epoch, orbit.times = epoch, record_times(orbit.data, epoch)
    if epoch is None:
        message = f"nothing tells the year of orbit {orbit.number}"
        orbit.error("rut-year-unknown", message, "left the times missing; give --year")
    else:
        orbit.attrs["year_source"] = epoch.source
        if damaged or not own:
            message = f"orbit {orbit.number} has no sound first record to give the year"
            orbit.warning("rut-year-inferred", message, f"took it from {epoch.source}")
        elif by_number and not trusted:
            stated = f"day {own.day} of {own.year}"
            message = f"the first record says {stated}, but orbit {orbit.number} flew in {by_number.year}"
            orbit.warning("rut-year-doubtful", message, f"took the year from {epoch.source}")
    check_times(orbit)


def _record_attributes(prefix: str, columns: Columns, head: Heads) -> dict[str, Any]:
    """The fields of one record, but for the statistics."""
    attrs: dict[str, Any] = {f"{prefix}_from_bad_block": int(head["damaged"][0])}
    for name in columns:
        if not name.startswith(("_", "summary_")):
            value = field_values(columns, name)[0]
            attrs[f"{prefix}_{name}"] = value if value.ndim else value.item()
    return attrs


def statistics_table(orbit: RutOrbit, layout: Layout, channels: Sequence[str]) -> Table:
    """The last record's statistics, checked. They are NaN if there is no last record."""
    statistics = {name: np.full(len(channels), np.nan) for name in _STATISTICS}
    if len(last := orbit.best(Role.LAST)):
        columns = orbit.columns(layout, last)
        statistics = {name: columns[f"summary_{name}"][0] for name in _STATISTICS}
        check_last_record(orbit, int(last["orbit"][0]), statistics, channels)
        # With no points, the other statistics are zeros that stand for nothing.
        empty = statistics["count"] == 0
        statistics |= {name: np.where(empty, np.nan, statistics[name]) for name in _STATISTICS[1:]}

    def variables(rows: slice) -> dict[str, Variable]:
        found = {"summary_name": Variable("summary", np.array(channels)[rows], "housekeeping variable")}
        for name, values in statistics.items():
            description = f"{name.replace('_', ' ')} of the orbit's housekeeping values, from the last record"
            found[f"summary_{name}"] = Variable("summary", values[rows], description)
        return found

    return Table("summary", len(channels), variables)


# Variables that both instruments make alike


RADIANCE_UNITS = "W cm-3 sr-1"
IRRADIANCE_UNITS = "W cm-3"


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
