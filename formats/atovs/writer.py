"""Writing ATOVS Level 1c and 1d."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from formats.atovs.detection import HIRS_1C, SPACECRAFT, ProductKind
from formats.atovs.hirs_order import in_file_order
from formats.atovs.layout import header_layout, scan_layout
from formats.noaa.spacecraft import code_of_platform
from formats.noaa.times import calendar_fields
from tapeio.decoding import TapeError


def records(
    kind: ProductKind,
    platform: str,
    times: ArrayLike,
    temperatures: ArrayLike,
    fields: Mapping[str, ArrayLike] | None = None,
    *,
    header: Mapping[str, ArrayLike] | None = None,
    byte_order: str = "big",
    hirs_order: str = "separate",
) -> list[bytes]:
    """Write a data set of Level 1c or 1d.

    Args:
        kind: The product, from `formats.atovs.detection`.
        platform: The satellite, such as "NOAA-16".
        times: Each scan's time, as datetime64.
        temperatures: Kelvin as (scan, pixel, channel), NaN where missing. HIRS channel 20 is stored times 100 too.
        fields: Further fields of the scans, by their names in the layout and in their units.
        header: Further fields of the header, likewise.
        byte_order: "big" or "little".
        hirs_order: For HIRS Level 1c, whether channel 20 is "separate" from the others or "interleaved".

    Returns:
        The header record, then a record for each scan. Joined, they are the disk file.
    """
    spacecraft = code_of_platform(SPACECRAFT, platform)
    if spacecraft is None:
        raise TapeError(f"ATOVS has no code for the satellite {platform!r}; name one such as NOAA-16")
    year, day, millisecond = calendar_fields(times)
    layout = scan_layout(kind, byte_order)
    words = np.broadcast_to(
        layout.stored("_temperatures", temperatures), (len(year), kind.pixels, kind.channels)
    )
    scans = layout.pack(
        {
            "scan_line_number": np.arange(1, len(year) + 1),
            "year": year,
            "day_of_year": day,
            "millisecond_of_day": millisecond,
            "_temperatures": in_file_order(words, hirs_order) if kind == HIRS_1C else words,
            **{name: layout.stored(name, values) for name, values in (fields or {}).items()},
        },
        len(year),
    )
    layout = header_layout(kind, byte_order)
    first = layout.build(
        {
            "creation_site": "SYN",
            "level_1b_site": "SYN",
            "header_records": 1,
            "spacecraft_id": spacecraft,
            "instrument_code": kind.code,
            "start_year": year[0],
            "start_day_of_year": day[0],
            "start_millisecond": millisecond[0],
            "end_year": year[-1],
            "end_day_of_year": day[-1],
            "end_millisecond": millisecond[-1],
            "header_scan_count": len(year),
            **{name: layout.stored(name, values) for name, values in (header or {}).items()},
        }
    )
    return [first.ljust(kind.record_bytes, b"\0"), *map(bytes, scans)]
