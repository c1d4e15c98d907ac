"""TOVS files put together byte by byte from the guide's tables, without tapeio's layouts or writers."""

import io
import json
import struct

import numpy as np

import tapeio

HIRS_ORDER = [1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9]
CODE_WORDS = [3875, 1443, -1522, -1882, -1631, -1141, 1125, 3655, -2886, -3044, -3764, -3262, -2283, -2251]
CODE_WORDS += [3214, 1676, 1992]
START_MS = 43_200_017
NOAA_9, NOAA_12 = 7, 5


def decoded(records, **options):
    (dataset,) = tapeio.decode(io.BytesIO(b"".join(records)), **options)
    return dataset


def finding_codes(dataset):
    return [finding["code"] for finding in json.loads(dataset.attrs["findings"])]


def as_stored(records, **options):
    """Decode a file whose numbers say where they stand, and so are no possible measurements."""
    return decoded(records, keep_doubtful=True, **options)


def layout_codes(dataset):
    """The finding codes of such a file, without those that object to its numbers."""
    objections = (
        "value-impossible",
        "value-marked",
        "calibration-doubtful",
        "calibration-views",
        "location-doubtful",
    )
    return [
        finding["code"]
        for finding in json.loads(dataset.attrs["findings"])
        if finding["code"] not in objections and "is dead" not in finding["message"]
    ]


def raised_flags(variable):
    """The names of the bits that are set in a single flag word."""
    named = zip(variable.attrs["flag_meanings"].split(), variable.attrs["flag_masks"], strict=True)
    return [name for name, mask in named if int(variable) & int(mask)]


def put_at_byte(record, byte, kind, values):
    """Store big-endian numbers at a byte that is counted from 1, as the guide counts."""
    data = np.ravel(values).astype(np.int64).astype(">" + kind).tobytes()
    record[byte - 1 : byte - 1 + len(data)] = data


def time_code(year, millisecond):
    return struct.pack(">HI", year % 100 << 9 | 200, millisecond)


def blank_file(data_type, size, period, *, spacecraft=NOAA_9, year=1986, scans=4, offset=0):
    """A header with no name, and scans that hold only their numbers and times."""
    codes = [time_code(year, START_MS + period * scan) for scan in range(scans)]
    header = bytes([spacecraft, data_type << 4 | 1]) + codes[0] + struct.pack(">H", scans) + codes[-1]
    heads = [bytes(offset) + struct.pack(">H", number) + code for number, code in enumerate(codes, 1)]
    return [bytearray(head.ljust(size, b"\0")) for head in (header, *heads)]


def tbm(channels, copy="S", area=" " * 21):
    flags = bytes(channel in channels for channel in range(1, 21))
    return f"{'':74}{copy}{area}Y".encode() + flags + b"16   "


def hirs_tbm(channels, *form, **more):
    """Section 2.1.1: HIRS/2's flags run in telemetry order."""
    return tbm([HIRS_ORDER.index(channel) + 1 for channel in channels], *form, **more)


def signed(counts, convention):
    counts = np.asarray(counts)
    return counts if convention == "twos-complement" else np.where(counts < 0, -counts, counts + 4096)


def hirs_counts(channels):
    """A count for each pixel and channel that tells which it is."""
    return 100 * np.array(channels) - 1000 + np.arange(56)[:, None]


def hirs_file(size=4253, channels=None, convention="twos-complement", **header):
    """The radiance of channel n is 300 + n - count / 8. With `channels`, the 16-bit form in that order."""
    records = blank_file(5, 1380 + 112 * len(channels) if channels else size, 6400, **header)
    for record in records[1:]:
        put_at_byte(record, 257, "i4", [(0, -(2**27), (300 + channel) * 2**22) for channel in HIRS_ORDER])
        put_at_byte(record, 497, "i4", [(0, 2**30, 0)] * 20)
        put_at_byte(record, 741, "i2", [(128 * pixel, -64 * pixel) for pixel in range(1, 57)])
        words = signed(hirs_counts(channels or HIRS_ORDER), convention)
        if not channels:
            words = np.hstack([np.zeros((56, 2)), words])
        put_at_byte(record, 965, "i2", words)
        put_at_byte(record, 965 + 2 * words.size + 7 * 44 + 10, "i2", signed(CODE_WORDS, convention))
    return records


def planck_temperature(radiance, wavenumber):
    return 1.438833 * wavenumber / np.log(1 + 1.1910659e-5 * wavenumber**3 / radiance)
