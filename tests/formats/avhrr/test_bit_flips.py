"""Flipped bits in GAC scans, over a hurricane whose cold tops make the most of a small fault."""

import numpy as np
import pytest

from formats.avhrr.writer import write_klm, write_pod
from tests.formats.avhrr.helpers import GAC, flight, with_fields
from tests.formats.noaa.bit_flips import assert_few_pass, run_trials

SCANS = 24


def drifting(scans, name):
    """The coefficients drift and jitter a little, as real ones do."""
    factor = 1 + 2e-5 * np.arange(SCANS) + np.random.default_rng(0).normal(0, 2e-5, SCANS)
    values = np.asarray(scans.fields[name])
    return with_fields(scans, **{name: values * factor.reshape(-1, *[1] * max(values.ndim - 1, 1))})


# Each calibration rests on its own bytes: the coefficients, or the thermometers and the views.
@pytest.mark.parametrize(("calibration", "used"), [("file", range(12, 52)), ("auto", range(328, 448))])
def test_pod(calibration, used):
    scans = drifting(
        flight("NOAA-11", "1989-09-03T16:12", SCANS, GAC, minutes=4.8).pod(), "calibration_intercept"
    )
    assert_few_pass(
        run_trials(b"".join(write_pod(scans)), [range(2, 8), used, range(104, 308)], calibration=calibration)
    )


def test_klm():
    scans = drifting(
        flight("NOAA-18", "2007-09-02T16:05", SCANS, GAC, minutes=4.8).klm(day_scans=12), "infrared_constant"
    )
    # The operational coefficients, since the other sets are not used.
    visible, infrared = np.add.outer([48, 108, 168], range(20)), np.add.outer([228, 252, 276], range(12))
    fields = [[2, 3, 4, 5, 8, 9, 10, 11], [*visible.flat, *infrared.flat], range(640, 1048)]
    assert_few_pass(run_trials(b"".join(write_klm(scans)), fields))
