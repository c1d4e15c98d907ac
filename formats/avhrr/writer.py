"""Writing POD and KLM data sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from formats.avhrr import klm_layout, pod_layout
from formats.avhrr.detection import (
    CHANNELS,
    GAC_PIXELS,
    KLM_FAMILY,
    POD_FAMILY,
    STATION_BYTES,
    TIE_POINTS,
    pixels_of,
)
from formats.avhrr.klm_dialects import NSMC_CODES, dialect_named
from formats.avhrr.klm_layout import header_layout
from formats.avhrr.layout import Video
from formats.avhrr.location import ZENITH_BYTE_RANGE
from formats.noaa.family import Shape
from formats.noaa.layout import header_values, time_code_values
from formats.noaa.spacecraft import KLM_CODES, POD_CODES, Codes, code_of_platform, standard_name
from formats.noaa.tbm import build_tbm
from formats.noaa.times import calendar_fields
from tapeio.decoding import Array, Bytes, TapeError
from tapeio.layout import Layout

# Each kind's code in the header, and its four letters in a data set's name.
_KINDS = {"LAC": (1, "LHRR"), "GAC": (2, "GHRR"), "HRPT": (3, "HRPT"), "FRAC": (13, "FRAC")}
_ALL_CHANNELS_ON = 0xFF00


@dataclass(frozen=True)
class Pass:
    """The scans to write.

    Attributes:
        platform: The satellite, such as "NOAA-14".
        times: Each scan's time, as datetime64.
        counts: The video as (scan, pixel, channel), with all five channels and 409 or 2048 pixels.
        fields: The scans' other fields, by their names in the layout and in their units.
        header: The header's fields, likewise. A field that is left out is zero, or follows from the times.
        kind: "GAC", "LAC", "HRPT" or "FRAC". By default GAC or LAC, as the number of pixels says.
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
        _, name_code = self.data_type
        return standard_name(name_code, self.platform, self.times)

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
    """Write a data set in the POD layout.

    Args:
        scans: What to write.
        era: 1 for the first layout, 2 for that of October 1992, 3 for that of November 1994.
        word_size: Bits in a stored sample: 8, 10 or 16.
        channels: The channels to store. Fewer than five need 8 or 16 bits.
        tbm: The archive's Terabit Memory header to put first: "ascii", "ebcdic", "blank" or None.

    Returns:
        The blocks of a tape. Joined, they are the disk file.
    """
    video = scans.video(word_size, channels)
    shape, layout = _shape_for(POD_FAMILY.shapes, video), pod_layout.scan_layout(video, era)
    fields = {**time_code_values(scans.times), "tie_point_count": TIE_POINTS, **scans.fields}
    # The angle is cut down to half degrees, and the tenths make up the rest.
    tenths = np.rint(10 * np.asarray(fields.get("tie_solar_zenith_angle", 0)))
    fields["tie_solar_zenith_angle"] = tenths // 5 / 2 % ZENITH_BYTE_RANGE
    if "solar_zenith_tenths" in layout.leaves:
        fields.setdefault("solar_zenith_tenths", tenths % 5)
    type_code, _ = scans.data_type
    stated = header_values(scans.code(POD_CODES), type_code, scans.times, scans.name)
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
    """Write a data set in the KLM layout.

    Args:
        scans: What to write.
        dialect: "noaa", "aapp" or "nsmc". The last two always store five channels of 2048 pixels in 16 bits.
        version: The format's version, as the header states it.
        little_endian: Whether to store each number's low byte first.
        word_size: Bits in a stored sample: 8, 10 or 16.
        channels: The channels to store. Fewer than five need 8 or 16 bits.
        ars: Whether to put the Archive Retrieval System's header first.

    Returns:
        The blocks of a tape. Joined, they are the disk file.
    """
    is_station = dialect != "noaa"
    video = scans.video(16 if is_station else word_size, channels)
    size = _shape_for(
        [shape for shape in KLM_FAMILY.shapes if (shape.size == STATION_BYTES) == is_station], video
    ).size
    chosen = dialect_named(dialect, 0 if is_station else version, little_endian)
    layout = klm_layout.scan_layout(chosen, video, size)
    times = dict(zip(("year", "day_of_year", "millisecond"), calendar_fields(scans.times), strict=True))
    records = scans.records(layout, size, channels, {**times, **scans.fields})
    nsmc_own = {code: uses for code, uses in NSMC_CODES.items() if uses != KLM_CODES.get(code)}
    type_code, _ = scans.data_type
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
        "data_type_code": type_code,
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


def _shape_for(shapes: Sequence[Shape], video: Video) -> Shape:
    """The first of the shapes that holds such video."""
    wanted = video.pixels, video.word_size, video.channel_count
    for shape in shapes:
        if (pixels_of(shape), shape.word_size, shape.channel_count) == wanted:
            return shape
    raise TapeError(
        f"no record holds {video.channel_count} channels of {video.pixels} pixels in {video.word_size}-bit words; "
        "give 409 or 2048 pixels, and 8 or 16 bits for fewer than five channels"
    )
