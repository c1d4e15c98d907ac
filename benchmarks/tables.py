"""Records to Parquet: text cards beside pandas, and binary records of three kinds beside construct."""

from __future__ import annotations

import io
import runpy
import sys
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.images import CARD_BYTES
from benchmarks.measure import TAPEIO, Bench, Cost, Row, agree, timed
from tapeio.records import NewFile, tape_items

_CARDS = 200_000_000 // CARD_BYTES
FORMAT = "(A8,I4,2I2,2F8.3,5F7.2,E13.5)"
_WIDTHS = [8, 4, 2, 2, 8, 8, 7, 7, 7, 7, 7, 13]
_READ_FWF = f"import sys, pandas; pandas.read_fwf(sys.argv[1], widths={_WIDTHS}, header=None)"
_COMPARED_ROWS = 100_003
_KINDS_BYTES, _PARSED_RECORDS = 200_000_000, 50_000
_KINDS = """
from construct import *

SCAN = Struct("scan" / Int16ub, "gain" / Float32b, "counts" / Int16ub[96])
STATE = Struct("volts" / Int16sb[12], "mode" / BitStruct("on" / Flag, "step" / BitsInteger(7)), "place" / Float32b[3])
EVENTS = Struct("count" / Byte, "times" / Int32ub[this.count])
RECORD = Struct(
    "kind" / Byte,
    "clock" / Int32ub,
    "body" / Switch(this.kind, {1: "scan" / SCAN, 2: "state" / STATE, 3: "events" / EVENTS}),
)
"""


def _lines(count: int = _CARDS) -> Iterator[str]:
    """Weather reports, in which one reading in twenty is blank."""
    chance = np.random.default_rng(5)

    def line() -> str:
        station, year, month, day = chance.integers([0, 1950, 1, 1], [9999, 1990, 13, 29])
        readings = (" " * 7 if chance.random() < 0.05 else f"{each:7.2f}" for each in chance.normal(0, 99, 5))
        place = f"{chance.uniform(-90, 90):8.3f}{chance.uniform(-180, 180):8.3f}"
        return (
            f"ST{station:<6}{year:4}{month:2}{day:2}{place}{''.join(readings)}{chance.lognormal(0, 5):13.5E}"
        )

    return islice(cycle([line() for _ in range(_COMPARED_ROWS)]), count)


def _text_file(path: Path) -> None:
    with open(path, "w") as file:
        file.writelines(f"{line}\n" for line in _lines())


def weather_tape(path: Path, count: int = _CARDS) -> None:
    cards = NewFile((line.encode("cp037") for line in _lines(count)), "FB", CARD_BYTES, 8000, "WEATHER")
    tapeio.write(path, tape_items([cards], "ibm"))


def parquet(bench: Bench) -> Iterator[Row]:
    import pandas

    tape, text = bench.input("weather.tap", weather_tape), bench.input("weather.txt", _text_file)
    ours = [TAPEIO, "decode", tape, "--fortran-format", FORMAT, "--to", "parquet", "-o", bench.out]
    theirs, cost = bench.race([sys.executable, "-c", _READ_FWF, text], ours)
    written = pandas.read_parquet(*bench.out.iterdir()).drop(columns="from_bad_block")
    # The default conversion of floats in pandas can be wrong in the last bit.
    exactly = dict.fromkeys(range(4, len(_WIDTHS)), lambda cell: float(cell or "nan"))
    read = pandas.read_fwf(text, widths=_WIDTHS, header=None, nrows=_COMPARED_ROWS, converters=exactly)
    agree(len(written) == _CARDS, "the number of rows")
    agree(written[:_COMPARED_ROWS].equals(read.set_axis(written.columns, axis=1)), "the values")
    yield Row("200 MB of text cards to Parquet", cost, "pandas.read_fwf", theirs, goal=0.2, memory_goal=300)


def _kinds_file(path: Path) -> None:
    """Records of three kinds and many sizes, in no order, with nothing between them."""
    chance = np.random.default_rng(7)

    def record(kind: int, count: int) -> bytes:
        rest = {1: 198, 2: 37, 3: 4 * count}[kind]
        # Bytes below 127 make no NaN.
        body = chance.integers(0, 127, rest, np.uint8).tobytes()
        return bytes([kind]) + chance.bytes(4) + bytes([count] * (kind == 3)) + body

    kinds, counts = (
        chance.choice([1, 2, 3], _PARSED_RECORDS, p=[0.6, 0.3, 0.1]),
        chance.integers(0, 17, _PARSED_RECORDS),
    )
    part = b"".join(map(record, kinds.tolist(), counts.tolist()))
    with open(path, "wb") as file:
        file.writelines([part] * round(_KINDS_BYTES / len(part)))


def three_kinds(bench: Bench) -> Iterator[Row]:
    import pandas

    data = bench.input("kinds.dat", _kinds_file)
    layout = bench.input("kinds.py", lambda path: path.write_text(_KINDS))
    (cost,) = bench.race([TAPEIO, "decode", data, "--layout", layout, "--to", "parquet", "-o", bench.out])
    record = runpy.run_path(str(layout))["RECORD"]
    with open(data, "rb") as file:
        start = io.BytesIO(file.read(_KINDS_BYTES // 10))
    part, parsed = timed(lambda: [record.parse_stream(start) for _ in range(_PARSED_RECORDS)], 1)
    copies = data.stat().st_size // start.tell()
    for kind, name, column, value in (
        (1, "scan", "body_counts_96", lambda body: body.counts[-1]),
        (2, "state", "body_mode_step", lambda body: body.mode.step),
        (3, "events", "body_count", lambda body: len(body.times)),
    ):
        expected = [[number, value(each.body)] for number, each in enumerate(parsed, 1) if each.kind == kind]
        written = pandas.read_parquet(*bench.out.glob(f"*_{name}.parquet"), columns=["record_number", column])
        agree(len(written) == copies * len(expected), f"the rows of {name}")
        agree(written[: len(expected)].to_numpy().tolist() == expected, f"the values of {name}")
    job, peer = "200 MB with three kinds of record to Parquet", f"construct, timed on 1/{copies}"
    yield Row(job, cost, peer, Cost(part.seconds * copies), goal=0.05, memory_goal=300)
