"""A target for each data format, with seeds of a few scans in each form that its writer knows.

An input's first byte says, in its lowest bit, whether the rest is a tape or loose. Its other bits pick an option.
"""

from __future__ import annotations

import io
import random
import zlib
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

import tapeio
from fixtures.makers import atovs, avhrr, klm_sounders, rut, scr, tovs
from formats.atovs.detection import AMSU_A_1C, AMSU_B_1C, HIRS_1C, LEVEL_1D
from formats.scr.envelope_layout import PACKINGS
from fuzz.base import Items, Target, image
from fuzz.fields import Records, damage_fields, damage_scr_words, find_records
from tapeio.decoding.contents import Contents
from tapeio.decoding.encoding import stored_values
from tapeio.decoding.opening import open_tape
from tapeio.decoding.registry import installed
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import summarise

_SCANS = 6
# Of so many inputs, one also goes through `info` and xarray, and a few go to the format's bid in place of its reader.
_ROUND, _BIDS = 128, 32


def _feed(name: str, data: bytes) -> None:
    turn = zlib.crc32(data) % _ROUND
    if turn < _BIDS:
        for file in _open(data).files.with_blocks():
            installed().formats[name].bid(file.blocks)
    elif decoded_rows(name, data) and turn == _BIDS:
        summarise(tape := _open(data))
        list(tapeio.decode(io.BytesIO(data[1:]), name, container=tape.container, **_option(name, data)))


def decoded_rows(name: str, data: bytes) -> int:
    """Make every check and decode every variable, and return the number of rows."""
    datasets = Contents([_open(data)], name, _option(name, data))
    tables = [table for dataset in datasets for table in dataset.product.tables.values()]
    for table in tables:
        for variable in table.read(slice(0, table.length)).values():
            assert stored_values(variable).ndim == len(variable.dims)
            assert variable.dims[:1] != (table.dimension,) or len(variable.values) == table.length
    return sum(table.length for table in tables)


def _open(data: bytes) -> TapeImage:
    return open_tape(io.BytesIO(data[1:]), "simh" if int.from_bytes(data[:1]) & 1 else "loose")


def _option(name: str, data: bytes) -> dict[str, Any]:
    """No option, or one value of an option that has few."""
    options = installed().formats[name].options
    choices = [
        {},
        *({each.name: value} for each in options for value in each.choices or [True] * each.switch),
    ]
    return choices[(int.from_bytes(data[:1]) >> 1) % len(choices)]


@cache
def _seeds(name: str) -> list[bytes]:
    return [
        b"\1" + image(items) if tapeio.TAPE_MARK in items else b"\0" + b"".join(items)
        for items in map(list, _SAMPLES[name]())
    ]


@cache
def _records(name: str) -> dict[int, list[Records]]:
    """The records in each seed, by the seed's length."""
    found = {len(seed): find_records(partial(decoded_rows, name), seed) for seed in _seeds(name)}
    return {length: records for length, records in found.items() if records}


def _damage(name: str, data: bytes, chance: random.Random) -> bytes:
    if name == "scr":
        data = damage_scr_words(data, chance)
    else:
        nearest = min(_records(name), key=lambda length: abs(length - len(data)))
        data = damage_fields(data, _records(name)[nearest], chance)
    if data and chance.random() < 0.1:
        return bytes([chance.randrange(0, 256, 2) | data[0] & 1]) + data[1:]
    return data


def _tape(*files: Items) -> Items:
    return [item for file in (*files, []) for item in (*file, tapeio.TAPE_MARK)]


def _pod() -> Iterable[Items]:
    for era, platform, year in ((1, "NOAA-9", 1986), (2, "NOAA-11", 1993), (3, "NOAA-14", 1995)):
        scans = avhrr.Flight(platform, f"{year}-09-03T16:12:00", _SCANS).pod(era=era)
        yield avhrr.write_pod(scans, era=era, tbm="ascii" if era > 1 else None)
    yield _tape(avhrr.write_pod(scans, era=3, word_size=8, channels=(1, 4)))
    lac = avhrr.Flight("NOAA-11", "1993-08-30T17:40:00", 2, avhrr.LAC_PIXELS).pod(era=2)
    yield _tape(avhrr.write_pod(lac, era=2, word_size=16, channels=(4,)))


