"""A dump is laid out in bulk. These hold it against the same lines made one at a time."""

import random
import struct

import pytest

import tapeio

BLOCKS = [random.Random(length).randbytes(length) for length in (*range(50), 300_001, 7)]


def dumped(path, view, **options):
    pages = []
    tapeio.dump(path, view, container="aws", on_part=lambda part: pages.extend(part.text()), **options)
    return [line for line in "".join(pages).split("\n")[:-1] if line.startswith(" ")]


@pytest.fixture
def image(tmp_path):
    tapeio.write(tmp_path / "blocks.aws", [*BLOCKS, tapeio.TAPE_MARK])
    return tmp_path / "blocks.aws"


def rows(skip=0):
    return [(at, block[at : at + 16]) for block in BLOCKS for at in range(skip, len(block), 16)]


@pytest.mark.parametrize(("code", "skip"), [("cp037", 0), ("cp437", 3)])
def test_hex_lines_end_with_their_block(image, code, skip):
    def text(row):
        return "".join(each if each.isprintable() else "." for each in row.decode(code))

    expected = [f"{at:8d}  {row.hex(' '):48} |{text(row)}|" for at, row in rows(skip)]
    assert dumped(image, "hex", code=code, skip=skip) == expected


@pytest.mark.parametrize(("view", "letter", "width"), [("int16", "h", 7), ("int32", "i", 12)])
def test_bytes_after_the_last_word_are_left_over(image, view, letter, width):
    expected, size = [], struct.calcsize(letter)
    for at, row in rows():
        used = len(row) // size * size
        if values := struct.unpack(f">{used // size}{letter}", row[:used]):
            expected.append(f"{at:8d}  " + " ".join(f"{value:{width}d}" for value in values))
        if row[used:]:
            expected.append(f"{at + used:8d}  left over, in hex: {row[used:].hex(' ')}")
    assert dumped(image, view) == expected


def test_items_hold_only_their_own_block(image):
    for view, key, value in (
        ("hex", "hex", bytes.hex),
        ("octal", "octal", lambda block: " ".join(f"{byte:03o}" for byte in block)),
        ("int16", "values", lambda block: [*struct.unpack_from(f">{len(block) // 2}h", block)]),
    ):
        assert [item[key] for item in tapeio.dump(image, view)["items"][:-1]] == [*map(value, BLOCKS)]


def test_an_offset_of_nine_digits_widens_only_its_own_line(tmp_path):
    with open(tmp_path / "long", "wb") as file:
        file.truncate(10**8 + 16)
    pages = []
    tapeio.dump(
        tmp_path / "long", container="loose", skip=10**8 - 16, on_part=lambda part: pages.extend(part.text())
    )
    assert [line[:13] for line in "".join(pages).splitlines()[1:]] == ["99999984  00 ", "100000000  00"]


def test_a_long_text_keeps_characters_whole(tmp_path):
    (tmp_path / "long").write_bytes("€".encode() * 500_000 + b"\n\xe2")
    pages = []
    options = {"container": "loose", "code": "utf-8", "on_part": lambda part: pages.extend(part.text())}
    tapeio.dump(tmp_path / "long", "text", **options)
    assert "".join(pages).split("\n")[1:] == ["€" * 500_000 + "␊\ufffd", ""]
