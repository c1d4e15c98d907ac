import json
import os
import random
import subprocess

import pytest

import tapeio
from tapeio.codes.parity import add_parity
from tapeio.recovery.merge.vote import vote
from tests.drives.reels import MARK, bad, blocks, load, reel, save, with_flags
from tests.support import TAPEIO, codes, run, run_json, shared
from tests.unix import needs_links, needs_size_limit, size_limit

A, B, C, D, E = blocks(5, 100)


@pytest.fixture
def merge(tmp_path):
    def merge(*reads, options=()):
        paths = [save(tmp_path / f"{number}.tap", read) for number, read in enumerate(reads, 1)]
        result = run("merge", *paths, "-o", tmp_path / "out.tap", "--json", "--force", *options)
        report = json.loads(result.stdout)
        assert result.exit_code == bool(codes(report["findings"], "error"))
        return load(tmp_path / "out.tap"), report

    return merge


def flipped(data, *positions, bits=1):
    damaged = bytearray(data)
    for position in positions:
        damaged[position] ^= bits
    return bytes(damaged)


def frames(parity, seed=0, count=200):
    return add_parity(list(blocks(1, count, seed)[0]), parity).tobytes()


@pytest.mark.parametrize(
    ("reads", "right"),
    [
        pytest.param(
            [[bad(), B, MARK], [A, bad(B[:7]), MARK]], [A, B, MARK], id="each has what the other lacks"
        ),
        pytest.param([[A, C, D, MARK], [A, B, C, MARK]], [A, B, C, D, MARK], id="missing blocks"),
        pytest.param([[A, bad(b"\x13"), B], [A, MARK, B]], [A, MARK, B], id="a misread mark"),
        pytest.param([[A, bad(B[:40])], [A, B, C, MARK]], [A, B, C, MARK], id="a cut read"),
        pytest.param([[A, B, C], [C, D, MARK, E]], [A, B, C, D, MARK, E], id="reads that overlap"),
        pytest.param([[A, bad(B[:30]), bad(B[30:]), C], [A, B, C]], [A, B, C], id="split"),
        pytest.param(
            [[A, bad(B[:20]), bad(B[30:60]), bad(B[65:]), C], [A, B, C]], [A, B, C], id="split with loss"
        ),
        pytest.param([[A, bad(bytes(30)), bad(bytes(70)), C], [A, B, C]], [A, B, C], id="split into noise"),
        pytest.param([[A, bad(B + C), D], [A, B, C, D]], [A, B, C, D], id="run together"),
        pytest.param([[bad(B + C)], [bad(B), C], [B, bad(C)]], [B, C], id="run together, each good once"),
        pytest.param([[bad(), A], [A, bad()]], [A, A], id="a block that the tape has twice"),
        pytest.param([[A, B, D], [A, C, D], [A, B, C, D]], [A, B, C, D], id="order from a third read"),
        pytest.param([[A, B, D, E], [A, C, D, E], [C, B]], [A, C, B, D, E], id="order from a short read"),
        pytest.param([[A, bad(flipped(C, 1)), D], [A, B, C, D]], [A, B, C, D], id="bad beside missing"),
    ],
)
def test_the_reel_is_restored_in_any_order_of_inputs(merge, reads, right):
    for order in (reads, reads[::-1]):
        items, report = merge(*order)
        assert items == with_flags(right)
        assert codes(report["findings"], "error") == []


def test_bad_copies_vote_byte_by_byte_and_the_flag_stays(merge):
    reads = [[A, bad(flipped(B, position)), MARK] for position in (3, 50, 99)]
    items, report = merge([A, bad(B[:60]), MARK], *reads)
    assert items == with_flags([A, bad(B), MARK])
    assert [source["input"] for source in report["origins"][1]["sources"]] == [2, 3, 4]
    assert "3 disputed bytes" in report["findings"][0]["action"]


def test_the_pieces_of_a_split_copy_vote_as_one(merge):
    items, _ = merge([bad(flipped(B, 1))], [bad(flipped(B, 2))], [bad(B[:40]), bad(B[40:])])
    assert items == with_flags([bad(B)])


def test_one_good_copy_beats_any_number_of_bad_ones(merge):
    assert merge([bad(flipped(A, 0))], [bad(flipped(A, 0))], [A])[0] == with_flags([A])


def test_a_block_of_which_nothing_came_keeps_its_place(merge):
    assert merge([A, bad(), C], [A, bad(), C], [A, C])[0] == with_flags([A, bad(), C])


