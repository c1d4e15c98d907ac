"""Full reels of RUT-T and SCR, decoded by tapeio and parsed record by record by construct.

Both sides get their blocks from `tapeio.open` and use the same `Struct`s. The baseline does only what construct
must: it parses each record once, and makes no checks, physical values or data sets. An SCR record's characters are
joined into words by NumPy before construct sees them, which favours the baseline.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from construct import Struct, this
from numpy.typing import NDArray

import tapeio
from benchmarks.measure import Bench, Row, agree, timed
from fixtures.makers import rut, scr
from formats.rut import toms_layout
from formats.rut.head_layout import TOMS
from formats.scr.envelope_layout import PACKINGS, RecordKind
from formats.scr.layout import DATA_HEAD, MAJOR_FRAME, Word
from formats.scr.writer import tape_items

Arrays = dict[str, NDArray[Any]]

_RUT_T_NAMES = ("seconds_of_day", "scanner_code", "sample_word")
_SCR_NAMES = ("seconds_of_day", "longitude_eighths", "slots", "housekeeping")
_SCR_HEAD = Struct("sync" / Word[2], "length" / Word, "number" / Word, "identifier" / Word)
_SCR_DATA = Struct(
    "envelope" / _SCR_HEAD,
    "head" / DATA_HEAD.struct,
    "frames" / MAJOR_FRAME.struct[this.head.frames],
    "end_mark" / Word,
    "checksum" / Word,
)


def rows(bench: Bench) -> Iterator[Row]:
    for name, make, ours, baseline in (
        ("RUT-T", make_rut_t, ours_rut_t, construct_rut_t),
        ("SCR", make_scr, ours_scr, construct_scr),
    ):
        reel = bench.input(f"{name}.tap", make)
        values = ours(reel)
        our_cost = timed(partial(ours, reel), bench.repeats)[0]
        their_cost, expected = timed(partial(baseline, reel), 1)
        for key in expected:
            agree(np.array_equal(values[key], expected[key]), f"{name}'s {key}")
        job = f"`tapeio.decode`, a full reel of {name} ({reel.stat().st_size / 1e6:.0f} MB), in process"
        yield Row(job, our_cost, "construct", their_cost, 0.021 if name == "SCR" else 0.01)


def make_rut_t(path: Path, orbits: int = 42) -> None:
    """By default a 2400-foot reel at 1600 bpi, 41 MB."""
    rut.toms_reel(path, orbits)


def make_scr(path: Path, days: int = 10) -> None:
    """By default a 2400-foot reel at 800 bpi: 130 orbits, 20 MB."""
    tapeio.write(path, tape_items(scr.full_reel(days)))


def ours_rut_t(path: Path) -> Arrays:
    return _decoded(path, _RUT_T_NAMES)


def ours_scr(path: Path) -> Arrays:
    return _decoded(path, _SCR_NAMES)


def construct_rut_t(path: Path) -> Arrays:
    found = defaultdict(list)
    for block in _blocks(path):
        if len(block) != TOMS.block_size:
            continue
        for start in range(0, len(block), TOMS.record_size):
            if block[start + 2] & 63 in TOMS.modes:
                record = toms_layout.DATA.struct.parse(block[start : start + TOMS.record_size])
                for scan in record["_scenes"]:
                    found["seconds_of_day"].append(record["_ephemeris"]["seconds_of_day"])
                    found["scanner_code"].append([scene["scanner_code"] for scene in scan])
                    found["sample_word"].append(np.array([scene["sample_word"] for scene in scan], np.uint16))
    return {name: np.array(found[name]) for name in _RUT_T_NAMES}


def construct_scr(path: Path) -> Arrays:
    found = defaultdict(list)
    for block in _blocks(path):
        words = PACKINGS["6-bit-parity"].unpack(np.frombuffer(block, np.uint8)).astype("<u2")
        if words[4] == RecordKind.DATA:
            frames = _SCR_DATA.parse(words.tobytes())["frames"]
            for name in _SCR_NAMES:
                found[name].append(np.array([frame[name] for frame in frames]))
    return {name: np.concatenate(found[name]) for name in _SCR_NAMES}


def _decoded(path: Path, names: Sequence[str]) -> Arrays:
    """`tapeio.decode` computes every variable of each data set before it yields it."""
    found = defaultdict(list)
    for dataset in tapeio.decode(path):
        for name in names:
            found[name].append(dataset.variables[name].values)
    return {name: np.concatenate(found[name]) for name in names}


def _blocks(path: Path) -> Iterator[bytes]:
    with tapeio.open(path) as tape:
        for file in tape.files:
            for record in file.records():
                yield bytes(record.data)
