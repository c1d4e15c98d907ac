"""Holding a sounder's calibration against its own views: space must be dark, and a blackbody has one temperature.

The thermometers' conversions are not in every file. So a blackbody's temperature is the one on which most of the
channels that view it agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formats.noaa.checks import MISSES_VIEWS, USE_AUTO, quantile
from formats.noaa.hirs import VISIBLE
from formats.noaa.planck import Bands
from formats.noaa.scans import Scans
from tapeio.decoding import Array

# The cosmic background (NOAA KLM User's Guide, 7.3). In the infrared its radiance is nil.
_SPACE_KELVIN = 2.73
# How far a sound calibration may miss. In space that is so many kelvins' worth of a warm scene's radiance. Microwave
# antennas see up to 2 K of the Earth and the satellite there, which NOAA allows for.
_BLACKBODY_KELVIN, _INFRARED_SPACE_KELVIN, _MICROWAVE_SPACE_KELVIN, _DARK_ALBEDO = 1, 1, 5, 0.2
_WARM_SCENE_KELVIN = 290
_LONGEST_INFRARED = 100  # cm-1
# With fewer views than this, it may be a view that is wrong, and not the coefficients.
_FEWEST_VIEWS = 3


class Correction(NamedTuple):
    """A straight line for each channel, from the value that the file's coefficients give to the right one."""

    gain: Array
    offset: Array

    @property
    def changes(self) -> Array:
        return np.asarray((self.gain != 1) | (self.offset != 0))

    def __call__(self, values: Array) -> Array:
        return np.asarray(values * self.gain + self.offset) if self.changes.any() else values


def hold_against_views(
    scans: Scans,
    channels: Array,
    bands: Bands,
    blackbodies: Array,
    space: Array,
    warm: Array,
    *,
    correct: bool,
) -> Correction:
    """Report each channel that misses its views, and correct it if they settle how.

    Args:
        scans: The data set.
        channels: The numbers of its channels.
        bands: Their constants.
        blackbodies: For each channel, a label for the blackbody that it views.
        space: What the file's coefficients make of some views of space, as (view, channel). NaN if unusable.
        warm: The same for the blackbody.
        correct: False if the user wants the file's numbers.
    """
    gain, offset = np.ones(len(channels)), np.zeros(len(channels))
    is_visible = channels == VISIBLE
    enough = np.minimum(*(np.isfinite(view).sum(axis=0) for view in (space, warm))) >= _FEWEST_VIEWS
    dark, bright = quantile(space, 0.5), quantile(warm, 0.5)
    due = np.where(is_visible, 0, bands.radiance(_SPACE_KELVIN))
    allowed = np.where(bands.wavenumber < _LONGEST_INFRARED, _MICROWAVE_SPACE_KELVIN, _INFRARED_SPACE_KELVIN)
    tolerance = bands.radiance(_WARM_SCENE_KELVIN + allowed) - bands.radiance(_WARM_SCENE_KELVIN)
    tolerance[is_visible] = _DARK_ALBEDO
    # A fault in part of the data set shows in a quartile. One line for all scans would spoil the other part.
    misses_space = np.abs(_quartiles(space) - due).max(axis=0) > tolerance
    is_steady = ~(np.abs(space - dark) > np.fmax(tolerance, np.abs(dark - due) / 10)).any(axis=0)
    kelvin, kelvins = bands.temperature(bright), bands.temperature(warm)
    for index, channel in enumerate(channels):
        witnesses = (blackbodies == blackbodies[index]) & ~misses_space & np.isfinite(kelvin)
        agreed = quantile(kelvin[witnesses], 0.5)
        is_agreed = (np.abs(kelvin[witnesses] - agreed) <= _BLACKBODY_KELVIN).sum() > witnesses.sum() / 2
        # View by view, since the blackbody warms and cools around the orbit.
        excess = kelvins[:, index] - quantile(kelvins[:, witnesses].T, 0.5)
        usual = quantile(excess, 0.5)
        is_steady[index] &= not (np.abs(excess - usual) > max(_BLACKBODY_KELVIN, abs(usual) / 10)).any()
        in_space, at_blackbody = (max(_quartiles(each), key=abs) for each in (space[:, index], excess))
        misses = []
        if misses_space[index]:
            value = (
                f"an albedo of {in_space:.1f} %" if channel == VISIBLE else f"a radiance of {in_space:.3g}"
            )
            misses.append(f"space {value}")
        if abs(at_blackbody) > _BLACKBODY_KELVIN:
            misses.append(f"the blackbody a temperature {at_blackbody:+.1f} K from that of other channels")
        if not misses:
            continue
        has_gain = is_agreed and enough[index] and bright[index] != dark[index]
        if not (is_steady[index] and (channel == VISIBLE or has_gain)):
            action = "kept them, since the views do not settle what is right"
        elif not correct:
            action = USE_AUTO
        else:
            if channel != VISIBLE:
                gain[index] = (bands.radiance(agreed) - due)[index] / (bright - dark)[index]
            offset[index] = due[index] - gain[index] * dark[index]
            action = "corrected its values to fit the views; --calibration file keeps them"
        scans.warn(MISSES_VIEWS, f"channel {channel}'s coefficients give {', and '.join(misses)}", action)
    return Correction(gain, offset)


def _quartiles(values: Array) -> Array:
    return np.stack([quantile(values, 0.25), -quantile(-values, 0.25)])