@pytest.mark.parametrize("parity", ["odd", "even"])
def test_on_7_track_parity_counts_before_numbers(merge, parity):
    sound, right = frames("odd", 1), frames(parity)
    wrong = bad(flipped(right, 5))
    items, report = merge([sound, wrong], [sound, wrong], [sound, bad(flipped(right, 9))])
    assert report["parity"] is True
    assert items == with_flags([sound, bad(right)])


def test_parity_settles_two_copies_with_no_good_block_to_learn_from(merge):
    right = frames("odd", count=12)
    assert merge([bad(flipped(right, 1))], [bad(flipped(right, 2))])[0] == with_flags([bad(right)])


def test_a_parity_error_makes_an_unflagged_copy_bad(merge):
    right = frames("even")
    items, report = merge([flipped(right, 7), MARK], [right, MARK])
    assert (items, report["findings"]) == (with_flags([right, MARK]), [])


def test_text_is_not_taken_for_7_track(merge):
    card = b"THE QUICK BROWN FOX, 1234567890".ljust(400)
    wrong, right = bad(card), bad(flipped(card, 100))
    items, report = merge([card, wrong], [card, right], [card, right])
    assert report["parity"] is False
    assert items == with_flags([card, right])


def test_no_parity_leaves_it_to_numbers(merge):
    right = frames("odd")
    wrong = bad(flipped(right, 5))
    assert merge([bad(right)], [wrong], [wrong], options=["--no-parity"])[0] == with_flags([wrong])


def test_a_tied_byte_is_counted():
    assert vote([b"\xf0a", b"\xf0b", b"x"]) == (b"\xf0a", (0, 1), 1, 1)


def test_good_copies_that_disagree_are_an_error_and_flagged(merge):
    items, report = merge([A, B, MARK], [A, flipped(B, 4), MARK])
    assert items == with_flags([A, bad(B), MARK])
    assert [(row["code"], row["file"], row["block"]) for row in report["findings"]] == [
        ("good-copies-disagree", 1, 2)
    ]


@pytest.mark.parametrize("other", [flipped(B, 4), E], ids=["alike", "unlike"])
def test_most_good_copies_win(merge, other):
    items, report = merge([A, other, C], [A, B, C], [A, B, C])
    assert items == with_flags([A, B, C])
    assert codes(report["findings"]) == ["good-copies-disagree"]


def test_unlike_good_blocks_at_one_place_are_both_kept(merge):
    items, report = merge([A, B, D], [A, C, D])
    assert items == with_flags([A, B, C, D])
    assert codes(report["findings"], "error") == ["reads-disagree"]


def test_other_reels_are_noticed_and_nothing_is_dropped(merge):
    items, report = merge(blocks(300, seed=1), blocks(300, seed=2))
    assert len(items) == 600
    assert codes(report["findings"], "error") == ["reads-disagree"]


def test_a_bad_copy_that_may_be_another_block_is_reported(merge):
    assert codes(merge([A, bad(B), D], [A, C, D])[1]["findings"]) == ["unlike-copy"]


def test_each_block_has_its_origin(merge, tmp_path):
    _, report = merge([A, MARK, bad(), C], [MARK, B, C])
    sources = [[tuple(source.values()) for source in origin["sources"]] for origin in report["origins"]]
    assert sources == [[(1, 1, 1)], [(2, 2, 1)], [(1, 2, 2), (2, 2, 2)]]
    assert "2.tap lacks 1 block" in report["findings"][0]["message"]
    rows = run(
        "merge", tmp_path / "1.tap", tmp_path / "2.tap", "-o", tmp_path / "again.tap"
    ).stdout.splitlines()
    assert rows[2].split() == ["2", "1", "good", "copy", str(tmp_path / "2.tap")]


