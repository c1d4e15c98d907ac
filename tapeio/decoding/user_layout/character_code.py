"""Telling the character code of records from the fields that their layout declares as text."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tapeio.codes.characters import SIX_BIT_CODES
from tapeio.codes.text_numbers import Fault
from tapeio.decoding.user_layout.inputs import (
    Rows,
)
from tapeio.layout import Columns, Layout
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.layout.numbers import Number
from tapeio.records.evidence import detect_code, likeliest_code

_MOST_NUMBER_FIELDS = 50


def detected_code(
    layout: Layout,
    sample: Callable[[str | None], Rows],
    six_bit: bool,
    is_text: bool,
    default: str = DEFAULT_CODE,
) -> str:
    """The character code in which most numbers can be read; among equals, that in which the fields look like text.

    Args:
        layout: The records' layout. Its binary fields are no evidence.
        sample: Gives the first rows, filled out with the blanks of a code.
        six_bit: The tape has 7 tracks.
        is_text: The records are known to be text, so that a poor guess is better than the default.
        default: The code where the fields show none.
    """
    coded = {name: leaf for name, leaf in layout.leaves.items() if leaf.follows_code}
    if not coded or layout.code != DEFAULT_CODE:
        return layout.code
    offsets = np.unique(np.concatenate([leaf.byte_offsets().ravel() for leaf in coded.values()]))
    text = sample(None).data[:, offsets].astype(np.uint8).tobytes()
    text = text if six_bit else text.replace(b"\0", b"")
    guess = detect_code(text, six_bit) or (likeliest_code(text, six_bit) if is_text else default)
    numbers = [name for name, leaf in coded.items() if isinstance(leaf.converted, Number)]

    def sound_numbers(code: str) -> int:
        rows = sample(code)
        columns = Columns(layout.in_code(code), rows.data, rows.present)
        return sum(int((columns.faults(name) == Fault.NONE).sum()) for name in numbers[:_MOST_NUMBER_FIELDS])

    codes = dict.fromkeys([guess, DEFAULT_CODE, "ascii", *(SIX_BIT_CODES if six_bit else ())])
    best = max(codes, key=sound_numbers) if numbers else guess
    # UTF-8 reads all ASCII alike, and what lies beyond the sample may need it.
    return "utf-8" if best == "ascii" else best
