"""Whole files and tapes: the two HIRS orders, damage, and the command line."""

import io
import random

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import tapeio
from fixtures.makers.atovs import FILES, overpass
from formats.atovs import writer
from formats.atovs.detection import HIRS_1C, KINDS
from tapeio import TAPE_MARK, Block, TapeError
from tests.formats.tovs.support import decoded, finding_codes
from tests.support import FIXTURES, check_cf, run

each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
each_order = pytest.mark.parametrize("order", ["separate", "interleaved"])


def hirs_records(temperatures, order):
    times = np.datetime64("2003-09-12T00:00:00.000") + 6400 * np.arange(len(temperatures))
    return writer.records(HIRS_1C, "NOAA-16", times, temperatures, {"latitude": 10}, hirs_order=order)


def scenes():
    chance, shape = np.random.default_rng(7), (3, 56, 20)
    sounding = 210 + 4 * np.arange(20) + chance.normal(0, 1, shape)
    visible = np.arange(20) == 19
    return {
        "cloudy": sounding - 60 * chance.random((3, 56, 1)) * (np.arange(20) % 3 == 1),
        "night": np.where(visible, np.nan, sounding),
        "dead channel 1": np.where(np.arange(20) == 0, np.nan, sounding),
        "holes": np.where(chance.random((3, 56, 1)) < 0.1, np.nan, sounding),
        "isothermal": np.where(visible, 20, np.full(shape, 250)),
        "noise": np.where(visible, 20, chance.uniform(200, 300, shape)),
    }


@each_order
@pytest.mark.parametrize("scene", scenes())
def test_the_hirs_order_is_detected_and_recorded(scene, order):
    temperatures = scenes()[scene]
    data = decoded(hirs_records(temperatures, order))
    assert (data.attrs["hirs_order"], finding_codes(data)) == (order, [])
    assert_allclose(data.brightness_temperature[..., :19], temperatures[..., :19], atol=0.0051)
    assert_allclose(data.channel_20_raw, 100 * temperatures[..., 19], atol=0.51)


@each_order
def test_a_scene_that_cannot_tell_the_order_says_so(order):
    temperatures = np.random.default_rng(7).uniform(200, 300, (3, 56, 20))
    data = decoded(hirs_records(temperatures, order))
    assert (data.attrs["hirs_order_evidence"], finding_codes(data)) == ("assumed", ["hirs-order"])
    data = decoded(hirs_records(temperatures, order), hirs_order=order)
    assert finding_codes(data) == []
    assert_allclose(data.brightness_temperature[..., :19], temperatures[..., :19], atol=0.0051)


def test_an_override_against_the_evidence_is_obeyed_with_a_warning(tmp_path):
    result = run("decode", FIXTURES / "atovs_hirs.l1c", "-o", tmp_path, "--hirs-order", "interleaved")
    assert result.exit_code == 1 and "scrambled" in result.stderr and "value-impossible" in result.stderr
    assert xarray.load_dataset(next(tmp_path.rglob("*.nc"))).attrs["hirs_order"] == "interleaved"


@each_kind
@pytest.mark.parametrize("byte_order", ["big", "little"])
def test_damage_loses_only_what_it_touches(tmp_path, kind, byte_order):
    records = overpass(kind, 14, byte_order=byte_order)
    clean = decoded(records)
    records[3] = Block(records[3], bad=True)
    records[7] = records[7][:101]
    del records[11]
    tapeio.write(tmp_path / "reel.tap", [*records, TAPE_MARK, TAPE_MARK], "simh")
    (data,) = tapeio.decode(tmp_path / "reel.tap")
    kept = [1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 13, 14]
    assert data.scan_line_number.values.tolist() == kept
    assert np.flatnonzero(data.from_bad_block).tolist() == [2]
    assert data.brightness_temperature.equals(clean.brightness_temperature[np.subtract(kept, 1)])


@each_kind
def test_scans_that_lost_their_header(kind):
    records = overpass(kind, 5)
    data = decoded(records[1:])
    assert data.brightness_temperature.equals(decoded(records).brightness_temperature)
    assert kind.instrument in data.attrs["instrument"]
    assert finding_codes(data) == ["header-missing", "platform-unknown"]


@each_kind
def test_a_single_scan(kind):
    data = decoded(overpass(kind, 1))
    assert (data.attrs["title"], data.sizes["scan"], finding_codes(data)) == (kind.title, 1, [])


def test_products_laid_end_to_end():
    parts = [overpass(kind, 3, byte_order=order) for kind in KINDS.values() for order in ("big", "little")]
    found = list(tapeio.decode(io.BytesIO(b"".join(record for part in parts for record in part))))
    assert [data.attrs["title"] for data in found[::2]] == [kind.title for kind in KINDS.values()]
    assert [(data.sizes["scan"], finding_codes(data)) for data in found] == [(3, [])] * 10


@each_kind
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_files_give_data_or_a_clear_error(kind):
    chance, whole, read = random.Random(7), b"".join(overpass(kind, 4)), 0
    for _ in range(12):
        data = bytearray(whole)
        for _ in range(4):
            start = chance.randrange(5) * kind.record_bytes + chance.randrange(200)
            data[start : start + 8] = chance.randbytes(chance.choice([8, 8, 8, 1]))
        try:
            read += len(list(tapeio.decode(io.BytesIO(data))))
        except TapeError as error:
            assert "cannot decode" in str(error) or "no data format" in str(error)
    assert read >= 6


def test_fixtures_decode_cleanly_to_cf(tmp_path):
    for name in FILES:
        assert run("decode", FIXTURES / name, "-o", tmp_path).exit_code == 0
    paths = sorted(tmp_path.rglob("*.nc"))
    assert [finding_codes(xarray.load_dataset(path)) for path in paths] == [[]] * 4
    check_cf(*paths)
