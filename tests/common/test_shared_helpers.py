import numpy as np

from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.decoding import (
    Finding,
    Findings,
    Place,
    day_start,
    expand_runs,
    longest_rise,
    nearest_year,
)


def test_stretches_are_named_from_one_and_placed_at_their_start():
    findings = Findings()
    failed = np.array([1, 0, 1, 1, 1, 0, 1], bool)
    findings.add_stretches(failed, Finding("error", "odd", "odd", "kept"), lambda index: Place(index * 10))
    assert [(each.message, each.offset) for each in findings] == [
        ("scan 1: odd", 0),
        ("scans 3 to 5: odd", 20),
        ("scan 7: odd", 60),
    ]


def test_findings_past_the_limit_are_counted_and_not_worded():
    findings, worded = Findings(), []
    for _ in range(3):
        findings.add_each(
            np.ones(700, bool), "error", "odd", lambda index: worded.append(index) or "", "kept", Place
        )
    assert (len(worded), findings.total("error")) == (MAX_FINDINGS_PER_CODE, 2100)


def test_day_366_exists_in_leap_years_only():
    days = day_start([1980, 1981, 1981, 1981], [366, 366, 0, 32]).astype("M8[D]")
    assert days.astype(str).tolist() == ["1980-12-31", "NaT", "NaT", "1981-02-01"]


def test_days_run_over_new_year_both_ways():
    assert nearest_year([365, 1], 1978, 364).tolist() == [1978, 1979]
    assert nearest_year([365, 1], 1979, 2).tolist() == [1978, 1979]


def test_runs_expand_and_an_empty_one_gives_nothing():
    assert [each.tolist() for each in expand_runs(np.array([2, 0, 3]))] == [[0, 0, 2, 2, 2], [0, 1, 0, 1, 2]]


def test_the_longest_rise_leaves_out_strays():
    assert longest_rise(np.array([1, 99, 2, 3, 0, 4])).tolist() == [0, 2, 3, 5]


def test_a_fault_that_comes_and_goes_gets_one_finding():
    findings, odd = Findings(), Finding("error", "odd", "odd", "kept")
    failed = np.array([[0, 0], [0, 1], [0, 0], [1, 1], [1, 0]], bool)
    findings.add_stretches(failed, odd, Place, together="named")
    findings.add_stretches(failed, odd, Place, "record", "counted")
    findings.add_stretches(np.arange(100) % 2 == 0, odd, Place, together="named")
    assert [(each.message, each.offset) for each in findings[:2]] == [
        ("scans 2, 4 to 5: odd", 1),
        ("odd in 3 records", 1),
    ]
    assert findings[2].message.endswith("77, 79 and 10 more: odd")
