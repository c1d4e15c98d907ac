"""A small scanner format for tests, which logs the rows that it is asked to decode."""

import numpy as np

import tapeio
from tapeio.decoding import (
    Bid,
    Format,
    Option,
    Product,
    Table,
    Variable,
    from_bad_block,
    latitude,
    longitude,
    time_variable,
)  # fmt: skip

PIXELS, CHANNELS = 12, 3
SIZE = 4 + PIXELS * CHANNELS
START = np.datetime64("1980-01-03T11:47", "ms")
reads = []


def counts(scans, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (scans, PIXELS, CHANNELS), np.uint8)


def write_tape(path, *lengths, bad=()):
    """A tape file of so many scans for each length. `bad` lists the scans whose blocks are flagged."""
    items = []
    for seed, scans in enumerate(lengths):
        for scan, row in enumerate(counts(scans, seed)):
            items.append(tapeio.Block(b"SCAN" + row.tobytes(), bad=scan in bad))
        items.append(tapeio.TAPE_MARK)
    tapeio.write(path, items, "simh")
    return path


def _table(stream, gain):
    def read(rows):
        reads.append((rows.start, rows.stop))
        scans = np.arange(rows.start, rows.stop)
        values = stream.rows(scans * SIZE, SIZE)[:, 4:].reshape(-1, PIXELS, CHANNELS)
        swath, cube = ("scan", "pixel"), ("scan", "pixel", "channel")
        across = np.arange(PIXELS) + np.zeros((len(scans), 1))
        return {
            "channel": Variable("channel", np.array([4, 7, 9], np.int8), "channel number"),
            "time": time_variable(
                "scan", np.where(scans == 3, np.datetime64("NaT", "s"), START + scans * 500)
            ),
            "latitude": latitude(swath, scans[:, None] / 100 + across / 50),
            "longitude": longitude(swath, (across + 355) % 360 - 180),
            "counts": Variable(cube, values, "counts", _FillValue=255),
            "radiance": Variable(cube, lambda: values * np.float32(gain), "radiance", "W m-2 sr-1"),
            "name": Variable("scan", np.array([f"s{scan}" for scan in scans], "U6"), "name"),
            "from_bad_block": from_bad_block("scan", stream.touches_bad(scans * SIZE, SIZE)),
        }

    return Table("scan", stream.size // SIZE, read)


def _read(streams, reading):
    for stream in streams:
        attrs = {"platform": "Testsat", "instrument": "scanner"}
        table = _table(stream, reading.options["gain"])
        yield Product(f"orbit{stream.file}", attrs, table, stream, quick_look="radiance")


def _read_groups(streams, reading):
    def records(rows):
        numbers = np.arange(rows.start, rows.stop)
        return {
            "serial": Variable("record", numbers, "serial"),
            "time": time_variable("record", START + numbers),
        }

    groups = {"day": _table(streams[0], 1), "night": _table(streams[1], 2)}
    yield Product(
        "both", {}, Table("record", 2, records), streams[0], groups=groups, quick_look="night/radiance"
    )


def _bid(stream):
    return Bid(4, "SCAN") if stream.read(0, 4).tobytes() == b"SCAN" else None


SCANNER = Format("scanner", "a test scanner", _bid, _read, [Option("gain", "gain", default=0.5, parse=float)])
GROUPED = Format("grouped", "a test scanner with groups", _bid, _read_groups)
