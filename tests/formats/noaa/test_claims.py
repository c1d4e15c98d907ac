"""Which files are taken for Level 1b, and files that hold several instruments."""

import io

import numpy as np
import pytest

import tapeio
from fixtures.makers.tovs import overpass
from formats.avhrr.writer import write_klm, write_pod
from formats.tovs.detection import HIRS, MSU, SSU
from tapeio.decoding import Stream
from tapeio.decoding.registry import installed
from tests.formats.avhrr.helpers import REAL, decode, found, klm_pass, pod_pass, with_fields
from tests.support import shared


def claims(*blocks):
    return [name for name, format in installed().formats.items() if format.bid(Stream.from_records(blocks))]


def test_tables_of_small_counts_are_not_claimed():
    for seed in range(40):
        random = np.random.default_rng(seed)
        assert claims(random.integers(0, random.integers(500, 3000), 10_000).astype(">i4").tobytes()) == []


def test_a_list_of_data_set_names_is_not_claimed():
    assert claims((b" " * 40 + b"NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC\n") * 200) == []


@pytest.mark.parametrize("count", [2, 3, 40])
def test_scans_with_no_header_need_a_date_and_places_that_fit(count):
    scans = pod_pass(scans=count)
    anywhere = np.random.default_rng(0).uniform(-255, 255, (count, 51))
    assert claims(*write_pod(scans)[2:]) == ["avhrr-pod"]
    assert claims(*write_pod(with_fields(scans, year=67))[2:]) == []
    assert (
        claims(*write_pod(with_fields(scans, tie_latitude=anywhere, tie_longitude=anywhere[::-1]))[2:]) == []
    )


@pytest.mark.parametrize("lost", [122 + 6440, 10_000, 40_000])
def test_real_scans_are_found_without_their_header(lost):
    assert claims(shared(REAL).read_bytes()[lost:]) == ["avhrr-pod"]


@pytest.mark.parametrize("name", ["tops10_bcpl.tap.gz", "hp_fmgr.tap.gz"])
def test_real_tapes_of_other_kinds_are_not_claimed(name):
    assert tapeio.info(shared(f"data/faults/real/{name}"))["formats"] == []


@pytest.mark.parametrize("block", [None, 1000])
def test_every_instrument_in_a_file_is_decoded_in_its_turn(tmp_path, block):
    parts = [overpass(HIRS, 14), overpass(MSU, 10), overpass(SSU, 10), write_pod(pod_pass(scans=5))]
    parts = [b"".join(part) for part in (*parts, write_klm(klm_pass()), overpass(MSU, 4))]
    data, path = b"".join(parts), tmp_path / "all"
    if block:
        blocks = [data[start : start + block] for start in range(0, len(data), block)]
        tapeio.write(path, [*blocks, tapeio.TAPE_MARK], "simh")
    else:
        path.write_bytes(data)
    datasets = list(tapeio.decode(path))
    assert [each.source_format for each in datasets] == [
        "hirs2",
        "msu",
        "ssu",
        "avhrr-pod",
        "avhrr-klm",
        "msu",
    ]
    for dataset, part, start in zip(datasets, parts, np.cumsum([0, *map(len, parts)]), strict=False):
        np.testing.assert_array_equal(dataset.counts, decode(part).counts)
        assert dataset.source_block == start // block + 1 if block else dataset.source_offset == start
    assert tapeio.info(path)["findings"] == []


def test_a_named_format_names_the_data_sets_that_it_leaves_out():
    data = b"".join([*overpass(HIRS, 14), *overpass(MSU, 10), *overpass(SSU, 10)])
    with pytest.warns(UserWarning, match="type MSU.*1 more"):
        assert len(list(tapeio.decode(io.BytesIO(data), "hirs2"))) == 1


@pytest.mark.parametrize("full", [6440, 9080])
def test_the_header_of_a_selection_may_keep_its_full_length(full):
    scans = with_fields(pod_pass(), scan_line_number=np.arange(501, 507))
    tbm, header, *blocks = write_pod(scans, word_size=16, channels=(2, 4))
    dataset = decode([tbm, header.ljust(full, b"\0"), *blocks])
    assert (dataset.sizes["scan"], found(dataset)) == (6, [])


@pytest.mark.parametrize("full", [4253, 3620])
def test_so_may_that_of_hirs(full):
    *tbm, header = overpass(HIRS, 12, channels=(2, 8))[:-12]
    blocks = [*tbm, header.ljust(full, b"\0"), *overpass(HIRS, 12, channels=(2, 8))[-8:]]
    dataset = decode(blocks, channels="2,8")
    assert (dataset.sizes["scan"], found(dataset)) == (8, ["scan-count"])
