import hashlib
import tempfile
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tapeio
from tapeio import Block, TapeError
from tapeio.containers import CONTAINERS, aws
from tapeio.recovery.convert import convert
from tests.containers.images import MARK, content, image, u32
from tests.support import codes, run, run_json

FRAMES = st.lists(st.integers(0, 127), min_size=1, max_size=90).map(bytes)
ANY_BLOCK = st.builds(Block, st.binary(max_size=90) | FRAMES | st.just(bytes(70_000)), st.booleans())
TAPES = st.lists(FRAMES | st.just(MARK), min_size=1, max_size=12) | st.lists(
    ANY_BLOCK | st.just(MARK), min_size=1, max_size=8
)


def holds(container, items):
    """What each container can hold, as the docs' table has it."""
    blocks = [item for item in items if item is not MARK]
    bad = [block for block in blocks if getattr(block, "bad", False)]
    if bad and container not in ("simh", "e11", "raw"):
        return False
    if sum(not block for block in blocks) > sum(not block for block in bad) and container not in (
        "aws",
        "het",
        "tif",
    ):
        return False
    if container == "p7b":
        return all(max(block) < 128 and set(block) != {0x0F} for block in blocks)
    return container not in ("tpc", "faketape") or all(len(block) < 65536 for block in blocks)


@settings(max_examples=25)
@given(TAPES)
def test_any_tape_survives_every_pair_of_containers_or_is_refused(items):
    with tempfile.TemporaryDirectory() as folder:
        for first, second in product(CONTAINERS, repeat=2):
            source, target = Path(folder, first), Path(folder, f"{first}-{second}")
            try:
                if not source.exists():
                    tapeio.write(source, items, first)
                convert(tapeio.open(source, first), target, CONTAINERS[second])
            except TapeError:
                assert not (holds(first, items) and holds(second, items))
                assert not target.exists()
            else:
                assert content(tapeio.open(target, second)) == content(items)


@pytest.fixture
def reel(tmp_path):
    def write(items, name="in.tap"):
        (tmp_path / name).write_bytes(items if isinstance(items, bytes) else image("simh", items))
        return tmp_path / name

    return write


CARD = image("simh", [b"A" * 80])


@pytest.mark.parametrize(
    ("items", "to", "words", "code", "kept"),
    [
        (
            [b"ok", Block(b"xy", True)],
            "aws",
            "a bad-block flag (file 1, block 2)",
            "lost-bad-flag",
            [b"ok", b"xy"],
        ),
        (
            [MARK, b"\x01\xc1", MARK],
            "p7b",
            "an 8-bit byte (file 2, block 1)",
            "lost-eighth-bit",
            [b"\x01\x41"],
        ),
        ([b"AB", b"\x0f", MARK], "p7b", "tape-mark frames", "lost-mark-lookalike", [b"AB"]),
        ([b"x" * 96012], "tpc", "a block of 96,012 bytes", "lost-block-length", [b"x" * 65535, b"x" * 30477]),
        ([b"ok", Block(b"", True), MARK], "tif", "a block of no bytes", "lost-empty-block", [b"ok"]),
        (
            CARD + u32(0xFFFFFFFE) * 9 + CARD,
            "aws",
            "an erase gap (file 1, block 2)",
            "lost-gap",
            [b"A" * 80] * 2,
        ),
        (
            CARD + bytes(8) + b"a log of the read",
            "raw",
            "17 bytes after the end",
            "lost-trailing-bytes",
            [b"A" * 80],
        ),
    ],
)
def test_a_loss_is_refused_unless_allowed_and_then_reported(reel, tmp_path, items, to, words, code, kept):
    source, target = reel(items), tmp_path / "out"
    refusal = run("convert", source, target, "--to", to)
    assert (refusal.exit_code, [path.name for path in tmp_path.iterdir()]) == (2, ["in.tap"])
    assert words in refusal.stderr and "--allow-loss" in refusal.stderr
    assert codes(run_json("convert", source, target, "--to", to, "--allow-loss")["findings"]).count(code) == 1
    assert list(tapeio.open(target, to).blocks) == kept


def test_extras_survive_between_simh_and_e11(reel, tmp_path):
    private = u32(0xE0000003) + b"abc\0" + u32(0xE0000003)
    extras = (
        private + CARD + b"\xff\xff" + u32(0xFFFFFFFE) * 7 + u32(0x70000001) + image("simh", [b"odd", MARK])
    )
    source = reel(extras + u32(0xFFFFFFFF) + b"a log")
    assert run("convert", source, tmp_path / "a.tpe").exit_code == 0
    assert run("convert", tmp_path / "a.tpe", tmp_path / "b.tap").exit_code == 0
    assert (tmp_path / "b.tap").read_bytes() == source.read_bytes()


