"""Telling apart three writers of KLM files, which put fields in the same places but scale and order them differently.

They are NOAA, the ATOVS and AVHRR Pre-processing Package (AAPP), and China's National Satellite Meteorological
Center (NSMC).

                                 noaa                aapp                     nsmc
    visible slope, intercept     x 1e7, 1e6          x 1e10, 1e7              x 1e10, 1e7
    second slope above 0.2147    fits                wraps; read as unsigned  sticks; rebuilt so that the lines meet
    first infrared term          constant            quadratic                either; the quadratic is zero
    infrared terms               x 1e6, or 1e7 (*)   as stated, or 1e9, 1e6   x 1e6
    switch value for 3A          1                   0                        unsteady
    spacecraft codes 3, 11, 13   none, Metop-B, -C   likewise                 NOAA-16, 17, 18

(*) The quadratic of channels 4 and 5, from version 3.
"""

from __future__ import annotations

import numpy as np

from formats.avhrr.detection import STATION_BYTES
from formats.avhrr.klm_layout import HEAD_BYTES, Dialect, head_layout
from formats.noaa.family import LITTLE_ENDIAN
from formats.noaa.scans import Scans
from formats.noaa.spacecraft import KLM_CODES, Codes, platform_of_name
from tapeio.decoding import Array
from tapeio.layout import Columns

# What NSMC stores for a second slope that does not fit.
OVERFLOWED_SLOPE = 2**31 - 1
NSMC_CODES: Codes = {**KLM_CODES, 3: [(0, "NOAA-16")], 11: [(0, "NOAA-17")], 13: [(0, "NOAA-18")]}
_METOP_LAUNCHES = {11: 2012, 13: 2018}

_AAPP_EXPONENTS = (9, 6, 6)
_CMS_CHANGE = np.datetime64("1999-01-27T12:00")
_VERSION_DATES = {5: np.datetime64("2006-11-14"), 3: np.datetime64("2005-04-28")}
# A first slope of about 0.05 is stored as 5e5 by NOAA and as 5e8 by the others.
_LARGEST_NOAA_SLOPE = 2e7
# A quadratic term of about 2e-5 is stored as 20 at NSMC's scale and as 20,000 at AAPP's.
_LARGEST_NSMC_QUADRATIC = 500


def dialect_named(
    name: str, version: int, swapped: bool, exponents: tuple[int, ...] = _AAPP_EXPONENTS
) -> Dialect:
    if name == "noaa":
        quadratic = ((1e-6,), (1e-7,), (1e-7,)) if version >= 3 else 1e-6
        return Dialect(name, version, swapped, (1e-6, 1e-6, quadratic), True, True)
    first, second, third = (10.0**-exponent for exponent in (exponents if name == "aapp" else (6, 6, 6)))
    return Dialect(name, version, swapped, (first, second, third), False, False)


def find_dialect(scans: Scans, given: str | None) -> tuple[Dialect, str]:
    """The dialect, and the evidence for it."""
    swapped = scans.shape.clock == LITTLE_ENDIAN
    sample = head_layout(dialect_named("aapp", 0, swapped)).unpack(
        scans.rows(scans.sample(), size=HEAD_BYTES)
    )
    name, evidence = _likeliest_dialect(scans, sample, swapped)
    if given:
        if given != name:
            message = f"the file looks like the {name} dialect ({evidence})"
            scans.warn("dialect-overridden", message, f"read it as {given}")
        name, evidence = given, "named by the user"
    elif name == "aapp" and _lacks_quadratic(sample):
        message = "the infrared coefficients have no quadratic term, which is NSMC's habit and not AAPP's"
        action = "applied no correction for non-linearity; --dialect nsmc applies one"
        scans.warn("dialect-doubtful", message, action)
    exponents = _stated_exponents(sample) or ((6, 6, 6) if _is_early_cms(scans) else _AAPP_EXPONENTS)
    # Only NOAA's records change with the version.
    dialect = dialect_named(name, _version(scans) if name == "noaa" else 0, swapped, exponents)
    first, last, slope = _sizes(sample)
    # NSMC's document does not state the order of the terms.
    if first != last and name == "nsmc":
        dialect = dialect._replace(constant_first=first > last)
    if slope and not given:
        dialect = dialect._replace(coarse_visible=slope < _LARGEST_NOAA_SLOPE)
    return dialect, evidence


