"""Writing POD and KLM data sets. Each writer returns the blocks of a tape; joined, they are the disk file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from formats.avhrr import klm_layout, pod_layout
from formats.avhrr.detection import CHANNELS, GAC_PIXELS, KLM_FAMILY, POD_FAMILY, STATION_BYTES
from formats.avhrr.klm_dialects import NSMC_CODES, dialect_named
from formats.avhrr.klm_header import header_layout
from formats.avhrr.location import TIE_POINTS
from formats.avhrr.sun import BYTE_RANGE
from formats.avhrr.video import Video, shape_for
from formats.noaa.layout import header_values, time_code_values
from formats.noaa.spacecraft import KLM_CODES, POD_CODES, Codes, code_of_platform, standard_name
from formats.noaa.tbm import build_tbm
from formats.noaa.times import calendar_fields
from tapeio.decoding import Array, Bytes, TapeError
from tapeio.layout import Layout

_KINDS = {"LAC": (1, "LHRR"), "GAC": (2, "GHRR"), "HRPT": (3, "HRPT"), "FRAC": (13, "FRAC")}
_ALL_CHANNELS_ON = 0xFF00


@dataclass(frozen=True)
class Pass:
    """What to write. `counts` are (scan, pixel, channel), with all five channels.

    `fields` are a scan's other fields and `header` the header's, by their names in the layouts, in their units.
    Whatever is left out is zero, or follows from the times.
    """

    platform: str
    times: Array
    counts: Array
    fields: Mapping[str, Any]
    header: Mapping[str, Any]
    kind: str | None = None

    @property
    def data_type(self) -> tuple[int, str]:
        return _KINDS[self.kind or ("GAC" if self.counts.shape[1] == GAC_PIXELS else "LAC")]

    @property
    def name(self) -> str:
        return standard_name(self.data_type[1], self.platform, self.times)

    def video(self, word_size: int, channels: Sequence[int]) -> Video:
        return Video(self.counts.shape[1], word_size, len(channels), tuple(channels))

    def code(self, codes: Codes) -> int:
        if (code := code_of_platform(codes, self.platform)) is None:
            raise TapeError(f"this layout has no code for {self.platform}; write the other layout")
        return code

    def records(self, layout: Layout, size: int, channels: Sequence[int], fields: Mapping[str, Any]) -> Bytes:
        numbers = np.arange(1, len(self.times) + 1) % 65536
        counts = self.counts[..., [channel - 1 for channel in channels]]
        return _pack(layout, size, len(self.times), {"scan_line_number": numbers, "counts": counts, **fields})


def write_pod(
    scans: Pass,
    *,
    era: int = 1,
    word_size: int = 10,
    channels: Sequence[int] = CHANNELS,
    tbm: str | None = "ascii",
) -> list[bytes]:
    """`tbm` is "ascii", "ebcdic", "blank" or None."""
    video = scans.video(word_size, channels)
    shape, layout = shape_for(POD_FAMILY.shapes, video), pod_layout.scan_layout(video, era)
    fields = {**time_code_values(scans.times), "tie_point_count": TIE_POINTS, **scans.fields}
    # The angle is cut down to half degrees, and the tenths make up the rest.
    tenths = np.rint(10 * np.asarray(fields.get("tie_solar_zenith_angle", 0)))
    fields["tie_solar_zenith_angle"] = tenths // 5 / 2 % BYTE_RANGE
    if "solar_zenith_tenths" in layout.leaves:
        fields.setdefault("solar_zenith_tenths", tenths % 5)
    stated = header_values(scans.code(POD_CODES), scans.data_type[0], scans.times, scans.name)
    header = _pack(pod_layout.HEADERS[era], shape.size * shape.header_scans, 1, {**stated, **scans.header})
    filler = bytes(shape.size if shape.paired and len(scans.times) % 2 else 0)
    data = header.tobytes() + scans.records(layout, shape.size, channels, fields).tobytes() + filler
    block = 2 * shape.size if shape.paired else shape.size // shape.records
    blocks = [data[start : start + block] for start in range(0, len(data), block)]
    if tbm is None:
        return blocks
    selective = len(channels) < len(CHANNELS)
    prefix = build_tbm(
        scans.name, word_size=word_size, channels=channels, selective=selective, ebcdic=tbm == "ebcdic"
    )
    return [bytes(len(prefix)) if tbm == "blank" else prefix, *blocks]


def write_klm(
    scans: Pass,
    *,
    dialect: str = "noaa",
    version: int = 3,
    little_endian: bool = False,
    word_size: int = 10,
    channels: Sequence[int] = CHANNELS,
    ars: bool = False,
) -> list[bytes]:
    """AAPP's and NSMC's records are always of 22016 bytes, with five channels in 16 bits."""
    is_station = dialect != "noaa"
    video = scans.video(16 if is_station else word_size, channels)
    size = shape_for(
        [shape for shape in KLM_FAMILY.shapes if (shape.size == STATION_BYTES) == is_station], video
    ).size
    chosen = dialect_named(dialect, 0 if is_station else version, little_endian)
    layout = klm_layout.scan_layout(chosen, video, size)
    times = dict(zip(("year", "day_of_year", "millisecond"), calendar_fields(scans.times), strict=True))
    records = scans.records(layout, size, channels, {**times, **scans.fields})
    nsmc_own = {code: turns for code, turns in NSMC_CODES.items() if turns != KLM_CODES.get(code)}
    stated = {
        "creation_site": "NSS",
        "format_version": version,
        "format_version_year": 1997,
        "format_version_day": 99,
        "record_length": size,
        "header_record_count": 1,
        "dataset_name": scans.name,
        "processing_block_id": scans.name[31:39],
        "spacecraft_code": (dialect == "nsmc" and code_of_platform(nsmc_own, scans.platform))
        or scans.code(KLM_CODES),
        "data_type_code": scans.data_type[0],
        **{f"start_{name}": values[0] for name, values in times.items()},
        **{f"end_{name}": values[-1] for name, values in times.items()},
        "instrument_status": _ALL_CHANNELS_ON,
        "header_scan_count": len(records) % 65536,
    }
    header = _pack(
        header_layout(swapped=little_endian, wide=chosen.version >= 5), size, 1, {**stated, **scans.header}
    )
    blocks = [header.tobytes(), *(record.tobytes() for record in records)]
    if not ars:
        return blocks
    return [
        build_tbm(scans.name, word_size=video.word_size, channels=channels, ars=(size, len(blocks) + 1)),
        *blocks,
    ]


def _pack(layout: Layout, size: int, count: int, values: Mapping[str, Any]) -> Bytes:
    """Records of `size` bytes from values in their units."""
    stored = dict(values)
    for name in values.keys() & layout.leaves.keys():
        if layout.leaves[name].meaning.scale is not None or np.asarray(values[name]).dtype.kind == "f":
            stored[name] = layout.stored(name, values[name])
    rows = np.zeros((count, size), np.uint8)
    rows[:, : layout.size] = layout.pack(stored, count)
    return rows
