"""Framing that holds by chance must not hide a data file, nor a data format real framing."""

import random

import pytest

import tapeio
from tapeio import TAPE_MARK as MARK
from tapeio.decoding.opening import best_score
from tests.containers.images import image, opened
from tests.support import FIXTURES

DATA_FILES = ["atovs.l1d", "atovs_amsua.l1c", "atovs_hirs.l1c", "hirs2.l1b", "msu.l1b", "nimbus5_scr_day.dat"]
TAPES = ["nimbus7_rut_s.tap", "nimbus7_rut_t.tap", "nimbus5_scr.tap", "avhrr_gac.tap", "tovs.tap"]
TRIES = 40


def longest_file(name):
    with tapeio.open(FIXTURES / name) as tape:
        return [bytes(block) for block in max(tape.files, key=lambda file: file.data_bytes).blocks]


@pytest.mark.parametrize("name", DATA_FILES + TAPES)
def test_a_data_file_is_loose_wherever_it_is_cut(name):
    data = b"".join(longest_file(name))
    # The second length makes the file one TPC block, to the last byte.
    lengths = [len(data), 2 + int.from_bytes(data[:2], "little")]
    lengths += random.Random(name).sample(range(len(data) // 4, len(data)), TRIES)
    known = [length for length in lengths if length > 2 and best_score(opened(data[:length], "loose"))]
    assert len(known) >= TRIES // 2
    assert [length for length in known if opened(data[:length]).container != "loose"] == []


@pytest.mark.parametrize("container", ["simh", "aws", "tpc", "tif"])
@pytest.mark.parametrize("name", TAPES)
def test_a_short_or_cut_tape_of_known_data_keeps_its_container(name, container):
    blocks = longest_file(name)
    for count in (1, 2, 3, 6):
        assert opened(image(container, [*blocks[:count], MARK, MARK])).container in (container, "e11")
    cut = image(container, blocks[:6])[:-20]
    assert opened(cut).container in (container, "e11")


@pytest.mark.parametrize("container", ["simh", "aws", "tif"])
def test_one_block_and_no_mark_is_a_tape_if_its_framing_is_checked(container):
    with tapeio.open(FIXTURES / "nimbus7_rut_s.tap") as tape:
        block = tape.blocks.read(0, 60_000).tobytes()
    assert opened(image(container, [block])).container == container


def test_simh_cut_in_its_second_block_is_not_taken_for_tpc():
    block = bytes(range(1, 99)) + bytes(2)
    for length in range(120, 210, 7):
        assert opened(image("simh", [block, block])[:length]).container == "simh"
