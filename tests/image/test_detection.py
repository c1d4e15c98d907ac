"""Framing that holds by chance must not hide a data file, nor a data format real framing."""

import random

import pytest

import tapeio
from tapeio import TAPE_MARK as MARK
from tapeio.decoding.opening import best_score
from tapeio.inspection.summary import summarise
from tests.containers.images import content, image, opened, tif_parts, tpc_parts
from tests.containers.made_up import SEEDS, made_up_tape
from tests.support import FIXTURES, codes, shared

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


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_tape_of_made_up_tables_has_no_error_and_no_data_format(seed):
    container, items = ("simh", "aws", "tpc")[seed % 3], made_up_tape(seed)
    tape = opened(image(container, items))
    summary = summarise(tape)
    assert (tape.container, content(tape)) == (container, content(items))
    assert (codes(summary["findings"], "error"), summary["formats"], summary["not_decoded"]) == ([], [], [])


@pytest.mark.parametrize("inner", ["simh", "aws", "tif", "tpc", "faketape"])
@pytest.mark.parametrize("outer", ["simh", "aws", "tif", "tpc", "faketape"])
def test_an_image_stored_on_a_tape_is_only_data(outer, inner):
    stored = image(inner, [random.Random(number).randbytes(512) for number in range(150)])
    blocks = [stored[start : start + 32_760] for start in range(0, len(stored), 32_760)]
    data = image(outer, [*blocks, MARK, MARK])
    tape = opened(data)
    assert (tape.container, list(tape.blocks), list(tape.findings)) == (outer, blocks, [])
    cut = opened(data[:70_000])
    assert (cut.container, list(cut.blocks)[:2]) == (outer, blocks[:2])


def test_a_cut_tpc_whose_lengths_vary_is_detected():
    rng = random.Random(1)
    items = [
        each for _ in range(30) for each in (rng.randbytes(12), rng.randbytes(rng.randint(40, 900)), MARK)
    ]
    tape = opened(image("tpc", items)[:-10])
    assert (tape.container, len(tape.blocks), codes(tape.findings)) == ("tpc", 60, ["image-cut"])


def test_tpc_may_lack_its_pad_bytes():
    items = [b"line %d of the harbour log" % number + b"." * (number % 7) for number in range(60)]
    tape = opened(b"".join(tpc_parts([*items, MARK, MARK], pad=False)))
    assert (tape.container, content(tape)) == ("tpc", content([*items, MARK, MARK]))
    assert codes(tape.findings) == codes(tape.findings, "info") == ["unpadded-blocks"]


def test_tif_may_be_big_endian():
    items = [b"card %075d" % number for number in range(9)] + [MARK, MARK]
    tape = opened(b"".join(tif_parts(items, order=">")))
    assert (tape.container, content(tape), codes(tape.findings)) == (
        "tif",
        content(items),
        ["big-endian-lengths"],
    )


def test_records_behind_length_words_that_start_with_zeros_are_not_tpc():
    for count in (3, 200):
        assert opened(b"\0\0\x0e\0A MADE-UP LINE" * count).loose


def test_a_guess_is_called_one():
    tape = opened(image("tpc", [random.Random(1).randbytes(900)]))
    assert (tape.container, codes(tape.findings)) == ("tpc", ["container-unclear"])


def test_bare_tables_are_not_taken_for_tpc():
    files = (b"".join(item for item in made_up_tape(seed) if item is not MARK) for seed in range(SEEDS))
    assert sum(not opened(data).loose for data in files) <= SEEDS // 200


@pytest.mark.parametrize("name", ["gac_uniform.l1b.gz", "hirs_stretch_repeated.l1b"])
def test_scans_that_repeat_are_not_taken_for_tpc(name):
    assert tapeio.open(shared(f"data/faults/level1b/{name}")).loose
