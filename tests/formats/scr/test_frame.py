"""Each word of the major frame, by its number in the memorandum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from formats.scr.layout import MAJOR_FRAME
from tests.formats.scr.memo import decode_frames, frame, frames, one_orbit, pack, read

CHANNELS = ["b1", "b2", "b3", "b4", "a1", "a2", "a3", "a4", "c1", "c2", "c3", "c4", "d1", "d2", "d3", "d4"]
LOW_GAIN = [16] * 8 + [400, 40, 20, 20, 20_000, 5_000, 750, 1_000]
HIGH_GAIN = [*LOW_GAIN[:12], 500_000, 500_000, 6_000_000, 10_000]


def words_of(channel, first):
    index = CHANNELS.index(channel)
    return first + index if index < 5 else list(range(first + 4 * index - 15, first + 4 * index - 11))


WORDS = {
    "checksum_errors": 8, "block_number": 11, "frame_and_recorder": 12, "day_of_year": 13,
    "latitude_eighths": 16, "longitude_eighths": 17, "altitude_word": 18,
    "esmr_maximum": 19, "esmr_minimum": 20,
    "flags_1": 21, "flags_2": 22, "flags_3": 23, "flags_4": 24, "flags_5": 25,
    "slots": list(range(26, 75)),
    **{f"ramp_{channel}": words_of(channel, 75) for channel in CHANNELS},
    "housekeeping": list(range(124, 168)), "fovc_ramp": 168, "esmr": list(range(169, 177)),
    "pitch_word": 177, "roll_word": 178, "yaw_word": 179,
    "declouded_a2": 180, "declouded_a3": 181, "declouded_a4": 182,
    "smoothed_b1_b2": 183, "smoothed_b2_b3": 184, "smoothed_b3_b4": 185, "surface_word": 186,
    "corrected_b1": 187, "corrected_b2": 188, "corrected_b3": 189, "corrected_b4": 190,
    "corrected_b1_b2": 191, "corrected_b2_b3": 192, "corrected_b3_b4": 193,
}  # fmt: skip


def test_every_word_reaches_the_data_set_from_its_place():
    orbit = decode_frames(*[frame()] * 11, list(range(8, 194)))
    for name, words in WORDS.items():
        assert orbit[name][11].tolist() == words, name
    assert orbit["orbit_number"][11] == 9 * 4096 + 10
    assert orbit["seconds_of_day"][11] == 14 * 4096 + 15
    assert orbit["record_number"].tolist() == [2] * 10 + [3] * 2
    assert sorted([*np.hstack(list(WORDS.values())), 9, 10, 14, 15]) == list(range(8, 194))


def test_radiances_take_each_frames_own_gain():
    slots = {word: 3000 + word for word in range(26, 75)}
    orbit = decode_frames(frame(slots | {21: 0o7767}), frame(slots | {21: 0o0010}))
    for channel, low, high in zip(CHANNELS, LOW_GAIN, HIGH_GAIN, strict=True):
        stored = 3000 + np.array(words_of(channel, 26))
        assert_allclose(orbit[f"radiance_{channel}"], [stored / low, stored / high], rtol=1e-7)
    assert orbit["radiance_d3_doubtful"].tolist() == [False, True]


def test_a_rejected_sample_is_missing():
    orbit = decode_frames(frame({26: 0, 32: 0}))
    assert_array_equal(orbit["radiance_b1"], [np.nan])
    assert_array_equal(orbit["radiance_b2"], [50])
    assert_array_equal(orbit["radiance_a2"], [[50, np.nan, 50, 50]])


def test_ramps_in_the_slots_are_kept_but_are_no_radiances():
    orbit = decode_frames(frame({25: 0o7776}), frame())
    for channel in CHANNELS:
        assert np.isnan(orbit[f"radiance_{channel}"][0]).all()
        assert np.isfinite(orbit[f"radiance_{channel}"][1]).all()
    assert (orbit["slots"][0] == 800).all()


@pytest.mark.parametrize(
    ("stored", "degrees"),
    [
        ((4016, 2400), (-10, -60)),  # the memorandum's example: 10 S, 300 E
        ((720, 1439), (90, 179.875)),
        ((3376, 1440), (-90, -180)),
        ((4095, 2880), (-0.125, 0)),
        ((721, 2881), (np.nan, np.nan)),
        ((3375, 4095), (np.nan, np.nan)),
    ],
)
def test_location(stored, degrees):
    result = read(one_orbit([frame({16: stored[0], 17: stored[1]})]))
    assert_array_equal([result.orbits[0]["latitude"][0], result.orbits[0]["longitude"][0]], degrees)
    assert result.codes == ["scr-bad-location"] * bool(np.isnan(degrees[0]))


def test_surface():
    orbit = decode_frames(frame({186: 53}), frame({186: 4096 - 215}), frame({186: 0}))
    assert_array_equal(orbit["surface_height"], [5300, np.nan, np.nan])
    assert_array_equal(orbit["sea_surface_temperature"], [np.nan, 21.5, np.nan])
    assert orbit["surface_type"].tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("header", "day", "seconds", "expected"),
    [
        ((73, 101), 100, 86399, "1973-04-10T23:59:59"),
        ((1973, 101), 100, 4096, "1973-04-10T01:08:16"),
        ((73, 1), 366, 0, "1972-12-31"),
        ((74, 1), 365, 0, "1973-12-31"),
        ((73, 365), 1, 0, "1974-01-01"),
        ((74, 1), 366, 0, "NaT"),
        ((73, 101), 0, 0, "NaT"),
        ((73, 101), 4095, 0, "NaT"),
        ((73, 101), 100, 86400, "NaT"),
        ((73, 101), 100, 4096**2 - 1, "NaT"),
        ((50, 1), 365, 0, "NaT"),
    ],
)
def test_time(header, day, seconds, expected):
    result = read(one_orbit([frame(day=day, seconds=seconds)], *header))
    assert_array_equal(result.orbits[0]["time"], np.array([expected], "M8[ms]"))
    assert result.codes == ["scr-bad-time"] * (expected == "NaT")


@pytest.mark.parametrize(
    ("name", "bits"),
    [
        ("checksum_errors", {0: "raw_tape_block", 1: "formatted_tape_block", 2: "transmission_to_oxford"}),
        ("flags_1", {0: "scr_power_on", 3: "d_channels_high_gain", 6: "earth_view", 9: "space_view"}),
        ("flags_2", {2: "scr2_format", 3: "satellite_day", 9: "beacon_on", 11: "end_of_orbit"}),
        ("flags_3", {2: "minor_frame_sync_error", 6: "bad_end_of_block_marker", 11: "time_discontinuity"}),
        ("flags_5", {0: "slots_hold_radiances"}),
    ],
)
def test_flags_are_named(name, bits):
    attrs = read(one_orbit(frames(1))).tables[0].read(slice(0, 1))[name].attrs
    meanings = dict(zip(attrs["flag_masks"], attrs["flag_meanings"].split(), strict=True))
    assert {bit: meanings[1 << bit] for bit in bits} == bits


def test_housekeeping_functions_have_the_memorandums_numbers():
    names = dict(enumerate(decode_frames(frame())["function_name"], 1))
    assert len(names) == 44
    assert names[2] == "digitizer zero offset"
    assert names[9] == "switched thermistor supply"
    assert names[18] == "black body thermistor 4"
    assert names[29] == "-6 V black body thermistor supply"
    assert names[35] == "filter wheel B heater power"
    assert names[44] == "filter wheel D motor thermistor"


def test_construct_and_numpy_agree():
    stored = np.random.default_rng(1).integers(0, 4096, (7, 186))
    orbit = decode_frames(*stored.tolist())
    for row, words in enumerate(stored):
        for name, value in MAJOR_FRAME.parse(words.astype("<u2").tobytes()).items():
            if not name.startswith("_"):
                assert_array_equal(orbit[name][row], value, err_msg=name)


def test_no_value_depends_on_the_slice():
    stored = np.random.default_rng(2).integers(0, 4096, (25, 186))
    result = read(one_orbit(stored.tolist()))
    for rows in (slice(0, 0), slice(7, 13), slice(24, 25)):
        for name, variable in result.tables[0].read(rows).items():
            whole = result.orbits[0][name]
            assert_array_equal(variable.values, whole[rows] if variable.dims[0] == "frame" else whole)
            assert variable.values.dtype == whole.dtype


@pytest.mark.parametrize(("packing", "bit"), [("6-bit-parity", 0x40), ("6-bit", 0x80), ("16-bit-big", 0x80)])
@pytest.mark.parametrize(
    ("word", "missing"),
    [
        (15, ["time"]),
        (16, ["latitude"]),
        (21, [f"radiance_d{number}" for number in range(1, 5)]),
        (27, ["radiance_b2"]),
        (125, ["housekeeping_corrected"]),
    ],
)
def test_what_rests_on_a_word_known_to_be_bad_is_missing(packing, bit, word, missing):
    files = one_orbit(frames(3))
    block = bytearray(pack(files[2][1], packing))
    block[2 * (186 + word)] ^= bit
    files[2][1] = bytes(block)
    orbit = read(files, packing).orbits[0]
    physical = [
        "time",
        "latitude",
        "longitude",
        *(f"radiance_{each}" for each in CHANNELS),
        "housekeeping_corrected",
    ]
    assert [name for name in physical if np.isnan(orbit[name][1]).any()] == missing
    assert not any(np.isnan(orbit[name][::2]).any() for name in physical)
