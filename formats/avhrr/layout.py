"""What the POD and KLM layouts share: two quality bits, and the video, which is a scan's samples of the Earth."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from construct import Bytes, Int16ub

from formats.avhrr.detection import CHANNELS, pixels_of
from formats.noaa.family import Family
from formats.noaa.options import held_channels
from formats.noaa.scans import Scans
from tapeio.decoding import Array
from tapeio.layout import Converted, Packed10

MAX_COUNT = 1023
# Bits of a scan's quality word.
UNUSABLE, TIME_ERROR = 31, 30


def has_bit(words: Array, bit: int) -> Array:
    return np.asarray(words >> bit & 1 == 1)


class Video(NamedTuple):
    """Samples run pixel by pixel, with the channels inside each. `channels` is None if nothing names them."""

    pixels: int
    word_size: int
    channel_count: int
    channels: tuple[int, ...] | None

    @property
    def field(self) -> Any:
        """The construct that gives counts on the 10-bit scale, as (pixel, channel)."""
        shape = (self.pixels, self.channel_count)
        if self.word_size == 10:
            return Packed10(*shape)
        if self.word_size == 16:
            return Int16ub[self.channel_count][self.pixels]
        # An 8-bit sample is the top eight bits of the count.
        return Converted(
            Bytes(self.pixels * self.channel_count),
            lambda stored: (stored.astype(np.uint16) << 2).reshape(len(stored), *shape),
            lambda counts: (counts >> 2).reshape(len(counts), -1),
        )


def find_video(scans: Scans, family: Family, offset: int, given: tuple[int, ...] | None) -> Video:
    """How a data set stores its samples, which start at `offset`. `given` is the user's --channels."""
    shape = scans.shape
    same_size = [
        other for other in family.shapes if other.size == shape.size and other.period == shape.period
    ]
    is_stated = scans.tbm and scans.tbm.word_size == shape.word_size
    if len({other.word_size for other in same_size}) > 1 and not is_stated:
        # n channels of 16 bits take the room of 2n of 8. A 16-bit word never has its top six bits set.
        order = getattr(shape.clock, "order", ">")
        words = scans.rows(scans.sample(8), offset, 2 * pixels_of(shape)).view(f"{order}u2")
        word_size = 16 if (words <= MAX_COUNT).mean() > 0.9 else 8
        shape = next(other for other in same_size if other.word_size == word_size)
    assert shape.word_size and shape.channel_count
    count = shape.channel_count
    channels = held_channels(scans, count, len(CHANNELS), given)
    if not channels:
        message = f"the scans hold {count} of the five channels, and nothing names that many"
        action = "gave counts without calibration; name the channels with --channels"
        scans.warn("channels-unknown", message, action)
    return Video(pixels_of(shape), shape.word_size, count, channels or None)
