"""The checks that only a KLM scan allows: its many marks, and its switch between channels 3A and 3B."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from formats.avhrr import klm_calibration as klm
from formats.avhrr.checks import TIME_MARKED, UNCALIBRATED, WRONG_SWITCH, Survey
from formats.avhrr.detection import CHANNELS
from formats.avhrr.klm_layout import CANNOT_CALIBRATE, NO_LOCATION, Dialect
from formats.avhrr.layout import TIME_ERROR, has_bit
from tapeio.decoding import Array, Check, Doubt, Finding
from tapeio.layout import Columns

# fmt: off
_LOCATION_FAILED = Check(
    Doubt.LOCATION, Finding("warning", "location-doubtful", "its location is marked as having failed a check", ""),
)
_LOCATION_MARGINAL = Check(
    Doubt.LOCATION, Finding("warning", "location-doubtful", "its location is marked as questionable", ""), False,
)
_PRE_LAUNCH = Finding(
    "info", "pre-launch-calibration", "a solar channel has no operational coefficients", "used the pre-launch set",
)
_SLOPE_REBUILT = Finding(
    "info", "slope-mended", "a second visible slope overflowed", "rebuilt it, so that the two lines meet",
)
_SWITCH_GUESSED = Finding(
    "warning", "gain-switch-unknown",
    "a second visible slope overflowed, and the count at which it starts is not given",
    "took the pre-launch count, or else 500",
)
# fmt: on
# Bits of `problem_flags`, of a channel's `calibration_flags`, and of `navigation_status`.
_BAD_TIME, _NO_CALIBRATION = (23, 22), (15, 13)
_NOT_LOCATED, _QUESTIONABLE_PLACE, _FAILED_PLACE = (7,), (6, 5), (4,)
_UNCALIBRATED_CHANNEL, _NO_EPHEMERIS = 7, 13


def klm_faults(columns: Columns, dialect: Dialect, names: Collection[str]) -> Survey:
    """What `SwathReader.own_faults` asks for, and the "state" of channel 3. `names` are the stored channels."""

    def marked(bits: tuple[int, ...]) -> Array:
        # NSMC's document does not say what these bits mean.
        return (columns["problem_flags"] & sum(1 << bit for bit in bits) != 0) & (dialect.name != "nsmc")

    quality, states = columns["quality_flags"], klm.channel_3_states(columns, dialect)
    gains, (_, linear, _) = klm.visible_gains(columns, dialect), klm.infrared_terms(columns)
    solar, thermal = (
        np.stack([klm.is_on(name, states) & (name in names) for name in kind], axis=1)
        for kind in (klm.SOLAR_NAMES, klm.THERMAL_NAMES)
    )
    lacking, refused = np.zeros((2, len(states), len(CHANNELS)), bool)
    lacking[:, :3] = np.isnan(gains.slope_1) & solar
    lacking[:, 2:] |= np.isnan(linear) & thermal
    refused[:, 2:] = marked(_NO_CALIBRATION)[:, np.newaxis] & thermal
    # AAPP leaves these two marks unset, so they hold whatever was in memory (AAPP Data Formats, 8).
    if dialect.name != "aapp":
        refused[:, 2:] |= has_bit(columns["calibration_flags"], _UNCALIBRATED_CHANNEL) & thermal
        refused[has_bit(quality, CANNOT_CALIBRATE)] = True
    # The switch says 3A and the view of space 3B, or the other way round.
    contradicted = (states + klm.state_seen_in_space(columns) == klm.ON_3A + klm.ON_3B) & ("3a" in names)
    wrong_switch = np.outer(contradicted, np.equal(CHANNELS, 3))
    mends = {_PRE_LAUNCH: gains.pre_launch, _SLOPE_REBUILT: gains.rebuilt, _SWITCH_GUESSED: gains.guessed}
    no_ephemeris = has_bit(columns["navigation_status"], _NO_EPHEMERIS)
    return {
        TIME_MARKED: has_bit(quality, TIME_ERROR) | marked(_BAD_TIME),
        UNCALIBRATED: refused,
        WRONG_SWITCH: wrong_switch,
        _LOCATION_FAILED: marked(_FAILED_PLACE),
        _LOCATION_MARGINAL: marked(_QUESTIONABLE_PLACE),
        **{
            Check(None, finding): np.asarray((mended & solar).any(axis=1))
            for finding, mended in mends.items()
        },
        "unlocated": has_bit(quality, NO_LOCATION) | marked(_NOT_LOCATED) | no_ephemeris,
        "no_coefficients": lacking & ~wrong_switch,
        "state": states,
    }
