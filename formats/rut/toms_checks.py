"""Checks on the contents of RUT-T records, and the doubts that they raise."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from formats.rut import calibration, known_error_checks, toms_location
from formats.rut.checks import (
    check_count,
    counted,
    off_the_globe,
    orbit_timing,
    record_faults,
    scan_doubts,
    wrong_places,
)
from formats.rut.orbit_reader import RutOrbit, in_sequence
from formats.rut.shared_layout import field_values
from formats.rut.toms_layout import DATA, MODE_OF_ID, MODES, SAMPLE, SCANS_PER_RECORD, SCENES
from tapeio.decoding import Array, Doubt, Doubts, Finding, Mask, stray_places, survey
from tapeio.layout import Columns

_MODE = {name: mode for mode, name in MODES.items()}
_ID = {MODES[mode]: record_id for record_id, mode in MODE_OF_ID.items()}
# So many scans apart, two scans have no vote on each other's places.
_FAR = 100
# Every level of table 2.12 is above 1,600 counts, which takes this exponent or more by any formula.
_LEAST_CALIBRATION_EXPONENT = 3


_SCREENING_FLAG = counted(
    Finding(
        "warning",
        "rut-screening-flag",
        "a screening flag is not the number of bad exponents in its scene",
        "kept both as they are",
    )
)
_SCANNER_CODE = counted(
    Finding(
        "warning",
        "rut-scanner-code",
        "a scanner code is not in the guide's table",
        "left scanner_position missing",
    )
)
_ELEVATION_COPIED = known_error_checks.CHECKS["dsas_elevation_copied"]


def check_scans(orbit: RutOrbit) -> tuple[Doubts, Array]:
    """Read every record, for the checks on its contents.

    Returns:
        The doubts of the scans, and the scanner's code before each record. The parts of a doubt of location are
        the scenes and then the subsatellite point.
    """
    data = orbit.data
    timing = orbit_timing(orbit, np.ones(len(data), int))
    found = survey(len(data), partial(_examine, orbit, timing.along))

    orbit.doubts(data).record(
        {check: found[check] for check in (_SCREENING_FLAG, _SCANNER_CODE, _ELEVATION_COPIED)}
    )
    for mode in MODE_OF_ID.values():
        count = int(np.count_nonzero(found["modes"] == mode))
        check_count(orbit, f"scans_{MODES[mode]}", count, count, f"scans in {MODES[mode]} mode")

    records = np.arange(len(data)).repeat(SCANS_PER_RECORD)
    doubts = scan_doubts(orbit, records, timing, found)
    doubts.add(
        Doubt.LOCATION, np.column_stack((found["scenes"].reshape(-1, SCENES), found["track"][records]))
    )
    message = (
        "the scanner is at stow or at the diffuser, or on its way there, though the mode does not say so"
    )
    doubts.add(Doubt.NOT_EARTH_VIEW, found["parked"].reshape(-1, SCENES), message)
    if stated := orbit.attrs.get("last_record_scans_electronic_calibration"):
        message = f"the signal is level, as in an electronic calibration; the last record counts {stated:,} such scans"
        doubts.add(Doubt.NOT_EARTH_VIEW, found["level"].ravel(), message)
    return doubts, toms_location.codes_before(found["closing_code"], in_sequence(data))


def _examine(orbit: RutOrbit, frames: Array, rows: slice) -> dict[Any, Array]:
    columns = orbit.columns(DATA, orbit.data[rows])
    codes = scanner_codes(columns)
    announced = is_announced_off_the_earth(columns)
    found: dict[Any, Any] = {
        "closing_code": toms_location.closing_codes(codes),
        _SCANNER_CODE: toms_location.is_unknown(codes).any(axis=1),
        _SCREENING_FLAG: _is_misscreened(columns),
        _ELEVATION_COPIED: known_error_checks.elevation_copied(columns).any(axis=1),
        "modes": columns["data_mode"],
        "track": wrong_places(columns, "subsatellite_{}", frames[rows]),
        "scenes": _wrong_scenes(columns, frames[rows]),
        "parked": toms_location.is_off_the_earth(columns["scanner_code"]) & ~announced[..., np.newaxis],
    }
    if orbit.attrs.get("last_record_scans_electronic_calibration"):
        found["level"] = _is_level(columns) & ~announced & ~found["parked"].all(axis=-1)
    return found | record_faults(columns)


def scanner_codes(columns: Columns) -> Array:
    """The scanner's codes, with a row for each record."""
    return columns["scanner_code"].reshape(-1, SCANS_PER_RECORD * SCENES)


