"""Where the TOMS scanner points, from its encoder's output (table C.3).

The encoder gives one code at both scene 8 and scene 22. Which is meant shows in the codes before and after it, which
may lie in another record.
"""

from __future__ import annotations

import numpy as np

from tapeio.decoding import Array, Mask

SCENE_CODES = (
    0x00, 0x09, 0x0B, 0x0A, 0x0E, 0x0F, 0x0D, 0x0C, 0x1C, 0x14, 0x15, 0x17, 0x16, 0x12, 0x13, 0x11, 0x19,
    0x1B, 0x1A, 0x1E, 0x1F, 0x1D, 0x1C, 0x3C, 0x3D, 0x3F, 0x3E, 0x3A, 0x3B, 0x39, 0x31, 0x33, 0x32, 0x36,
    0x34,
)  # fmt: skip
STOW_CODE, DIFFUSER_CODE, LOST_CODE = 0x37, 0x26, 0xFF
NO_STEP = -1
# The encoder gives this code at both scene 8 and scene 22.
_AMBIGUOUS_CODE = 0x1C

STATES = dict(enumerate([
    "scene", "stowed", "diffuser", "sector_1", "sector_2", "sector_3", "scene_8_or_22", "lost", "unknown_code",
]))  # fmt: skip
_STATE = {name: number for number, name in STATES.items()}


def _table(default: int, entries: dict[int, int]) -> Array:
    table = np.full(256, default, np.int8)
    table[list(entries)] = list(entries.values())
    return table


_STEPS = _table(
    NO_STEP,
    {code: step for step, code in enumerate(SCENE_CODES)}
    | {STOW_CODE: 69, DIFFUSER_CODE: 104, _AMBIGUOUS_CODE: NO_STEP},
)
_STATES = _table(
    _STATE["unknown_code"],
    dict.fromkeys(SCENE_CODES, _STATE["scene"])
    | {
        STOW_CODE: _STATE["stowed"],
        DIFFUSER_CODE: _STATE["diffuser"],
        0x27: _STATE["sector_1"],
        0x24: _STATE["sector_2"],
        0x35: _STATE["sector_3"],
        _AMBIGUOUS_CODE: _STATE["scene_8_or_22"],
        LOST_CODE: _STATE["lost"],
    },
)
# Which of its two scenes the ambiguous code means, by the code on either side of it.
_SCENE_BESIDE = _table(NO_STEP, {SCENE_CODES[scene + side]: scene for scene in (8, 22) for side in (-1, 1)})


def positions(codes: Array, earlier: Array) -> tuple[Array, Array]:
    """The step number and the state for each code. A row is a record; `earlier` is from `codes_before`."""
    steps, states = _STEPS.take(codes), _STATES.take(codes)
    edged = np.column_stack((earlier, codes, np.full(len(codes), LOST_CODE, np.uint8))).ravel()
    ambiguous = np.flatnonzero(edged == _AMBIGUOUS_CODE)
    if len(ambiguous):
        # In single-step mode the scanner can rest on the code, so look to the ends of each run of it.
        opens, closes = edged[ambiguous - 1] != _AMBIGUOUS_CODE, edged[ambiguous + 1] != _AMBIGUOUS_CODE
        by_previous = _SCENE_BESIDE[edged[ambiguous[opens] - 1]]
        by_next = _SCENE_BESIDE[edged[ambiguous[closes] + 1]]
        scenes = np.where(by_previous == NO_STEP, by_next, by_previous)[np.cumsum(opens) - 1]
        row, column = np.divmod(ambiguous, codes.shape[1] + 2)
        steps[row, column - 1] = scenes
        known = scenes != NO_STEP
        states[row[known], column[known] - 1] = _STATE["scene"]
    return steps, states


def closing_codes(codes: Array) -> Array:
    """Each record's last code that is not the ambiguous one, or the ambiguous one if it has no other."""
    from_end = (codes[:, ::-1] != _AMBIGUOUS_CODE).argmax(axis=1)
    return codes[np.arange(len(codes)), -1 - from_end]


def codes_before(closing: Array, in_sequence: Mask) -> Array:
    """The last unambiguous code before each record, or the lost code after a break in the sequence."""
    before = np.where(in_sequence, np.roll(closing, 1), LOST_CODE).astype(np.uint8)
    unambiguous = np.where(before != _AMBIGUOUS_CODE, np.arange(len(before)), 0)
    return before[np.maximum.accumulate(unambiguous)]


def is_off_the_earth(codes: Array) -> Mask:
    """Whether the scanner is at stow, at the diffuser, or in a sector on the way to them."""
    states = _STATES.take(codes)
    return np.asarray((states >= _STATE["stowed"]) & (states <= _STATE["sector_3"]))


def is_unknown(codes: Array) -> Mask:
    return np.asarray(_STATES.take(codes) == _STATE["unknown_code"])
