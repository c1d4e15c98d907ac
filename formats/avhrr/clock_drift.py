"""Correcting POD's places for a drift of the satellite's clock that NOAA recorded but did not apply.

The drift is the clock's time less UTC, and the places were computed for the clock's time (POD guide, 2.0.1). So the
scan truly saw what lies that much earlier along the track. pygac moves its pixels the same way.

That the scan's field has this sign is inferred from its name, "clock drift delta". No real file has shown it.
"""

from __future__ import annotations

import numpy as np

from formats.avhrr.location import is_blank
from formats.avhrr.pod_layout import HEAD
from formats.noaa.geometry import OFF_TRACK, unit_vectors
from formats.noaa.location import off_the_globe
from formats.noaa.scans import Scans
from tapeio.decoding import Array, strays

# The drift changes by milliseconds a day, except when the clock is set.
_TOLERANCE_MS = 50
# Tie points are rounded to nearly a kilometre, so their speed is taken from the scans this long before and after.
_BASELINE_MS = 8000


class ClockDrift:
    """`drift` is each scan's, in milliseconds. The `sound` scans, whose times rise, show how the tie points move."""

    def __init__(self, scans: Scans, drift: Array, sound: Array) -> None:
        self._scans, self._drift, self._sound, self._times = scans, drift, sound, scans.timing.times[sound]

    @classmethod
    def of(cls, scans: Scans, stored: Array) -> ClockDrift | None:
        """None if there is nothing to correct. A drift that is unlike its neighbours gives way to theirs."""
        if not stored.any():
            return None
        sound = np.flatnonzero(scans.doubts.flags & OFF_TRACK == 0)
        steady = sound[~strays(stored[sound].astype(float), _TOLERANCE_MS)]
        if len(sound) < 2 or np.median(np.abs(np.diff(stored[sound]))) > _TOLERANCE_MS or not len(steady):
            message = "the scans hold a clock drift, but it is erratic, or too few of them are sound"
            scans.warn("clock-drift", message, "left the places as stored")
            return None
        drift = np.interp(np.arange(len(scans)), steady, stored[steady])
        if not drift.any():
            return None
        message = f"the clock was up to {np.abs(drift).max() / 1000:.3f} s out, and NOAA did not allow for it"
        action = "moved the pixels along the track; --calibration file does not"
        scans.findings.info("clock-drift", message, action, scans.place())
        return cls(scans, drift, sound)

    def moved(self, north: Array, east: Array, rows: slice) -> tuple[Array, Array]:
        """The tie points of some scans, corrected. A scan with no sound neighbour within the baseline stays."""
        times, last = self._scans.timing.times[rows], len(self._sound) - 1
        earlier = self._times.searchsorted(times - _BASELINE_MS).clip(0, last)
        later = (self._times.searchsorted(times + _BASELINE_MS, "right") - 1).clip(earlier, last)
        wanted, which = np.unique([earlier, later], return_inverse=True)
        heads = HEAD.unpack(self._scans.rows(self._sound[wanted], size=HEAD.size))
        around = unit_vectors(heads.physical("tie_latitude"), heads.physical("tie_longitude"))
        before, after = around[:, which.reshape(2, -1)].swapaxes(0, 1)
        share = self._drift[rows] / np.where(
            later > earlier, self._times[later] - self._times[earlier], np.inf
        )
        x, y, z = unit_vectors(north, east) - (after - before) * share.astype(np.float32)[:, np.newaxis]
        stays = ((share == 0) | is_blank(north, east))[:, np.newaxis] | off_the_globe(north, east)
        return (
            np.where(stays, north, np.degrees(np.arctan2(z, np.hypot(x, y)))),
            np.where(stays, east, np.degrees(np.arctan2(y, x))),
        )
