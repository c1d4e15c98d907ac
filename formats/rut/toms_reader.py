"""RUT-T: an orbit's data set, in which each record makes two scans."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from formats.rut import calibration, known_error_checks, toms_layout, toms_location
from formats.rut.head_layout import TOMS
from formats.rut.orbit_reader import RutOrbit
from formats.rut.reader import (
    IRRADIANCE_UNITS,
    RADIANCE_UNITS,
    channel_variables,
    field_variables,
    missing_where,
    orbits,
    screened,
    statistics_table,
)
from formats.rut.toms_checks import (
    check_scans,
    is_announced_off_the_earth,
    is_in,
    is_normal,
    sample_ranks,
    scanner_codes,
)
from formats.rut.toms_layout import DATA, HALF, SAMPLE, SCANS_PER_RECORD, SCENES
from tapeio.decoding import (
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
    time_variable,
    with_values,
)
from tapeio.layout import Columns

_SECONDS_PER_SCAN = 8
_SCAN_DIMS = ("scan", HALF)
_SCENE_DIMS = (*_SCAN_DIMS, "pixel")
_SAMPLE_DIMS = (*_SCENE_DIMS, "channel")
_RANK_COMMENT = (
    "1024 * gain_code + 128 * exponent + mantissa. It is for pictures, and is no count: within a gain range it "
    "should rise with the signal. It is missing where the exponent is 7."
)
_NO_RANK = 0xFFFF
_WAVELENGTH_COMMENT = (
    "But see wavelength_uncertain. These are the guide's values; NASA's README for TOMS Version 7 reports an "
    "error of 0.2 nm in the wavelength scale that was used before that version."
)
# Section 1.4: these are merged into normal scans only.
_MERGED = (
    "terrain_pressure", "surface_category", "cloud_pressure", "cloud_inversion", "cloudiness", "snow_ice_thickness",
)  # fmt: skip
_STOWED_COMMENT = (
    "The scanner is stowed, as it is for wavelength calibration, in which channels 1 to 4 are at 297.5, "
    "297.0, 296.5 and 296.0 nm and channels 5 and 6 are spare. A record does not show if that is under way."
)


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    formula = reading.options["count_formula"]
    for orbit in orbits(TOMS, toms_layout.FIRST, toms_layout.LAST, streams, reading):
        summary = statistics_table(orbit, toms_layout.LAST, toms_layout.SUMMARY_CHANNELS)
        constants = {
            **channel_variables(calibration.TOMS_WAVELENGTHS, _WAVELENGTH_COMMENT),
            **summary.read(slice(0, summary.length)),
        }
        doubts, earlier_codes = check_scans(orbit)
        if formula:
            orbit.attrs["count_formula"] = formula
        scans = partial(_scans, orbit, doubts, earlier_codes, constants, formula)
        table = Table("scan", SCANS_PER_RECORD * len(orbit.data), scans)
        yield orbit.product(table, {}, "radiance" if formula else "sample_rank")


def _scans(
    orbit: RutOrbit,
    doubts: Doubts,
    earlier_codes: Array,
    constants: Mapping[str, Variable],
    formula: str | None,
    rows: slice,
) -> dict[str, Variable]:
    records = slice(rows.start // SCANS_PER_RECORD, -(-rows.stop // SCANS_PER_RECORD))
    heads, times = orbit.data[records], orbit.times[records]
    columns = orbit.columns(DATA, heads)
    scan_times = times[:, np.newaxis] + _SECONDS_PER_SCAN * np.arange(SCANS_PER_RECORD)
    fields, normal = field_variables(columns), is_normal(columns)
    fields |= {name: missing_where(fields[name], ~normal) for name in _MERGED}
    errors = {
        "dsas_elevation_copied": known_error_checks.elevation_copied(columns),
        "first_year_cloud_data": known_error_checks.first_year_cloud_data(columns, times) & normal,
    }
    variables = {
        "time": time_variable(_SCAN_DIMS, scan_times, "time at the start of the scan (UTC)"),
        **(_provisional_variables(columns, formula) if formula else {}),
        **fields,
        "sample_rank": Variable(
            _SAMPLE_DIMS,
            partial(_ranks, columns),
            "rank of the sample",
            comment=_RANK_COMMENT,
            _FillValue=_NO_RANK,
        ),
        **_scanner_variables(columns, earlier_codes[records]),
        "wavelength_uncertain": Variable(
            _SCAN_DIMS, is_in(columns, "stowed"), "the wavelengths may be others", comment=_STOWED_COMMENT
        ),
        "known_errors": known_error_checks.variable(_SCAN_DIMS, errors),
        "from_bad_block": from_bad_block("scan", heads["damaged"]),
    }
    skipped = rows.start % SCANS_PER_RECORD
    wanted = slice(skipped, skipped + rows.stop - rows.start)
    variables = {name: _by_scan(variable, wanted) for name, variable in variables.items()}
    for name in ("latitude", "longitude"):
        for prefix, part in (("", slice(SCENES)), ("subsatellite_", SCENES)):
            variables[prefix + name] = screened(variables[prefix + name], doubts, rows, Doubt.LOCATION, part)
    if formula:
        variables["radiance"] = _screened_by_scene(variables["radiance"], doubts, rows)
    return {**variables, "doubt_flags": doubts.variable("scan", rows), **constants}


def _screened_by_scene(variable: Variable, doubts: Doubts, rows: slice) -> Variable:
    """`Doubts.screen` takes a scan's parts along the last axis, and here they are scenes, not channels."""
    return with_values(variable, lambda: doubts.screen(variable.values.swapaxes(1, 2), rows).swapaxes(1, 2))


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
    ranks = sample_ranks(columns)
    np.putmask(ranks, columns["exponent"] == calibration.BAD_EXPONENT, _NO_RANK)
    return ranks


