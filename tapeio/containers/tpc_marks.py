"""Tape marks that break the pattern of a TPC image, which is the only sign of some damage."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers, Mask
from tapeio.common.findings import Place
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.containers.zeros import MOST_MARKS

_USUAL = 3  # times that something must occur to be the tape's pattern
_USUAL_SHARE = 20  # and once in this many blocks
_USUAL_FILE_SHARE = 5  # or in this many files
_USUAL_COUNT = 5  # places with one number of marks
_MOST_CLOSING_MARKS = 5
_TAIL_BYTES = 256
_MOST_TRIED = 64
_ZEROS = bytes(2)


def report_doubtful_marks(index: Index) -> None:
    """Warn of tape marks that break the tape's own pattern.

    A mark is two zero bytes. So a block that lost two bytes takes in the mark after it, and one that gained two may
    push its last zeros out as a mark:

        lost two:     | n | data, 2 short  00 00 | n | ...        the mark has become data
        gained two:   | n | data, 2 long | 00 00 | n | ...        data has become a mark

    The framing holds in both cases, and only the pattern of lengths can show them. The tests are
    `test_a_tpc_block_that_takes_in_its_mark_is_doubted` and `test_zeros_pushed_out_of_a_tpc_block_are_doubted`.
    """
    runs = index.runs.compress(index.runs["kind"] == Kind.BLOCK)
    marks = np.diff(runs["file"])

    def ends_in_zeros(run: np.void) -> bool:
        return index.payload.data[_end(run) - 2 : _end(run)] == _ZEROS

    def others_end_in_zeros(run: np.void) -> bool:
        return bool(_tails_of_others(index, runs, run)[:, -2:].all(axis=1).any())

    for row in _before_stray_marks(runs, marks):
        # Two files of one block length are common, so that needs the evidence of the block's bytes too.
        if _has_lost_its_zeros(
            index, runs[row], _tails_of_others(index, runs, runs[row]), 2 * int(marks[row])
        ) or (
            (marks[row] > 1 or runs["length"][row] != runs["length"][row + 1])
            and others_end_in_zeros(runs[row])
        ):
            _warn(
                index,
                runs[row],
                "a tape mark parts blocks that elsewhere run on; the block before may have gained bytes",
            )
    for run in filter(ends_in_zeros, _before_missing_marks(runs, marks)):
        _warn(
            index, run, "elsewhere a tape mark stands before such a block; the one before may have lost bytes"
        )
    for row, surplus in _odd_counts(runs, marks):
        if ends_in_zeros(runs[row]) or (surplus > 0 and others_end_in_zeros(runs[row])):
            change = "gained" if surplus > 0 else "lost"
            _warn(
                index,
                runs[row],
                f"elsewhere the number of marks differs; the block before may have {change} bytes",
            )
    if len(runs) and ends_in_zeros(last := runs[-1]):
        closing = (index.payload.size - _end(last)) // 2
        # A file with no mark at all is a disk file of records behind their lengths, and has none to lose.
        if marks.any() and not closing and not others_end_in_zeros(last):
            _warn(
                index, last, "no tape mark ends the image, but zeros do; the last block may have lost bytes"
            )
        elif _MOST_CLOSING_MARKS < closing <= MOST_MARKS and index.runs["kind"][-1] == Kind.MARK:
            _warn(
                index, last, f"zeros run from the last block through {closing} marks; they may replace blocks"
            )


def _end(run: np.void) -> int:
    return int(run["position"] + (run["count"] - 1) * run["stride"] + run["length"])


def _odd_counts(runs: NDArray[np.void], marks: Integers) -> list[tuple[int, int]]:
    """The rows of runs after which, for once, the number of marks is another; and how many more there are.

    The usual number is that between all the tape's files, or that after every block of one length.
    """
    lengths, odd = runs["length"][:-1], {}
    always_last = np.bincount(lengths, marks > 0) >= np.bincount(lengths, runs["count"][:-1]) - 1
    common = np.flatnonzero(always_last & (np.bincount(lengths) > _USUAL_COUNT))[:_MOST_TRIED]
    for rows in (np.flatnonzero(marks), *(np.flatnonzero(lengths == length) for length in common)):
        values, times = np.unique(marks[rows], return_counts=True)
        if len(values) == 2 and times.min() == 1 and times.max() >= _USUAL_COUNT:
            row = int(rows[marks[rows] == values[times.argmin()]][0])
            if lengths[row] != runs["length"][row + 1]:
                odd[row] = int(marks[row] - values[times.argmax()])
    return list(odd.items())


def _before_stray_marks(runs: NDArray[np.void], marks: Integers) -> Integers:
    """The rows of runs after which, for once, marks part two lengths that usually follow one another."""
    if marks.sum() < 2:  # a tape of two like files is no oddity
        return marks[:0]
    lengths = runs["length"]
    pairs, alike = lengths[:-1] << 16 | lengths[1:], lengths << 16 | lengths
    _, which = np.unique(np.concatenate((pairs, alike)), return_inverse=True)
    joined = np.bincount(which, np.concatenate((marks == 0, runs["count"] - 1)))
    which = which[: len(pairs)]
    usual = joined[which] >= max(_USUAL, runs["count"].sum() // _USUAL_SHARE)
    once = np.bincount(which, marks > 0)[which] == 1
    return np.flatnonzero((marks > 0) & usual & once)[:_MOST_TRIED]


def _before_missing_marks(runs: NDArray[np.void], marks: NDArray[np.int64]) -> NDArray[np.void]:
    """The runs after which, for once, no mark stands before a length that otherwise starts a file."""
    lengths = runs["length"][1:]
    starting = np.bincount(lengths, marks > 0)[lengths]
    elsewhere = np.bincount(lengths, runs["count"][1:])[lengths] - starting
    usual = starting >= max(_USUAL, np.count_nonzero(marks) // _USUAL_FILE_SHARE)
    return runs[:-1][(marks == 0) & usual & (elsewhere == 1)][:_MOST_TRIED]


def _zero_tails(index: Index, runs: NDArray[np.void]) -> Mask:
    """For some blocks of these runs, which are of one length: which of their last bytes are zeros."""
    ends = [
        position + row * stride + length
        for position, length, count, stride in runs[["position", "length", "count", "stride"]][
            :_MOST_TRIED
        ].tolist()
        for row in range(min(count, _MOST_TRIED))
    ]
    size = min(_TAIL_BYTES, int(runs["length"][0])) if ends else 2
    return np.asarray(index.payload.array[np.array(ends, np.int64)[:, None] - np.arange(size, 0, -1)] == 0)


def _tails_of_others(index: Index, runs: NDArray[np.void], run: np.void) -> Mask:
    """`_zero_tails` of the blocks that are as long as the last of this run, without that one."""
    alike = runs[runs["length"] == run["length"]]
    alike["count"][alike["offset"] == run["offset"]] -= 1
    return _zero_tails(index, alike)


def _has_lost_its_zeros(index: Index, run: np.void, others: Mask, pushed: int) -> bool:
    """Does the run's last block end as another does without its last `pushed` zeros, better than as any does whole?"""
    own = index.payload.array[_end(run) - others.shape[1] : _end(run)] == 0
    shifted = (others[:, :-pushed] != own[pushed:]).sum(axis=1)[others[:, -pushed:].all(axis=1)]
    return bool(len(shifted) and 2 * shifted.min() < (others != own).sum(axis=1).min())


def _warn(index: Index, before: np.void, message: str) -> None:
    place = Place(int(before["offset"] + before["count"] * before["stride"]), int(before["file"]))
    if not any(each.offset == place.offset for each in index.findings):
        index.findings.warning("doubtful-tape-mark", message, "read the lengths as they stand", place)
