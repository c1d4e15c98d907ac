"""A tape of many orbits must need no more memory than its longest."""

import gc

import pytest

import tapeio
from formats.noaa.scans import Scans
from tests.support import FIXTURES


@pytest.mark.parametrize("name", ["avhrr_klm_gac.l1b", "tovs.tap", "hirs4.l1b", "atovs_amsua.l1c"])
def test_a_data_set_is_freed_without_collecting_garbage(name):
    def alive():
        return sum(type(each) is Scans for each in gc.get_objects())

    gc.disable()
    try:
        before, datasets = alive(), tapeio.decode(FIXTURES / name)
        next(datasets)
        assert alive() > before
        datasets.close()
        assert alive() == before
    finally:
        gc.enable()
