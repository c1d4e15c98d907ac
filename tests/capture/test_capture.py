import hashlib
import json
import os
import subprocess
import zlib

import pytest

import tapeio
from tapeio.capture import capture
from tests.drives.reels import MARK, bad, blocks, events, load, reel, save, simh, with_flags
from tests.support import TAPEIO, codes, run, run_json, shared
from tests.unix import needs_pty


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a reel é.tap"


@pytest.fixture
def read(tmp_path, out):
    def read(items, *options, faults=()):
        drive = f"image:{save(tmp_path / 'source.tap', items)}"
        return run_json("capture", drive, out, *options, *(f"--fault={fault}" for fault in faults))

    return read


def test_a_reel_comes_whole_past_its_double_mark(read, out):
    report = read(reel())
    assert out.read_bytes() == simh(reel())
    assert report["sha256"] == hashlib.sha256(simh(reel())).hexdigest()
    assert (report["blocks"], report["tape_marks"], report["ending"], report["findings"]) == (
        10,
        5,
        "blank",
        [],
    )


@pytest.mark.parametrize("name", ["tapes/xmi_test_tape.het", "tapes/b5500_cube_lbr.bcd", "small/badflag.tap"])
def test_the_emulator_takes_any_image(out, name):
    run("capture", f"image:{shared(f'data/{name}')}", out)
    with tapeio.open(shared(f"data/{name}")) as tape:
        assert load(out) == with_flags(tape.items())


@pytest.mark.parametrize(("marks", "kept"), [(1, 4), (2, 11), (3, 15)])
def test_stop_after_marks(read, out, marks, kept):
    read(reel(), "--stop-after-marks", marks)
    assert load(out) == with_flags(reel()[:kept])


def test_bad_blocks_keep_their_places_and_are_not_retried_unasked(read, out):
    report = read(reel(), faults=["dead:2:1", "flaky:2:3"])
    items, right = load(out), with_flags(reel())
    assert [index for index in range(len(right)) if items[index] != right[index]] == [4, 6]
    assert (items[4], len(items[6][0]), items[6][1]) == ((b"", True), 2049, True)
    places = [(row["code"], row["file"], row["block"], row["offset"]) for row in report["findings"]]
    assert places == [("bad-block", 2, 1, 268), ("bad-block", 2, 3, 2334)]
    assert [row["number"] for row in events(out, "attempt")] == [1, 1]


def test_retries_mend_a_flaky_block_and_stop_at_their_limit(read, out):
    report = read(reel(), "--retries", 2, faults=["flaky:1:1:3", "flaky:2:2:4", "corrected:4:1"])
    assert codes(report["findings"]) == ["weak-block", "bad-block", "weak-block"]
    attempts = [(row["index"], row["kind"]) for row in events(out, "attempt")]
    assert attempts == [(0, "bad"), (0, "bad"), (0, "block"), (5, "bad"), (5, "bad"), (5, "bad")]


def test_the_tries_of_a_block_that_stays_bad_vote(read, out):
    read(reel(), "--retries", 4, faults=["bad:1:2"])
    assert load(out)[1] == (reel()[1], True)


def test_a_run_of_errors_stops_it_and_resume_goes_on(read, out):
    items = [*blocks(1), *[bad(b"x")] * 30, *blocks(1), MARK]
    report = read(items)
    assert (report["ending"], report["bad_blocks"], codes(report["findings"])[-1]) == (
        "errors",
        20,
        "error-run",
    )
    read(items, "--resume")
    assert load(out) == with_flags(items)


def test_the_journal(read, out):
    read([b"abc", MARK], "--density", 1600)
    header = json.loads(out.with_name(f"{out.name}.journal").read_text().splitlines()[0])
    start, block, mark, _, end = events(out)
    assert header == {"format": "tapeio-journal", "version": 1}
    assert (start["density"], start["drive"].startswith("image:"), start["time"] <= end["time"]) == (
        1600,
        True,
        True,
    )
    assert (block["crc32"], block["length"], mark["kind"]) == (f"{zlib.crc32(b'abc'):08x}", 3, "mark")
    assert end["sha256"] == hashlib.sha256(out.read_bytes()).hexdigest()


X, Y = blocks(2)


def test_the_operators_note_goes_to_the_journal_of_each_run(read, out):
    read(reel(), "--stop-after-marks", 1, "--note", "Reel 42, baked\nat 58 °C")
    read(reel(), "--resume")
    assert [row["note"] for row in events(out, "start")] == ["Reel 42, baked\nat 58 °C", None]


def test_an_empty_good_block_does_not_become_two_marks(tmp_path, out):
    tapeio.write(tmp_path / "in.aws", [X, b"", Y, MARK])
    run("capture", f"image:{tmp_path}/in.aws", out)
    assert load(out) == with_flags([X, bad(), Y, MARK])


def test_nothing_is_overwritten(tmp_path, out):
    source = save(tmp_path / "source.tap", reel())
    out.write_bytes(b"precious")
    for target, options, words in [
        (out, [], "--force"),
        (out, ["--resume"], "no journal"),
        (source, ["--force"], "is an input"),
        (tmp_path, ["--force"], "folder"),
        (f"{tmp_path}/new/", [], "folder"),
        ("-", [], "standard output"),
        (tmp_path / "no" / "x.tap", [], "make its folder"),
        (tmp_path / "x.tap", ["--retry-bad"], "capture the reel first"),
        (out, ["--force", "--fault", "bad:9:9"], "no block 9"),
        (out, ["--force", "--fault", "worse"], "cannot understand"),
    ]:
        result = run("capture", f"image:{source}", target, *options)
        assert (result.exit_code, words in result.stderr) == (2, True)
    assert (out.read_bytes(), source.read_bytes()) == (b"precious", simh(reel()))
    assert sorted(tmp_path.iterdir()) == [out, source]
    assert run("capture", f"image:{source}", out, "--force").exit_code == 0
    assert out.read_bytes() == simh(reel())


def test_two_captures_cannot_share_an_image(tmp_path, out):
    drive, refusals = f"image:{save(tmp_path / 'source.tap', [X])}", []
    capture(
        drive, out, progress=lambda progress: refusals.append(run("capture", drive, out, "--resume").stderr)
    )
    assert all("another capture" in refusal for refusal in refusals)
    assert load(out) == with_flags([X])


@needs_pty
def test_progress_is_live_on_a_terminal(tmp_path, out):
    ours, theirs = os.openpty()
    command = [
        *TAPEIO,
        "capture",
        f"image:{save(tmp_path / 'source.tap', reel())}",
        out,
        "--fault",
        "slow:0.1",
    ]
    environment = {"TERM": "xterm", "PATH": os.environ["PATH"]}
    subprocess.run(command, stderr=theirs, stdout=subprocess.DEVNULL, check=True, env=environment)
    assert b"file 1: 0 blocks, 0 bad, 0 bytes; rewinding" in os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
