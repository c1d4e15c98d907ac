"""Reading an SCR tape: one data set for each orbit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from formats.scr import reel_checks
from formats.scr.assembly import Assembly
from formats.scr.calibration import Date
from formats.scr.header_layout import RECORDERS
from formats.scr.major_frames import frame_heads
from formats.scr.orbit_checks import check_orbits
from formats.scr.parts import OrbitFile
from formats.scr.variables import DIMENSION, orbit_variables
from tapeio.decoding import KEEP_DOUBTFUL, Doubts, Product, Reading, Stream, Table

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
    """The whole tape is indexed first, since the closing summary can make up for damage at the start."""
    assembly = Assembly(reading.options["scr_checksum"], reading.findings)
    for stream in streams:
        assembly.add(stream)
    assembly.finish()
    found = list(reel_checks.split_into_reels(assembly.parts))
    for reel in found:
        reel_checks.check(reel, reading.findings)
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


def _dated(reel: reel_checks.ArchiveReel, year: int | None) -> Iterator[tuple[OrbitFile, Date | None]]:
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
