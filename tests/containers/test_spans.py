"""The table of spans: no result may depend on where a tape is cut into tables."""

import hashlib
import io
import random

import pytest

from tapeio import Block
from tapeio.containers import CONTAINERS
from tapeio.containers.base import WriteOptions
from tapeio.containers.spans import spans_of_items
from tapeio.image.compare import differences
from tapeio.image.digest import content_sha256
from tapeio.image.losses import Losses, fit
from tests.containers.images import MARK, PARTS, content, image, opened, u32

TABLE_SIZES = [1, 700, 1 << 20]
LENGTHS = {"equal": [81], "short": range(20, 141), "long": range(300, 2000)}


def made_up(lengths):
    """Three files, of 7-track frames so that every container holds them, with a long run of marks after the first."""
    rng, items = random.Random(1), []
    for marks in (9, 1, 2):
        items += [bytes(rng.choices(range(16, 128), k=rng.choice(lengths))) for _ in range(40)] + [
            MARK
        ] * marks
    return items


def written(tape, name, losses):
    file, container = io.BytesIO(), CONTAINERS[name]
    writer = container.writer(file, WriteOptions())
    for spans in fit(tape, container, losses):
        writer.write(spans)
    return file.getvalue()


@pytest.mark.parametrize("shape", LENGTHS)
@pytest.mark.parametrize("source", PARTS)
def test_images_and_checksums_equal_those_made_by_hand(source, shape):
    items = made_up(LENGTHS[shape])
    tape = opened(image(source, items), source)
    assert content(tape) == content(items)
    hashed = b"".join(b"\2\0\0\0\0" if item is MARK else b"\0" + u32(len(item), ">") + item for item in items)
    for size in TABLE_SIZES:
        assert content_sha256(tape.spans(size)) == hashlib.sha256(hashed).hexdigest()
        for target in PARTS:
            assert written(tape.spans(size), target, Losses(target)) == image(target, items)


@pytest.mark.parametrize("size", TABLE_SIZES)
def test_blocks_and_marks_are_numbered_across_tables(size):
    items, expected, file, block = made_up(LENGTHS["equal"]), [], 1, 1
    for item in items:
        expected.append((file, block))
        file, block = (file + 1, 1) if item is MARK else (file, block + 1)
    for tape in (spans_of_items(items, size), opened(image("simh", items)).spans(size)):
        assert [spans.place(row)[1:] for spans in tape for row in range(len(spans))] == expected


def test_a_buffer_that_the_caller_reuses_is_copied_at_once():
    def items():
        buffer = bytearray(2)
        for buffer[0] in range(3):
            yield buffer

    assert [list(spans.records()) for spans in spans_of_items(items())] == [[b"\0\0", b"\1\0", b"\2\0"]]


@pytest.mark.parametrize("size", TABLE_SIZES)
@pytest.mark.parametrize("shape", LENGTHS)
def test_differences_are_placed_across_tables(shape, size):
    items = made_up(LENGTHS[shape])
    other = list(items)
    other[3] = items[3][:-1] + b"\0"
    other[50] = Block(items[50], bad=True)
    other[100] += b"x"
    del other[20:40]
    found = differences(spans_of_items(items, size), opened(image("simh", other)).spans(900), ("a", "b"))
    assert [(each.code, each.file, each.block) for each in found] == [
        ("data-differs", 1, 4),
        ("extra-blocks", 1, 21),
        ("flag-differs", 10, 2),
        ("length-differs", 11, 11),
    ]


@pytest.mark.parametrize("size", TABLE_SIZES)
def test_gaps_and_markers_are_kept_or_listed_across_tables(size):
    block, gap, end = image("simh", [b"a block of some length"]), u32(0xFFFFFFFE), u32(0xFFFFFFFF)
    data = block + gap * 30 + block + b"\xff\xff" + gap + block + end + block + bytes(8) + end + b"a note"
    tape = opened(data, "simh")
    assert written(tape.spans(size), "simh", Losses("simh")) == data
    written(tape.spans(size), "aws", losses := Losses("aws"))
    assert [(each.code, each.file, each.block) for each in losses.findings] == [
        ("lost-gap", 1, 2),
        ("lost-gap", 1, 3),
        ("lost-end-of-medium", 1, 4),
        ("lost-trailing-bytes", 3, 1),
    ]
