"""The pre-launch calibration of SBUV and TOMS, from section 2.1 of NASA RP-1112.

Channels lie along the last axis, in record order: from long wavelengths to short. No drift after launch is
allowed for. Decoding applies the radiance and irradiance constants, but no goniometry.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tapeio.decoding import Floats, TapeError

BAD_EXPONENT = 7

# Peak wavelength in nm (table 2.8), then radiance (2.2) and irradiance (2.4) for one count in gain range 2.
SBUV_WAVELENGTHS, _SBUV_RADIANCE, _SBUV_IRRADIANCE = np.transpose(
    [
        (339.892, 0.4463e-4, 0.2399e-3),
        (331.261, 0.5203e-4, 0.2811e-3),
        (317.561, 0.6188e-4, 0.3377e-3),
        (312.565, 0.6268e-4, 0.3429e-3),
        (305.872, 0.6347e-4, 0.3499e-3),
        (301.972, 0.6366e-4, 0.3529e-3),
        (297.586, 0.6352e-4, 0.3551e-3),
        (292.289, 0.6274e-4, 0.3545e-3),
        (287.702, 0.6157e-4, 0.3513e-3),
        (283.099, 0.5978e-4, 0.3442e-3),
        (273.608, 0.5506e-4, 0.3209e-3),
        (255.652, 0.5102e-4, 0.3020e-3),
    ]
)
_PHOTOMETER_RADIANCE, _PHOTOMETER_IRRADIANCE = 0.1853e-2, 0.1011e-1

# The same from tables 2.8, 2.3 and 2.5, for one count in gain range 1.
TOMS_WAVELENGTHS, _TOMS_RADIANCE, _TOMS_IRRADIANCE = np.transpose(
    [
        (380.014, 0.2971e-3, 1.579e-3),
        (359.962, 0.3309e-3, 1.765e-3),
        (339.861, 0.3381e-3, 1.823e-3),
        (331.253, 0.3483e-3, 1.888e-3),
        (317.512, 0.3731e-3, 2.033e-3),
        (312.514, 0.3995e-3, 2.183e-3),
    ]
)

# From the gain ratios of table 2.7: what a count is worth in the range that the constants are for.
_SBUV_RANGE_FACTORS = {1: 1 / 52.42, 2: 1.0, 3: 80.50}
_TOMS_CODE_FACTORS = {0: 1.0, 1: 6.6, 2: 6.6 * 7.2, 3: 6.6 * 7.2 * 7.2}

# Table 2.6: the powers of alpha and beta, then SBUV for days 302-118, SBUV for days 119-301, and TOMS.
_GONIOMETRY = (
    (0, 0, 1.0031, 1.0022, 1.000),
    (1, 0, -0.1563e-1, -0.1569e-1, -0.4577e-3),
    (0, 1, -0.1114e-2, -0.1077e-2, 0.1311e-1),
    (2, 0, 0.6234e-3, 0.6222e-3, 0.1078e-2),
    (1, 1, -0.3625e-5, 0.3848e-4, 0.1041e-3),
    (0, 2, 0.5078e-3, 0.6490e-3, 0.2640e-3),
    (3, 0, -0.7606e-5, -0.6992e-5, -0.1862e-4),  # printed +0.6992e-5, which parts the two seasons by 9%
    (2, 1, 0.2814e-6, -0.1905e-6, -0.8539e-6),
    (1, 2, -0.6363e-6, -0.8341e-5, 0.2576e-5),
    (0, 3, 0.1189e-5, -0.1211e-4, -0.1787e-4),
)


def sbuv_radiance(counts: ArrayLike, gain_range: ArrayLike) -> Floats:
    """Calibrate a step scan of the Earth.

    Args:
        counts: Step-scan counts, with the 12 channels along the last axis.
        gain_range: The gain range of each count: 1, 2 or 3.

    Returns:
        Radiance in W cm-3 sr-1. NaN where the count is negative or the range is unknown.
    """
    return _calibrated(counts, gain_range, _SBUV_RANGE_FACTORS, _SBUV_RADIANCE)


def sbuv_irradiance(counts: ArrayLike, gain_range: ArrayLike) -> Floats:
    """Calibrate a step scan of the sun. No goniometry is applied.

    Args:
        counts: Step-scan counts, with the 12 channels along the last axis.
        gain_range: The gain range of each count: 1, 2 or 3.

    Returns:
        Irradiance on the diffuser in W cm-3. NaN where the count is negative or the range is unknown.
    """
    return _calibrated(counts, gain_range, _SBUV_RANGE_FACTORS, _SBUV_IRRADIANCE)


def sbuv_photometer_radiance(counts: ArrayLike) -> Floats:
    """Turn the photometer's `counts` into radiance at 343 nm, in W cm-3 sr-1. NaN for a negative count."""
    return _positive(counts) * _PHOTOMETER_RADIANCE