def is_in(columns: Columns, mode: str) -> Mask:
    """For each scan, whether its own mode or its record's ID says so."""
    return np.asarray(
        (columns["data_mode"] == _MODE[mode]) | (columns["record_id"] == _ID[mode])[:, np.newaxis]
    )


def is_announced_off_the_earth(columns: Columns) -> Mask:
    """For each scan, whether its mode is one that has no view of the Earth."""
    return is_in(columns, "stowed") | is_in(columns, "view_diffuser")


def is_normal(columns: Columns) -> Mask:
    """For each scan, whether it is a normal one. The record's ID decides only if the scan's mode does not."""
    mode = columns["data_mode"]
    other_mode = (mode > _MODE["indeterminate"]) & (mode <= max(MODES)) & (mode != _MODE["normal_scan"])
    return is_in(columns, "normal_scan") & ~other_mode


def _wrong_scenes(columns: Columns, frames: Array) -> Mask:
    """Which scenes have an impossible place, or one off the track of the same scene in the scans around."""
    north, east = (field_values(columns, name).reshape(-1, SCENES) for name in ("latitude", "longitude"))
    codes, normal = columns["scanner_code"].reshape(-1, SCENES), is_normal(columns).ravel()
    # Scenes follow a track only while the scanner sweeps, or rests in one position.
    north[~normal & (codes != codes[:, :1]).any(axis=1)] = np.nan
    moves = np.diff(np.where(normal, -1, codes[:, 0].astype(int)), prepend=-1) != 0
    at = (SCANS_PER_RECORD * frames[:, np.newaxis] + np.arange(SCANS_PER_RECORD)).ravel() + _FAR * np.cumsum(
        moves
    )
    if not (columns["subsatellite_latitude"].any() or columns["subsatellite_longitude"].any()):
        # Records that were never located have no places to lose.
        north[(north == 0) & (east == 0)] = np.nan
    return off_the_globe(columns, "{}") | stray_places(north, east, at).reshape(-1, SCANS_PER_RECORD, SCENES)


def _is_level(columns: Columns) -> Mask:
    """Which scans read the same strong signal in every scene and channel, as an electronic calibration does."""
    ranks = sample_ranks(columns).reshape(-1, SCANS_PER_RECORD, SCENES * len(calibration.TOMS_WAVELENGTHS))
    exponent = columns["exponent"][:, :, 0, 0]
    is_strong = (exponent >= _LEAST_CALIBRATION_EXPONENT) & (exponent != calibration.BAD_EXPONENT)
    return np.asarray((np.ptp(ranks, axis=-1) <= 2) & is_strong)


def sample_ranks(columns: Columns) -> Array:
    """A number for each sample that rises with the signal, whatever the formula for counts."""
    ranks = columns["gain_code"] * np.uint16(1024)
    ranks += columns["exponent"] * np.uint16(128)
    ranks += columns["mantissa"]
    return ranks


def _is_misscreened(columns: Columns) -> Mask:
    """Which records have a scene whose screening flag is not the number of its bad exponents, as it should be."""
    bad_exponent = calibration.BAD_EXPONENT << SAMPLE["exponent"].low
    is_bad = (columns["sample_word"] & bad_exponent) == bad_exponent
    flags = columns["screening_flag"]
    # Bad exponents are rare, and counting only them is far quicker than summing over the short channel axis.
    found = np.bincount(np.flatnonzero(is_bad) // is_bad.shape[-1], minlength=flags.size).reshape(flags.shape)
    return np.asarray(((found != flags).any(axis=-1) & ~is_in(columns, "stowed")).any(axis=-1))
