"""Text cards to Parquet, beside pandas reading the same cards as lines."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.images import CARD_BYTES
from benchmarks.measure import TAPEIO, Bench, Row, agree
from tapeio.records import NewFile, tape_items

_CARDS = 200_000_000 // CARD_BYTES
FORMAT = "(A8,I4,2I2,2F8.3,5F7.2,E13.5)"
_WIDTHS = [8, 4, 2, 2, 8, 8, 7, 7, 7, 7, 7, 13]
_READ_FWF = f"import sys, pandas; pandas.read_fwf(sys.argv[1], widths={_WIDTHS}, header=None)"
_COMPARED_ROWS = 100_003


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
