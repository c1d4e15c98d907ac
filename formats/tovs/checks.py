"""Checks on TOVS scans. Each function gives, for each of its findings, the mask of the scans that have the fault."""

from __future__ import annotations

import numpy as np

from formats.noaa.checks import FATAL
from formats.noaa.location import Footprints
from formats.tovs import words
from formats.tovs.layout import has_flag, views_earth
from tapeio.decoding import Array, Finding
from tapeio.layout import Columns

Faults = dict[Finding, Array]

_CHECK_WORDS = Finding("warning", "check-words", "a check word is wrong", "decoded all the same")
_COUNT_RANGE = Finding("error", "count-range", "a count needs more than 13 bits", "left its radiance missing")


def footprints(columns: Columns) -> Footprints:
    return Footprints(columns, has_flag(columns, "no_earth_location"))


def scan_faults(columns: Columns, terms: Array, coefficient_set: str) -> Faults:
    """The checks of all three instruments. `terms` are the calibration polynomials, NaN if not computed."""
    message = f"the {coefficient_set} coefficients of a channel were not computed"
    uncalibrated = Finding("warning", "not-calibrated", message, "left its radiance missing")
    return {
        **footprints(columns).faults(),
        FATAL: has_flag(columns, "fatal"),
        uncalibrated: views_earth(columns) & ~np.isfinite(terms[..., 0]).all(axis=1),
    }


def hirs_faults(columns: Columns, scene_convention: str, telemetry_convention: str) -> Faults:
    check_words, scene = columns["check_word_counts"], columns["_counts"]
    right = words.hirs_checks_pass(check_words, telemetry_convention) | (check_words == words.FILL)
    possible = words.is_possible(words.hirs_counts(scene, scene_convention)) | (scene == words.FILL)
    return {_CHECK_WORDS: ~right.all(axis=1), _COUNT_RANGE: ~possible.all(axis=(1, 2))}


def ssu_faults(columns: Columns, justification: str) -> Faults:
    """Only the full form has check words."""
    if (check_words := columns.get("adc_calibration_counts")) is None:
        return {}
    right = words.ssu_checks_pass(check_words, justification) | (check_words == words.SSU_FILL)
    return {_CHECK_WORDS: ~right.all(axis=(1, 2))}
