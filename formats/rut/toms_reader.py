"""RUT-T: an orbit's data set, in which each record makes two scans."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from formats.rut import calibration, known_error_checks, mirror, toms_layout
from formats.rut.checks import check_count
from formats.rut.instruments import TOMS
from formats.rut.orbit import RutOrbit, in_sequence
from formats.rut.reader import orbits, statistics_table
from formats.rut.toms_layout import DATA, HALF, MODE_OF_ID, MODES, SAMPLE, SCANS_PER_RECORD, SCENES
from formats.rut.variables import RADIANCE_UNITS, channel_variables, field_variables
from tapeio.decoding import (
    Array,
    Mask,
    Product,
    Reading,
    Stream,
    Table,
    Variable,
    code_attributes,
    from_bad_block,
    time_variable,
    with_values,
)
from tapeio.layout import Columns

_SECONDS_PER_SCAN = 8
_MODE = {name: mode for mode, name in MODES.items()}
_ID = {name: record_id for record_id, name in TOMS.modes.items()}
_SCAN_DIMS = ("scan", HALF)
_SCENE_DIMS = (*_SCAN_DIMS, "pixel")
_SAMPLE_DIMS = (*_SCENE_DIMS, "channel")
_RANK_COMMENT = (
    "1024 * gain_code + 128 * exponent + mantissa. It is for pictures, and is no count: within a gain range it "
    "should rise with the signal. It means nothing where the exponent is 7."
)
_STOWED_COMMENT = (
    "The scanner is stowed, as it is for wavelength calibration, in which channels 1 to 4 are at 297.5, "
    "297.0, 296.5 and 296.0 nm and channels 5 and 6 are spare. A record does not show if that is under way."
)


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    formula = reading.options["count_formula"]
    for orbit in orbits(TOMS, toms_layout.FIRST, toms_layout.LAST, streams, reading):
        summary = statistics_table(orbit, toms_layout.LAST, toms_layout.SUMMARY_CHANNELS)
        constants = {
            **channel_variables(calibration.TOMS_WAVELENGTHS, "But see wavelength_uncertain."),
            **summary.read(slice(0, summary.length)),
        }
        earlier_codes = _check_scenes(orbit)
        if formula:
            orbit.attrs["count_formula"] = formula
        scans = partial(_scans, orbit, earlier_codes, constants, formula)
        table = Table("scan", SCANS_PER_RECORD * len(orbit.data), scans)
        yield orbit.product(table, {}, "radiance" if formula else "sample_rank")


def _check_scenes(orbit: RutOrbit) -> Array:
    """Read every record, for the checks on its contents. Gives the scanner's code before each record."""
    data = orbit.data
    misscreened, odd_code, copied = (np.zeros(len(data), bool) for _ in range(3))
    closing_codes = np.zeros(len(data), np.uint8)
    modes = np.zeros((len(data), SCANS_PER_RECORD), np.int16)
    for rows, columns in orbit.chunks(DATA, data):
        codes = _scanner_codes(columns)
        closing_codes[rows] = mirror.closing_codes(codes)
        odd_code[rows] = mirror.is_unknown(codes).any(axis=1)
        misscreened[rows] = _is_misscreened(columns)
        copied[rows] = known_error_checks.elevation_copied(columns).any(axis=1)
        modes[rows] = columns["data_mode"]

    trouble = "a screening flag is not the number of bad exponents in its scene"
    orbit.report_once(misscreened, data, "warning", "rut-screening-flag", trouble, "kept both as they are")
    trouble = "a scanner code is not in the guide's table"
    orbit.report_once(odd_code, data, "warning", "rut-scanner-code", trouble, "left scanner_position missing")
    known_error_checks.report("dsas_elevation_copied", copied, data, orbit)
    for mode in MODE_OF_ID.values():
        count = int(np.count_nonzero(modes == mode))
        check_count(orbit, f"scans_{MODES[mode]}", count, count, f"scans in {MODES[mode]} mode")
    return mirror.codes_before(closing_codes, in_sequence(data))


def _scanner_codes(columns: Columns) -> Array:
    return columns["scanner_code"].reshape(-1, SCANS_PER_RECORD * SCENES)


