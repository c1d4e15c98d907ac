"""AVHRR on tape: the fixtures, several data sets, second reels, and hostile bytes."""

import contextlib
import warnings

import numpy as np
import pytest
import xarray

import tapeio
from formats.avhrr import KLM, POD
from formats.avhrr.writer import write_klm, write_pod
from tapeio.containers.items import TAPE_MARK
from tapeio.decoding import Reading, Stream
from tapeio.decoding.registry import installed, option_values
from tests.formats.avhrr.helpers import GAC, LAC, decode, found, klm_pass, noisy, pod_pass, product
from tests.support import FIXTURES, check_cf, run


def outputs(folder):
    return [xarray.load_dataset(path) for path in sorted(folder.glob("*.nc"))]


def test_the_fixtures_decode_to_cf(tmp_path):
    for name in ("avhrr_gac.tap", "avhrr_klm_gac.l1b", "avhrr_aapp.l1b"):
        result = run("decode", FIXTURES / name, "-o", tmp_path, "--radiance", "--calibration", "telemetry")
        assert (result.exit_code, result.stderr) == (0, "")
    assert run("decode", FIXTURES / "avhrr_lac_reel2.tap", "-o", tmp_path).exit_code == 0
    assert len(outputs(tmp_path)) == 4
    check_cf(*tmp_path.glob("*.nc"))


@pytest.mark.parametrize("marks", [False, True])
@pytest.mark.parametrize("tbm", ["ascii", "blank", None])
def test_data_sets_follow_one_another(tmp_path, marks, tbm):
    passes = [
        noisy(pod_pass(scans=5)),
        noisy(pod_pass("NOAA-12", "1995-09-03T18:00", 3, LAC)),
        noisy(pod_pass(scans=4)),
        # Its header's start is the time at which the next scan of the one before is due.
        noisy(pod_pass(start="1995-09-03T16:12:02", scans=4)),
    ]
    items = [item for scans in passes for item in write_pod(scans, tbm=tbm) + [TAPE_MARK] * marks]
    tapeio.write(tmp_path / "reel.tap", [*items, TAPE_MARK, TAPE_MARK])
    result = run("decode", tmp_path / "reel.tap", "-o", tmp_path)
    assert (result.exit_code, result.stderr) == (0, "")
    for dataset, scans in zip(outputs(tmp_path), passes, strict=True):
        np.testing.assert_array_equal(dataset.counts, scans.counts)


def test_a_tbm_header_may_have_a_tape_file_to_itself(tmp_path):
    tbm, *blocks = write_pod(pod_pass(), word_size=8, channels=(2, 4))
    tapeio.write(tmp_path / "reel.tap", [tbm, TAPE_MARK, *blocks, TAPE_MARK])
    (dataset,) = tapeio.decode(tmp_path / "reel.tap")
    assert (dataset.channel.values.tolist(), found(dataset)) == ([2, 4], [])


@pytest.mark.parametrize(
    ("pixels", "split"), [(GAC, 3), (LAC, 9), (LAC, 8)], ids=["GAC", "LAC", "inside a scan"]
)
def test_a_second_reel_joined_and_alone(tmp_path, pixels, split):
    blocks = write_pod(pod_pass(scans=7, pixels=pixels, era=3), era=3)
    reels = [tmp_path / "a.tap", tmp_path / "b.tap"]
    for reel, part in zip(reels, (blocks[:split], blocks[split:]), strict=True):
        tapeio.write(reel, [*part, TAPE_MARK, TAPE_MARK])
    whole = decode(blocks)
    result = run("decode", "--join", *reels, "-o", tmp_path / "joined")
    assert (result.exit_code, result.stderr) == (0, "")
    xarray.testing.assert_equal(outputs(tmp_path / "joined")[0], whole)

    (named,) = tapeio.decode(reels[1], platform="noaa-14", calibration="file")
    xarray.testing.assert_equal(
        named, decode(blocks, calibration="file").isel(scan=slice(2 if pixels == GAC else 3, None))
    )
    (unnamed,) = tapeio.decode(reels[1])
    assert (unnamed.platform, found(unnamed)) == (
        "unknown",
        ["header-missing", "platform-unknown", "calibration-fallback"],
    )
    assert "brightness_temperature_4" not in unnamed
    assert unnamed.radiance_4.notnull().all()
    np.testing.assert_array_equal(unnamed.reflectance_1, named.reflectance_1)


@pytest.mark.parametrize(("pixels", "channels"), [(GAC, (5,)), (LAC, (4, 5))])
def test_smooth_video_does_not_pass_for_another_instruments_scans(pixels, channels):
    scans = pod_pass(pixels=pixels, scans=12, era=3)
    blocks = write_pod(scans, era=3, word_size=16, channels=channels, tbm=None)
    stream = Stream.from_records(blocks[1 if pixels == GAC else 2 :])
    assert [name for name, format in installed()[0].items() if format.bid(stream)] == ["avhrr-pod"]


SAMPLES = {
    "POD GAC": (POD, lambda: write_pod(pod_pass("NOAA-11", "1993-07-01T16:00", 9, era=2), era=2)),
    "POD LAC": (POD, lambda: write_pod(pod_pass(pixels=LAC), word_size=8, channels=(1, 4))),
    "KLM GAC": (KLM, lambda: write_klm(klm_pass(), ars=True)),
    "NSMC": (KLM, lambda: write_klm(klm_pass("nsmc"), dialect="nsmc")),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("calibration", ["file", "telemetry"])
def test_no_value_depends_on_how_the_scans_are_sliced(name, calibration):
    format, write = SAMPLES[name]
    table = product(format, write(), calibration=calibration, radiance=True).table
    whole = table.read(slice(0, table.length))
    for rows in (slice(0, 0), slice(0, 1), slice(3, 5)):
        for key, variable in table.read(rows).items():
            expected = whole[key].values[rows] if variable.dims[0] == "scan" else whole[key].values
            np.testing.assert_array_equal(variable.values, expected, strict=True, err_msg=key)
            assert variable.attrs == whole[key].attrs


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files_end_in_a_result_or_a_tape_error(name):
    format, write = SAMPLES[name]
    blocks, random = write(), np.random.default_rng(4)
    scans = 0
    for trial in range(40):
        mutated = [np.frombuffer(block, np.uint8).copy() for block in blocks]
        for block in mutated:
            places = random.integers(0, min(len(block), 1300), random.choice([0, 3, 60, 900]))
            block[places] = random.choice([0, 0x7F, 0x80, 0xFF, random.integers(256)], len(places))
        records = [
            block[: random.integers(len(block)) if random.random() < 0.1 else None].tobytes()
            for block in mutated
        ]
        stream = Stream.from_records(records)
        options = option_values(format, {"calibration": ["file", "telemetry"][trial % 2], "radiance": True})
        with warnings.catch_warnings(action="error"), contextlib.suppress(tapeio.TapeError):
            format.bid(stream)
            for each in format.read([stream], Reading(options)):
                variables = each.table.read(slice(0, each.table.length))
                assert all(variable.values.ndim == len(variable.dims) for variable in variables.values())
                scans += each.table.length
    assert scans > 40
