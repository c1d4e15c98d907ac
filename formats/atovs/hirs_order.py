"""The two rival orders of the 1120 temperature words of HIRS Level 1c.

`separate` is NSMC's: channels 1-19 for each of the 56 pixels, then channel 20 for each.
`interleaved` is the one that atmlab reads: channels 1-20 for each pixel.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[Any]

ORDERS = ("separate", "interleaved")
_PIXELS, _CHANNELS = 56, 20
_THERMAL_WORDS = _PIXELS * (_CHANNELS - 1)
# A fill beside a temperature counts as a step of 300 K, so that a few fills cannot outweigh the scene.
_LARGEST_STEP = 30_000
# Read in the wrong order, a sounding is several times rougher than in the right one.
_CLEARLY_SMOOTHER = 0.8


def arranged(words: Words, order: str) -> Words:
    """Each scan's words as (scan, pixel, channel)."""
    if order == "interleaved":
        return words.reshape(-1, _PIXELS, _CHANNELS)
    flat = words.reshape(-1, _PIXELS * _CHANNELS)
    thermal = flat[:, :_THERMAL_WORDS].reshape(-1, _PIXELS, _CHANNELS - 1)
    return np.concatenate([thermal, flat[:, _THERMAL_WORDS:, np.newaxis]], axis=2)


def in_file_order(values: Words, order: str) -> Words:
    """The inverse of `arranged`."""
    if order == "interleaved":
        return values
    thermal = values[..., :-1].reshape(-1, _THERMAL_WORDS)
    return np.concatenate([thermal, values[..., -1]], axis=1).reshape(values.shape)


def smoother_order(words: Words) -> str | None:
    """The order in which the thermal channels run smoothly across the scan, if one clearly does.

    The wrong order steps to another channel at each pixel.
    """
    separate, interleaved = (_roughness(arranged(words, order)) for order in ORDERS)
    if separate < _CLEARLY_SMOOTHER * interleaved:
        return "separate"
    if interleaved < _CLEARLY_SMOOTHER * separate:
        return "interleaved"
    return None


def _roughness(values: Words) -> int:
    bends = np.diff(values[..., :-1].astype(np.int64), n=2, axis=1)
    return int(np.minimum(np.abs(bends), _LARGEST_STEP).sum())
