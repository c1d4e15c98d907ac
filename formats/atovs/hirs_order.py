"""The two rival orders of the 1120 temperature words of HIRS Level 1c.

`separate` is NSMC's: channels 1-19 for each of the 56 pixels, then channel 20 for each.
`interleaved` is AAPP's: channels 1-20 for each pixel.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from tapeio.decoding import Array

ORDERS = ("separate", "interleaved")
_PIXELS, _CHANNELS = 56, 20
_THERMAL_WORDS = _PIXELS * (_CHANNELS - 1)
# In hundredths of a kelvin, as stored.
_COLDEST, _HOTTEST = 10_000, 40_000
# Read in the wrong order, a sounding is several times rougher than in the right one.
_CLEARLY_LESS = 0.7


def arranged(words: Array, order: str) -> Array:
    """Each scan's words as (scan, pixel, channel)."""
    if order == "interleaved":
        return words.reshape(-1, _PIXELS, _CHANNELS)
    flat = words.reshape(-1, _PIXELS * _CHANNELS)
    thermal = flat[:, :_THERMAL_WORDS].reshape(-1, _PIXELS, _CHANNELS - 1)
    return np.concatenate([thermal, flat[:, _THERMAL_WORDS:, np.newaxis]], axis=2)


def in_file_order(values: Array, order: str) -> Array:
    """The inverse of `arranged`."""
    if order == "interleaved":
        return values
    thermal = values[..., :-1].reshape(-1, _THERMAL_WORDS)
    return np.concatenate([thermal, values[..., -1]], axis=1).reshape(values.shape)


def likelier_order(words: Array) -> str | None:
    """The order in which the thermal channels look like a sounding, if one clearly does."""
    separate, interleaved = (arranged(words, order)[..., :-1] for order in ORDERS)
    for fault in (partial(_roughness, degree=2), _strays, partial(_roughness, degree=1)):
        if_separate, if_interleaved = fault(separate), fault(interleaved)
        if if_separate < _CLEARLY_LESS * if_interleaved:
            return "separate"
        if if_interleaved < _CLEARLY_LESS * if_separate:
            return "interleaved"
    return None


def _roughness(thermal: Array, degree: int) -> float:
    """The wrong order steps to another channel at each pixel. Degree 2 ignores a scene's own gradient."""
    steps = np.abs(np.diff(np.where(_is_temperature(thermal), thermal, np.nan), n=degree, axis=1))
    return float(np.nanmean(steps)) if np.isfinite(steps).any() else np.nan


def _strays(thermal: Array) -> float:
    """The wrong order scatters channel 20 among the temperatures."""
    return float(np.count_nonzero(~_is_temperature(thermal)))


def _is_temperature(words: Array) -> Array:
    return (words > _COLDEST) & (words < _HOTTEST)
