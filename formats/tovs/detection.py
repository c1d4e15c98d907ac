"""The three TOVS instruments, and the forms in which the archive gave out their scans."""

from __future__ import annotations

from typing import NamedTuple

from formats.noaa.family import Family, Shape
from formats.noaa.times import PodClock


class Instrument(NamedTuple):
    """A full record has one of the `full_sizes`: the guide's, or the older one with a longer spare.

    A record of n channels, unpacked or selected, has `base_size + n * channel_size` bytes.
    """

    name: str
    data_type: int
    name_code: str
    scan_ms: int
    pixels: int
    channels: int
    full_sizes: tuple[int, int]
    base_size: int
    channel_size: int
    clock: PodClock = PodClock()

    def shape(self, size: int, channel_count: int | None = None) -> Shape:
        """`channel_count` is None for the full form."""
        return Shape(
            self.name, (self.data_type,), size, self.scan_ms, self.clock, channel_count=channel_count
        )

    def reduced_size(self, channel_count: int) -> int:
        return self.base_size + channel_count * self.channel_size

    @property
    def family(self) -> Family:
        full = [self.shape(size) for size in self.full_sizes]
        reduced = [self.shape(self.reduced_size(count), count) for count in range(self.channels, 0, -1)]
        return Family((*full, *reduced))


HIRS = Instrument("HIRS/2", 5, "HIRX", 6400, 56, 20, (4253, 4256), 1380, 112)
MSU = Instrument("MSU", 6, "MSUX", 25_600, 11, 4, (437, 440), 176, 26)
SSU = Instrument("SSU", 7, "SSUX", 32_000, 8, 3, (2498, 2500), 180, 128, PodClock(2))

# The order in which HIRS/2 sends its channels.
TELEMETRY_ORDER = (1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9)
