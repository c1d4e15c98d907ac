"""The checks that are particular to TOVS scans."""

from __future__ import annotations

from functools import partial

from formats.noaa import hirs
from formats.noaa.checks import FATAL, MARKED, NOT_SCANNING, has_flag
from formats.noaa.sounder import views_earth
from formats.tovs import words
from tapeio.decoding import Faults
from tapeio.layout import Columns

_SCANNING_FAULTS = (
    "mirror_position_error", "filter_sync_error", "scan_pattern_error", "scan_sequence_error",
    "mirror_sequence_error", "mirror_sync_lost",
)  # fmt: skip


def producer_marks(columns: Columns) -> Faults:
    """What NOAA's quality bits say, in all three instruments."""
    earth, flagged = views_earth(columns), partial(has_flag, columns, "scan_quality")
    return {
        FATAL: flagged("fatal"),
        NOT_SCANNING: earth & flagged("mirror_locked", "scan_disabled"),
        MARKED: flagged("time_error") | earth & flagged(*_SCANNING_FAULTS),
    }


def hirs_faults(columns: Columns, scene_convention: str, telemetry_convention: str) -> Faults:
    check_words, scene = columns["check_word_counts"], columns["_counts"]
    right = words.hirs_checks_pass(check_words, telemetry_convention) | (check_words == words.FILL)
    counts = words.hirs_counts(scene, scene_convention)
    return {hirs.WRONG_CHECK_WORD: ~right.all(axis=1), **hirs.count_faults(counts, scene == words.FILL)}


def ssu_faults(columns: Columns, justification: str) -> Faults:
    """Only the full form has check words."""
    if (check_words := columns.get("adc_calibration_counts")) is None:
        return {}
    right = words.ssu_checks_pass(check_words, justification) | (check_words == words.SSU_FILL)
    return {hirs.WRONG_CHECK_WORD: ~right.all(axis=(1, 2))}