def _klm() -> Iterable[Items]:
    gac = avhrr.Flight("NOAA-18", "2007-09-02T16:05:00", _SCANS).klm(day_scans=3)
    yield avhrr.write_klm(gac, version=5, ars=True)
    yield _tape(avhrr.write_klm(gac, version=2, word_size=8, channels=(3, 4)))
    for dialect in ("aapp", "nsmc"):
        lac = avhrr.Flight("NOAA-16", "2003-09-01T16:00:00", 2, avhrr.LAC_PIXELS).klm(dialect)
        yield avhrr.write_klm(lac, dialect=dialect, little_endian=dialect == "aapp")


def _tovs(instrument: tovs.Sounder) -> Iterable[Items]:
    yield tovs.overpass(instrument, _SCANS, older_length=True)
    yield tovs.overpass(instrument, 2 * _SCANS, "NOAA-14", channels=(2, 3), tbm=True)
    yield _tape(tovs.overpass(instrument, _SCANS - 2, "TIROS-N", unpacked=True))


def _klm_sounder(instrument: klm_sounders.Sounder, *flight: str, **form: Any) -> Iterable[Items]:
    yield klm_sounders.overpass(instrument, _SCANS, *flight, archive_header=True)
    yield _tape(klm_sounders.overpass(instrument, _SCANS - 2, *flight, **form))


def _atovs() -> Iterable[Items]:
    yield atovs.overpass(HIRS_1C, 4)
    yield atovs.overpass(AMSU_A_1C, _SCANS, byte_order="little")
    yield _tape(atovs.overpass(AMSU_B_1C, 3))
    yield atovs.overpass(LEVEL_1D, 2, byte_order="little")


def _scr() -> Iterable[Items]:
    days = [scr.Day(74, 1, [scr.orbit(5172, np.datetime64("1973-12-31T23:59:04"), 12)], scr._CALIBRATION)]
    for packing in PACKINGS:
        yield (items := list(scr.tape_items(days, packing)))
        yield [item for item in items if isinstance(item, bytes)]


def _rut(
    orbit: Callable[..., Items], day: str, modes: Iterable[dict[int, int]], *header: Any
) -> Iterable[Items]:
    for counts in modes:
        yield (blocks := orbit(2, 950, f"{day}T23:59:00", counts))
    yield rut.writer.tape(*header[:2], [blocks], *header[2:])


_SAMPLES: dict[str, Callable[[], Iterable[Items]]] = {
    "avhrr-pod": _pod,
    "avhrr-klm": _klm,
    "hirs2": partial(_tovs, tovs.HIRS),
    "msu": partial(_tovs, tovs.MSU),
    "ssu": partial(_tovs, tovs.SSU),
    "hirs3": partial(_klm_sounder, klm_sounders.HIRS, "NOAA-17", "2003-09-12", version=1),
    "hirs4": partial(_klm_sounder, klm_sounders.HIRS),
    "amsu-a": partial(_klm_sounder, klm_sounders.AMSU_A),
    "atovs": _atovs,
    "scr": _scr,
    "rut-s": partial(
        _rut, rut._sbuv_orbit, "1978-12-31", ({13: 7, 11: 3, 12: 8}, {10: 8}), rut.SBUV, rut._SBUV_HEADER
    ),
    "rut-t": partial(
        _rut,
        rut._toms_orbit,
        "1980-10-26",
        ({17: 1, 16: 1, 15: 1, 9: 1}, {14: 4}),
        rut.TOMS,
        rut._TOMS_HEADER,
        rut._TOMS_INPUTS,
    ),
}
TARGETS = {
    name: Target(partial(_feed, name), partial(_seeds, name), partial(_damage, name)) for name in _SAMPLES
}
