"""SBUV's continuous scans: the wavelength and time of each sample (section 1.2.4 and table 5.11)."""

from __future__ import annotations

import numpy as np

from formats.nimbus.timing import SECONDS_PER_FRAME
from formats.rut.heads import SECONDS_PER_DAY, Heads
from formats.rut.orbit import in_sequence
from tapeio.decoding import Array, Variable

_FRAMES_PER_SWEEP = 7
_SAMPLES_PER_FRAME = 200
_FIRST_NM, _NM_PER_SAMPLE = 160.0, 0.2
_UNKNOWN, _UNSAMPLED = 0, 1
_COMMENT = (
    "Inferred: an unbroken run of 7 records, or of a multiple of 7, is taken as whole sweeps from 160.0 nm. "
    "Missing in any other run, since the guide does not say where major_frame_number starts."
)


def sweep_frames(heads: Heads) -> Array:
    """Each record's place in its sweep of the spectrum, from 1 to 7, or 0 where its run does not tell."""
    seconds_apart = np.diff(heads["seconds"], prepend=0) % SECONDS_PER_DAY
    starts = ~in_sequence(heads) | (abs(seconds_apart - SECONDS_PER_FRAME) > 1)
    run = np.cumsum(starts) - 1
    place = np.arange(len(heads)) - np.flatnonzero(starts)[run]
    whole_sweeps = np.bincount(run)[run] % _FRAMES_PER_SWEEP == 0
    return np.where(whole_sweeps, place % _FRAMES_PER_SWEEP + 1, _UNKNOWN).astype(np.int8)


def sweep_variables(frames: Array) -> dict[str, Variable]:
    """The variables that follow from `sweep_frames`."""
    samples = np.arange(_SAMPLES_PER_FRAME)
    samples_before = np.where(frames > _UNSAMPLED, (frames - 2.0) * _SAMPLES_PER_FRAME, np.nan)
    wavelength = (_FIRST_NM + _NM_PER_SAMPLE * (samples_before[:, np.newaxis] + samples)).round(1)
    return {
        "sweep_frame": Variable(
            "scan", frames, "place of the record in its sweep, 1 to 7", comment=_COMMENT, _FillValue=_UNKNOWN
        ),
        "unsampled": Variable(
            "scan", frames == _UNSAMPLED, "the record opens a sweep, and holds no samples", comment=_COMMENT
        ),
        "wavelength": Variable(
            ("scan", "sample"),
            wavelength,
            "wavelength in vacuum",
            "nm",
            standard_name="radiation_wavelength",
            comment=_COMMENT,
        ),
        "sample_time_offset": Variable(
            "sample",
            samples * SECONDS_PER_FRAME / _SAMPLES_PER_FRAME,
            "time from the start of the record to the sample",
            "s",
        ),
    }
