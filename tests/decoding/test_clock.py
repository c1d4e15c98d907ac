"""The judge of clocks. The tests of the NOAA and Nimbus formats try it on whole files."""

import numpy as np
import pytest

from tapeio.decoding import Cadence, Doubt, Doubts, Findings, Place, SequenceFault, Stamps

CADENCE = Cadence(period=16_000, tolerance=1500)


def numbered(times, numbers):
    return CADENCE.judge_numbered(Stamps(numbers, times.astype(float)), np.full(2, np.nan))


def unnumbered(times, numbers):
    unstated = np.full(2, "NaT", "M8[ms]")
    return CADENCE.judge_unnumbered(
        times.astype("M8[ms]"), np.ones(len(times), int), numbers, lambda: unstated
    )


@pytest.mark.parametrize("judge", [numbered, unnumbered])
@pytest.mark.parametrize("length", [1, 3, 12])
@pytest.mark.parametrize("error", [7_000, -64_000, 86_400_000])
def test_a_run_of_wrong_times_is_found_and_placed_by_its_neighbours(judge, length, error):
    numbers = np.r_[:50, 70:100]
    times = 16_000 * numbers
    times[20 : 20 + length] += error
    timing = judge(times, numbers)
    assert np.flatnonzero(timing.has(SequenceFault.BAD_TIME)).tolist() == list(range(20, 20 + length))
    assert timing.along.tolist() == numbers.tolist()


@pytest.mark.parametrize("judge", [numbered, unnumbered])
def test_repeats_and_swaps_become_doubts(judge):
    numbers = np.r_[:10, 9:20, 21, 20, 22:30]
    findings = Findings()
    doubts = Doubts(len(numbers), findings, Place)
    doubts.record(judge(16_000 * numbers, numbers).faults)
    assert [each.code for each in findings] == ["scan-repeat", "scan-order"]
    assert doubts.flags[10] == Doubt.SEQUENCE and doubts.flags[21:23].any()
    assert not np.delete(doubts.flags, [10, 21, 22]).any()
