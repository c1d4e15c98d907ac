"""Capture through Linux's real st driver.

With TAPEIO_TEST_DRIVE=/dev/nst0 these tests ERASE the tape in that drive and use it. Without, they use a virtual
drive in QEMU, whose proxy makes some blocks fail.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.drives.reels import bad, events, load, with_flags
from tests.drives.scratch_tape import UNCLOSED, WAYS, hard_reel
from tests.support import ROOT, codes, need_tool, shared, unavailable

FAILS_ONCE, DEAD = 2, 5
every_way = pytest.mark.parametrize("way", WAYS)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    need_tool("rmt-tar")
    folder = tmp_path_factory.mktemp("drive")
    command = ["env", f"PYTHONPATH={ROOT}", sys.executable, "-m", "tests.drives.scratch_tape", str(folder)]
    if "TAPEIO_TEST_DRIVE" not in os.environ:
        need_tool("qemu-system-x86_64")
        if not Path(os.environ.get("STVM_CACHE", Path.home() / ".cache" / "st-vm"), "initrd").exists():
            unavailable("the virtual machine is not set up; run st-vm.sh --setup")
        command = ["bash", str(shared("tools/st-vm.sh")), "env", "TAPEIO_TEST_DRIVE=/dev/nst0", *command]
    done = subprocess.run(
        command, cwd=folder, env={"STVM_TIMEOUT": "1500", **os.environ}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return folder


def report(results, name):
    return json.loads((results / f"{name}.json").read_text())


def has_faults(results):
    return events(results / "st-mended.tap", "start")[0]["facts"].get("model") == "VIRTUAL-TAPE"


def expected(results, way, reel, failing):
    """Only SG_IO delivers a bad block's bytes."""
    items = hard_reel(f"{way}{reel}")
    for index in failing if has_faults(results) else ():
        items[index] = bad(items[index] if way == "sg" else b"")
    return with_flags(items)


@every_way
def test_one_pass_keeps_every_block_in_its_place(results, way):
    assert load(results / f"{way}-once.tap") == expected(results, way, 1, [FAILS_ONCE, DEAD])
    once = report(results, f"{way}-once")
    assert (once["status"], once["ending"], once["tape_marks"]) == (int(has_faults(results)), "blank", 4)
    assert ("weak-block" in codes(once["findings"])) == has_faults(results)


@every_way
def test_a_retry_mends_the_block_that_fails_once_and_long_blocks_are_read_again(results, way):
    assert load(results / f"{way}-retried.tap") == expected(results, way, 2, [DEAD])
    assert any("reading it again" in row["text"] for row in events(results / f"{way}-retried.tap", "message"))


@every_way
def test_a_later_pass_mends_it_too(results, way):
    assert load(results / f"{way}-mended.tap") == expected(results, way, 1, [DEAD])


@every_way
def test_resume_reads_on_past_the_double_mark(results, way):
    assert report(results, f"{way}-stopped")["tape_marks"] == 3
    assert load(results / f"{way}-resumed.tap") == expected(results, way, 1, [DEAD])


@every_way
def test_blank_tape_straight_after_data_adds_no_blocks(results, way):
    assert load(results / f"{way}-unclosed.tap") == with_flags(UNCLOSED)
    assert report(results, f"{way}-unclosed")["ending"] == ("blank" if way == "sg" else "errors")


def test_sg_gives_the_cause(results):
    causes = [row["message"] for row in report(results, "sg-once")["findings"] if row["code"] == "bad-block"]
    assert causes == [
        "the block could not be read: medium error (sense key 3, ASC/ASCQ 11/00)"
    ] * 2 * has_faults(results)


def test_a_busy_drive_names_the_remedy_and_leaves_no_file(results):
    refusal = report(results, "busy")
    assert refusal["status"] == 2
    assert "the drive is busy; close" in refusal["stderr"]
    assert not list(results.glob("busy.tap*"))


def test_no_permission_names_the_remedy(results):
    if not (results / "denied.txt").exists():
        pytest.skip("only root can try another user's rights")
    assert "permission denied; join the group" in (results / "denied.txt").read_text()
