"""Capture and restore through Linux's real st driver.

With TAPEIO_TEST_DRIVE=/dev/nst0 these tests ERASE the tape in that drive and use it. Without, they use a virtual
drive in QEMU, whose proxy makes some blocks fail.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.drives.reels import MARK, bad, events, load, with_flags
from tests.drives.scratch_tape import HIDDEN_FAULTS, LABELLED, RESTORE_WAYS, UNCLOSED, WAYS, hard_reel
from tests.support import ROOT, codes, need_tool, shared, unavailable

FAILS_ONCE, DEAD = 2, 5
every_way = pytest.mark.parametrize("way", WAYS)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    need_tool("rmt-tar"), need_tool("rmt-dump")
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


@pytest.mark.parametrize("way", RESTORE_WAYS)
def test_an_image_goes_through_restore_and_capture_and_comes_back_equal(results, way):
    for name in ("restored-unclosed", "restored", "back"):
        outcome = report(results, f"{way}-{name}")
        assert (outcome["status"], outcome.get("findings")) == (0, []), outcome
    assert (results / f"{way}-back.tap").read_bytes() == (results / "labelled.tap").read_bytes()


@pytest.mark.parametrize("way", RESTORE_WAYS)
def test_restore_refuses_a_used_reel_and_a_block_that_the_drive_does_not_take(results, way):
    used, too_long = report(results, f"{way}-not-blank"), report(results, f"{way}-too-long")
    assert (used["status"], too_long["status"]) == (2, 2)
    assert "its label is VOL1 SAVE01" in used["stderr"]
    assert "a block of 16,777,215 bytes" in too_long["stderr"]


def test_a_blank_reel_needs_no_overwrite(results):
    if not has_faults(results):
        pytest.skip("only the virtual drive is known to start with a blank reel")
    assert report(results, "on-blank")["status"] == 0, report(results, "on-blank")


def test_sg_reads_a_block_that_just_fills_the_buffer(results):
    assert load(results / "sg-back.tap") == with_flags(LABELLED)


def test_the_end_of_the_medium_is_no_mark_and_only_sg_sees_a_hardware_error(results):
    if not has_faults(results):
        pytest.skip("only the virtual drive has these faults")
    hardware, sound, _, medium, *rest = HIDDEN_FAULTS
    assert load(results / "st-hidden.tap") == with_flags([hardware, sound, MARK])
    assert codes(report(results, "st-hidden")["findings"]) == ["end-of-medium"]
    assert load(results / "sg-hidden.tap") == with_flags([bad(hardware), sound, MARK, bad(medium), *rest])


def test_capture_opens_the_drive_read_only(results):
    assert [flags & os.O_ACCMODE for flags in report(results, "modes")] == [os.O_RDONLY] * 2
