"""Recognising AVHRR data sets: every size that a scan can have, and how to tell a KLM header."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.noaa.family import DATA_TYPES, DataSetHeader, Family, Shape
from formats.noaa.reels import Reels
from formats.noaa.resync import PREFIX_SIZES
from formats.noaa.spacecraft import KLM_CODES, platform_of_code
from formats.noaa.tbm import ARS_BYTES, dataset_name
from formats.noaa.times import CLOCK_BYTES, DAY_MS, Stamps, epoch_ms, integers
from tapeio.decoding import Array, Bid, Bytes, Stream

CHANNELS = (1, 2, 3, 4, 5)
GAC_PIXELS, LAC_PIXELS = 409, 2048
# Milliseconds from scan to scan.
GAC_PERIOD, LAC_PERIOD = 500, 1000 / 6
# The size of the records that direct-readout stations write, in the AAPP and NSMC dialects.
STATION_BYTES = 22016
# The header's data type codes.
_GAC_TYPES, _LAC_TYPES = (2,), (1, 3, 13)


def pixels_of(shape: Shape) -> int:
    return GAC_PIXELS if shape.period == GAC_PERIOD else LAC_PIXELS


def _packings(packed: int, wide: list[int], narrow: list[int]) -> list[tuple[int, int, int]]:
    """(bytes, word size, channels), from the sizes of 16- and 8-bit scans of one to five channels."""
    by_word_size = {16: wide, 8: narrow}
    unpacked = [
        (sizes[count - 1], bits, count) for count in CHANNELS[::-1] for bits, sizes in by_word_size.items()
    ]
    return [(packed, 10, 5), *unpacked]


_POD_GAC = _packings(3220, [1268, 2084, 2904, 3720, 4540], [860, 1268, 1676, 2084, 2496])
_POD_LAC = _packings(14800, [448 + 4096 * n for n in CHANNELS], [448 + 2048 * n for n in CHANNELS])
_KLM_GAC = _packings(4608, [2360, 3176, 3992, 4816, 5632], [1952, 2360, 2768, 3176, 3584])
_KLM_LAC = _packings(15872, [2048 + 4096 * n for n in CHANNELS], [2048 + 2048 * n for n in CHANNELS])

POD_FAMILY = Family(
    [
        Shape(
            "GAC",
            _GAC_TYPES,
            size,
            GAC_PERIOD,
            header_scans=2,
            paired=True,
            word_size=bits,
            channel_count=count,
        )
        for size, bits, count in _POD_GAC
    ]
    + [
        Shape("LAC", _LAC_TYPES, size, LAC_PERIOD, records=2, word_size=bits, channel_count=count)
        for size, bits, count in _POD_LAC
    ]
)


@dataclass(frozen=True)
class KlmClock:
    """A KLM scan's first fields: its number, year, day, clock drift and millisecond. `order` is "<" or ">"."""

    order: str

    def read(self, heads: Bytes) -> Stamps:
        time = self.time(heads[..., 2:6], heads[..., 8:12])
        return Stamps(self.halfword(heads[..., 0:2]), time)

    def candidates(self, data: Bytes) -> Array:
        count = max(len(data) - CLOCK_BYTES + 1, 0)
        # Every year has the same high byte, and a day's is 0 or 1.
        high = self.order == "<"
        year, day = data[2 + high :][:count], data[4 + high :][:count]
        return np.flatnonzero((year == 2000 >> 8) & (day <= 1))

    def halfword(self, data: Bytes) -> Array:
        return integers(data, f"{self.order}u2")

    def time(self, date: Bytes, millisecond: Bytes) -> Array:
        year, day = self.halfword(date[..., :2]), self.halfword(date[..., 2:])
        return epoch_ms(year, day, integers(millisecond, f"{self.order}u4"))

    def header_span(self, headers: Bytes) -> tuple[Array, Array]:
        start = self.time(headers[..., 84:88], headers[..., 88:92])
        return start, self.time(headers[..., 96:100], headers[..., 100:104])


BIG_ENDIAN, LITTLE_ENDIAN = KlmClock(">"), KlmClock("<")
# The bytes of a KLM header that identify it, up to its count of scans.
_HEADER_CORE = 130


def klm_header(data: Bytes) -> DataSetHeader | None:
    """The KLM header at the start of the bytes, if they could be one. Its data type gives the byte order."""
    clock = BIG_ENDIAN if data[76] == 0 else LITTLE_ENDIAN
    words = data[:_HEADER_CORE].view(f"{clock.order}u2").tolist()
    version_year, version_day, records, spacecraft, data_type, scan_count = (
        words[byte // 2] for byte in (7, 9, 15, 73, 77, 129)
    )
    if data_type not in DATA_TYPES:
        return None
    start, end = map(float, clock.header_span(data))
    name = dataset_name(data[22:64].tobytes())
    has_version = 1990 <= version_year <= 2100 and version_day <= 366 and 1 <= records <= 16
    plausible = bool(name) or has_version or 0 <= end - start < DAY_MS
    if not plausible and np.isnan(start):
        return None
    return DataSetHeader(
        data.tobytes(), spacecraft, data_type, start, end, scan_count, name, plausible, records or 1, clock
    )


def _klm_header_candidates(data: Bytes) -> Array:
    """The offsets at which a data type comes before a start and an end that fit."""
    if len(data) < _HEADER_CORE:
        return np.zeros(0, np.int64)
    rows = sliding_window_view(data, _HEADER_CORE)
    found = []
    for high, clock in enumerate((BIG_ENDIAN, LITTLE_ENDIAN)):
        years = (rows[:, 84 + high] == 2000 >> 8) & (rows[:, 96 + high] == 2000 >> 8)
        offsets = np.flatnonzero(
            years & (rows[:, 76 + high] == 0) & (rows[:, 77 - high] - 1 < len(DATA_TYPES))
        )
        start, end = clock.header_span(rows[offsets])
        found.append(offsets[(start <= end) & (end < start + DAY_MS)])
    return np.concatenate(found)


KLM_FAMILY = Family(
    [
        Shape(name, types, size, period, clock, word_size=bits, channel_count=count)
        for clock in (BIG_ENDIAN, LITTLE_ENDIAN)
        for name, types, period, packings in (
            ("GAC", _GAC_TYPES, GAC_PERIOD, _KLM_GAC),
            ("LAC", _LAC_TYPES, LAC_PERIOD, [(STATION_BYTES, 16, 5), *_KLM_LAC]),
        )
        for size, bits, count in packings
    ],
    klm_header,
    _klm_header_candidates,
    ARS_BYTES,
)


def other_instrument(stream: Stream) -> Bid | None:
    """A refusal, if the stream starts with the KLM header of an instrument other than AVHRR."""
    reels = Reels([stream])
    for position in (0, *PREFIX_SIZES) if stream.size > _HEADER_CORE else ():
        header = klm_header(reels.rows([position], _HEADER_CORE)[0])
        if header and header.plausible and header.data_type not in (*_GAC_TYPES, *_LAC_TYPES):
            platform = platform_of_code(KLM_CODES, header.spacecraft, None) or "a satellite's"
            instrument = DATA_TYPES[header.data_type]
            if instrument == "HIRS":
                instrument = "HIRS/3" if platform in ("NOAA-15", "NOAA-16", "NOAA-17") else "HIRS/4"
            evidence = (
                f"{platform} {instrument} Level 1b in the KLM layout, of which tapeio reads only AVHRR; "
                "AAPP can turn it into Level 1c, which tapeio reads"
            )
            return Bid(20 + len(header.name), evidence, supported=False)
    return None
