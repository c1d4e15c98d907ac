"""7-track frames, one to a byte: six data bits, parity in bit 6, and in some images a flag in bit 7."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.arrays import byte_array
from tapeio.common.arrays import Bytes, Mask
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
