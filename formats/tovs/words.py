"""Turning stored halfwords into counts. The guide leaves the encoding open, so fixed check words settle it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formats.noaa.hirs import CHECK_WORDS as HIRS_CHECK_WORDS
from formats.noaa.hirs import FILL
from tapeio.decoding import Array

SSU_FILL = 0xFFFF
TWELVE_BITS = 0x0FFF


class Verdict(NamedTuple):
    """How a data set encodes its counts, what shows it, and any reason for doubt."""

    answer: str
    evidence: str
    doubt: str = ""


# HIRS/2

TWOS_COMPLEMENT, SIGN_MAGNITUDE = SIGN_CONVENTIONS = ("twos-complement", "sign-magnitude")
_POSITIVE = 0x1000

# The guide prints three of the check words otherwise than real instruments send them.
_PRINTED_CHECK_WORDS = np.array(
    [*HIRS_CHECK_WORDS[:2], -1552, *HIRS_CHECK_WORDS[3:6], -1125, -3655, *HIRS_CHECK_WORDS[8:]]
)


def hirs_counts(words: Array, convention: str) -> Array:
    """`words` are int16. In the guide's convention, bit 12 is set if the count is positive."""
    if convention == TWOS_COMPLEMENT:
        return words
    size = words & TWELVE_BITS
    return np.where(words >> 13 != 0, FILL, np.where(words & _POSITIVE, size, -size)).astype(np.int16)


def hirs_words(counts: Array, convention: str) -> Array:
    if convention == TWOS_COMPLEMENT:
        return counts
    return np.where(counts == FILL, FILL, np.where(counts < 0, -counts, counts | _POSITIVE))


def hirs_checks_pass(words: Array, convention: str) -> Array:
    """Whether each check word has its value."""
    counts = hirs_counts(words, convention)
    return np.asarray((counts == HIRS_CHECK_WORDS) | (counts == _PRINTED_CHECK_WORDS))


def convention_of_checks(words: Array) -> str | None:
    """The convention in which most scans' check words are right. No word is right in both."""
    votes = {each: (hirs_checks_pass(words, each).mean(axis=1) > 0.5).sum() for each in SIGN_CONVENTIONS}
    best = max(votes, key=votes.__getitem__)
    return best if votes[best] else None


def convention_of_counts(words: Array) -> str | None:
    """Only two's complement makes negative halfwords, and only the guide's convention sets bit 12 alone."""
    negative, marked = (words >> 12 == -1).sum(), (words >> 12 == 1).sum()
    if max(negative, marked) <= max(words.size // 100, 10 * min(negative, marked)):
        return None
    return TWOS_COMPLEMENT if negative > marked else SIGN_MAGNITUDE


def sign_convention(of_checks: str | None, of_counts: str | None) -> Verdict:
    """The convention of the scene's counts. A 16-bit copy may have rewritten those and left the check words."""
    if of_checks and of_counts in (None, of_checks):
        return Verdict(of_checks, "check words")
    if of_counts:
        doubt = f"the check words are in {of_checks} form, but the counts cannot be" if of_checks else ""
        return Verdict(of_counts, "range of the counts", doubt)
    return Verdict(
        TWOS_COMPLEMENT, "assumed", "neither the check words nor the counts show how they are signed"
    )


# MSU

MSU_REAL_WORD = 0x8000


def msu_counts(words: Array, flagged: Array) -> Array:
    """In the `flagged` scans every real word has its top bit set, so a word of zeros there is missing."""
    flagged = flagged.reshape(-1, *[1] * (words.ndim - 1))
    return np.where((words == FILL) | (flagged & (words == 0)), FILL, words & TWELVE_BITS).astype(np.int16)


# SSU

RIGHT, LEFT = JUSTIFICATIONS = ("right", "left")
# The analog-to-digital converter's checks at 5, 50 and 90 % of full scale.
SSU_CHECK_WORDS = np.array([205, 2048, 3686])
_SSU_TOLERANCE = 200


def ssu_counts(words: Array, justification: str) -> Array:
    counts = words >> 4 if justification == LEFT else words & TWELVE_BITS
    return np.where(words == SSU_FILL, FILL, counts).astype(np.int16)


def ssu_words(counts: Array, justification: str) -> Array:
    return np.where(counts == FILL, SSU_FILL, counts.astype(np.int64) << 4 * (justification == LEFT))


def ssu_checks_pass(words: Array, justification: str) -> Array:
    return np.asarray(np.abs(ssu_counts(words, justification) - SSU_CHECK_WORDS) <= _SSU_TOLERANCE)


def ssu_justification(checks: Array | None, signal: Array) -> Verdict:
    """By the check words, which only the full form has; else by the bits that the signal leaves unused."""
    if checks is not None:
        votes = {each: ssu_checks_pass(checks, each).all(axis=-1).sum() for each in JUSTIFICATIONS}
        best = max(votes, key=votes.__getitem__)
        if votes[best] > checks[..., 0].size // 100:
            return Verdict(best, "check words")
    words = signal[signal != SSU_FILL]
    uses_top, uses_bottom = (np.count_nonzero(words & bits) > words.size // 20 for bits in (0xF000, 0x000F))
    answer = LEFT if uses_top else RIGHT
    if uses_top != uses_bottom:
        return Verdict(answer, "unused bits of the signal")
    return Verdict(answer, "assumed", "neither check words nor unused bits show where the 12 bits lie")
