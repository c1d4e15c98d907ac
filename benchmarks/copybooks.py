"""A copybook's records to CSV, beside the same to Parquet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import TAPEIO, Bench, Row, agree
from tapeio.common.arrays import Bytes

_DIGITS, _TEXT, _PACKED, _FLOAT = "PIC 9(8)", "PIC X(8)", "PIC S9(13)V99 COMP-3", "COMP-2"
# For each job: the clauses of its fields, which all have 8 bytes, and the number of records.
_JOBS = {
    "40 MB by a copybook to CSV": ([_DIGITS, *[_TEXT] * 4, *[_PACKED] * 5], 500_000),
    "16 MB of IBM floats to CSV": ([_DIGITS, *[_FLOAT] * 4], 400_000),
    "100 rows of 10,000 columns to CSV": ([_DIGITS, _TEXT, _PACKED, _TEXT] * 2500, 100),
}


def _records(fields: Sequence[str], count: int, path: Path) -> None:
    chance = np.random.default_rng(3)

    def column(clause: str) -> Bytes:
        digits = chance.integers(0, 10, (count, 16), np.uint8)
        if clause == _DIGITS:
            return digits[:, :8] | 0xF0
        if clause == _TEXT:
            return digits[:, :8] % 9 + 0xC1  # A to I
        digits[:, -1] = digits[:, -1] % 2 + 0xC  # the sign
        if clause == _FLOAT:
            digits[:, 0], digits[:, 2] = 4, digits[:, 2] | 1  # a positive exponent, and a normalised fraction
        return digits[:, ::2] << 4 | digits[:, 1::2]

    np.hstack([column(clause) for clause in fields]).tofile(path)


def _copybook(fields: Sequence[str], path: Path) -> None:
    path.write_text("".join(f"05 F{index} {clause}.\n" for index, clause in enumerate(fields)))


def rows(bench: Bench) -> Iterator[Row]:
    import pyarrow.parquet

    for number, (job, (fields, count)) in enumerate(_JOBS.items()):
        data = bench.input(f"cobol{number}.dat", partial(_records, fields, count))
        layout = bench.input(f"cobol{number}.cpy", partial(_copybook, fields))
        command: list[str | Path] = [TAPEIO, "decode", data, "--layout", layout, "-o", bench.out, "--to"]
        (theirs,) = bench.race([*command, "parquet"])
        (last,) = pyarrow.parquet.read_table(*bench.out.iterdir()).slice(count - 1).to_pylist()
        (ours,) = bench.race([*command, "csv"])
        lines = next(bench.out.iterdir()).read_text("utf-8-sig").splitlines()
        cells = [
            f'"{each}"' if isinstance(each, str) else f"{Decimal(str(+each)):f}" for each in last.values()
        ]
        agree(len(lines) == count + 1 and lines[-1] == ",".join(cells), "the rows")
        yield Row(job, ours, "the same to Parquet", theirs, goal=1.5, memory_goal=200)
