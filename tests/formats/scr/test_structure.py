"""Headers, the summary, and the checks between them."""

import numpy as np
import pytest

from formats.scr.layout import DAY_ENTRY, ORBIT_ENTRY, parse_entry
from tests.formats.scr import memo
from tests.formats.scr.memo import (
    changed,
    frame,
    frames,
    one_orbit,
    orbit_file,
    read,
    record,
    streams,
    tape,
    two_days,
)


def test_header_words():
    major_frames = [frame(orbit=9000, day=99, seconds=86000), frame(orbit=9000, day=100, seconds=5000)]
    result = read(tape((73, 101, [orbit_file(major_frames, recorder=2)])))
    expected = {
        "orbit_number": 9000, "orbit_recorder": "real time", "orbit_frames": 2,
        "orbit_first_day": 99, "orbit_first_seconds": 86000, "orbit_last_day": 100, "orbit_last_seconds": 5000,
        "orbit_transmission_errors": 21, "orbit_tape_errors": 22, "orbit_calibrations": 23,
        "transmission_day": 101, "transmission_year": 73, "day_frames": 2, "day_orbits": 1,
        "day_transmission_errors": 11, "day_tape_errors": 12, "day_calibrations": 13,
        "platform": "Nimbus-5", "instrument": "SCR", "orbit_header": "sound", "day_header": "sound",
    }  # fmt: skip
    assert {name: result.attrs[0][name] for name in expected} == expected
    orbit = result.orbits[0]
    for index, statistic in enumerate(["maximum", "minimum", "mean"]):
        assert orbit[f"housekeeping_{statistic}"].tolist() == memo.HOUSEKEEPING[44 * index :][:44]
    for index, term in enumerate(["electrical_zero", "space_offset", "stray_radiation", "gain"]):
        assert orbit[f"calibration_{term}"].tolist() == memo.CALIBRATION[index::4]
    names = orbit["calibration_channel_name"][[0, 4, 8, 12, 19]]
    assert names.tolist() == ["B1", "A1", "C1", "D1 low gain", "D4 high gain"]


