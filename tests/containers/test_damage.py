"""Damage is told, sound neighbours are not blamed, and the end of a tape raises no false alarm."""

import random
from itertools import accumulate, islice, takewhile

import pytest

import tapeio
from tests.containers.images import MARK, PARTS, content, image, opened, u32
from tests.containers.made_up import SEEDS, hit, made_up_tape, outcome
from tests.support import codes, run, run_json, shared
from tests.unix import unix_only

BLOCKS = [random.Random(number).randbytes(800) for number in range(10)]
TAPE = [*BLOCKS, MARK, MARK]
END_OF_MEDIUM = u32(0xFFFFFFFF)


def found(tape):
    return [(finding.severity, finding.code, finding.offset) for finding in tape.findings]


def flagged(tape):
    return [number for number, block in enumerate(tape.blocks) if block.bad]


@pytest.mark.parametrize("container", ["simh", "aws", "tpc"])
def test_seeded_hits_are_told(container):
    outcomes = []
    for seed in range(["simh", "aws", "tpc"].index(container), SEEDS, 3):
        items = made_up_tape(seed)
        outcomes.append(outcome(items, hit(items, container, seed)))
    harmful = [each for each in outcomes if each.lost or each.changed]
    assert len(harmful) > len(outcomes) // 2
    # TPC cannot show every hit; docs/limits.md says which.
    assert sum(not each.told for each in harmful) <= (SEEDS // 90 if container == "tpc" else 0)
    assert container == "tpc" or not any(each.changed for each in harmful)


@pytest.fixture(scope="module")
def real_starts():
    """The first 150 kB or 400 blocks of each sound public tape."""
    starts = []
    for path in sorted(shared("data/tapes").iterdir()):
        with tapeio.open(path) as tape:
            if len(tape.blocks) >= 10 and not tape.findings.has_errors:
                items = [item if item is MARK else bytes(item) for item in islice(tape.items(), 400)]
                sizes = accumulate(0 if item is MARK else len(item) for item in items)
                starts.append([*items[: len(list(takewhile((150_000).__gt__, sizes)))], MARK, MARK])
    return starts


@pytest.mark.parametrize("container", ["simh", "aws", "tpc"])
def test_seeded_hits_on_real_tapes_are_told(container, real_starts):
    tapes = (real_starts[seed % len(real_starts)] for seed in range(SEEDS // 3))
    outcomes = [outcome(items, hit(items, container, seed)) for seed, items in enumerate(tapes)]
    untold = sum(bool(each.lost or each.changed) and not each.told for each in outcomes)
    changed = sum(bool(each.changed) for each in outcomes)
    print(
        f"{container}: of {len(outcomes)} hits, {untold} gave no finding and {changed} left a changed block good"
    )
    assert untold <= (1 + SEEDS // 100 if container == "tpc" else 0)
    # A block's last bytes can stand in for a lost length word by chance.
    assert container == "tpc" or changed <= SEEDS // 500


@pytest.mark.parametrize("container", ["simh", "aws", "faketape", "tpc"])
@pytest.mark.parametrize("change", [*range(-8, 0), *range(1, 9)])
def test_only_the_block_that_gained_or_lost_bytes_is_flagged(container, change):
    data = image(container, TAPE)
    at = data.index(BLOCKS[4]) + 300
    tape = opened(data[:at] + b"\x55" * change + data[at - min(change, 0) :])
    assert (tape.container, flagged(tape), tape.tape_marks) == (container, [4], 2)
    assert [len(block) for block in tape.blocks] == [800] * 4 + [800 + change] + [800] * 5


@pytest.mark.parametrize("container", ["simh", "aws", "faketape"])
def test_no_hit_on_the_framing_leaves_a_changed_block_good(container):
    data, edge = image(container, TAPE), len(image(container, BLOCKS[:5]))
    for at in range(edge - 12, edge + 14):
        for size in range(1, 9):
            tape = opened(data[:at] + data[at + size :])
            assert {bytes(block) for block in tape.blocks if not block.bad} <= set(BLOCKS), (at, size)
            assert 1 <= tape.bad_blocks <= 2, (at, size)


@pytest.mark.parametrize("container", ["aws", "faketape"])
@pytest.mark.parametrize("junk", [b"", b"\x55", b"\x55" * 7])
def test_a_damaged_header_does_not_cost_the_block_before(container, junk):
    data, at = image(container, TAPE), len(image(container, BLOCKS[:5])) + 2
    tape = opened(data[:at] + junk + data[at + 2 :])
    assert (list(tape.blocks), flagged(tape)) == (BLOCKS, [5])


def test_a_short_block_that_takes_a_mark_and_the_next_header_for_its_end_is_flagged():
    data = image("simh", [*BLOCKS[:5], MARK, *BLOCKS[5:]])
    at = data.index(BLOCKS[4]) + 300
    tape = opened(data[:at] + data[at + 8 :])
    assert (flagged(tape), len(tape.blocks[4]), tape.tape_marks) == ([4], 792, 1)


def test_zeros_pushed_out_of_a_tpc_block_are_doubted():
    blocks = [block[:700] + bytes(100) for block in BLOCKS]
    data = image("tpc", [b"LABEL" * 16, MARK, *blocks, MARK, MARK])
    at = data.index(blocks[4]) + 300
    assert found(opened(data)) == []
    assert codes(opened(data[:at] + b"\x55\x55" + data[at:]).findings) == ["doubtful-tape-mark"]


def test_a_tpc_block_that_takes_in_its_mark_is_doubted():
    data = image("tpc", [each for block in BLOCKS for each in (b"NAME" * 4, block, MARK)])
    at = data.index(BLOCKS[4]) + 300
    assert found(opened(data)) == []
    assert codes(opened(data[:at] + data[at + 2 :]).findings) == ["doubtful-tape-mark"]
    assert codes(opened(data[:-300] + data[-298:]).findings) == ["doubtful-tape-mark"]


@pytest.mark.parametrize("container", PARTS)
def test_a_zeroed_end_is_a_finding_that_gives_its_size(container):
    items = [bytes(byte & 0x7F for byte in block) for block in BLOCKS] if container == "p7b" else BLOCKS
    sound = image(container, [*items[:5], MARK])
    tape = opened(sound + bytes(4000), container)
    assert (list(tape.blocks), tape.findings[0].offset) in [
        (items[:5], len(sound) - mark) for mark in (0, 2, 4)
    ]
    assert any(f"{4000 + mark:,}" in tape.findings[0].message for mark in (0, 2, 4))


@pytest.mark.parametrize("container", PARTS)
def test_zeros_in_place_of_blocks_are_a_finding(container):
    items = [bytes(byte & 0x7F for byte in block) for block in BLOCKS]
    data, (start, stop) = image(container, items), (len(image(container, items[:count])) for count in (4, 6))
    tape = opened(data[:start] + bytes(stop - start) + data[stop:], container)
    assert any("zero" in finding.message for finding in tape.findings)
    assert tape.findings.has_errors or container == "p7b"


def test_a_zeroed_start_is_an_error():
    tape = opened(bytes(4096) + image("simh", TAPE))
    assert (list(tape.blocks), found(tape)) == (BLOCKS, [("error", "many-tape-marks", 0)])
    assert "4,096 zero bytes" in tape.findings[0].message


@pytest.mark.parametrize("container", PARTS)
@pytest.mark.parametrize("padding", [1, 2, 3, 18, 258, 4096])
def test_padding_after_the_closing_marks_costs_no_mark_and_no_error(container, padding):
    items = [bytes(byte & 0x3F for byte in block[:81]) for block in BLOCKS]
    tape = opened(image(container, [*items, MARK, MARK]) + bytes(padding))
    assert (tape.container, list(tape.blocks), tape.findings.has_errors) == (container, items, False)
    assert tape.tape_marks >= 2


@pytest.mark.parametrize("container", ["simh", "aws", "tif", "faketape", "tpc"])
def test_a_cut_in_the_header_after_a_mark_is_a_cut(container):
    items = [block[:512] for block in BLOCKS[:3]]
    data, edge = image(container, [*items, MARK, items[0]]), len(image(container, [*items, MARK]))
    for left in (1,) if container == "tpc" else (1, 2, 3):
        tape = opened(data[: edge + left])
        assert (content(tape), found(tape)) == (content([*items, MARK]), [("error", "image-cut", edge)])


def test_a_cut_in_a_block_with_a_negated_length_is_a_cut():
    tape = opened(image("simh", BLOCKS[:3]) + u32(-800) + BLOCKS[3][:500])
    assert (list(tape.blocks), found(tape)) == (
        [*BLOCKS[:3], BLOCKS[3][:500]],
        [("error", "image-cut", 2424)],
    )


def test_a_mark_may_follow_the_end_of_the_medium():
    tape = opened(image("simh", BLOCKS[:3]) + END_OF_MEDIUM + image("simh", [MARK, *BLOCKS[3:6], MARK, MARK]))
    assert (list(tape.blocks), tape.tape_marks) == (BLOCKS[:6], 3)
    assert found(tape) == [("warning", "past-end-of-medium", 2424)]


def test_what_is_left_of_an_older_recording_is_kept_and_named():
    old, new = image("simh", TAPE), image("simh", [b"new" * 30, MARK, MARK])
    tape = opened(new + END_OF_MEDIUM + old[len(new) + 4 :])
    assert found(tape)[0] == ("warning", "past-end-of-medium", len(new))
    assert list(tape.blocks) == [b"new" * 30, old[len(new) + 4 : 808], *BLOCKS[1:]]


@pytest.mark.parametrize("container", ["simh", "e11", "aws", "tif", "faketape", "tpc"])
def test_repair_undoes_a_text_mode_transfer(container, tmp_path):
    (tmp_path / "spoilt").write_bytes(image(container, TAPE).replace(b"\n", b"\r\n"))
    assert codes(run_json("info", tmp_path / "spoilt")["findings"]) == ["text-mode-transfer"]
    assert run("repair", tmp_path / "spoilt", tmp_path / "mended", "--to", container).exit_code == 1
    assert (tmp_path / "mended").read_bytes() == image(container, TAPE)


def test_lost_carriage_returns_are_put_back_only_where_the_lengths_prove_it():
    lines = [b"line %d of the log\r\n" % number * 20 for number in range(100, 112)]
    tape = opened(image("simh", lines).replace(b"\r\n", b"\n"))
    assert (content(tape), codes(tape.findings)) == (content(lines), ["text-mode-transfer"])
    mixed = [
        block + b"\r\n\r.\n.\r\r" * 4 if number % 2 else block for number, block in enumerate(BLOCKS * 3)
    ]
    mixed = [block.replace(b"\x01", b"\r").replace(b"\x02", b"\n") * 4 for block in mixed]
    spoilt = image("simh", mixed).replace(b"\r\r\n", b"..\n").replace(b"\r\n", b"\n")
    tape = opened(spoilt)
    assert codes(tape.findings, "warning") == ["text-mode-transfer"] and tape.bad_blocks >= 15


def test_a_damaged_tape_of_text_is_not_blamed_on_a_transfer():
    for end in (b"\n", b"\r\n"):
        data = image("simh", [(b"line %d of the log" % number + end) * 20 for number in range(100, 112)])
        assert codes(opened(data[:1000] + data[1003:]).findings) == ["length-mismatch"]


@unix_only("way to shorten a mapped file")
def test_an_image_that_shrinks_while_it_is_open_raises(tmp_path):
    path = tmp_path / "reel.tap"
    path.write_bytes(image("simh", [bytes(range(256)) * 100] * 100))
    with tapeio.open(path) as tape:
        blocks = iter(tape.blocks)
        next(blocks)
        with open(path, "r+b") as file:
            file.truncate(100)
        for read in (lambda: list(blocks), tape.blocks.read, lambda: list(tape.spans()), tape.source.sha256):
            with pytest.raises(tapeio.TapeError, match="has changed since it was opened"):
                read()


@pytest.mark.parametrize("longest", [200, 4000])
@pytest.mark.parametrize("seed", range(8))
def test_a_wrong_length_among_varying_tpc_blocks_swallows_none_untold(seed, longest):
    chance = random.Random(seed)
    items = [*(chance.randbytes(chance.randrange(18, longest)) for _ in range(400)), MARK, MARK]
    parts, at = list(PARTS["tpc"](items)), chance.randrange(30, 350)
    assert found(opened(b"".join(parts))) == []
    parts[at] = (len(items[at]) ^ 2 << 2 * seed).to_bytes(2, "little") + parts[at][2:]
    result = outcome(items, b"".join(parts))
    assert result.told and result.lost <= 4


@pytest.mark.parametrize("at", [0, 1, 3])
@pytest.mark.parametrize("longest", [2000, 12_000])
def test_a_wrong_length_among_the_first_varying_tpc_blocks_makes_no_loose_file(at, longest):
    chance = random.Random(at)
    items = [*(chance.randbytes(chance.randrange(18, longest)) for _ in range(100)), MARK, MARK]
    parts = list(PARTS["tpc"](items))
    parts[at] = (50_001).to_bytes(2, "little") + parts[at][2:]
    result = outcome(items, b"".join(parts))
    assert result.told and result.lost <= 8


@pytest.mark.parametrize("name", ["DR005289_F00005.PHYS", "DR005631_F00002.PHYS"])
def test_records_behind_lengths_that_end_in_zeros_have_lost_no_mark(name):
    assert run_json("verify", shared(f"data/science/{name}"))["findings"] == []


def test_a_first_word_that_comes_again_before_closing_zeros_makes_no_tpc_image():
    chance = random.Random(1)
    assert opened(b"./" + chance.randbytes(52_808) + b"./" + chance.randbytes(9000) + bytes(8000)).loose


@pytest.mark.parametrize("command", [tapeio.info, tapeio.verify])
@pytest.mark.parametrize("seed", range(3))
def test_a_tpc_image_too_damaged_to_detect_has_its_option_named(seed, command):
    chance = random.Random(seed)
    items = [*(chance.randbytes(chance.randrange(18, 60_000)) for _ in range(10)), MARK, MARK]
    data = chance.randbytes(2) + b"".join(PARTS["tpc"](items))[2:]
    with pytest.raises(tapeio.TapeError, match="try --container tpc"):
        command(opened(data))
    with pytest.raises(tapeio.TapeError, match=r"--bytes`$"):
        command(opened(chance.randbytes(len(data))))