def spacecraft_codes(dialect: Dialect, scans: Scans) -> Codes:
    is_metop = (platform_of_name(scans.name) or "").startswith("Metop")
    return NSMC_CODES if dialect.name == "nsmc" and not is_metop else KLM_CODES


def _likeliest_dialect(scans: Scans, sample: Columns, swapped: bool) -> tuple[str, str]:
    """Its name and the evidence."""
    first, last, slope = _sizes(sample)
    if first > last and slope > _LARGEST_NOAA_SLOPE and scans.shape.size == STATION_BYTES:
        return (
            "nsmc",
            "the constant comes first among the infrared terms, and the visible slopes are scaled by 1e10",
        )
    if first > last:
        return "noaa", "the constant comes first among the infrared terms"
    if first == last and 0 < slope < _LARGEST_NOAA_SLOPE:
        return "noaa", "the visible slopes are scaled by 1e7"
    if not last and not slope and scans.shape.size != STATION_BYTES:
        return "noaa", "the record has one of NOAA's sizes"
    if sign := _sign_of_nsmc(scans, sample, swapped):
        return "nsmc", sign
    if _stated_exponents(sample):
        return "aapp", "the scans state the infrared terms' exponents"
    if swapped:
        return "aapp", "the records are little-endian"
    if last and first < _LARGEST_NSMC_QUADRATIC and not _is_early_cms(scans):
        return "nsmc", "the records are big-endian, and the quadratic infrared term is zero or scaled by 1e6"
    return "aapp", "the quadratic term comes first, and nothing points to NSMC"


def _sign_of_nsmc(scans: Scans, sample: Columns, swapped: bool) -> str | None:
    code = scans.header.spacecraft if scans.header else 0
    if (sample["visible_slope_2"] == OVERFLOWED_SLOPE).any():
        return "a second visible slope is stuck at the largest integer"
    before_launch = (scans.year or 9999) < _METOP_LAUNCHES.get(code, 0)
    named_noaa = code in _METOP_LAUNCHES and (platform_of_name(scans.name) or "").startswith("NOAA")
    if code == 3 or named_noaa or (before_launch and (not swapped or _lacks_quadratic(sample))):
        return f"the spacecraft code {code} is one of NSMC's"
    return None


def _sizes(sample: Columns) -> tuple[float, float, float]:
    """The first and the last infrared term and the first visible slope, as stored. `sample` has AAPP's names."""
    first, last = (_typical(sample[f"infrared_{term}"][:, 1:, 0]) for term in ("quadratic", "constant"))
    return first, last, _typical(sample["visible_slope_1"])


def _typical(stored: Array) -> float:
    """The median size of the values that are not zero, so that a few corrupt scans count for nothing."""
    sizes = np.sort(np.abs(stored[stored != 0].astype(float)))
    return float(sizes[len(sizes) // 2]) if len(sizes) > stored.size // 16 else 0.0


def _lacks_quadratic(sample: Columns) -> bool:
    quadratic, linear = (_typical(sample[f"infrared_{term}"][:, 1:, 0]) for term in ("quadratic", "linear"))
    return bool(linear) and not quadratic


def _stated_exponents(sample: Columns) -> tuple[int, ...] | None:
    stated = np.abs(sample["infrared_exponents"].astype(np.int64))
    stated = stated[((stated >= 1) & (stated <= 15)).all(axis=1)]
    return tuple(np.sort(stated, axis=0)[len(stated) // 2].tolist()) if len(stated) else None


def _is_early_cms(scans: Scans) -> bool:
    """Meteo-France's Centre de Meteorologie Spatiale (CMS) at first scaled all three infrared terms by 1e6."""
    return (
        scans.header is not None
        and scans.header.data[:3] == b"CMS"
        and bool(scans.time_span[0] < _CMS_CHANGE)
    )


def _version(scans: Scans) -> int:
    if scans.header:
        stated = int.from_bytes(
            scans.header.data[4:6], "little" if scans.shape.clock == LITTLE_ENDIAN else "big"
        )
        if stated:
            return min(stated, max(_VERSION_DATES))
    start = scans.time_span[0]
    return next((version for version, first in _VERSION_DATES.items() if start >= first), 2)
