"""The reader, on a small format of its own: damage must cost only the scans that it touches."""

import struct

import numpy as np
import pytest

from formats.avhrr import KLM, POD
from formats.noaa.detection import bid
from formats.noaa.family import Family, Shape
from formats.noaa.reader import find_data_sets
from formats.noaa.tbm import build_tbm
from formats.tovs import HIRS2, MSU, SSU
from tapeio.containers.items import Block
from tapeio.decoding import Findings, Reading, Stream
from tapeio.decoding.clock import BAD_NUMBER, BAD_TIME, GAP_BEFORE, OUT_OF_ORDER, REPEAT
from tests.support import codes

SIZE, PERIOD, DATE = 1000, 6400, 95 << 9 | 100
FAMILY = Family([Shape("short", (5,), SIZE, PERIOD), Shape("long", (5,), SIZE + 3, PERIOD)])
NAME = "NSS.HIRX.NJ.D95100.S0000.E0001.B0000101.GC"


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def scan(number, time=None, size=SIZE):
    time = number * PERIOD if time is None else time
    return struct.pack(">HHI", number % 65536, DATE + time // 86_400_000, time % 86_400_000) + noise(
        size - 8, number
    )


def dataset(count=12, size=SIZE, data_type=5):
    header = struct.pack(">BBHIHHI", 3, data_type << 4, DATE, PERIOD, count, DATE, count * PERIOD).ljust(
        size, b"\0"
    )
    return [header, *(scan(number, size=size) for number in range(1, count + 1))]


def late(numbers, periods=40):
    return {number: scan(number, (number + periods) * PERIOD) for number in numbers}


def read_files(*files, loose=False):
    """The data sets, and the codes of all findings."""
    streams = [Stream.from_records([b"".join(blocks)] if loose else blocks, loose=loose) for blocks in files]
    findings = Findings()
    sets = list(find_data_sets(streams, FAMILY, Reading({}, findings)))
    for found in sets:
        found.record({})
    return sets, codes([*findings, *(finding for found in sets for finding in found.findings)])


def sound(found):
    """The numbers of the scans that are not flagged as damaged, each checked against its true bytes."""
    numbers = found.stamps.number[~found.damaged].tolist()
    assert [row.tobytes() for row in found.rows()[~found.damaged]] == [
        scan(n, size=found.shape.size) for n in numbers
    ]
    return numbers


def all_but(*lost):
    return [number for number in range(1, 13) if number not in lost]


@pytest.mark.parametrize("size", [SIZE, SIZE + 3])
@pytest.mark.parametrize("count", [1, 2, 12])
@pytest.mark.parametrize("block", [512, 3000, 1 << 20])
def test_the_blocking_does_not_matter(size, count, block):
    data = b"".join(dataset(count, size))
    (found,), findings = read_files([data[start : start + block] for start in range(0, len(data), block)])
    assert (found.shape.size, sound(found), findings) == (size, list(range(1, count + 1)), [])


@pytest.mark.parametrize("padding", [b"\0", b"\0" * 24, b"\xff" * 24])
def test_padded_blocks_read_like_clean_ones(padding):
    (found,), findings = read_files([block + padding for block in [build_tbm(NAME), *dataset()]])
    assert (sound(found), findings, found.name) == (all_but(), [], NAME)


@pytest.mark.parametrize("where", [1, 2, 6, 11, 12])
@pytest.mark.parametrize(
    "damage", ["missing", "empty", "short", "tiny", "headless", "ruined", "zeroed", "long"]
)
def test_a_damaged_block_costs_one_scan(where, damage):
    blocks = dataset()
    block = blocks[where]
    stand_ins = {
        "missing": [],
        "empty": [Block(b"", bad=True)],
        "short": [block[:600]],
        "tiny": [block[:5]],
        "headless": [block[300:]],
        "ruined": [Block(noise(SIZE), bad=True)],
        "zeroed": [bytes(SIZE)],
        "long": [block[:500] + noise(70) + block[500:]],
    }
    blocks[where : where + 1] = stand_ins[damage]
    (found,), findings = read_files(blocks)
    assert sound(found) == all_but(where)
    assert findings