def _scanner_variables(columns: Columns, earlier_codes: Array) -> dict[str, Variable]:
    @cache
    def decoded() -> list[Array]:
        both = toms_location.positions(scanner_codes(columns), earlier_codes)
        return [values.reshape(-1, SCANS_PER_RECORD, SCENES) for values in both]

    return {
        "scanner_position": Variable(
            _SCENE_DIMS,
            lambda: decoded()[0],
            "step number of the scanner",
            comment="Scenes are 0 to 34, with 17 at nadir; 69 is stowed and 104 is the diffuser.",
            _FillValue=toms_location.NO_STEP,
        ),
        "scanner_state": Variable(
            _SCENE_DIMS,
            lambda: decoded()[1],
            "what the scanner code means",
            **code_attributes(toms_location.STATES),
        ),
    }


def _provisional_variables(columns: Columns, formula: str) -> dict[str, Variable]:
    counts_table, radiance_table, irradiance_table = _look_up_tables(formula)

    def counts() -> Array:
        return counts_table.take(columns["sample_word"], mode="wrap")

    def calibrated(table: Array, missing: Mask) -> Array:
        channels = table.shape[1]
        values = table.take(columns["sample_word"] % len(table) * channels + np.arange(channels))
        values[missing] = np.nan
        return values

    def radiance() -> Array:
        return calibrated(radiance_table, is_announced_off_the_earth(columns))

    def irradiance() -> Array:
        at_diffuser = np.isin(columns["scanner_code"], (toms_location.DIFFUSER_CODE, toms_location.LOST_CODE))
        return calibrated(irradiance_table, ~(is_in(columns, "view_diffuser")[..., np.newaxis] & at_diffuser))

    comment = (
        f"Provisional: the guide gives no formula for counts, and formula {formula} was chosen by the user. "
        "The candidates differ by a factor of two or more."
    )
    constants = f"{comment} Pre-launch constants are used, with gain code g taken as range g+1."
    radiance_comment = f"{constants} Missing where the scanner is stowed or views the diffuser."
    irradiance_comment = (
        f"{constants} Only where the scanner views the diffuser, which is assumed to be deployed and sunlit: "
        "the flag that would tell is not known. No goniometry is applied."
    )
    return {
        "counts": Variable(
            _SAMPLE_DIMS, counts, "provisional counts in the sample's gain range", "1", comment=comment
        ),
        "radiance": Variable(
            _SAMPLE_DIMS, radiance, "provisional radiance", RADIANCE_UNITS, comment=radiance_comment
        ),
        "irradiance": Variable(
            _SAMPLE_DIMS,
            irradiance,
            "provisional solar irradiance",
            IRRADIANCE_UNITS,
            comment=irradiance_comment,
        ),
    }


@cache
def _look_up_tables(formula: str) -> list[Array]:
    """The counts, and the radiance and irradiance in each channel, for each value of a sample's twelve bits."""
    words = np.arange(1 << 12)[:, np.newaxis]
    mantissa, exponent, gain_code = (words >> part.low & (1 << part.width) - 1 for part in SAMPLE.values())
    counts = calibration.toms_counts(mantissa, exponent, formula)
    radiance, irradiance = (
        calibration.toms_radiance(counts, gain_code),
        calibration.toms_irradiance(counts, gain_code),
    )
    return [table.astype(np.float32) for table in (counts.ravel(), radiance, irradiance)]
