"""Nimbus-7 Raw Unit Tapes (RUT), in which each orbit is a file of a first record, data and a last record.

RUT-S is from the Solar Backscatter Ultraviolet instrument (SBUV), and RUT-T from the Total Ozone Mapping
Spectrometer (TOMS). The source is NASA Reference Publication 1112 (1983), called the guide in this package.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from formats.rut.detection import bid
from formats.rut.head_layout import SBUV, TOMS, YEARS
from tapeio.decoding import KEEP_DOUBTFUL, Format, Option, Product, Reading, Stream

__all__ = ["RUT_S", "RUT_T"]


def _read_sbuv(streams: Sequence[Stream], reading: Reading) -> Iterable[Product]:
    from formats.rut import sbuv_reader

    return sbuv_reader.read(streams, reading)


def _read_toms(streams: Sequence[Stream], reading: Reading) -> Iterable[Product]:
    from formats.rut import toms_reader

    return toms_reader.read(streams, reading)


def _year(given: Any) -> int:
    if not str(given).isdecimal() or int(given) not in YEARS:
        raise ValueError(f"give a year from {YEARS[0]} to {YEARS[-1]}")
    return int(given)


_YEAR = Option("year", "The year in which an orbit starts, where its first record is lost.", parse=_year)
_COUNT_FORMULA = Option(
    "count_formula",
    "Add provisional counts and radiance, from mantissa m and exponent e: a is (128+m)*2^e; b is a less 128; "
    "c is (128+m)*2^(e-1), or m where e is 0; plain is m*2^e. The guide gives no formula.",
    choices=("a", "b", "c", "plain"),
)

RUT_S = Format("rut-s", "Nimbus-7 SBUV Raw Unit Tape", partial(bid, SBUV), _read_sbuv, [_YEAR, KEEP_DOUBTFUL])
RUT_T = Format(
    "rut-t",
    "Nimbus-7 TOMS Raw Unit Tape",
    partial(bid, TOMS),
    _read_toms,
    [_YEAR, _COUNT_FORMULA, KEEP_DOUBTFUL],
)