def test_any_cut_out_of_a_loose_file_costs_only_the_scans_it_touches():
    data, random = b"".join(dataset()), np.random.default_rng(1)
    for start, length in zip(
        random.integers(SIZE, 12 * SIZE, 150), random.integers(1, 3 * SIZE, 150), strict=True
    ):
        if length % SIZE == 0:
            continue
        (found,), findings = read_files([data[:start] + data[start + length :]], loose=True)
        touched = range(start // SIZE, (start + length - 1) // SIZE + 1)
        # Where the cut takes a scan's number, nothing shows that the scan before it is whole.
        assert set(all_but(*touched, touched[0] - 1)) <= set(sound(found)) <= set(all_but(*touched)), (
            start,
            length,
        )
        assert findings


def test_a_noise_block_between_scans_spoils_none():
    blocks = dataset()
    (found,), findings = read_files([*blocks[:5], noise(37), *blocks[5:]])
    assert (sound(found), findings) == (all_but(), ["bytes-skipped"])


@pytest.mark.parametrize("header", [[], [Block(noise(SIZE), bad=True)], [noise(40)]])
def test_scans_outlive_their_header(header):
    (found,), findings = read_files([build_tbm(NAME), *header, *dataset()[1:]])
    assert (sound(found), found.header, found.platform()) == (all_but(), None, "NOAA-14")
    assert "header-missing" in findings


def test_scans_with_no_header_may_start_with_a_corrupt_time_or_number():
    (found,), findings = read_files([scan(1, 9_000_000), scan(700, 2 * PERIOD), *dataset()[3:]], loose=True)
    assert found.timing.flags.tolist() == [BAD_TIME, BAD_NUMBER] + [0] * 10
    assert findings == ["header-missing", "scan-time", "scan-number"]


def test_a_ruined_header_still_parts_two_data_sets():
    sets, _ = read_files([*dataset(), Block(noise(SIZE), bad=True), *dataset()[1:]])
    assert [(len(found), sound(found)) for found in sets] == [(12, all_but())] * 2


@pytest.mark.parametrize(
    "prefix", [b"", build_tbm(NAME), build_tbm(NAME, ebcdic=True), build_tbm(NAME, ars=(1, 1))]
)
def test_a_data_set_follows_a_cut_one(prefix):
    sets, findings = read_files([b"".join(dataset())[:-300], prefix, *dataset(size=SIZE + 3)], loose=True)
    assert [sound(found) for found in sets] == [all_but(12), all_but()]
    assert (sets[1].tbm is not None, findings) == (bool(prefix), ["scan-cut", "scan-count"])


def test_a_header_with_a_corrupt_end_is_known_by_its_first_scan():
    blocks = dataset()
    blocks[0] = blocks[0][:10] + bytes(SIZE - 10)
    sets, findings = read_files(blocks + blocks)
    assert ([found.header.scan_count for found in sets], findings) == ([12, 12], [])


def test_files_are_joined_only_if_the_scans_go_on():
    blocks = dataset()
    (found,), findings = read_files(blocks[:6], blocks[6:])
    assert (sound(found), findings) == (all_but(), [])
    sets, _ = read_files(blocks, blocks[3:])
    assert [len(found) for found in sets] == [12, 10]


def test_a_header_with_no_scans_and_another_instrument_are_reported():
    (found,), findings = read_files(
        [dataset()[0], *dataset(3, 437, data_type=6), build_tbm(NAME), *dataset()]
    )
    assert (sound(found), findings, found.name) == (all_but(), ["no-scans", "other-instrument"], NAME)


@pytest.mark.parametrize(
    ("changes", "flags", "expected"),
    [
        ({5: scan(5, 9 * PERIOD)}, {5: BAD_TIME}, ["scan-time"]),
        ({5: scan(5, 5 * PERIOD + 2000)}, {5: BAD_TIME}, ["scan-time"]),
        ({1: scan(1, 80_000_000), 12: scan(12, 0)}, {1: BAD_TIME, 12: BAD_TIME}, ["scan-time"] * 2),
        ({5: struct.pack(">HH", 5, 0) + scan(5)[4:]}, {5: BAD_TIME}, ["scan-time"]),
        (
            {n: scan(n, (n + 500) * PERIOD) for n in (5, 6, 7)},
            dict.fromkeys((5, 6, 7), BAD_TIME),
            ["scan-time"],
        ),
        ({5: scan(900, 5 * PERIOD)}, {5: BAD_NUMBER}, ["scan-number"]),
        ({12: scan(0, 12 * PERIOD)}, {12: BAD_NUMBER}, ["scan-number"]),
        ({5: scan(4)}, {5: REPEAT, 6: GAP_BEFORE}, ["scan-repeat", "scan-gap"]),
        ({n: scan(n + 40) for n in range(7, 13)}, {7: GAP_BEFORE}, ["scan-gap"]),
        # A gap that the numbers do not count is real if the header's end allows for it.
        ({0: dataset(52)[0], **late(range(7, 13))}, {7: GAP_BEFORE}, ["scan-count", "scan-gap"]),
        ({0: dataset(52)[0], **late([11, 12])}, {11: GAP_BEFORE}, ["scan-count", "scan-gap"]),
        (late(range(7, 13)), dict.fromkeys(range(7, 13), BAD_TIME), ["scan-time"]),
        (late([11, 12]), dict.fromkeys((11, 12), BAD_TIME), ["scan-time"]),
        (late(range(4, 9), 2), dict.fromkeys(range(4, 9), BAD_TIME), ["scan-time"]),
        ({5: scan(6), 6: scan(5)}, {5: OUT_OF_ORDER}, ["scan-order"]),
    ],
)
def test_corrupt_numbers_and_times_are_flagged_and_kept(changes, flags, expected):
    blocks = [changes.get(index, block) for index, block in enumerate(dataset())]
    (found,), findings = read_files(blocks, loose=True)
    assert found.rows().tobytes() == b"".join(blocks[1:])
    assert {index: flag for index, flag in enumerate(found.timing.flags.tolist(), 1) if flag} == flags
    assert findings == expected
    assert not found.damaged.any()


def test_a_repeated_stretch_is_kept():
    blocks = dataset()
    (found,), findings = read_files(blocks[:7] + blocks[1:])
    assert np.flatnonzero(found.timing.flags == REPEAT).tolist() == list(range(6, 12))
    assert (len(found), findings) == (18, ["scan-count", "scan-repeat"])


def test_numbers_may_wrap_and_midnight_may_pass():
    blocks = [
        scan(number, 86_400_000 + (number - 65540) * PERIOD)
        for number in range(65530, 65550)
        if number != 65545
    ]
    (found,), findings = read_files(blocks)
    assert (len(found), findings) == (19, ["header-missing", "scan-gap"])


def test_a_high_count_is_an_error_only_if_scans_are_lacking():
    blocks = dataset()
    blocks[0] = blocks[0][:8] + struct.pack(">H", 14) + blocks[0][10:]
    for kept, severity in ((13, "warning"), (12, "error")):
        (found,), _ = read_files(blocks[:kept])
        assert codes(found.findings, severity) == ["scan-count"]


def test_bids():
    def score(*blocks):
        made = bid(Stream.from_records(blocks), FAMILY)
        return made.score if made else 0

    assert score(*dataset()) > score(*dataset()[1:]) > 0
    assert score(*[Block(noise(SIZE), bad=True)] * 4, *dataset()[4:]) > 0
    assert score(build_tbm(NAME)) > 0
    assert score(*dataset(1)) > 0
    assert score(dataset(200)[0], noise(70 * SIZE), *dataset(200)[71:]) > 0
    for other in (
        noise(50_000),
        bytes(50_000),
        b"some text\n" * 5000,
        scan(1) * 20,
        b"".join(dataset(data_type=6)),
    ):
        assert score(other) == 0


def test_a_table_of_smooth_numbers_is_no_level_1b():
    random, steps = np.random.default_rng(0), np.arange(60_000)
    for _ in range(40):
        wave = random.integers(100, 1000) + random.integers(5, 90) * np.sin(steps / random.uniform(20, 3000))
        values = wave.astype(int) + random.integers(0, random.choice([1, 2, 5]), len(steps))
        stream = Stream.from_records([values.astype(random.choice([">u2", "<u2", "u1"])).tobytes()])
        assert [format.name for format in (POD, KLM, HIRS2, MSU, SSU) if format.bid(stream)] == []


@pytest.mark.parametrize("before", [[], [scan(845), scan(846), scan(847)]], ids=["after a break", "in a run"])
def test_a_last_scan_that_passes_for_a_header_is_read_once(before):
    # Scan 848 starts with the bytes of a spacecraft code and a data type. Here an end time follows its own.
    lookalike = (scan(848)[:8] + struct.pack(">HHI", 9, DATE, 857 * PERIOD)).ljust(SIZE, b"\0")
    assert FAMILY.header(np.frombuffer(lookalike, np.uint8)).plausible
    (found,), _ = read_files([scan(843), scan(844), *before, lookalike], loose=True)
    assert found.stamps.number.tolist() == [843, 844, *range(845, 845 + len(before)), 848]
