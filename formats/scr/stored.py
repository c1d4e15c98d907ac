"""The stored values of an orbit's frames, in bulk."""

from __future__ import annotations

import numpy as np

from formats.scr.header_layout import WORD_BYTES
from formats.scr.kinds import FRAME_WORDS
from formats.scr.layout import FRAME
from formats.scr.packings import Words
from formats.scr.parts import Orbit
from tapeio.decoding import CHUNK_BYTES, Array, Integers
from tapeio.layout import Columns

Fields = dict[str, Array]

# Most fields are words as they stand. A slice gives each of those at a tenth of the cost of asking the layout,
# which counts on a reel of ten thousand small columns.
_PLAIN: dict[str, int | slice] = {
    name: slice(word, word + leaf.shape[0]) if leaf.shape else word
    for name, leaf in FRAME.leaves.items()
    for word in [leaf.offset // WORD_BYTES]
    if not (leaf.converted or leaf.part)
}
_OTHERS = [name for name in FRAME.leaves if name not in _PLAIN]
_HEAD = ("day_of_year", "seconds_of_day", "latitude_eighths", "longitude_eighths")
_HEAD_WORDS = FRAME.offset_of("altitude_word") // WORD_BYTES


def frame_fields(orbit: Orbit, positions: Integers) -> Fields:
    """Every field of the frames at these positions, which ascend."""
    words = _words(orbit, positions, FRAME_WORDS)
    columns = Columns(FRAME, words.view(np.uint8))
    return {name: words[:, where] for name, where in _PLAIN.items()} | {
        name: columns[name] for name in _OTHERS
    }


def frame_heads(orbit: Orbit, positions: Integers) -> Fields:
    """Only their time and place."""
    columns = Columns(FRAME, _words(orbit, positions, _HEAD_WORDS).view(np.uint8))
    return {name: columns[name] for name in _HEAD}


def _words(orbit: Orbit, positions: Integers, count: int) -> Words:
    size = orbit.packing.size(count)
    span = int(positions[-1] - positions[0]) + size if len(positions) else 0
    if 0 < span <= CHUNK_BYTES:
        # One read of a whole orbit is quicker than finding each frame's block.
        data = np.ascontiguousarray(orbit.stream.read(positions[0], span))
        rows = np.ndarray(span - size + 1, f"V{size}", data, strides=(1,))[positions - positions[0]]
        rows = rows.view(np.uint8).reshape(-1, size)
    else:
        rows = orbit.stream.rows(positions, size)
    return orbit.packing.unpack(rows).astype("<u2", copy=False)