@pytest.mark.parametrize("layout", [DAY_ENTRY, ORBIT_ENTRY])
def test_entries_parse_as_construct_parses_them(layout):
    words = np.random.default_rng(4).integers(0, 4096, layout.size // 2)
    assert parse_entry(layout, words.tolist()) == layout.parse(words.astype("<u2").tobytes())


def test_what_the_memorandum_leaves_open_is_accepted_either_way():
    files = two_days()
    files[1][0] = changed(files[1][0], {4: 0o5203})
    files[8][-1] = changed(files[8][-1], {5: 0o6453})
    files[3][3:] = [record(4, 0o5205, [0, 186, 0]), record(5, 0o5206, [], 0o5252)]
    result = read(files)
    assert (result.counts, result.codes) == ([35, 20, 12], [])


def test_an_orbit_may_have_no_frames():
    result = read(one_orbit([]))
    assert (result.counts, result.codes) == ([0], [])


def test_an_orbit_number_may_recur():
    result = read(tape((73, 101, [orbit_file(frames(5)), orbit_file(frames(3), recorder=2)])))
    assert (result.counts, result.codes) == ([5, 3], [])


def test_record_numbers_wrap_at_4096():
    empty = [record(number % 4096, 0o5205, [0, 186, 0]) for number in range(2, 4099)]
    files = one_orbit([])
    files[2][1:] = [*empty, record(3, 0o5206, [], 0o5252)]
    assert read(files).codes == []


def test_the_number_of_housekeeping_functions_is_read():
    files = one_orbit(frames(1))
    files[2][0] = record(1, 0o5204, [*files[2][0][5:18], 2, 9, 8, 7, 6, 5, 4])
    result = read(files)
    assert (result.orbits[0]["housekeeping_minimum"].tolist(), result.codes) == ([7, 6], [])


@pytest.mark.parametrize(
    ("file", "index", "changes", "codes"),
    [
        (2, 2, {3: 9}, ["scr-record-number"]),
        (1, 0, {3: 2}, ["scr-record-number"]),
        (2, 2, {1868: 0o5252}, ["scr-end-mark"]),
        (2, 2, {1868: 0o1234}, ["scr-end-mark"]),
        (2, 5, {5: 0o4421}, ["scr-end-mark"]),
        (4, 0, {5: 0o5252}, ["scr-end-mark"]),
        (2, 2, {5: 4095}, ["scr-record-size"]),
        (2, 2, {6: 0}, ["scr-record-size"]),
        (2, 2, {7: 1}, ["scr-spare-word"]),
        (2, 0, {18: 4095}, ["scr-record-size"]),
        (2, 0, {8: 36}, ["scr-frame-count", "scr-summary-mismatch"]),
        (2, 0, {11: 1}, ["scr-orbit-times", "scr-summary-mismatch"]),
        (1, 0, {9: 0}, ["scr-summary-mismatch"]),
        (0, 0, {5: 3}, ["scr-summary-mismatch"]),
        (0, 1, {12: 4095}, ["scr-record-size", "scr-summary-mismatch"]),
        (0, 1, {16: 34}, ["scr-summary-mismatch"]),
        (0, 1, {14: 1}, ["scr-missing-orbit", "scr-summary-mismatch"]),
        (8, 2, {15: 1}, ["scr-summary-mismatch"]),
    ],
)
def test_contradictions_under_a_right_checksum_are_found(file, index, changes, codes):
    files = two_days()
    files[file][index] = changed(files[file][index], changes)
    result = read(files)
    assert (result.counts, result.codes) == ([35, 20, 12], codes)


def test_a_day_total_is_held_against_its_orbits():
    files = two_days()
    for file, index in ((0, 1), (1, 0), (8, 1)):
        files[file][index] = changed(files[file][index], {8: 56})
    assert read(files).codes == ["scr-summary-mismatch"]


def test_an_undocumented_record_is_reported():
    files = two_days()
    files[4].append(record(1, 0o5210, [1, 2]))
    assert read(files).codes == ["scr-unknown-record"]


@pytest.mark.parametrize(("size", "kept"), [(188, 2), (100, 0)])
def test_frames_of_another_size(size, kept):
    files = one_orbit(frames(2))
    words = [word for each in frames(2) for word in [*each, 7, 7][:size]]
    files[2][1] = record(2, 0o5205, [2, size, 0, *words])
    result = read(files)
    assert "scr-record-size" in result.codes
    assert result.orbits[0]["seconds_of_day"].tolist() == [0, 16][:kept]
    assert result.flagged == [list(range(kept))]


@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize(
    ("lost", "counts", "codes"),
    [
        ([0], [35, 20, 12], ["scr-missing-summary"]),
        ([8], [35, 20, 12], ["scr-missing-summary"]),
        ([1], [35, 20, 12], ["scr-missing-day"]),
        ([0, 1], [35, 20, 12], ["scr-missing-day", "scr-missing-summary"]),
        ([4], [35, 20, 12], ["scr-missing-end-of-day"]),
        ([3], [35, 12], ["scr-missing-orbit"]),
        ([0, 8], [35, 20, 12], []),
        ([0, 3, 8], [35, 12], ["scr-day-mismatch"]),
    ],
)
def test_a_missing_file_loses_only_itself(lost, counts, codes, loose):
    result = read([file for index, file in enumerate(two_days()) if index not in lost], loose=loose)
    assert (result.counts, result.codes) == (counts, codes)
    assert not any(result.flagged)
    assert all(str(orbit["time"][0]).startswith("1973-04-10") for orbit in result.orbits)


def test_an_orbit_never_gets_another_days_calibration():
    files = two_days()
    del files[4:6]
    result = read(files)
    assert ["calibration_gain" in orbit for orbit in result.orbits] == [True, True, False]
    assert result.attrs[2]["transmission_day"] == 102


def test_an_orbit_alone_needs_to_be_told_its_year():
    files = [orbit_file([frame(day=365), frame(day=1)])]
    result = read(files)
    assert result.codes == ["scr-year"]
    assert np.isnat(result.orbits[0]["time"]).all()
    result = read(files, year=1973)
    assert result.codes == []
    assert result.orbits[0]["time"].astype("M8[D]").astype(str).tolist() == ["1973-12-31", "1974-01-01"]


def test_the_tapes_year_comes_before_the_users():
    assert str(read(two_days(), year=1980).orbits[0]["time"][0]).startswith("1973")


def test_reels_in_a_row_each_have_their_own_summary():
    first, second = two_days(), one_orbit(frames(4, 6000), 74, 101)
    for result in (
        memo.Result([*streams(first, source="a"), *streams(second, "6-bit", source="b")]),
        read(first + second, loose=True),
    ):
        assert (result.counts, result.codes) == ([35, 20, 12, 4], [])
    assert read(first[:-1] + second).codes == ["scr-missing-summary"]
