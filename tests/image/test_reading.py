import random
import struct

import numpy as np
import pytest

import tapeio
from tapeio import Block, TapeError
from tests.containers.images import MARK, PARTS, content, image, opened, u32
from tests.support import codes

CARD = bytes(range(1, 64)) + bytes(range(1, 18))
ITEMS = [CARD, CARD[:33], MARK, MARK, CARD, CARD, CARD, MARK]
FRAMED_A, FRAMED_B = image("simh", [b"A" * 80]), image("simh", [b"B" * 81])


@pytest.mark.parametrize("container", PARTS)
def test_each_container_is_detected_read_and_written_as_its_document_says(container, tmp_path):
    tape = opened(image(container, ITEMS))
    assert (tape.container, content(tape), codes(tape.findings)) == (container, content(ITEMS), [])
    tapeio.write(tmp_path / "ours", ITEMS, container)
    assert (tmp_path / "ours").read_bytes() == image(container, ITEMS)


@pytest.mark.parametrize("container", PARTS)
def test_long_runs_of_equal_blocks_are_indexed_exactly(container):
    rng = random.Random(1)
    items = []
    for count in (1, 5, 6, 70, 700, 4, 3000):
        items += [bytes(rng.choices(range(1, 64), k=20 + count % 7)) for _ in range(count)] + [MARK] * (
            count % 9
        )
    tape = opened(image(container, items), container)
    assert (content(tape), codes(tape.findings)) == (content(items), [])


@pytest.mark.parametrize(
    ("between", "expected", "errors"),
    [
        (u32(0xFFFFFFFE) * 600, [], []),
        (b"\xff\xff" + u32(0xFFFFFFFE) * 3, [], []),
        (u32(0x70000320), [], []),
        (u32(0x30000003) + b"xyz\0" + u32(0x30000003), [], []),
        (u32(0x80000000) * 2, [Block(b"", True)], ["bad-block"]),
        (u32(0x80000000), [Block(b"", True)], ["bad-block"]),
        (u32(0x80000005), [Block(b"", True)], ["bad-block"]),
        (u32(-4) + b"wxyz" + u32(-4), [Block(b"wxyz", True)], ["bad-block"]),
    ],
    ids=[
        "gap",
        "half gap",
        "marker",
        "private",
        "empty bad",
        "lone error",
        "lone error code",
        "negative length",
    ],
)
def test_simh_extensions_and_dialects(between, expected, errors):
    tape = opened(FRAMED_A + between + FRAMED_B + bytes(8))
    assert content(tape) == content([b"A" * 80, *expected, b"B" * 81, MARK, MARK])
    assert codes(tape.findings, "error") == errors


@pytest.mark.parametrize("container", ["simh", "aws", "tif"])
def test_text_after_the_end_is_no_block(container):
    tape = opened(image(container, [*ITEMS, MARK]) + b"Read on 3 May, two retries\r\n")
    assert content(tape) == content([*ITEMS, MARK])
    assert (codes(tape.findings, "warning"), codes(tape.findings, "error")) == (["trailing-bytes"], [])


def test_a_named_dialect_is_obeyed():
    assert opened(FRAMED_A + FRAMED_A, "e11").container == "e11"
    assert opened(image("e11", [b"ABC", b"DEFG"]), "simh").bad_blocks


def test_tpc_end_of_medium():
    tape = opened(image("tpc", ITEMS) + b"\xff\xff")
    assert (tape.container, content(tape), codes(tape.findings)) == ("tpc", content(ITEMS), [])


def test_tpc_blocks_may_hold_lines_that_are_framed_the_same_way():
    lines = b"".join(struct.pack("<H", 80) + b"line %075d" % number for number in range(300))
    items = [
        CARD,
        CARD,
        MARK,
        lines[:8192],
        lines[8192:12000],
        lines[12000:12820],
        MARK,
        CARD,
        CARD,
        MARK,
        MARK,
    ]
    tape = opened(image("tpc", items))
    assert (content(tape), codes(tape.findings)) == (content(items), [])


def test_a_p7b_mark_may_have_its_check_character():
    tape = opened(image("p7b", [CARD]) + b"\x8f\x0f" + image("p7b", [CARD, MARK]))
    assert content(tape) == content([CARD, MARK, CARD, MARK])


def loose_files():
    rng = np.random.default_rng(3)
    for size in (7, 100, 5000, 300_000):
        for _ in range(25):
            yield rng.bytes(size)
    for dtype in ("<u2", ">u2", "<i4", ">i4", "<f4", ">f8"):
        for spread in (3, 40, 1000):
            yield (500 + rng.integers(0, spread, 100_000)).astype(dtype).tobytes()
            yield np.pad(rng.integers(1, spread, (200, 400)), ((0, 0), (0, 50))).astype(dtype).tobytes()
    yield "1234".encode("cp037") * 3
    text = "".join(f"Line {number} of a café's accounts".ljust(80) for number in range(3000))
    yield from (text.encode(code) for code in ("cp037", "utf-8", "utf-8-sig", "utf-16", "latin-1"))


def test_files_with_no_tape_structure_are_loose():
    assert {opened(data).container for data in loose_files()} == {"loose"}


def test_files_and_blocks_are_numbered_from_one():
    tape = opened(image("simh", ITEMS))
    assert [len(file.blocks) for file in tape.files] == [2, 0, 3]
    assert tape.files[2].blocks[1].place == (88 + 42 + 8 + 88, 3, 2)


def test_a_closed_tape_says_so():
    with opened(FRAMED_A) as tape:
        blocks = tape.files[0].blocks
    with pytest.raises(TapeError, match="is closed"):
        blocks[0]
