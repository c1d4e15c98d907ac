"""A tape that holds AVHRR and TOVS, which share the options' names."""

import pytest
import xarray

import tapeio
from fixtures.makers.tovs import overpass
from formats.avhrr.writer import write_pod
from formats.tovs.detection import HIRS, MSU
from tapeio import TAPE_MARK
from tests.formats.avhrr.helpers import found, pod_pass
from tests.support import run


@pytest.fixture
def reel(tmp_path):
    """AVHRR channels that a TBM header names, HIRS/2 twice, and MSU channels that nothing names."""
    hirs = overpass(HIRS, 4)
    files = [
        write_pod(pod_pass(), word_size=16, channels=(1, 2, 4)),
        hirs,
        overpass(MSU, 4, channels=(2, 3, 4)),
        hirs,
    ]
    tapeio.write(tmp_path / "reel.tap", [item for blocks in files for item in [*blocks, TAPE_MARK]])
    return tmp_path / "reel.tap"


@pytest.mark.parametrize(
    ("given", "avhrr", "hirs", "passed_over"),
    [("telemetry", "telemetry", "auto", "HIRS/2"), ("manual", "telemetry", "manual", "AVHRR")],
)
def test_a_calibration_goes_to_the_instrument_that_has_it(reel, tmp_path, given, avhrr, hirs, passed_over):
    result = run("decode", reel, "-o", tmp_path, "--calibration", given, "--channels", "2-4")
    assert result.exit_code == 0
    assert result.stderr.count(f"--calibration {given} does not apply to {passed_over}") == 1
    used = [xarray.load_dataset(path).attrs.get("calibration") for path in sorted(tmp_path.glob("*.nc"))]
    assert used == [avhrr, hirs, "auto", hirs]


def test_channels_meant_for_one_data_set_do_not_relabel_another(reel):
    avhrr, hirs, msu, _ = tapeio.decode(reel, channels="2,3,4")
    assert (avhrr.channel.values.tolist(), found(avhrr)) == ([1, 2, 4], ["channels-conflict"])
    assert (hirs.sizes["channel"], found(hirs)) == (20, ["channels-conflict"])
    assert (msu.channel.values.tolist(), found(msu)) == ([2, 3, 4], [])


def test_a_channel_that_avhrr_lacks_does_not_stop_it(reel):
    avhrr, *_ = tapeio.decode(reel, channels=[2, 8, 12])
    assert avhrr.channel.values.tolist() == [1, 2, 4]


@pytest.mark.parametrize("option", [("--calibration", "best"), ("--channels", "0,1"), ("--channels", "4-2")])
def test_a_value_that_suits_no_instrument_is_refused_at_once(reel, tmp_path, option):
    result = run("decode", reel, "-o", tmp_path / "out", *option)
    assert (result.exit_code, (tmp_path / "out").exists()) == (2, False)
    assert option[0] in result.stderr
