"""Blocks of cards with a control word before, between and after them, as a Burroughs B5500 library has.

    | word | card | word | card | ... | word |

No record length divides such a block. Each line is a word and its card, and the last takes the closing word too.
"""

from __future__ import annotations

import numpy as np

from tapeio.common.arrays import expand_runs
from tapeio.containers.spans import Spans
from tapeio.image.stream import Stream
from tapeio.records.period import column_length

WORD, CARD = 8, 80
_LINE = WORD + CARD
_SAMPLE_BLOCKS, _FEWEST_BLOCKS = 64, 4


def has_spaced_cards(blocks: Stream) -> bool:
    """Do the blocks have such a length, and does their text then stand in the columns of a card?"""
    if blocks.loose or len(blocks) < _FEWEST_BLOCKS:
        return False
    length = int(blocks.runs["length"][blocks.runs["count"].argmax()])
    if length % _LINE != WORD or length < 2 * _LINE:
        return False
    whole = b"".join(
        each[:-WORD] for each in blocks.opening(_SAMPLE_BLOCKS, blocks.size) if len(each) == length
    )
    sample = np.frombuffer(whole, np.uint8)
    return bool(whole) and column_length(sample, [_LINE, length - WORD], card=CARD) == _LINE


def card_lines(blocks: Spans) -> Spans:
    """The blocks cut into lines. Joined again, these are the blocks."""
    blocks = blocks.singly()
    counts = np.maximum(1, (blocks.lengths - WORD + _LINE - 1) // _LINE)
    owners, steps = expand_runs(counts)
    lengths = np.where(steps == counts[owners] - 1, blocks.lengths[owners] - steps * _LINE, _LINE)
    return blocks.take(owners, starts=blocks.starts[owners] + steps * _LINE, lengths=lengths)
