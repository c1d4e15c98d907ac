"""The Earth view: how its samples are stored, and which channels they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from construct import Bytes, Int16ub

from formats.avhrr.detection import CHANNELS, pixels_of
from formats.noaa.dataset import ScanSet
from formats.noaa.family import Family, Shape
from formats.noaa.options import held_channels
from tapeio.decoding import TapeError
from tapeio.layout import Converted, Packed10

MAX_COUNT = 1023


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
        # An 8-bit sample is the top of the count.
        return Converted(
            Bytes(self.pixels * self.channel_count),
            lambda stored: (stored.astype(np.uint16) << 2).reshape(len(stored), *shape),
            lambda counts: (counts >> 2).reshape(len(counts), -1),
        )


def find_video(scans: ScanSet, family: Family, offset: int, given: tuple[int, ...] | None) -> Video:
    """How a data set stores its samples, which start at `offset`. `given` is the user's word on the channels."""
    shape = scans.shape
    alike = [other for other in family.shapes if other.size == shape.size and other.period == shape.period]
    if len({other.word_size for other in alike}) > 1 and not (
        scans.tbm and scans.tbm.word_size == shape.word_size
    ):
        # n channels of 16 bits take the room of 2n of 8. A 16-bit word never has its top six bits set.
        words = scans.rows(scans.sample(8), offset, 2 * pixels_of(shape)).view(
            f"{getattr(shape.clock, 'order', '>')}u2"
        )
        word_size = 16 if (words <= MAX_COUNT).mean() > 0.9 else 8
        shape = next(other for other in alike if other.word_size == word_size)
    assert shape.word_size and shape.channel_count
    channels = _channels(scans, shape.channel_count, given)
    return Video(pixels_of(shape), shape.word_size, shape.channel_count, channels)


def _channels(scans: ScanSet, count: int, given: tuple[int, ...] | None) -> tuple[int, ...] | None:
    if channels := held_channels(scans, count, len(CHANNELS), given):
        return channels
    scans.findings.warning(
        "channels-unknown",
        f"the scans hold {count} of the five channels, and nothing names that many",
        "gave counts without calibration; name the channels with --channels",
        scans.place(),
    )
    return None


def shape_for(shapes: Sequence[Shape], video: Video) -> Shape:
    """The first of the shapes that holds such video, for writers."""
    for shape in shapes:
        if (pixels_of(shape), shape.word_size, shape.channel_count) == video[:3]:
            return shape
    raise TapeError(
        f"no record holds {video.channel_count} channels of {video.pixels} pixels in {video.word_size}-bit words; "
        "give 409 or 2048 pixels, and 8 or 16 bits for fewer than five channels"
    )
