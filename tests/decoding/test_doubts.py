"""The judge that every format shares: votes of neighbours, and the rule for doubted values."""

import numpy as np
import pytest

from tapeio.decoding import Doubt, Doubts, Findings, Place, stray_places, strays, survey


def noisy(count=40):
    return 100 + np.random.default_rng(1).normal(0, 0.1, count)


def swath(scans=40, pixels=11, step_km=168, start=80):
    """A polar orbit that crosses the date line, and whose swath covers the pole."""
    along = np.radians(start) + np.arange(scans)[:, None] * step_km / 6371
    angle = np.radians(np.linspace(-47, 47, pixels))
    across = np.arcsin(1.13 * np.sin(angle)) - angle
    x, y, z = np.cos(across) * np.cos(along), np.sin(across) + 0 * along, np.cos(across) * np.sin(along)
    tilt = np.radians(9)
    y, z = y * np.cos(tilt) - z * np.sin(tilt), y * np.sin(tilt) + z * np.cos(tilt)
    return (np.round(np.degrees(each) * 128) / 128 for each in (np.arcsin(z), np.arctan2(y, x)))


@pytest.mark.parametrize("sloping", [False, True])
@pytest.mark.parametrize(
    "wrong", [[], [7], [0], [39], [0, 1, 2], [37, 38, 39], [20, 21, 22], [1, 2, 3], [9, 11, 13]]
)
def test_up_to_three_wrong_values_are_found_anywhere(wrong, sloping):
    series = noisy() + sloping * 50 * np.arange(40)
    series[wrong] += 8
    assert np.flatnonzero(strays(series, 2, sloping=sloping)).tolist() == wrong


def test_a_lasting_step_a_gap_and_missing_values_are_no_faults():
    series, at = noisy(), np.arange(40)
    series[4:] += 30
    series[20:22] += 9
    at[20:] += 100
    at[22:] += 100
    series[30:36] = np.nan
    assert not strays(series, 1, at).any()
    assert np.flatnonzero(strays(series, 1)).tolist() == [20, 21]


def test_the_majority_decides_in_a_short_file():
    assert strays([5, 9, 5], 1).tolist() == [False, True, False]
    assert not strays([5], 1).any()


@pytest.mark.parametrize(("pixels", "step_km"), [(11, 168), (56, 42), (51, 3.3)])
def test_places_are_sound_over_the_pole_and_one_that_is_moved_is_found(pixels, step_km):
    north, east = swath(pixels=pixels, step_km=step_km)
    assert not stray_places(north, east).any()
    north[10:13, 2] -= 0.5
    north[30] -= 0.5
    expected = np.zeros(north.shape, bool)
    expected[10:13, 2] = expected[30] = True
    assert np.array_equal(stray_places(north, east), expected)


def test_a_lasting_fault_shows_along_the_scan():
    north, east = swath(pixels=56, step_km=42, start=20)
    north[:, 5] -= 8
    north[:, 30:] = east[:, 30:] = 0
    assert np.flatnonzero(stray_places(north, east).all(axis=0)).tolist() == [5, *range(30, 56)]


def test_a_survey_does_not_depend_on_its_slices():
    series = noisy(100)
    series[[9, 10, 11, 50]] = 0
    series[68:] += 20
    found = survey(100, lambda rows: {"stray": strays(series[rows], 1)}, rows_at_once=10)
    assert np.flatnonzero(found["stray"]).tolist() == [9, 10, 11, 50]


@pytest.mark.parametrize("keep", [False, True])
def test_what_rests_on_a_doubt_is_missing_unless_it_is_kept(keep):
    findings = Findings()
    doubts = Doubts(4, findings, lambda scan: Place(100 * scan), keep)
    doubts.add(Doubt.CALIBRATION, np.array([[0, 0], [0, 1], [0, 1], [0, 0]], bool))
    doubts.add(Doubt.LOCATION, np.array([0, 0, 0, 1], bool))
    doubts.add(Doubt.PRODUCER_MARK, np.array([1, 0, 0, 0], bool), "a caution", withhold=False)
    missing = np.isnan(doubts.screen(np.ones((4, 3, 2)), slice(0, 4)))
    assert missing.sum() == missing[1:3, :, 1].sum() == (0 if keep else 6)
    assert np.isnan(doubts.screen(np.ones((2, 3)), slice(2, 4), part=1)).all(axis=1).tolist() == [
        not keep,
        False,
    ]
    assert doubts.variable("scan", slice(0, 4)).values.tolist() == [8, 4, 4, 2]
    assert (findings[0].code, findings[0].offset) == ("calibration-doubtful", 100)
    assert findings[0].message.startswith("scans 2 to 3: ")
    assert ("--keep-doubtful" in findings[0].action) != keep
