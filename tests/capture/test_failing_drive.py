"""Drives that stall, repeat themselves or never end."""

import io
from itertools import cycle

import pytest

import tapeio
from tapeio.capture import CaptureOptions, capture
from tapeio.drives import Outcome, Read
from tapeio.drives.base import Capacity
from tapeio.drives.emulated.drive import EmulatedDrive
from tests.drives.reels import MARK, bad, blocks, load, simh, with_flags
from tests.support import codes

X, Y, Z = blocks(3)
FOR_EVER = 10**6
BLOCK, TAPE_MARK, ERROR = Read(Outcome.BLOCK, X), Read(Outcome.MARK), Read(Outcome.BAD, b"?")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.tap"


class Stalling(EmulatedDrive):
    """Fails at some places, so many times each, without moving the tape unless it `moves_past`."""

    may_stall = True

    def __init__(self, items, failures, moves_past=False):
        super().__init__(tapeio.open(io.BytesIO(simh(items)), "simh"))
        self.failures, self.moves_past = failures, moves_past

    def read(self):
        if self.failures.get((self.marks, self.blocks)):
            self.failures[self.marks, self.blocks] -= 1
            if self.moves_past:
                self.step(1)
            return Read(Outcome.BAD, detail="input/output error", maybe_blank=True)
        return super().read()


@pytest.mark.parametrize("moves_past", [False, True])
@pytest.mark.parametrize(
    ("items", "place"),
    [
        ([X, Y, Z], (0, 2)),
        ([X, Y], (0, 1)),
        ([X, MARK, Y], (1, 0)),
        ([X, Y, Y, Y, Z], (0, 3)),
        ([X, X, X], (0, 2)),
    ],
)
def test_a_retry_never_doubles_or_drops_the_block_before(out, items, place, moves_past):
    capture(Stalling(items, {place: 1}, moves_past), out, CaptureOptions(retries=2))
    assert load(out) == with_flags(items)


def test_errors_that_may_be_blank_tape_are_blocks_only_if_something_follows(out):
    drive = Stalling([X, Y, Z], {(0, 1): 1, (0, 3): FOR_EVER}, moves_past=True)
    assert capture(drive, out).ending == "errors"
    assert load(out) == with_flags([X, bad(), Z])


def test_a_stall_that_a_retry_shows_leaves_no_record(out):
    result = capture(Stalling([X, Y, Z], {(0, 1): 3}), out, CaptureOptions(retries=1))
    assert (load(out), codes(result.findings)) == (with_flags([X, Y, Z]), ["weak-block"])


@pytest.mark.parametrize("retries", [0, 1])
@pytest.mark.parametrize("dead", [1, 2])
def test_a_block_that_stays_bad_is_spaced_over(out, retries, dead):
    drive = Stalling([X, *[Y] * dead, Z, MARK], {(0, 1): FOR_EVER, (0, dead): FOR_EVER})
    result = capture(drive, out, CaptureOptions(retries=retries))
    assert (load(out), codes(result.findings)) == (
        with_flags([X, *[bad()] * dead, Z, MARK]),
        ["bad-block"] * dead,
    )


@pytest.mark.parametrize("moves_past", [False, True])
def test_a_first_block_that_stays_bad_is_passed_once(out, moves_past):
    capture(Stalling([X, Y, MARK], {(0, 0): FOR_EVER}, moves_past), out, CaptureOptions(retries=1))
    assert load(out) == with_flags([bad(), Y, MARK])


@pytest.mark.parametrize("items", [[X, Y, Z], [X, Y, Y, Z], [X, MARK, MARK], [X, Y]])
@pytest.mark.parametrize("failures", [1, 3])
def test_without_retries_the_count_is_uncertain_until_a_later_pass(out, items, failures):
    assert "bad-count-uncertain" in codes(capture(Stalling(items, {(0, 1): failures}), out).findings)
    capture(Stalling(items, {}), out, CaptureOptions(retry_bad=True))
    assert load(out) == with_flags(items)


class Endless(EmulatedDrive):
    def __init__(self, *reads):
        super().__init__(tapeio.open(io.BytesIO(simh([X])), "simh"))
        self.read = cycle(reads).__next__


@pytest.mark.parametrize(
    ("reads", "capacity", "found"),
    [
        ([BLOCK], Capacity(reads=500), ["repeated-block", "endless-tape"]),
        ([BLOCK], Capacity(data_bytes=4000), ["repeated-block", "endless-tape"]),
        ([BLOCK, TAPE_MARK], Capacity(reads=500), ["repeated-block", "endless-tape"]),
        ([TAPE_MARK], Capacity(), ["mark-run"]),
        ([ERROR, TAPE_MARK], Capacity(), [*["bad-block"] * 20, "error-run"]),
    ],
)
def test_a_drive_that_never_ends_is_stopped(out, reads, capacity, found):
    drive = Endless(*reads)
    drive.capacity = capacity
    result = capture(drive, out)
    assert (result.ending, codes(result.findings)) == ("errors", found)


def test_an_image_with_long_runs_of_zeros_and_marks_is_no_failing_drive(out):
    items = [X, *[bytes(80)] * 300, Y, *[MARK] * 400]
    result = capture(Stalling(items, {}), out)
    assert (result.ending, load(out)) == ("blank", with_flags(items))
    assert not {"mark-run", "repeated-block"} & set(codes(result.findings))