def _is_misscreened(columns: Columns) -> Mask:
    bad_exponent = calibration.BAD_EXPONENT << SAMPLE["exponent"].low
    is_bad = (columns["sample_word"] & bad_exponent) == bad_exponent
    flags = columns["screening_flag"]
    # Bad exponents are rare, and counting only them is far quicker than summing over the short channel axis.
    found = np.bincount(np.flatnonzero(is_bad) // is_bad.shape[-1], minlength=flags.size).reshape(flags.shape)
    return np.asarray(((found != flags).any(axis=-1) & ~_is_in(columns, "stowed")).any(axis=-1))


def _is_in(columns: Columns, mode: str) -> Mask:
    """For each scan, whether its own mode or its record's ID says so."""
    return np.asarray(
        (columns["data_mode"] == _MODE[mode]) | (columns["record_id"] == _ID[mode])[:, np.newaxis]
    )


def _scans(
    orbit: RutOrbit, earlier_codes: Array, constants: Mapping[str, Variable], formula: str | None, rows: slice
) -> dict[str, Variable]:
    records = slice(rows.start // SCANS_PER_RECORD, -(-rows.stop // SCANS_PER_RECORD))
    heads, times = orbit.data[records], orbit.times[records]
    columns = orbit.columns(DATA, heads)
    scan_times = times[:, np.newaxis] + _SECONDS_PER_SCAN * np.arange(SCANS_PER_RECORD)
    errors = {
        "dsas_elevation_copied": known_error_checks.elevation_copied(columns),
        "first_year_cloud_data": known_error_checks.first_year_cloud_data(columns, times),
    }
    variables = {
        "time": time_variable(_SCAN_DIMS, scan_times, "time at the start of the scan (UTC)"),
        **(_provisional_variables(columns, formula) if formula else {}),
        **field_variables(columns),
        "sample_rank": Variable(
            _SAMPLE_DIMS, partial(_ranks, columns), "rank of the sample", comment=_RANK_COMMENT
        ),
        **_scanner_variables(columns, earlier_codes[records]),
        "wavelength_uncertain": Variable(
            _SCAN_DIMS, _is_in(columns, "stowed"), "the wavelengths may be others", comment=_STOWED_COMMENT
        ),
        "known_errors": known_error_checks.variable(_SCAN_DIMS, errors),
        "from_bad_block": from_bad_block("scan", heads["damaged"]),
    }
    skipped = rows.start % SCANS_PER_RECORD
    wanted = slice(skipped, skipped + rows.stop - rows.start)
    return {**{name: _by_scan(variable, wanted) for name, variable in variables.items()}, **constants}


def _by_scan(variable: Variable, wanted: slice) -> Variable:
    """Turn a row for each record into a row for each scan. A value of the whole record goes to both scans."""

    def values() -> Array:
        by_record = variable.values
        if HALF in variable.dims:
            return by_record.reshape(-1, *by_record.shape[2:])[wanted]
        return by_record.repeat(SCANS_PER_RECORD, axis=0)[wanted]

    by_scan = with_values(variable, values)
    by_scan.dims = tuple(dim for dim in variable.dims if dim != HALF)
    return by_scan


def _ranks(columns: Columns) -> Array:
    ranks = columns["gain_code"] * np.uint16(1024)
    ranks += columns["exponent"] * np.uint16(128)
    ranks += columns["mantissa"]
    return ranks


def _scanner_variables(columns: Columns, earlier_codes: Array) -> dict[str, Variable]:
    @cache
    def decoded() -> list[Array]:
        both = mirror.positions(_scanner_codes(columns), earlier_codes)
        return [values.reshape(-1, SCANS_PER_RECORD, SCENES) for values in both]

    return {
        "scanner_position": Variable(
            _SCENE_DIMS,
            lambda: decoded()[0],
            "step number of the scanner",
            comment="Scenes are 0 to 34, with 17 at nadir; 69 is stowed and 104 is the diffuser.",
            _FillValue=mirror.NO_STEP,
        ),
        "scanner_state": Variable(
            _SCENE_DIMS,
            lambda: decoded()[1],
            "what the scanner code means",
            **code_attributes(mirror.STATES),
        ),
    }


def _provisional_variables(columns: Columns, formula: str) -> dict[str, Variable]:
    counts_table, radiance_table = _look_up_tables(formula)

    def counts() -> Array:
        return counts_table.take(columns["sample_word"], mode="wrap")

    def radiance() -> Array:
        channels = radiance_table.shape[1]
        values = radiance_table.take(
            columns["sample_word"] % len(radiance_table) * channels + np.arange(channels)
        )
        values[_is_in(columns, "stowed") | _is_in(columns, "view_diffuser")] = np.nan
        return values

    comment = (
        f"Provisional: the guide gives no formula for counts, and formula {formula} was chosen by the user. "
        "The candidates differ by a factor of two or more."
    )
    radiance_comment = (
        f"{comment} Pre-launch constants are used, with gain code g taken as range g+1. "
        "Missing where the scanner is stowed or views the diffuser."
    )
    return {
        "counts": Variable(
            _SAMPLE_DIMS, counts, "provisional counts in the sample's gain range", "1", comment=comment
        ),
        "radiance": Variable(
            _SAMPLE_DIMS, radiance, "provisional radiance", RADIANCE_UNITS, comment=radiance_comment
        ),
    }


@cache
def _look_up_tables(formula: str) -> tuple[Array, Array]:
    """The counts, and the radiance in each channel, for each value of a sample's twelve bits."""
    words = np.arange(1 << 12)[:, np.newaxis]
    mantissa, exponent, gain_code = (words >> part.low & (1 << part.width) - 1 for part in SAMPLE.values())
    counts = calibration.toms_counts(mantissa, exponent, formula)
    return counts.ravel().astype(np.float32), calibration.toms_radiance(counts, gain_code).astype(np.float32)
