"""Writing HIRS/3, HIRS/4 and AMSU-A Level 1b."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formats.klm_sounders.calibration import NOMINAL_WAVENUMBERS
from formats.klm_sounders.detection import AMSU_A, HIRS, NEW_VERSION, Sounder, hirs_model
from formats.klm_sounders.layout import A2_CHANNELS, HIRS_COUNT_OFFSET, header_layout, scan_layout
from formats.noaa import hirs
from formats.noaa.spacecraft import KLM_CODES, code_of_platform, standard_name
from formats.noaa.tbm import build_tbm
from formats.noaa.times import calendar_fields
from tapeio.decoding import Array, TapeError
from tapeio.layout import Layout

__all__ = ["AMSU_A", "HIRS", "records"]

_FULL_SCAN = 2


def records(
    instrument: Sounder,
    platform: str,
    times: ArrayLike,
    counts: ArrayLike,
    fields: Mapping[str, ArrayLike] | None = None,
    *,
    header: Mapping[str, ArrayLike] | None = None,
    version: int = NEW_VERSION,
    archive_header: bool = False,
) -> list[bytes]:
    """Write a data set of HIRS/3, HIRS/4 or AMSU-A.

    Args:
        instrument: `HIRS` or `AMSU_A`, from this module. The satellite decides the model of HIRS.
        platform: The satellite, such as "NOAA-19".
        times: Each scan's time, as datetime64.
        counts: As (scan, pixel, channel), with the channels ascending and NaN where missing. For AMSU-A the 30
            pixels are followed by two views of space and two of the blackbody.
        fields: Further fields of the scans, by their names in the layout, in their units, channels ascending.
        header: Further fields of the header, likewise. The wavenumbers are the nominal ones unless given.
        version: The format version. The header changed with version 3.
        archive_header: Put the archive's 512-byte header first.

    Returns:
        The headers, then a record for each scan. Joined, they are the disk file.
    """
    spacecraft = code_of_platform(KLM_CODES, platform)
    if spacecraft is None:
        raise TapeError(
            f"the KLM layout has no code for the satellite {platform!r}; name one such as NOAA-19"
        )
    moments, samples = np.asarray(times, "M8[ms]"), np.asarray(counts, float)
    dates = dict(zip(("year", "day_of_year", "millisecond"), calendar_fields(moments), strict=True))
    layout = scan_layout(instrument)
    values = {
        "scan_line_number": np.arange(1, len(moments) + 1) % 65536,
        **dates,
        **_stored(layout, fields or {}),
    }
    values = _hirs_words(values, samples, version) if instrument is HIRS else _amsu_words(values, samples)
    name = standard_name(instrument.name_code, platform, moments)
    first = header_layout(instrument, version)
    stated = {
        "creation_site": "NSS",
        "format_version": version,
        "record_length": instrument.record_bytes,
        "block_length": instrument.record_bytes,
        "header_record_count": 1,
        "dataset_name": name,
        "spacecraft_code": spacecraft,
        "data_type_code": instrument.data_type,
        **{f"start_{field}": value[0] for field, value in dates.items()},
        **{f"end_{field}": value[-1] for field, value in dates.items()},
        "header_scan_count": len(moments) % 65536,
        **({"instrument_model": hirs_model(platform)} if "instrument_model" in first.leaves else {}),
        **_stored(first, {"central_wavenumber": NOMINAL_WAVENUMBERS[instrument], "band_correction_slope": 1}),
        **_stored(first, header or {}),
    }
    body = [first.build(stated), *layout.pack(values, len(moments))]
    prefix = [build_tbm(name, ars=(instrument.record_bytes, len(body)))] * archive_header
    return prefix + [bytes(record).ljust(instrument.record_bytes, b"\0") for record in body]


def _stored(layout: Layout, fields: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if unknown := fields.keys() - layout.leaves.keys():
        raise TapeError(f"the record has no field named {min(unknown)!r}")
    return {name: layout.stored(name, values) for name, values in fields.items()}


def _hirs_words(values: dict[str, Any], counts: Array, version: int) -> dict[str, Any]:
    order = np.array(hirs.TELEMETRY_ORDER) - 1
    words = np.zeros((len(counts), 64, HIRS.channels), np.int64)
    words[:, : HIRS.pixels] = np.nan_to_num(np.rint(counts[..., order]) + HIRS_COUNT_OFFSET)
    words[:, -1, -len(hirs.CHECK_WORDS) :] = hirs.CHECK_WORDS
    reordered = ("calibration_", "secondary_", *(["channel_quality"] if version >= NEW_VERSION else []))
    for name in [name for name in values if name.startswith(reordered)]:
        values[name] = np.broadcast_to(values[name], (len(counts), HIRS.channels))[:, order]
    encoder = hirs.encoder_positions(np.broadcast_to(values.get("scan_type", 0), len(counts)))
    return {"encoder_position": encoder, **values, "_words": words}


def _amsu_words(values: dict[str, Any], counts: Array) -> dict[str, Any]:
    views = np.split(np.nan_to_num(np.rint(counts)), [AMSU_A.pixels, AMSU_A.pixels + 2], axis=1)
    words = {
        f"{module}_{view}_counts": part
        for view, samples in zip(("earth", "space", "blackbody"), views, strict=True)
        for module, part in zip(("a2", "a1"), np.split(samples, [A2_CHANNELS], axis=-1), strict=True)
    }
    return {"a1_mode": _FULL_SCAN, "a2_mode": _FULL_SCAN, **values, **words}
