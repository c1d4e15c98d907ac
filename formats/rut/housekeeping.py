"""The conversions of digital A housekeeping, from appendix C.2 of NASA RP-1112.

Decoding applies none of them, because the guide does not say whether a tape holds counts or converted values.
Each takes a monitor's `counts`, and as `ground` the counts of the signal ground in the same unit: SBUV, TOMS
or the electronic module (ELM).
Equations C.1 and C.8 are left out: the first has a factor that can be read two ways, and the second does not
say whether its temperature is in Celsius or kelvin.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tapeio.decoding import Floats


def telemetry_volts(counts: ArrayLike, ground: ArrayLike = 0) -> Floats:
    """Turn `counts` above `ground` into volts: 4000 are 8 V by table C.2, a factor that the text leaves out."""
    return _above(counts, ground) * 8 / 4000


def thermistor_bias(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """Turn `counts` above `ground` into the +10 V thermistor bias, in volts (equation C.2)."""
    return telemetry_volts(counts, ground) / 0.6560


def supply_12v(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """Turn `counts` above `ground` into the +12 V supply, in volts (equation C.3)."""
    return 2.01 * telemetry_volts(counts, ground)


def supply_60v(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """Turn `counts` above `ground` into the +60 V supply, in volts (equation C.4)."""
    return 11.942 * telemetry_volts(counts, ground)


def high_voltage(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """Turn `counts` above `ground` into the photomultiplier's high voltage, in volts (equation C.5)."""
    return 400 * telemetry_volts(counts, ground)


def temperature(counts: ArrayLike, ground: ArrayLike, bias_counts: ArrayLike) -> Floats:
    """Turn a thermistor's counts into a temperature (equation C.6).

    Args:
        counts: The thermistor's counts.
        ground: The counts of the same unit's signal ground.
        bias_counts: The counts of that unit's +10 V thermistor bias.

    Returns:
        Degrees Celsius. NaN where the counts give no resistance.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = _above(counts, ground) / _above(bias_counts, ground)
        log_ohms = np.log(26.87e3 * ratio / (1.3532 - ratio))
    log_ohms = np.where(np.isfinite(log_ohms), log_ohms, np.nan)
    return 1e6 / (930.83 + 221.75 * log_ohms + 0.12511 * log_ohms**3) - 273.15


def chopper_motor_current(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """Turn `counts` above `ground` into the chopper motor's current, in mA (equation C.7)."""
    return 12.5 * telemetry_volts(counts, ground)


def _above(counts: ArrayLike, ground: ArrayLike) -> Floats:
    return np.asarray(counts, float) - np.asarray(ground, float)
