"""The shared look at a stream must never rule out what the search would find."""

import numpy as np
import pytest

from formats.atovs.detection import FAMILY as ATOVS
from formats.avhrr.detection import KLM_FAMILY, POD_FAMILY
from formats.klm_sounders.detection import AMSU_A, HIRS
from formats.noaa.glance import glance_at, searched_parts
from formats.noaa.resync import next_header_or_scan
from formats.tovs import detection as tovs
from tapeio.decoding import Stream
from tests.support import FIXTURES

FAMILIES = [
    POD_FAMILY,
    KLM_FAMILY,
    ATOVS,
    *(each.family for each in (HIRS, AMSU_A, tovs.HIRS, tovs.MSU, tovs.SSU)),
]


def stream_of(data):
    return Stream.from_records([data], loose=True)


@pytest.mark.parametrize("name", ["avhrr_klm_gac.l1b", "tovs.tap", "hirs4.l1b", "atovs_amsua.l1c"])
def test_pieces_of_real_formats_are_ruled_out_only_where_a_search_finds_nothing(name):
    chance, whole = np.random.default_rng(1), (FIXTURES / name).read_bytes()
    finds = 0
    for _ in range(25):
        start = int(chance.integers(len(whole) // 2))
        stream = stream_of(whole[start : start + int(2 ** chance.uniform(10, 17))])
        for family in FAMILIES:
            if any(
                next_header_or_scan(stream, family, *part) for part in searched_parts(stream.size, family)
            ):
                finds += 1
                assert not glance_at(stream).rules_out(family)
    assert finds


@pytest.mark.parametrize("data", [bytes(9000), b"1234" * 9000, np.random.default_rng(2).bytes(9000)], ids=len)
def test_a_foreign_file_needs_no_search(data):
    stream = stream_of(data)
    assert all(glance_at(stream).rules_out(family) for family in FAMILIES)
