"""The constants that turn radiance into temperature. Each header has its own instrument's."""

from __future__ import annotations

import numpy as np

from formats.klm_sounders.detection import AMSU_A, HIRS, Sounder
from formats.noaa.planck import KLM_PLANCK, Bands
from formats.noaa.scans import Scans
from tapeio.layout import Columns

BAND_FIELDS = ("central_wavenumber", "band_correction_offset", "band_correction_slope")

_GHZ_PER_WAVENUMBER = 29.9792458
# In cm-1, from the NOAA KLM User's Guide, sections 3.2 and 3.3.
NOMINAL_WAVENUMBERS = {
    HIRS: np.array([
        669, 680, 690, 703, 716, 733, 749, 900, 1030, 802, 1365, 1533, 2188, 2210, 2235, 2245, 2420, 2515, 2660,
    ]),
    AMSU_A: np.array([23.8, 31.4, 50.3, 52.8, 53.596, 54.4, 54.94, 55.5, *[57.290344] * 6, 89]) / _GHZ_PER_WAVENUMBER,
}  # fmt: skip
# How far a real instrument's wavenumber (as a share), b and c may lie from the nominal one, 0 and 1.
_TOLERANCES = {HIRS: (0.015, 2, 0.005), AMSU_A: (0.002, 0.5, 0.005)}


def bands(instrument: Sounder, scans: Scans, header: Columns | None) -> Bands:
    """The header's constants. Where it is lost or impossible, AMSU-A takes the nominal ones, and HIRS has none."""
    wavenumbers = NOMINAL_WAVENUMBERS[instrument]
    nominal = np.stack([wavenumbers, np.zeros(len(wavenumbers)), np.ones(len(wavenumbers))])
    stated = (
        nominal * np.nan if header is None else np.stack([header.physical(name)[0] for name in BAND_FIELDS])
    )
    share, offset, slope = _TOLERANCES[instrument]
    allowed = np.stack(np.broadcast_arrays(share * wavenumbers, offset, slope))
    is_possible = (np.abs(stated - nominal) <= allowed).all(axis=0)
    if not is_possible.all():
        numbers = ", ".join(map(str, 1 + np.flatnonzero(~is_possible)))
        which = f"channel {numbers}" if is_possible.any() else "any channel"
        action = (
            "left out the temperatures, and gave the radiance"
            if instrument is HIRS
            else "used the nominal ones"
        )
        message = f"no header gives possible constants for {which}"
        scans.warn("constants-missing", message, action)
    if instrument is AMSU_A:
        constants = np.where(is_possible, stated, nominal)
    else:
        # Channel 20 is visible, and has no temperature.
        constants = np.column_stack([np.where(is_possible, stated, np.nan), [np.nan] * 3])
    return Bands(*constants)._replace(planck=KLM_PLANCK)