def sbuv_photometer_irradiance(counts: ArrayLike) -> Floats:
    """Turn the photometer's `counts` into irradiance at 343 nm, in W cm-3. NaN for a negative count."""
    return _positive(counts) * _PHOTOMETER_IRRADIANCE


def toms_counts(mantissa: ArrayLike, exponent: ArrayLike, formula: str) -> Floats:
    """Expand TOMS samples to counts. They are provisional, because the guide gives no formula.

    Args:
        mantissa: Each sample's mantissa, m.
        exponent: Each sample's exponent, e.
        formula: "a" is (128+m)*2^e; "b" is that less 128; "c" is (128+m)*2^(e-1), or m if e is 0;
            "plain" is m*2^e.

    Returns:
        Counts in the sample's own gain range. NaN for a bad exponent.
    """
    m, e = np.asarray(mantissa, float), np.asarray(exponent, float)
    power = np.exp2(np.where(e == BAD_EXPONENT, np.nan, e))
    match formula:
        case "a":
            return (128 + m) * power
        case "b":
            return (128 + m) * power - 128
        case "c":
            return np.where(e == 0, m, (128 + m) * power / 2)
        case "plain":
            return m * power
    raise TapeError(f"there is no count formula named {formula!r}; choose from a, b, c, plain")


def toms_radiance(counts: ArrayLike, gain_code: ArrayLike) -> Floats:
    """Calibrate TOMS counts of the Earth. The result is as provisional as the counts.

    Args:
        counts: Counts from `toms_counts`, with the 6 channels along the last axis.
        gain_code: The gain code of each count, 0 to 3. Code g is taken as range g+1.

    Returns:
        Radiance in W cm-3 sr-1. NaN where the count is negative or the range is unknown.
    """
    return _calibrated(counts, gain_code, _TOMS_CODE_FACTORS, _TOMS_RADIANCE)


def toms_irradiance(counts: ArrayLike, gain_code: ArrayLike) -> Floats:
    """Calibrate TOMS counts of the sun. The result is as provisional as the counts.

    Args:
        counts: Counts from `toms_counts`, with the 6 channels along the last axis.
        gain_code: The gain code of each count, 0 to 3. Code g is taken as range g+1.

    Returns:
        Irradiance on the diffuser in W cm-3, with no goniometry applied.
    """
    return _calibrated(counts, gain_code, _TOMS_CODE_FACTORS, _TOMS_IRRADIANCE)


def sbuv_goniometry(alpha: ArrayLike, beta: ArrayLike, day_of_year: ArrayLike) -> Floats:
    """Give SBUV's response to the sun on the diffuser, which varies with the sun's direction.

    The fit holds for alpha from -5 to 18 and beta from -4.8 to 7.5. The guide doubts the beta terms.

    Args:
        alpha: The sun's elevation, in degrees.
        beta: The sun's angle from the orbit's plane, in degrees.
        day_of_year: Chooses between the fit for days 119 to 301 and that for the rest of the year.

    Returns:
        The relative response, which is about 1 where both angles are 0. NaN outside the fit.
    """
    day = np.asarray(day_of_year)
    return np.where((day >= 119) & (day <= 301), _goniometry(alpha, beta, 1), _goniometry(alpha, beta, 0))


def toms_goniometry(alpha: ArrayLike, beta: ArrayLike) -> Floats:
    """Give TOMS's relative response at `alpha` and `beta`, as `sbuv_goniometry` does, by one fit for all year."""
    return _goniometry(alpha, beta, 2)


def _goniometry(alpha: ArrayLike, beta: ArrayLike, column: int) -> Floats:
    a, b = np.asarray(alpha, float), np.asarray(beta, float)
    # The table has two angular ranges under three columns, so all three get the range that spans both.
    in_fit = (a >= -5) & (a <= 18) & (b >= -4.8) & (b <= 7.5)
    return np.where(in_fit, sum(columns[column] * a**i * b**j for i, j, *columns in _GONIOMETRY), np.nan)


def _positive(counts: ArrayLike) -> Floats:
    values = np.asarray(counts, float)
    return np.where(values < 0, np.nan, values)


def _calibrated(counts: ArrayLike, gain: ArrayLike, factors: dict[int, float], constants: Floats) -> Floats:
    codes = np.asarray(gain)
    factor = np.select([codes == code for code in factors], list(factors.values()), np.nan)
    try:
        return _positive(counts) * factor * constants
    except ValueError as error:
        raise TapeError(
            f"counts of shape {np.shape(counts)} and gains of shape {codes.shape} cannot be calibrated; "
            f"give both with the {len(constants)} channels along the last axis"
        ) from error
