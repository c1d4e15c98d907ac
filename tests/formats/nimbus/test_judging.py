"""What is doubted in time and place, and what is not."""

import numpy as np
import pytest

import tapeio
from fixtures.makers import scr
from formats.nimbus import MAJOR_FRAMES
from formats.scr.writer import tape_items
from tapeio.decoding import SequenceFault
from tests.formats.nimbus import bit_flips
from tests.support import FIXTURES


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("nimbus*")), ids=lambda path: path.name)
def test_a_sound_fixture_has_no_doubted_scan(path):
    for dataset in tapeio.decode(path):
        assert not dataset.doubt_flags.any()


def test_a_day_of_scr_orbits_over_the_poles_has_no_doubted_frame(tmp_path):
    tapeio.write(tmp_path / "day.tap", tape_items(scr.full_reel(1)))
    assert [int(orbit.doubt_flags.max()) for orbit in tapeio.decode(tmp_path / "day.tap")] == [0] * 13


@pytest.mark.parametrize("name", bit_flips.ORBITS)
def test_flipped_bits_are_doubted(name):
    tally = bit_flips.trials(name, 60)
    assert tally["far"] > 30 and tally["missed"] <= 1 and tally["blamed"] <= 1


def judged(frames, identity=None, stated=(None, None)):
    """The indices that are wrong, repeated and swapped, for records at these major frames."""

    def times(values):
        seconds = [None if value is None else round(16 * value) for value in values]
        return np.datetime64("1979-01-01") + np.array(seconds, "m8[s]")

    identity = np.arange(len(frames)) if identity is None else np.array(identity)
    timing = MAJOR_FRAMES.judge_unnumbered(
        times(frames), np.ones(len(frames), int), identity, lambda: times(stated)
    )
    faults = SequenceFault.BAD_TIME, SequenceFault.REPEAT, SequenceFault.OUT_OF_ORDER
    return [np.flatnonzero(timing.has(fault)).tolist() for fault in faults]


@pytest.mark.parametrize(
    "frames",
    [
        [*range(10), *range(50, 60)],
        [*range(10), 20, 21, *range(50, 60)],
        [0, *range(50, 60), 90],
        [0, 9, 30],
        [*range(10), *np.arange(10, 20) + 1 / 16],
    ],
    ids=["gap", "two between gaps", "one at each end", "nothing but gaps", "clock drift"],
)
def test_gaps_are_no_faults(frames):
    assert judged(frames, stated=(frames[0], frames[-1])) == [[], [], []]


def test_a_header_tells_a_wrong_first_time_from_a_gap():
    assert judged([0, *range(9, 20)], stated=(8, 19)) == [[0], [], []]


def test_the_majority_is_sound_when_a_long_run_is_a_day_out():
    frames = np.arange(40)
    frames[10:18] += 5400
    assert judged(frames) == [list(range(10, 18)), [], []]


def test_repeats_and_swaps_are_named():
    repeated = [*range(10), 8, 9, *range(10, 20)]
    assert judged(repeated, repeated) == [[], [10, 11], []]
    assert judged([*range(8), 9, 8, *range(10, 20)]) == [[], [], [8, 9]]


@pytest.mark.parametrize("name", bit_flips.ORBITS)
def test_a_doubted_place_is_missing_unless_kept(name, tmp_path):
    orbit = bit_flips.ORBITS[name]
    files = [[bytearray(block) for block in file] for file in bit_flips.sound_files(orbit)]
    orbit.flip(files, 30, *{"rut-s": (38, 0), "rut-t": (50, 3), "scr": (17, 6)}[name])
    tapeio.write(
        tmp_path / "tape", [item for file in files for item in [*map(bytes, file), tapeio.TAPE_MARK]]
    )
    (screened,), (kept,) = (tapeio.decode(tmp_path / "tape", keep_doubtful=keep) for keep in (False, True))
    assert screened.latitude.isnull().sum() == screened.longitude.isnull().sum() == 1
    assert kept.longitude.notnull().all() and "location-doubtful" in kept.attrs["findings"]
    assert np.flatnonzero(kept.doubt_flags.values).tolist() == [30 * orbit.scans_per_record]
