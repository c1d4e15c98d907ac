"""7-track frames, one to a byte: six data bits, parity in bit 6, and in some images a flag in bit 7."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.arrays import byte_array
from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.errors import TapeError

Parity = Literal["odd", "even"]

DATA_BITS = 0x3F
PARITY_BIT = 0x40
FLAG_BIT = 0x80


def strip_parity(frames: ArrayLike) -> Bytes:
    """Clear the parity and flag bits.

    Args:
        frames: Bytes, or an array of them.

    Returns:
        The six data bits of each frame.
    """
    return byte_array(frames) & np.uint8(DATA_BITS)


def has_odd_parity(frames: ArrayLike) -> Mask:
    """Find the parity of frames.

    Args:
        frames: Bytes, or an array of them.

    Returns:
        For each frame, whether an odd number of bits 0 to 6 are set.
    """
    return np.bitwise_count(byte_array(frames) & (DATA_BITS | PARITY_BIT)) & 1 == 1


def add_parity(frames: ArrayLike, parity: Parity) -> Bytes:
    """Give frames a parity.

    Args:
        frames: Bytes, or an array of them.
        parity: "odd" or "even".

    Returns:
        The six data bits of each frame, with bit 6 set to suit.
    """
    if parity not in ("odd", "even"):
        raise TapeError(f"there is no parity {parity!r}; give odd or even")
    data = strip_parity(frames)
    return data | ((np.bitwise_count(data) + (parity == "odd")) & 1) << 6


def wrong_parity(frames: ArrayLike, lengths: Integers | None = None, *, odd: bool = True) -> Mask:
    """Find the frames whose parity is wrong. One that is flagged in bit 7 is known to be bad, and is not judged.

    A reel may mix odd (binary) blocks with even (text) ones, so the right parity is that of most frames in a block.

    Args:
        frames: The frames of one block; or of several, a row each or back to back.
        lengths: The length of each block, if they lie back to back.
        odd: The parity of a block that has as many frames of one as of the other.

    Returns:
        For each frame, whether its parity differs from its block's.
    """
    data = byte_array(frames)
    if lengths is None:
        lengths = np.full(math.prod(data.shape[:-1]), data.shape[-1])
    is_odd = has_odd_parity(data.ravel())
    if is_odd.all() or not is_odd.any():
        return np.zeros(data.shape, np.bool_)
    judged = data.ravel() < FLAG_BIT
    lead = 2 * count_in_blocks(is_odd & judged, lengths) - count_in_blocks(judged, lengths)
    block_is_odd = lead >= 0 if odd else lead > 0
    return np.asarray((is_odd != np.repeat(block_is_odd, lengths)) & judged).reshape(data.shape)


def count_in_blocks(marked: Mask, lengths: Integers) -> Integers:
    """Count the marked frames of each block.

    Args:
        marked: A flag for each frame of blocks that lie back to back.
        lengths: The length of each block.
    """
    if marked.all():
        return lengths
    counts, filled = np.zeros(len(lengths), np.int64), lengths > 0
    if marked.any():
        starts = np.cumsum(lengths) - lengths
        counts[filled] = np.add.reduceat(marked.view(np.uint8), starts[filled], dtype=np.int32)
    return counts
