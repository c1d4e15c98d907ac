"""Writing TOVS Level 1b, in any of its forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formats.noaa.hirs import TELEMETRY_ORDER, encoder_positions
from formats.noaa.layout import POD_HEADER, header_values, time_code_values
from formats.noaa.spacecraft import POD_CODES, code_of_platform, standard_name
from formats.noaa.tbm import build_tbm
from formats.tovs import words
from formats.tovs.detection import HIRS, MSU, Sounder
from formats.tovs.layout import scan_layout
from tapeio.decoding import Array, TapeError

_LARGEST_INTERCEPT = 512


def records(
    instrument: Sounder,
    platform: str,
    times: ArrayLike,
    counts: ArrayLike,
    fields: Mapping[str, ArrayLike] | None = None,
    *,
    channels: Sequence[int] | None = None,
    unpacked: bool = False,
    older_length: bool = False,
    tbm: bool = False,
    sign_convention: str = words.TWOS_COMPLEMENT,
    justification: str = words.LEFT,
) -> list[bytes]:
    """Write a data set of HIRS/2, MSU or SSU.

    Args:
        instrument: `HIRS`, `MSU` or `SSU`, from `formats.tovs.detection`.
        platform: The satellite, such as "NOAA-14".
        times: Each scan's time, as datetime64.
        counts: Every channel, ascending, with `words.FILL` where missing. They are (scan, pixel, channel) for
            HIRS/2, (scan, 14 positions, channel) for MSU and (scan, pixel, sample, channel) for SSU.
        fields: Further fields of the full layout, in their units and with channels ascending. MSU's telemetry is
            `_telemetry`. Intercepts are truncated as NOAA's were.
        channels: Write a selective copy, of these channels.
        unpacked: Write the 16-bit form of all the channels.
        older_length: Give a full record its older size, which has a longer spare.
        tbm: Put the archive's Terabit Memory header first.
        sign_convention: For HIRS/2, "twos-complement" or "sign-magnitude".
        justification: For SSU, the end of a halfword that holds the count: "left" or "right".

    Returns:
        The headers, then a record for each scan. Joined, they are the disk file.
    """
    spacecraft = code_of_platform(POD_CODES, platform)
    if spacecraft is None:
        raise TapeError(f"TOVS has no code for the satellite {platform!r}; name one such as NOAA-14")
    moments, samples = np.asarray(times, "M8[ms]"), np.asarray(counts, np.int64)
    every = range(1, instrument.channels + 1)
    stored = sorted(channels) if channels else TELEMETRY_ORDER if instrument is HIRS else every
    channel_count = len(stored) if channels or unpacked else None
    values: dict[str, Any] = {
        "spacecraft_code": spacecraft,
        "data_set_code": instrument.data_type,
        "scan_line_number": np.arange(1, len(moments) + 1) % 65536,
        **time_code_values(moments),
        **_stored_fields(instrument, fields or {}),
    }
    samples = samples[..., np.array(stored) - 1]
    if instrument is HIRS:
        values = _hirs_words(values, samples, sign_convention)
    elif instrument is MSU:
        values = _msu_words(values, samples[:, :13] if channel_count else samples)
    else:
        values = _ssu_words(values, samples, justification)
    layout = scan_layout(instrument, channel_count)
    scans = layout.pack(
        {name: value for name, value in values.items() if name in layout.leaves}, len(moments)
    )
    name = standard_name(instrument.name_code, platform, moments)
    header = POD_HEADER.build(header_values(spacecraft, instrument.data_type, moments, name))
    size = instrument.reduced_size(channel_count) if channel_count else instrument.full_sizes[older_length]
    flagged = [TELEMETRY_ORDER.index(channel) + 1 for channel in stored] if instrument is HIRS else stored
    prefix = build_tbm(
        name, word_size=16 if channel_count else 10, channels=flagged, selective=bool(channels)
    )
    return [prefix] * tbm + [bytes(record).ljust(size, b"\0") for record in (header, *scans)]


def _stored_fields(instrument: Sounder, fields: Mapping[str, ArrayLike]) -> dict[str, Array]:
    layout = scan_layout(instrument)
    stored = {}
    for name, given in fields.items():
        if name not in layout.leaves:
            raise TapeError(f"a {instrument.name} record has no field named {name!r}")
        values = np.asarray(given)
        if name.endswith("_intercept"):
            values = np.fmod(values, _LARGEST_INTERCEPT)
        dims = (*layout.leaves[name].outer_dims, *layout.leaves[name].meaning.dims)
        if instrument is HIRS and "instrument_channel" in dims and values.ndim >= len(dims):
            values = values.take(np.array(TELEMETRY_ORDER) - 1, axis=-len(dims))
        stored[name] = layout.stored(name, values)
    return stored


def _hirs_words(values: dict[str, Any], counts: Array, convention: str) -> dict[str, Any]:
    values = {"check_word_counts": words.HIRS_CHECK_WORDS, **values, "_counts": counts}
    encoder = encoder_positions(np.broadcast_to(values.get("scan_type", 0), len(counts)))
    status = encoder << 24 | np.arange(64) << 7 | 1 << 6
    return {
        "_status": status[:, :56],
        **{f"_status_{frame}": status[:, frame] for frame in range(56, 64)},
        **{
            name: words.hirs_words(value, convention) if name.endswith("_counts") else value
            for name, value in values.items()
        },
    }


def _msu_words(values: dict[str, Any], counts: Array) -> dict[str, Any]:
    first_word = np.zeros((14, 3), np.int64)
    first_word[0, 0] = 0x4000
    line_count = np.arange(len(counts))[:, np.newaxis] % 5
    return {
        "_position": words.MSU_REAL_WORD | 0x2000 | line_count << 8 | np.arange(14),
        **values,
        "_telemetry": values.get("_telemetry", 0) | words.MSU_REAL_WORD | first_word,
        "_counts": np.where(counts == words.FILL, counts, counts | words.MSU_REAL_WORD),
    }


def _ssu_words(values: dict[str, Any], counts: Array, justification: str) -> dict[str, Any]:
    pairs = counts.reshape(len(counts), 32, 2, -1)
    values = {
        "adc_calibration_counts": words.SSU_CHECK_WORDS,
        **values,
        "_counts": counts,
        "_first_counts": pairs[:, :, 0],
        "_second_counts": pairs[:, :, 1],
    }
    return {
        name: words.ssu_words(value, justification) if name.endswith("_counts") else value
        for name, value in values.items()
    }
