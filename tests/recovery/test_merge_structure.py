from collections import Counter
from itertools import permutations

import pytest

from tests.drives.reels import MARK, bad, blocks, load, with_flags
from tests.recovery.structure_trials import merged, outcome
from tests.support import codes, run_json, shared

A, B, C, D = blocks(4, 100)
NOISE, ZEROS = b"\x40\x01\x88", bytes(100)
HDR1, HDR2 = b"HDR1".ljust(80), b"HDR2".ljust(80)
SOUND = [A, B, C, MARK, D, MARK, MARK]


@pytest.mark.parametrize(
    ("folder", "errors", "words"),
    [
        ("marks_missed", ["structure-unsettled"] * 2, "the reads do not settle it"),
        ("false_mark", ["outvoted"], "b.tap (the end of file 3, offset 1168)"),
        ("read_twice", ["outvoted"], "b.tap (file 3, block 5, offset 1376, 200 bytes)"),
        ("noise_block", ["outvoted"], "b.tap (file 3, block 4, offset 1168, 3 bytes: 40 01 88)"),
        ("run_together", ["structure-unsettled"], "a.tap (file 3, block 3, offset 960, 400 bytes)"),
        ("identical_run", ["run-uncounted"], "20 or more"),
    ],
)
def test_the_known_hard_cases(tmp_path, folder, errors, words):
    reads = sorted(shared(f"data/faults/merge/{folder}").glob("[abc].tap"))
    right = load(reads[0].with_name("truth.tap"))
    if folder == "identical_run":
        del right[9:19]
    for index in {"run_together": [8, 9], "identical_run": [9]}.get(folder, []):
        right[index] = (right[index][0], True)
    for order in (reads, reads[::-1]):
        report = run_json("merge", *order, "-o", tmp_path / "out.tap", "--force")
        assert load(tmp_path / "out.tap") == right
        assert codes(report["findings"], "error") == errors
        assert any(words in row["message"] + row["action"] for row in report["findings"])


def test_seeded_trials_equal_the_reel_or_are_errors():
    tally = Counter(map(outcome, range(200)))
    assert tally["equal"] >= 190
    assert tally["differs silently"] == 0


@pytest.mark.parametrize(
    "odd_one",
    [
        pytest.param([A, *[B] * 40, C, MARK, D, MARK, MARK], id="a block 40 times"),
        pytest.param([MARK, *SOUND], id="a mark at the start"),
        pytest.param([*SOUND, MARK, MARK], id="marks at the end"),
        pytest.param([A, bad(), bad(), *SOUND[1:]], id="failed reads that passed no block"),
        pytest.param([A + B + C, *SOUND[3:]], id="three blocks joined"),
        pytest.param([A, B[:30], B[30:], *SOUND[2:]], id="a block in good pieces"),
    ],
)
def test_two_reads_outvote_one(odd_one):
    for reads in ([odd_one, SOUND, SOUND], [SOUND, SOUND, odd_one]):
        merge = merged(reads)
        assert with_flags(merge.items()) == with_flags(SOUND)
        assert codes(merge.findings, "error") == ["outvoted"]


@pytest.mark.parametrize(
    ("reads", "right"),
    [
        pytest.param([[A, B, B, C], [A, B, C]], [A, B, bad(B), C], id="a block twice"),
        pytest.param([[A, NOISE, C], [A, C]], [A, bad(NOISE), C], id="noise"),
        pytest.param([[A, B[:30], B[30:], C], [A, B, C]], [A, bad(B), C], id="split"),
        pytest.param([[A, B + C, D], [A, B, C, D]], [A, bad(B), bad(C), D], id="joined"),
        pytest.param([[A, MARK, B], [A, B]] * 2, [A, MARK, B], id="a mark, by two to two"),
        pytest.param([[A, MARK, B], [A, B]], [A, MARK, B], id="a mark, by one to one"),
        pytest.param([[A, B, D[:60], C, D], [A, B, C, D]], [A, B, bad(D[:60]), C, D], id="junk"),
        pytest.param([[A, bad(), B], [A, MARK, B]], [A, bad(), MARK, B], id="a dead block or a mark"),
    ],
)
def test_a_tie_is_kept_flagged_and_is_an_error(reads, right):
    for order in (reads, reads[::-1]):
        merge = merged(order)
        assert with_flags(merge.items()) == with_flags(right)
        assert codes(merge.findings, "error") == ["structure-unsettled"]


@pytest.mark.parametrize(
    "lacking",
    [
        pytest.param([A, C, MARK, D, MARK, MARK], id="an ordinary block"),
        pytest.param([A, B, D, MARK, MARK], id="a block and a mark"),
        pytest.param([A, B, C], id="the end"),
        pytest.param([D, MARK, MARK], id="the start"),
        pytest.param([A, B, bad(C), D, MARK, MARK], id="a mark beside a bad block"),
    ],
)
def test_what_two_reads_may_have_missed_is_kept(lacking):
    merge = merged([lacking, SOUND, lacking])
    assert with_flags(merge.items()) == with_flags(SOUND)
    assert not merge.findings.has_errors


@pytest.mark.parametrize(
    ("reel", "one", "another"),
    [
        pytest.param([A, B, MARK, C], [A, MARK, C], [A, MARK, B, MARK, C], id="a false mark by a lost block"),
        pytest.param(
            [A, HDR1, HDR2, B], [A, HDR1, HDR1, HDR2, B], [A, HDR1, HDR2, HDR2, B], id="labels twice"
        ),
    ],
)
def test_faults_side_by_side(reel, one, another):
    for reads in permutations([reel, one, another]):
        assert with_flags(merged(reads).items()) == with_flags(reel)


def test_a_run_of_like_blocks_has_the_middle_count():
    merge = merged([[A, *[ZEROS] * count, B] for count in (9, 11, 10)])
    assert with_flags(merge.items()) == with_flags([A, *[ZEROS] * 10, B])


def test_sound_reads_with_short_and_like_blocks_give_no_finding():
    reel = [MARK, NOISE, A, A, ZEROS, ZEROS, ZEROS + ZEROS, MARK, MARK, MARK]
    merge = merged([reel] * 3)
    assert (with_flags(merge.items()), merge.findings) == (with_flags(reel), [])


@pytest.mark.parametrize(
    ("one", "other", "flagged"),
    [
        ("good", "false_mark", 0),
        ("good", "swapped", 2),
        ("good", "junk", 1),
        ("dead_block", "mark_for_block", 1),
    ],
)
def test_what_two_reads_cannot_settle_blames_neither(tmp_path, one, other, flagged):
    reads = [shared(f"data/faults/defaults/merge/{name}.tap") for name in (one, other)]
    for order in (reads, reads[::-1]):
        report = run_json("merge", *order, "-o", tmp_path / "out.tap", "--force")
        assert {(row["severity"], row["code"]) for row in report["findings"]} == {
            ("error", "structure-unsettled")
        }
        assert report["bad_blocks"] == flagged
