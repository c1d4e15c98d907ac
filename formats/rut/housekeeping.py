"""The conversions of digital A housekeeping, from appendix C.2 of NASA RP-1112.

Decoding applies none of them, because the guide does not say whether a tape holds counts or converted values.
Each takes counts and the counts of the `ground` (signal ground) of the same unit: SBUV, TOMS or ELM.
Equations C.1 and C.8 are left out: the first has a factor that can be read two ways, and the second does not
say whether its temperature is in Celsius or kelvin.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from tapeio.decoding import Floats

__all__ = [
    "chopper_motor_current", "high_voltage", "supply_12v", "supply_60v", "telemetry_volts", "temperature",
    "thermistor_bias",
]  # fmt: skip


def telemetry_volts(counts: ArrayLike, ground: ArrayLike = 0) -> Floats:
    """4000 counts are 8 V (table C.2). The equation in the text lacks that factor."""
    return _above(counts, ground) * 8 / 4000


def thermistor_bias(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """The +10 V thermistor bias, in volts (C.2)."""
    return telemetry_volts(counts, ground) / 0.6560


def supply_12v(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """In volts (C.3)."""
    return 2.01 * telemetry_volts(counts, ground)


def supply_60v(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """In volts (C.4)."""
    return 11.942 * telemetry_volts(counts, ground)


def high_voltage(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """In volts (C.5)."""
    return 400 * telemetry_volts(counts, ground)


def temperature(counts: ArrayLike, ground: ArrayLike, bias_counts: ArrayLike) -> Floats:
    """In degrees Celsius (C.6), given the unit's +10 V bias too. NaN where the counts give no resistance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = _above(counts, ground) / _above(bias_counts, ground)
        log_ohms = np.log(26.87e3 * ratio / (1.3532 - ratio))
    log_ohms = np.where(np.isfinite(log_ohms), log_ohms, np.nan)
    return 1e6 / (930.83 + 221.75 * log_ohms + 0.12511 * log_ohms**3) - 273.15


def chopper_motor_current(counts: ArrayLike, ground: ArrayLike) -> Floats:
    """In mA (C.7)."""
    return 12.5 * telemetry_volts(counts, ground)


def _above(counts: ArrayLike, ground: ArrayLike) -> Floats:
    return np.asarray(counts, float) - np.asarray(ground, float)
