"""The known errors that section 4.3 of the guide lists. Where a record shows one, its values are flagged."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.rut.checks import counted
from tapeio.decoding import Array, Finding, Mask, Variable, day_start, flag_attributes
from tapeio.layout import Columns

# Table 4.1: the RUT-S major frames whose solar elevation is a copy of the azimuth, as year, day, second.
_LISTED_FRAMES = (
    (1978, 311, 55466), (1978, 324, 25323), (1978, 326, 8683), (1978, 334, 60811), (1978, 335, 5643),
    (1978, 338, 15051), (1978, 347, 24572), (1978, 351, 72556), (1978, 355, 26828), (1978, 356, 9148),
    (1979, 5, 11611), (1979, 6, 37676), (1979, 25, 8172), (1979, 33, 48093), (1979, 35, 12781),
    (1979, 50, 10413), (1979, 51, 11501), (1979, 60, 15134), (1979, 61, 72494), (1979, 73, 23230),
    (1979, 79, 54879), (1979, 84, 22911), (1979, 126, 19841), (1979, 129, 10721), (1979, 131, 19217),
    (1979, 142, 31633), (1979, 242, 19542), (1979, 245, 16678), (1979, 274, 21320), (1979, 274, 58856),
    (1979, 274, 83848),
)  # fmt: skip
_LISTED_TIMES = np.array(
    [day_start(year, day) + np.timedelta64(second, "s") for year, day, second in _LISTED_FRAMES]
)
# Appendix D: the first year ends with orbit 5193, early on this day.
_FIRST_YEAR_LAST_ORBIT, _FIRST_YEAR_LAST_DAY = 5193, np.datetime64("1979-11-04")
_DROPOUT_LENGTH = 8
_FALSE_HIGH_VOLTAGE = 1

_KEPT = "kept, and flagged in known_errors"
_BITS = {"dsas_elevation_copied": 0, "first_year_cloud_data": 1, "high_voltage_wrong": 2, "sample_dropout": 3}


# First-year cloud data are too common to be worth a finding.
CHECKS = {
    "dsas_elevation_copied": counted(
        Finding(
            "warning",
            "rut-dsas-elevation-copied",
            "the solar aspect sensor's elevation is a copy of its azimuth",
            _KEPT,
        )
    ),
    "high_voltage_wrong": counted(
        Finding("warning", "rut-high-voltage-wrong", "the high voltage reads 1, not about 916,", _KEPT)
    ),
    "sample_dropout": counted(
        Finding("warning", "rut-sample-dropout", "eight samples in a row have dropped to zero", _KEPT)
    ),
}


def variable(dims: Sequence[str], found: dict[str, Mask]) -> Variable:
    flags = sum(mask.astype(np.uint8) << _BITS[name] for name, mask in found.items())
    comment = "Each flag marks a suspect record, by the error's symptom or by the period that it affects."
    bits = flag_attributes({_BITS[name]: name for name in found})
    return Variable(dims, flags, "known errors of section 4.3 of the guide", **bits, comment=comment)


def elevation_copied(columns: Columns, suffix: str = "") -> Mask:
    """Whether the digital solar aspect sensor (DSAS) gives two equal angles that are neither missing nor 0."""
    azimuth = columns[f"dsas_azimuth{suffix}"]
    is_angle = (azimuth >= -31416) & (azimuth <= 31416) & (azimuth != -1) & (azimuth != 0)
    return np.asarray(is_angle & (azimuth == columns[f"dsas_elevation{suffix}"]))


def in_table_4_1(times: Array, seconds: int) -> Mask:
    """Whether a listed frame starts in each record, which lasts so many seconds."""
    following = _LISTED_TIMES[_LISTED_TIMES.searchsorted(times).clip(max=len(_LISTED_TIMES) - 1)]
    return np.asarray((following >= times) & (following < times + np.timedelta64(seconds, "s")))


def first_year_cloud_data(columns: Columns, times: Array) -> Mask:
    """Whether a record has first-year data from the infrared radiometer (THIR), which is suspect."""
    day, by_orbit = times.astype("datetime64[D]"), columns["orbit_number"] <= _FIRST_YEAR_LAST_ORBIT
    first_year = np.where(np.isnat(day) | (day == _FIRST_YEAR_LAST_DAY), by_orbit, day < _FIRST_YEAR_LAST_DAY)
    has_clouds = columns["cloudiness"] >= 0
    if has_clouds.ndim > 1:
        return np.asarray(first_year[:, np.newaxis] & has_clouds.any(axis=-1))
    return np.asarray(first_year & has_clouds)


def high_voltage_wrong(columns: Columns) -> Mask:
    wrong = columns["high_voltage"] == _FALSE_HIGH_VOLTAGE
    return np.asarray(wrong.any(axis=1) if wrong.ndim > 1 else wrong)


def dropouts(samples: Array, in_sequence: Mask) -> Mask:
    """Which samples lie in a run of exactly eight zeros. A run may span records that are in sequence."""
    edge = _DROPOUT_LENGTH + 1
    zero = samples == 0
    # A frame that is all zeros was not sampled, and must not lengthen a run in its neighbour.
    zero &= ~zero.all(axis=1, keepdims=True)
    padded = np.pad(zero, ((0, 0), (edge, edge)))
    padded[1:, :edge] = zero[:-1, -edge:] & in_sequence[1:, np.newaxis]
    padded[:-1, -edge:] = zero[1:, :edge] & in_sequence[1:, np.newaxis]
    pattern = np.pad(np.ones(_DROPOUT_LENGTH, bool), 1)
    record, before_run = np.nonzero(
        (sliding_window_view(padded, len(pattern), axis=1) == pattern).all(axis=-1)
    )
    found = np.zeros_like(padded)
    found[record[:, np.newaxis], before_run[:, np.newaxis] + np.arange(1, edge)] = True
    return found[:, edge:-edge]
