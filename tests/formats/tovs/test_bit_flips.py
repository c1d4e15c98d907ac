"""Flipped bits in HIRS/2 and MSU scans. The HIRS/2 pass has a calibration cycle, and cloud at 210 K."""

import pytest

from fixtures.makers.tovs import overpass
from formats.tovs.detection import HIRS, MSU
from tests.formats.noaa.bit_flips import assert_few_pass, run_trials

# The time, the calibration, the normalisation and the places, as offsets in a scan.
FIELDS = {
    HIRS: [range(2, 8), range(256, 496), range(496, 736), range(740, 964)],
    MSU: [range(2, 8), range(16, 48), range(48, 112), range(116, 160)],
}


@pytest.mark.parametrize(("instrument", "scans"), [(HIRS, 46), (MSU, 24)], ids=["HIRS", "MSU"])
def test_few_flips_pass(instrument, scans):
    assert_few_pass(run_trials(b"".join(overpass(instrument, scans)), FIELDS[instrument]))
