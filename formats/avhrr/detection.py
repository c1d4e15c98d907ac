"""Recognising AVHRR data sets: every size that a scan can have."""

from __future__ import annotations

from formats.noaa.family import (
    BIG_ENDIAN,
    LITTLE_ENDIAN,
    Family,
    Places,
    Shape,
    klm_family,
)

CHANNELS = (1, 2, 3, 4, 5)
GAC_PIXELS, LAC_PIXELS = 409, 2048
TIE_POINTS = 51
# Milliseconds from scan to scan.
GAC_PERIOD, LAC_PERIOD = 500, 1000 / 6
# The size of the records that direct-readout stations write, in the AAPP and NSMC dialects.
STATION_BYTES = 22016
# The header's data type codes.
_GAC_TYPES, _LAC_TYPES = (2,), (1, 3, 13)


def pixels_of(shape: Shape) -> int:
    return GAC_PIXELS if shape.period == GAC_PERIOD else LAC_PIXELS


def _scan_sizes(packed: int, wide: list[int], narrow: list[int]) -> list[tuple[int, int, int]]:
    """(bytes, word size, channels), from the sizes of 16- and 8-bit scans of one to five channels."""
    by_word_size = {16: wide, 8: narrow}
    unpacked = [
        (sizes[count - 1], bits, count) for count in CHANNELS[::-1] for bits, sizes in by_word_size.items()
    ]
    return [(packed, 10, 5), *unpacked]


_POD_GAC = _scan_sizes(3220, [1268, 2084, 2904, 3720, 4540], [860, 1268, 1676, 2084, 2496])
_POD_LAC = _scan_sizes(14800, [448 + 4096 * n for n in CHANNELS], [448 + 2048 * n for n in CHANNELS])
_KLM_GAC = _scan_sizes(4608, [2360, 3176, 3992, 4816, 5632], [1952, 2360, 2768, 3176, 3584])
_KLM_LAC = _scan_sizes(15872, [2048 + 4096 * n for n in CHANNELS], [2048 + 2048 * n for n in CHANNELS])

_POD_PLACES = Places(104, TIE_POINTS)

# fmt: off
POD_FAMILY = Family([
    *(Shape("GAC", _GAC_TYPES, size, GAC_PERIOD, header_scans=2, paired=True,
            word_size=bits, channel_count=count, places=_POD_PLACES) for size, bits, count in _POD_GAC),
    *(Shape("LAC", _LAC_TYPES, size, LAC_PERIOD, records=2,
            word_size=bits, channel_count=count, places=_POD_PLACES) for size, bits, count in _POD_LAC),
])

KLM_FAMILY = klm_family([
    Shape(name, types, size, period, clock, word_size=bits, channel_count=count, places=clock.places(640, TIE_POINTS))
    for clock in (BIG_ENDIAN, LITTLE_ENDIAN)
    for name, types, period, sizes in (
        ("GAC", _GAC_TYPES, GAC_PERIOD, _KLM_GAC),
        ("LAC", _LAC_TYPES, LAC_PERIOD, [(STATION_BYTES, 16, 5), *_KLM_LAC]),
    )
    for size, bits, count in sizes
])
# fmt: on