def damaged_reads(items, count, chance, rate, harms):
    """Each item is sound in some read, and so is each pair of neighbours, so that the order can be known."""
    reads = [[] for _ in range(count)]
    spared = [chance.randrange(count) for _ in range(len(items) + 1)]
    for index, item in enumerate(items):
        for number, read in enumerate(reads):
            if item is MARK or number in spared[index : index + 2] or chance.random() > rate:
                read.append(item)
                continue
            cut = chance.randrange(len(item) // 4, 3 * len(item) // 4)
            read += {
                "flip": [bad(flipped(item, cut))],
                "dead": [bad()],
                "cut": [bad(item[:cut])],
                "split": [bad(item[:cut]), bad(item[cut:])],
                "miss": [],
            }[chance.choice(harms)]
    return reads


@pytest.mark.parametrize("seed", range(40))
def test_random_damage_is_undone(merge, seed):
    chance = random.Random(seed)
    length = (lambda: 200) if seed % 2 else (lambda: chance.randrange(40, 400))
    items = [
        MARK if chance.random() < 0.1 else chance.randbytes(length()) for _ in range(chance.choice([12, 300]))
    ]
    reads = damaged_reads(
        items, chance.randrange(2, 5), chance, 0.5, ["flip", "dead", "cut", "split", "miss"]
    )
    if seed == 38:  # two of three reads pass over this block, whose length no other has
        items[21] = bad(items[21])
    assert merge(*reads)[0] == with_flags(items)


@pytest.mark.parametrize("kinds", [1, 2, 7])
def test_a_reel_of_repeating_blocks_keeps_its_count(merge, kinds):
    items = [*blocks(kinds) * (700 // kinds), MARK] * 2
    # Where all blocks are alike, two fragments of one block cannot be told from fragments of two.
    harms = ["flip", "dead", "cut"] + ["split"] * (kinds > 1)
    reads = damaged_reads(items, 3, random.Random(kinds), 0.2, harms)
    assert merge(*reads)[0] == with_flags(items)


def test_marks_align_files_of_like_blocks_though_many_are_missing(merge):
    items = [A] * 400 + [MARK] + [A] * 400 + [MARK]
    assert merge(items[100:], [*items[:-101], MARK])[0] == with_flags(items)


def test_reads_with_no_good_block_align_over_a_long_gap(merge):
    right = blocks(600, 128)
    reads = [[bad(flipped(block, 40 + number)) for block in right] for number in range(4)]
    del reads[0][100:350]
    assert merge(*reads)[0] == with_flags(map(bad, right))


def test_a_real_7_track_reel_is_mended_by_parity(tmp_path):
    original = shared("data/tapes/b5500_cube_lbr.bcd")
    with tapeio.open(original) as tape:
        items = list(tape.items())
    long = [index for index, item in enumerate(items) if item is not MARK and len(item) > 50]
    for name, places in (("a.tap", long[::50]), ("b.tap", long[7::50])):
        save(
            tmp_path / name,
            [flipped(item, 9) if index in places else item for index, item in enumerate(items)],
        )
    assert run("merge", tmp_path / "a.tap", tmp_path / "b.tap", "-o", tmp_path / "out.bcd").exit_code == 0
    assert (tmp_path / "out.bcd").read_bytes() == original.read_bytes()


@needs_links
def test_a_file_named_twice_has_one_vote(tmp_path):
    one, two = save(tmp_path / "1.tap", [A, B, MARK]), save(tmp_path / "2.tap", [A, flipped(B, 4), MARK])
    (tmp_path / "link.tap").symlink_to(one)
    report = run_json("merge", one, tmp_path / "link.tap", two, "-o", tmp_path / "out.tap")
    assert load(tmp_path / "out.tap") == with_flags([A, bad(B), MARK])
    assert codes(report["findings"]) == ["repeated-input", "good-copies-disagree"]
    assert [source["input"] for source in report["origins"][0]["sources"]] == [1, 3]
    assert run("merge", one, one, "-o", tmp_path / "self.tap").exit_code == 0
    assert (tmp_path / "self.tap").read_bytes() == one.read_bytes()


@needs_size_limit
def test_a_full_disk_leaves_no_output(tmp_path):
    reads = [save(tmp_path / name, reel()) for name in ("a é.tap", "b é.tap")]
    full = subprocess.run(
        [*TAPEIO, "merge", *reads, "-o", tmp_path / "out.tap"],
        capture_output=True,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},  # the limit would cut cached bytecode short
        preexec_fn=size_limit(5000),
    )
    assert (full.returncode, b"cannot write" in full.stderr, sorted(tmp_path.iterdir())) == (2, True, reads)


def test_refusals(tmp_path):
    one, two = (save(tmp_path / name, [*reel(), bad(b"x")]) for name in ("1.tap", "2.tap"))
    (tmp_path / "text").write_text("no tape at all\n" * 9)
    out = tmp_path / "out.aws"
    for args, words in [
        ((one, "-o", out), "two or more"),
        ((one, two, "-o", one, "--force"), "is an input"),
        ((one, tmp_path / "text", "-o", out), "not a tape image"),
        ((one, two, "-o", out), "--allow-loss"),
    ]:
        result = run("merge", *args)
        assert (result.exit_code, words in result.stderr, out.exists()) == (2, True, False)