def test_a_description_is_added_only_on_request(reel, tmp_path):
    assert run("convert", reel(CARD), tmp_path / "a.tap", "--description", "Reel 7").exit_code == 0
    assert (tmp_path / "a.tap").read_bytes() == u32(0xE0000006) + b"Reel 7" + u32(0xE0000006) + CARD


def test_stripping_parity_keeps_the_evidence_of_a_fault(reel, tmp_path):
    result = run("convert", reel([b"\x40\x43\x01", b"\x40\x41\x01"]), tmp_path / "a.tap", "--parity", "strip")
    assert result.exit_code == 1
    assert content(tapeio.open(tmp_path / "a.tap")) == [(b"\0\3\1", False), (b"\0\1\1", True)]


def test_p7b_without_parity_is_written_with_a_warning(reel, tmp_path):
    result = run_json("convert", reel([bytes(range(64)), MARK]), tmp_path / "a.bcd")
    assert codes(result["findings"], "warning") == ["parity-missing"]


def test_a_faulty_writer_is_caught_by_the_read_back_and_by_verify(reel, tmp_path, monkeypatch):
    write = aws.AwsWriter.write
    source = reel([b"abc", MARK])
    empty_block = reel(image("aws", [b"abc", b"", MARK]), "in.aws")
    monkeypatch.setattr(
        aws.AwsWriter, "write", lambda self, spans: write(self, spans.with_bytes(spans.joined() ^ 1))
    )
    result = run("convert", source, tmp_path / "out.aws")
    assert result.exit_code == 2 and "does not read back the same" in result.stderr
    with pytest.raises(TapeError, match="does not read back the same"):
        tapeio.write(tmp_path / "out.aws", [b"abc"])
    assert not (tmp_path / "out.aws").exists()
    assert codes(run_json("verify", empty_block)["findings"]) == ["round-trip-failed"]


def test_outputs_are_replaced_only_by_force_and_inputs_never(reel):
    source, other = reel(CARD), reel(b"precious", "other.aws")
    assert "--force" in run("convert", source, other).stderr
    assert other.read_bytes() == b"precious"
    assert run("convert", source, other, "--force").exit_code == 0
    assert run("convert", source, source, "--force", "--to", "aws").exit_code == 2
    assert source.read_bytes() == CARD


def test_the_checksum_is_the_same_in_every_container_and_never_changes(tmp_path):
    expected = hashlib.sha256(b"\0\0\0\0\3ABC" + b"\2\0\0\0\0" + b"\0\0\0\0\2DE" + b"\2\0\0\0\0").hexdigest()
    for container in CONTAINERS:
        tapeio.write(tmp_path / container, [b"ABC", MARK, b"DE", MARK], container)
        assert run_json("verify", tmp_path / container)["sha256"] == expected


@pytest.mark.parametrize(
    ("other", "code", "file", "block"),
    [
        ([b"ab", b"cd", MARK, b"eF", MARK], "data-differs", 2, 1),
        ([b"ab", b"cde", MARK, b"ef", MARK], "length-differs", 1, 2),
        ([b"ab", Block(b"cd", True), MARK, b"ef", MARK], "flag-differs", 1, 2),
        ([b"ab", MARK, b"ef", MARK], "extra-blocks", 1, 2),
        ([b"ab", b"cd", MARK, b"ef", MARK, MARK], "extra-tape-marks", 3, 1),
    ],
)
def test_compare_says_where_tapes_differ(reel, other, code, file, block):
    pair = reel([b"ab", b"cd", MARK, b"ef", MARK]), reel(other, "other.tap")
    for a, b in (pair, pair[::-1]):
        assert [
            (each["code"], each["file"], each["block"]) for each in run_json("compare", a, b)["differences"]
        ] == [(code, file, block)]
        result = run("compare", a, b)
        assert result.exit_code == 1 and f"file {file}, block {block}" in result.stdout


@pytest.mark.parametrize("position", [0, 7, 8, 40_000, 80_002])
def test_compare_sees_one_byte_in_long_blocks(reel, position):
    block = bytearray(b"x" * 80_003)
    first = reel([bytes(block)] * 3)
    block[position] = 0
    assert run("compare", first, reel([b"x" * 80_003] * 2 + [bytes(block)], "b.tap")).exit_code == 1
