"""Damage loses only what it touches, and never passes unflagged."""

import random

import numpy as np
import pytest

from tapeio.decoding import Stream
from tests.formats.scr import memo
from tests.formats.scr.memo import PACKINGS, bad, pack, read, two_days

SECOND_RECORD = list(range(10, 20))
layouts = pytest.mark.parametrize(
    ("packing", "loose"), [(packing, loose) for packing in PACKINGS for loose in (False, True)]
)


def frame_numbers(result):
    return (result.orbits[0]["seconds_of_day"] // 16).tolist()


@layouts
@pytest.mark.parametrize(
    ("word", "value", "code"),
    [
        (0, 0, "scr-sync"),
        (2, 0, "scr-length"),
        (2, 1000, "scr-length"),
        (2, 4095, "scr-length"),
        (2, 3740, "scr-length"),  # points at the next record's end mark
        (3, 77, "scr-checksum"),
        (4, 0o5206, "scr-checksum"),
        (4, 0, "scr-checksum"),
        (5, 4095, "scr-checksum"),
        (6, 0, "scr-checksum"),
        (500, 1, "scr-checksum"),
        (1868, 0, "scr-end-mark"),
        (1869, 1, "scr-checksum"),
    ],
)
def test_a_record_with_one_wrong_word_is_kept_and_flagged(word, value, code, packing, loose):
    files = two_days()
    files[2][2][word] = value
    result = read(files, packing, loose)
    assert result.codes == sorted({code, "scr-checksum"})
    assert frame_numbers(result) == list(range(35))
    assert (result.counts, result.flagged) == ([35, 20, 12], [SECOND_RECORD, [], []])


@layouts
@pytest.mark.parametrize("length", [9, 302])
def test_data_that_look_like_a_sync_pair_or_an_end_mark_do_not_mislead(length, packing, loose):
    files = two_days()
    files[2][2][230:234] = [0o7106] * 4
    files[2][2][300] = 0o4421
    files[2][2][2] = length
    result = read(files, packing, loose)
    assert (result.counts, result.flagged) == ([35, 20, 12], [SECOND_RECORD, [], []])


@layouts
def test_two_damaged_lengths_in_a_row(packing, loose):
    files = two_days()
    files[2][1][2] = files[2][2][2] = 1
    result = read(files, packing, loose)
    assert (frame_numbers(result), result.flagged[0]) == (list(range(35)), list(range(20)))


@layouts
def test_a_short_record_keeps_its_whole_frames(packing, loose):
    files = two_days()
    files[2][2] = pack(files[2][2][: 8 + 3 * 186 + 50], packing)[:-1]
    result = read(files, packing, loose)
    assert frame_numbers(result) == [*range(13), *range(20, 35)]
    assert (result.flagged, result.codes) == ([[10, 11, 12], [], []], ["scr-frame-count", "scr-length"])


@layouts
@pytest.mark.parametrize("replacement", [b"", b"\x01\x01"], ids=["lost", "extra"])
def test_frames_after_a_lost_or_extra_byte_are_found_again(replacement, packing, loose):
    files = two_days()
    data, at = pack(files[2][2], packing), len(pack([0] * (8 + 4 * 186 + 100), packing))
    files[2][2] = data[:at] + replacement + data[at + 1 :]
    result = read(files, packing, loose)
    assert (frame_numbers(result), result.flagged[0]) == (list(range(35)), SECOND_RECORD)


@layouts
def test_a_record_without_its_head_keeps_its_whole_frames(packing, loose):
    files = two_days()
    files[2][2] = pack(files[2][2], packing)[101:]
    result = read(files, packing, loose)
    assert (frame_numbers(result), result.flagged[0]) == ([*range(10), *range(11, 35)], list(range(10, 19)))


def test_a_bad_block_flags_its_frames_though_its_checksum_is_right():
    files = two_days()
    files[2][2] = bad(pack(files[2][2]))
    result = read(files)
    assert result.flagged == [SECOND_RECORD, [], []]
    assert result.orbits[0]["record_damage"][10] == 1


@pytest.mark.parametrize("stand_in", [[], [bad(b"")], [bytes(3740)], [random.Random(5).randbytes(3740)]])
def test_a_lost_record_leaves_the_rest_unflagged(stand_in):
    files = two_days()
    files[2][2:3] = stand_in
    result = read(files)
    assert frame_numbers(result) == [*range(10), *range(20, 35)]
    assert not any(result.flagged)
    assert {"scr-record-number", "scr-frame-count"} <= set(result.codes)


def test_a_repeated_record_is_kept_and_reported():
    files = two_days()
    files[2].insert(2, files[2][2])
    result = read(files)
    assert (result.counts, result.codes) == (
        [45, 20, 12],
        ["scan-repeat", "scr-frame-count", "scr-record-number"],
    )


@pytest.mark.parametrize(
    ("packing", "byte", "bit"),
    [
        ("6-bit-parity", 900, 0x40),
        ("6-bit-parity", 900, 0x80),
        ("6-bit", 900, 0x80),
        ("16-bit-big", 900, 0x10),
    ],
)
def test_bits_that_the_checksum_does_not_cover(packing, byte, bit):
    files = two_days()
    data = bytearray(pack(files[2][2], packing))
    data[byte] ^= bit
    files[2][2] = bytes(data)
    result = read(files, packing)
    assert (result.codes, result.flagged) == (["scr-parity"], [SECOND_RECORD, [], []])


@pytest.mark.parametrize("loose", [False, True])
def test_a_lost_end_and_header_do_not_join_two_orbits(loose):
    files = two_days()
    del files[2][-1], files[3][0]
    result = read(files, loose=loose)
    assert (result.counts, any(result.flagged)) == ([35, 20, 12], False)
    assert [attrs["orbit_number"] for attrs in result.attrs] == [5000, 5001, 5002]
    assert result.codes == ["scr-missing-end", "scr-missing-header", "scr-record-number"]


def test_damaged_headers_are_marked_and_not_believed():
    files = two_days()
    files[1][0][6] = 75
    files[2][0][6] = 1
    result = read(files)
    assert result.codes == ["scr-checksum"]
    assert [result.attrs[0][name] for name in ("day_header", "orbit_header")] == ["damaged", "damaged"]
    assert result.attrs[0]["orbit_number"] == 5000
    assert str(result.orbits[0]["time"][0]).startswith("1973")


def test_a_finding_names_its_block():
    files = two_days()
    files[2][2][500] = 1
    (finding,) = read(files).findings
    assert (finding.severity, finding.file, finding.block) == ("error", 3, 3)


@pytest.mark.parametrize("packing", ["6-bit-parity", "12-bit"])
def test_a_cut_anywhere_keeps_every_whole_frame_before_it(packing):
    data = memo.streams(two_days(), packing, loose=True)[0].read().tobytes()
    stored = [pack(each, packing) for each in memo.frames(35) + memo.frames(20, 5001, 7000)]
    ends = np.array([data.index(each) + len(each) for each in stored])
    for cut in [*range(20, ends[-1], 211), *range(ends[9] - 2, ends[9] + 24)]:
        result = memo.Result([Stream.from_records([data[:cut]], loose=True)])
        assert sum(result.counts) == (ends <= cut).sum(), cut
        assert any(finding.severity == "error" for finding in result.findings)


@layouts
def test_random_damage_never_gives_a_wrong_frame_unflagged(packing, loose):
    chance = random.Random(f"{packing} {loose}")
    clean = memo.blocks(two_days(), packing)
    true = {int(seconds) for orbit in read(clean).orbits for seconds in orbit["seconds_of_day"]}
    for _ in range(40):
        files = [list(file) for file in clean]
        for _ in range(2):
            file = chance.choice(files)
            index = chance.randrange(len(file))
            data = bytearray(file[index])
            at = chance.randrange(chance.choice([16, len(data) + 1]))
            data[at : at + chance.choice([0, 1, 1, 7, 5000])] = chance.randbytes(chance.choice([0, 1, 1, 30]))
            file[index] = bytes(data)
        result = read(files, packing, loose)
        assert sum(result.counts) >= 47
        for orbit in result.orbits:
            good = ~orbit["from_bad_block"]
            assert set(orbit["seconds_of_day"][good].tolist()) <= true
            assert (orbit["slots"][good] == 800).all()
            assert not orbit["housekeeping"][good].any()


def test_a_repeated_end_record_makes_no_orbit():
    files = two_days()
    files[2].append(files[2][-1])
    result = read(files)
    assert (result.counts, result.codes) == ([35, 20, 12], ["scr-missing-header", "scr-record-number"])
