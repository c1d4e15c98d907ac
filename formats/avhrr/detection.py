"""Recognising AVHRR data sets: every size that a scan can have."""

from __future__ import annotations

from formats.noaa.family import (
    BIG_ENDIAN,
    DATA_TYPES,
    HEADER_CORE,
    LITTLE_ENDIAN,
    Family,
    Places,
    Shape,
    klm_header,
    klm_header_candidates,
)
from formats.noaa.reels import Reels
from formats.noaa.resync import PREFIX_SIZES
from formats.noaa.spacecraft import KLM_CODES, platform_of_code
from formats.noaa.tbm import ARS_BYTES
from formats.noaa.times import DAY_MS, in_flight_era
from tapeio.decoding import Bid, Stream

CHANNELS = (1, 2, 3, 4, 5)
GAC_PIXELS, LAC_PIXELS = 409, 2048
TIE_POINTS = 51
# Milliseconds from scan to scan.
GAC_PERIOD, LAC_PERIOD = 500, 1000 / 6
# The size of the records that direct-readout stations write, in the AAPP and NSMC dialects.
STATION_BYTES = 22016
# The header's data type codes.
_GAC_TYPES, _LAC_TYPES, _SOUNDER_TYPES = (2,), (1, 3, 13), (5, 10)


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

POD_FAMILY = Family(
    [
        Shape(
            "GAC",
            _GAC_TYPES,
            size,
            GAC_PERIOD,
            header_scans=2,
            paired=True,
            places=_POD_PLACES,
            word_size=bits,
            channel_count=count,
        )
        for size, bits, count in _POD_GAC
    ]
    + [
        Shape(
            "LAC",
            _LAC_TYPES,
            size,
            LAC_PERIOD,
            records=2,
            places=_POD_PLACES,
            word_size=bits,
            channel_count=count,
        )
        for size, bits, count in _POD_LAC
    ]
)


KLM_FAMILY = Family(
    [
        Shape(
            name,
            types,
            size,
            period,
            clock,
            places=Places(640, TIE_POINTS, f"{clock.order}i4", 1e-4),
            word_size=bits,
            channel_count=count,
        )
        for clock in (BIG_ENDIAN, LITTLE_ENDIAN)
        for name, types, period, sizes in (
            ("GAC", _GAC_TYPES, GAC_PERIOD, _KLM_GAC),
            ("LAC", _LAC_TYPES, LAC_PERIOD, [(STATION_BYTES, 16, 5), *_KLM_LAC]),
        )
        for size, bits, count in sizes
    ],
    klm_header,
    klm_header_candidates,
    ARS_BYTES,
)


def other_instrument(stream: Stream) -> Bid | None:
    """A refusal, if the stream starts with the KLM header of an instrument that no format reads."""
    reels = Reels([stream])
    for position in (0, *PREFIX_SIZES) if stream.size > HEADER_CORE else ():
        header = klm_header(reels.rows([position], HEADER_CORE)[0])
        if header is None or header.data_type in (*_GAC_TYPES, *_LAC_TYPES, *_SOUNDER_TYPES):
            continue
        is_dated = in_flight_era(header.start) and 0 < header.end - header.start < DAY_MS
        if header.name or (is_dated and header.data[:3].isalpha()):
            platform = platform_of_code(KLM_CODES, header.spacecraft, None) or "a satellite's"
            evidence = (
                f"{platform} {DATA_TYPES[header.data_type]} Level 1b, which tapeio does not read; "
                "AAPP can turn it into Level 1c, which tapeio reads"
            )
            return Bid(20 + len(header.name), evidence, supported=False)
    return None
