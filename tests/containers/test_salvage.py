import random
from itertools import accumulate

import pytest

import tapeio
from tapeio.containers import faketape, framing, simh_framing, tif, tpc_framing
from tapeio.containers.aws_framing import AwsFraming
from tests.containers.images import MARK, PARTS, content, image, opened, u32
from tests.support import codes


def random_tape(rng, even_lengths):
    items = []
    for _ in range(rng.randint(1, 3)):
        length = rng.choice([80, 81, 512, 2001])
        for _ in range(rng.randint(8, 20)):
            size = length if even_lengths else rng.randint(18, 900)
            zeros = rng.choice([0, 0, size // 2])
            items.append(rng.randbytes(size - zeros) + bytes(zeros))
        items.append(MARK)
    return [*items, MARK]


def damage(rng, data, edges):
    """Overwrite, drop or insert a few bytes, more often than not on the framing. Gives the span that was hit."""
    start = rng.choice(edges[:-1]) + rng.randint(-6, 6) if rng.random() < 0.6 else rng.randrange(len(data))
    start, size = min(max(0, start), len(data) - 1), rng.choice([1, 1, 2, 3, 4, 8, 17, 60])
    junk = rng.choice([rng.randbytes(size), bytes(size), b"\xff" * size])
    kind = rng.choice(["overwrite", "drop", "insert"])
    stop = start if kind == "insert" else min(len(data), start + size)
    return (
        data[:start] + {"overwrite": junk[: stop - start], "drop": b"", "insert": junk}[kind] + data[stop:],
        start,
        stop,
    )


def damaged_tape(container, seed):
    rng = random.Random(seed)
    items = random_tape(rng, even_lengths=container == "tpc" or seed % 2)
    parts = list(PARTS[container](items))
    edges = [0, *accumulate(map(len, parts))]
    damaged, start, stop = damage(rng, b"".join(parts), edges)
    blocks = [index for index, item in enumerate(items) if item is not MARK]
    before = [index for index in blocks if edges[index + 1] <= start]
    after = [index for index in blocks if edges[index] >= stop]
    return opened(damaged, container if container == "tpc" else None), items, before, after


@pytest.mark.parametrize("container", ["simh", "e11", "aws", "tif", "tpc"])
def test_every_block_that_damage_did_not_touch_or_adjoin_comes_back(container):
    for seed in range(300):
        tape, items, before, after = damaged_tape(container, seed)
        good = [bytes(block) for block in tape.blocks if not block.bad]
        remaining = iter(good)
        assert all(items[index] in remaining for index in before[:-1] + after[1:]), seed
        lost = sum(item is not MARK and item not in good for item in items)
        assert lost <= 2, seed
        assert not tape.bad_blocks or tape.findings.has_errors, seed


@pytest.mark.parametrize("container", ["simh", "e11", "aws", "tif", "faketape", "tpc"])
def test_a_cut_keeps_every_byte_before_it(container):
    blocks = [random.Random(number).randbytes(100) for number in range(6)]
    data = image(container, blocks)
    tape = opened(data[: data.index(blocks[5]) + 40])
    assert [(bytes(block), block.bad) for block in tape.blocks] == [
        *((block, False) for block in blocks[:5]),
        (blocks[5][:40], True),
    ]
    assert codes(tape.findings) == ["image-cut"]


@pytest.mark.parametrize("container", ["simh", "aws", "tif", "tpc"])
def test_a_few_bytes_that_look_like_the_start_of_framing_give_no_negative_length(container):
    blocks = [bytes(range(number, number + 160)) for number in range(8)]
    data, middle = image(container, [*blocks, MARK]), len(image(container, blocks[:4]))
    for size in range(1, 13):
        tape = opened(data[: middle + size] + data[middle:], container)
        assert sum(map(len, tape.blocks)) == tape.data_bytes
        assert set(blocks[:3] + blocks[5:]) <= set(tape.blocks)


def test_one_damaged_het_block_costs_only_itself(tmp_path):
    blocks = [b"block %d " % number * 200 for number in range(8)]
    tapeio.write(tmp_path / "a.het", blocks)
    data = bytearray((tmp_path / "a.het").read_bytes())
    data[len(data) // 8 * 3 + 25] ^= 0x55
    tape = opened(bytes(data))
    assert [block for block in tape.blocks if not block.bad] == blocks[:3] + blocks[4:]
    assert codes(tape.findings) == ["block-decompression-failed"]


def test_an_image_stored_inside_a_damaged_block_is_not_taken_for_the_tape():
    inner = image("simh", [b"inner block %02d" % number for number in range(20)])
    data = bytearray(image("simh", [b"A" * 80, inner, b"B" * 80, b"C" * 80, b"D" * 80]))
    data[88:92] = u32(0x00ABCDEF)
    assert [(len(block), block.bad) for block in opened(bytes(data)).blocks] == [
        (80, False), (len(inner), True), (80, False), (80, False), (80, False),
    ]  # fmt: skip


HOSTILE = {
    "breaks": lambda container: image(container, [b"\x02" * 20] * 3) + b"\x01",
    "near misses": lambda container: image(container, [b"abcdefghijklmn"] * 2) + b"\x07",
    "lone words": lambda container: u32(0xFFFFFFFF) + u32(0x80000001) + bytes(4) + b"\x02",
    "small numbers": lambda container: u32(8) + u32(0) + u32(12) + u32(0xA0) + u32(1),
}


@pytest.mark.parametrize("pattern", HOSTILE)
@pytest.mark.parametrize(
    ("container", "kind"),
    [
        ("simh", simh_framing.SimhFraming),
        ("aws", AwsFraming),
        ("tif", tif.TifFraming),
        ("tpc", tpc_framing.TpcFraming),
    ],
)
def test_the_work_of_salvage_grows_with_the_size_and_no_faster(container, kind, pattern, monkeypatch):
    calls = []
    name = "_unchecked_object" if container == "tpc" else "object_at"
    original = getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda self, offset: calls.append(offset) or original(self, offset))
    monkeypatch.setattr(framing, "_SHORTEST_REACH", 1 << 10)
    monkeypatch.setattr(tpc_framing, "REACH", 1 << 10)
    work = []
    for repeats in (400, 1600):
        calls.clear()
        opened(HOSTILE[pattern](container) * repeats, container)
        work.append(len(calls))
    assert work[1] <= 5 * work[0] + 100


@pytest.mark.parametrize(
    ("container", "kind"),
    [
        ("simh", simh_framing.SimhFraming),
        ("e11", simh_framing.SimhFraming),
        ("aws", AwsFraming),
        ("tif", tif.TifFraming),
        ("faketape", faketape.FakeTapeFraming),
    ],
)
def test_the_fast_path_over_varying_lengths_changes_no_result(container, kind, monkeypatch):
    rng, images = random.Random(container), []
    for _ in range(60):
        sizes = [rng.choice([0, 30, 30, *range(13, 60)]) for _ in range(120)]
        data = bytearray(image(container, [rng.randbytes(size) if size else MARK for size in sizes]))
        for _ in range(rng.randrange(4)):
            start = rng.randrange(len(data))
            data[start : start + rng.randrange(9)] = rng.randbytes(rng.randrange(9))
        images.append(bytes(data[: rng.choice([None, rng.randrange(2000, 4000)])]))

    def results():
        tapes = [opened(data) for data in images]
        places = [[block.place for block in tape.blocks] for tape in tapes]
        return [(tape.container, content(tape), list(tape.findings)) for tape in tapes], places

    passed, original = [], kind.keep_in_bulk
    monkeypatch.setattr(kind, "keep_in_bulk", lambda *given: passed.extend(given[2]) or original(*given))
    quick = results()
    assert len(passed) > 2000
    monkeypatch.setattr(kind, "follow_lengths", framing.Framing.follow_lengths)
    assert results() == quick
