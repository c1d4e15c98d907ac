"""Telling the headers and the scans of the KLM layout, which start alike for every instrument."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.noaa.family import DATA_TYPES, DataSetHeader
from formats.noaa.tbm import dataset_name
from formats.noaa.times import CLOCK_BYTES, DAY_MS, epoch_ms, integers
from tapeio.decoding import Array, Bytes, Stamps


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
HEADER_CORE = 146


def klm_header(data: Bytes) -> DataSetHeader | None:
    """The KLM header at the start of the bytes, if they could be one. Its data type gives the byte order."""
    clock = BIG_ENDIAN if data[76] == 0 else LITTLE_ENDIAN
    words = data[:HEADER_CORE].view(f"{clock.order}u2").tolist()
    version_year, version_day, records, spacecraft, data_type = (
        words[byte // 2] for byte in (7, 9, 15, 73, 77)
    )
    if data_type not in DATA_TYPES:
        return None
    scan_count = words[(145 if DATA_TYPES[data_type] == "AMSU-A" else 129) // 2]
    start, end = map(float, clock.header_span(data))
    name = dataset_name(data[22:64].tobytes())
    has_version = 1990 <= version_year <= 2100 and version_day <= 366 and 1 <= records <= 16
    plausible = bool(name) or has_version or 0 <= end - start < DAY_MS
    if not plausible and np.isnan(start):
        return None
    return DataSetHeader(
        data.tobytes(), spacecraft, data_type, start, end, scan_count, name, plausible, records or 1, clock
    )


def klm_header_candidates(data: Bytes) -> Array:
    """The offsets at which a data type comes before a start and an end that fit."""
    if len(data) < HEADER_CORE:
        return np.zeros(0, np.int64)
    rows = sliding_window_view(data, HEADER_CORE)
    found = []
    for high, clock in enumerate((BIG_ENDIAN, LITTLE_ENDIAN)):
        years = (rows[:, 84 + high] == 2000 >> 8) & (rows[:, 96 + high] == 2000 >> 8)
        offsets = np.flatnonzero(
            years & (rows[:, 76 + high] == 0) & (rows[:, 77 - high] - 1 < len(DATA_TYPES))
        )
        start, end = clock.header_span(rows[offsets])
        found.append(offsets[(start <= end) & (end < start + DAY_MS)])
    return np.concatenate(found)
