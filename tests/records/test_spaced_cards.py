"""Cards with a word between them, as on a Burroughs library tape."""

import random

import pytest

import tapeio
from tests.records.tapes import MARK, saved
from tests.records.test_evidence import PROSE
from tests.support import run, shared


def test_a_burroughs_library_has_a_line_for_each_card_and_loses_nothing(tmp_path):
    source = shared("data/tapes/b5500_cube_lbr.tap")
    tapeio.unpack(source, tmp_path, text=True)
    lines = (tmp_path / "0002_file2.txt").read_text().splitlines()
    assert len(lines) == 5 * 6331
    assert "00000000" + "INTEGER       I, N ;".ljust(72) + "BWRE   4" in lines
    blocks = run("extract", source, "--file", 2, "--text", "--recfm", "U", "-o", "-").stdout.splitlines()
    assert len(blocks) == 6331 and "".join(lines) == "".join(blocks)


@pytest.mark.parametrize(
    ("are_cards", "lengths"), [(True, [88, 88, 96] * 20 + [96]), (False, [272] * 20 + [96])]
)
def test_only_text_in_the_columns_of_cards_is_cut(tmp_path, are_cards, lengths):
    chosen = random.Random(1).choices(PROSE, k=400)
    cards = ["00000000" + line.ljust(80) if are_cards else line for line in chosen]
    blocks = [("".join(cards[at : at + 12])[:264] + "00000000").encode("cp037") for at in range(0, 240, 12)]
    source = saved(tmp_path / "a.tap", [*blocks, blocks[0][:96], MARK, MARK])
    assert [*map(len, run("extract", source, "--text", "-o", "-").stdout.splitlines())] == lengths


@pytest.mark.parametrize(("fields", "length"), [(100, 80), (56, 448)])
def test_rows_of_like_fields_are_not_taken_for_such_cards(tmp_path, fields, length):
    chance = random.Random(1)
    blocks = [
        "".join(f"{chance.uniform(0, 99):8.2f}" for _ in range(fields)).encode("cp037") for _ in range(40)
    ]
    source = saved(tmp_path / "a.tap", [*blocks, MARK, MARK])
    assert {*map(len, run("extract", source, "--text", "-o", "-").stdout.splitlines())} == {length}
