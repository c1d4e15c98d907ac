"""From a tape's files to orbits, each with its records found, dated and checked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from formats import nops
from formats.rut.dating import Epoch, epoch_of_orbit, full_year, record_times
from formats.rut.heads import Heads, Role, has_time
from formats.rut.instruments import ORBITS_PER_TAPE, Instrument
from formats.rut.orbit import Orbit, check_order, check_times
from formats.rut.report import Report
from formats.rut.resync import find_records, report_skipped
from formats.rut.summary import record_attributes
from tapeio.decoding import Findings, Reading, Stream
from tapeio.layout import Layout


def orbits(
    instrument: Instrument,
    first_layout: Layout,
    last_layout: Layout,
    streams: Sequence[Stream],
    reading: Reading,
) -> Iterator[Orbit]:
    """The orbits that have data records. What is wrong elsewhere goes to `reading.findings`."""
    reel = nops.Reel(instrument.specification, reading)
    previous: Orbit | None = None
    for stream in streams:
        for orbit in _orbits_in(instrument, stream, reel, reading.findings):
            check_order(orbit)
            if not len(orbit.data):
                message = f"orbit {orbit.number} has no data records"
                orbit.report.at(orbit.start, "warning", "rut-orbit-empty", message, "made no data set of it")
                reading.findings.extend(orbit.report.findings)
                continue
            orbit.attrs |= reel.attrs
            if len(first := orbit.best(Role.FIRST)):
                orbit.attrs |= record_attributes("first_record", orbit.columns(first_layout, first), first)
            _date(orbit, reading.options["year"], _nearby_epoch(orbit, previous, reel))
            if len(last := orbit.best(Role.LAST)):
                orbit.attrs |= record_attributes("last_record", orbit.columns(last_layout, last), last)
            if previous and reel.header:
                _check_file_number(previous, orbit)
            yield (previous := orbit)
    reel.close()


def _orbits_in(
    instrument: Instrument, stream: Stream, reel: nops.Reel, findings: Findings
) -> Iterator[Orbit]:
    """A file holds one orbit, unless tape marks were lost: then it may hold a whole tape."""
    start = reel.take_text(stream)
    if start == stream.size:
        return
    heads = find_records(instrument, stream, start)
    if not len(heads):
        report_skipped(instrument, heads, start, stream.size, Report(stream, findings))
    for low, high in pairwise(_file_edges(heads) if len(heads) else []):
        piece = heads[low:high]
        stop = int(heads["position"][high]) if high < len(heads) else stream.size
        records = piece[(piece["role"] != Role.PADDING) & (piece["role"] != Role.TRAILER)]
        if len(records):
            orbit = Orbit(instrument, stream, start, stop, records, Report(stream, Findings()))
            report_skipped(instrument, piece, start, stop, orbit.report)
            yield orbit
        else:
            _take_trailer(instrument, piece, start, stop, reel, Report(stream, findings))
        start = stop


def _take_trailer(
    instrument: Instrument, heads: Heads, start: int, stop: int, reel: nops.Reel, report: Report
) -> None:
    reel.note_trailer()
    end = int(heads["position"][-1]) + instrument.record_size
    report_skipped(instrument, heads, start, stop - (reel.take_text(report.stream, end) - end), report)


def _file_edges(heads: Heads) -> list[int]:
    """The indices at which an orbit or the trailer file begins, and the number of heads."""
    real = np.flatnonzero(heads["role"] != Role.PADDING)
    earlier, later = heads[real[:-1]], heads[real[1:]]
    counting = later["role"] <= Role.DATA
    is_first, new_orbit = later["role"] == Role.FIRST, later["orbit"] != earlier["orbit"]
    restarts = counting & (later["sequence"] < earlier["sequence"]) & ~earlier["damaged"]
    begins = counting & (earlier["role"] >= Role.LAST) & (is_first | new_orbit)
    # A block that was read twice repeats records, the first too, without beginning an orbit.
    begins |= (is_first | restarts) & new_orbit & ~later["damaged"]
    begins |= (later["role"] == Role.TRAILER) & (earlier["role"] != Role.TRAILER)
    return [0, *real[1:][begins].tolist(), len(heads)]


def _nearby_epoch(orbit: Orbit, previous: Orbit | None, reel: nops.Reel) -> Epoch | None:
    if previous and previous.epoch and 0 <= orbit.number - previous.number <= ORBITS_PER_TAPE:
        return previous.epoch._replace(source="the orbit before")
    return Epoch.of(reel.start, "the tape's header") if reel.start else None


def _date(orbit: Orbit, given_year: int | None, nearby: Epoch | None) -> None:
    """Set the orbit's times, from the best evidence of the year: a sound first record, if there is one."""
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
    epoch = (None if damaged else own) or given or nearby or own or by_number

    orbit.epoch, orbit.times = epoch, record_times(orbit.data, epoch)
    if epoch is None:
        message = f"nothing tells the year of orbit {orbit.number}"
        orbit.report.at(
            orbit.start, "error", "rut-year-unknown", message, "left the times missing; give --year"
        )
    else:
        orbit.attrs["year_source"] = epoch.source
        if damaged or not own:
            message = f"orbit {orbit.number} has no sound first record to give the year"
            orbit.report.at(
                orbit.start, "warning", "rut-year-inferred", message, f"took it from {epoch.source}"
            )
        elif by_number and epoch.is_far_from(by_number):
            message = f"the first record says {epoch.year}, but orbit {orbit.number} flew in {by_number.year}"
            orbit.report.at(orbit.start, "warning", "rut-year-doubtful", message, "followed the first record")
    check_times(orbit)


def _check_file_number(previous: Orbit, orbit: Orbit) -> None:
    """Orbit numbers skip whenever the instrument was off, so only file numbers can show that a file is lost."""
    before, now = (each.attrs.get("last_record_file_number") for each in (previous, orbit))
    if before and now and now - before > max(1, orbit.stream.file - previous.stream.file):
        message = f"the last records go from file {before} to file {now}, so an orbit may be missing"
        orbit.report.at(orbit.start, "warning", "rut-file-number", message, "went on")
