"""The records that hold no frames, as the memorandum lists them.

Layouts describe words once they are unpacked, each in 16 bits, so one declaration serves every packing.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from construct import Int16ul, Struct

from formats.scr.packings import Words
from tapeio.layout import Converted, Field, Layout

WORD_BYTES = 2
_BASE = 4096

Word = Int16ul
# The memorandum does not give the order of a double word. High first is how it orders a word's characters.
DoubleWord = Converted(
    Word[2],
    lambda pair: pair[..., 0].astype(np.int32) * _BASE + pair[..., 1],
    lambda value: np.stack(np.divmod(value, _BASE), axis=-1),
)

RECORDERS = {0: "A", 1: "B", 2: "real time"}

SUMMARY_HEAD = Layout(Struct("days" / Field(Word, "days on the tape")))

# Words 5-12 of a summary day record and of a day header.
DAY_ENTRY = Layout(
    Struct(
        "day" / Field(Word, "day of the year of the transmission to Oxford"),
        "year" / Field(Word, "year of the transmission"),
        "frames" / Field(DoubleWord, "major frames in the day"),
        "transmission_errors" / Field(Word, "checksum errors in the day's transmission"),
        "tape_errors" / Field(Word, "checksum errors in reading the daily tape"),
        "calibrations" / Field(Word, "calibration sequences in the day"),
        "orbits" / Field(Word, "orbits in the day"),
    )
)

# Words 13-25 of a summary day record, repeated for each orbit, and words 5-17 of an orbit header.
ORBIT_ENTRY = Layout(
    Struct(
        "number" / Field(DoubleWord, "orbit number"),
        "recorder" / Field(Word, "on-board tape recorder (HDRSS)"),
        "frames" / Field(Word, "major frames in the orbit"),
        "first_day" / Field(Word, "day of the first major frame"),
        "first_seconds" / Field(DoubleWord, "time of the first major frame"),
        "last_day" / Field(Word, "day of the last major frame"),
        "last_seconds" / Field(DoubleWord, "time of the last major frame"),
        "transmission_errors" / Field(Word, "checksum errors in the orbit's transmission"),
        "tape_errors" / Field(Word, "checksum errors in reading the daily tape"),
        "calibrations" / Field(Word, "calibration sequences in the orbit"),
    )
)

# Words 13-92 of a day header are a group of these four for each of the channels.
CALIBRATION_TERMS = {
    "electrical_zero": "electrical zero, EZ, in counts",
    "space_offset": "offset of the space view from the electrical zero, S-EZO, in counts",
    "stray_radiation": "stray radiation, r",
    "gain": "gain factor, G",
}
CALIBRATION_CHANNELS = (
    *(f"{group}{number}" for group in "BAC" for number in range(1, 5)),
    *(f"D{number} {gain} gain" for gain in ("low", "high") for number in range(1, 5)),
)

# Words 5-7 of a data record.
DATA_HEAD = Layout(
    Struct(
        "frames" / Field(Word, "major frames in the record"),
        "frame_words" / Field(Word, "words in each major frame"),
        "spare" / Field(Word, "spare, and zero"),
    )
)

EntryWords = dict[str, int]


def word_count(layout: Layout) -> int:
    return layout.size // WORD_BYTES


def parse_entry(layout: Layout, words: list[int]) -> EntryWords:
    """What `layout.parse` gives, in a twentieth of its time: a reel has some five hundred entries."""
    return {
        name: words[index] * _BASE + words[index + 1] if double else words[index]
        for name, index, double in _places(layout)
    }


@cache
def _places(layout: Layout) -> list[tuple[str, int, bool]]:
    return [(name, leaf.offset // WORD_BYTES, bool(leaf.shape)) for name, leaf in layout.leaves.items()]


def build_entry(layout: Layout, values: Mapping[str, Any]) -> Words:
    return np.frombuffer(layout.build(values), "<u2")
