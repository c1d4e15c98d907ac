"""Tape marks of a TPC image that break the tape's own pattern.

A mark is two zero bytes. So a block that lost two bytes takes in the mark after it, and one that gained two may
push its last zeros out as a mark. The framing holds in both cases, and only the pattern of lengths can show them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tapeio.common.findings import Place
from tapeio.containers.index import Index
from tapeio.containers.items import Kind

_USUAL = 3  # times that something must occur to be the tape's pattern
_USUAL_SHARE = 20  # and once in this many blocks
_USUAL_FILE_SHARE = 5  # or in this many files
_MOST_TRIED = 64
_ZEROS = bytes(2)


def report_doubtful_marks(index: Index) -> None:
    runs = index.runs[index.runs["kind"] == Kind.BLOCK]
    marks = np.diff(runs["file"])
    for run in _before_stray_marks(runs, marks):
        if _ZEROS in _last_words(index, runs[runs["length"] == run["length"]]):
            _warn(
                index,
                run,
                "a tape mark parts blocks that elsewhere run on; the block before may have gained bytes",
            )
    for run in _before_missing_marks(runs, marks):
        end = run["position"] + (run["count"] - 1) * run["stride"] + run["length"]
        if index.payload.data[end - 2 : end] == _ZEROS:
            _warn(
                index,
                run,
                "elsewhere a tape mark stands before such a block; the one before may have lost bytes",
            )
    if len(runs) and index.runs["kind"][-1] == Kind.BLOCK and index.payload.data[-2:] == _ZEROS:
        _warn(
            index, runs[-1], "no tape mark ends the image, but zeros do; the last block may have lost bytes"
        )


def _before_stray_marks(runs: NDArray[np.void], marks: NDArray[np.int64]) -> NDArray[np.void]:
    """The runs after which, for once, marks part two lengths that usually follow one another."""
    if marks.sum() < 2:  # a tape of two like files is no oddity
        return runs[:0]
    lengths = runs["length"]
    pairs, alike = lengths[:-1] << 16 | lengths[1:], lengths << 16 | lengths
    _, which = np.unique(np.concatenate((pairs, alike)), return_inverse=True)
    joined = np.bincount(which, np.concatenate((marks == 0, runs["count"] - 1)))
    which = which[: len(pairs)]
    usual = joined[which] >= max(_USUAL, runs["count"].sum() // _USUAL_SHARE)
    once = np.bincount(which, marks > 0)[which] == 1
    return runs[:-1][(marks > 0) & usual & once][:_MOST_TRIED]


def _before_missing_marks(runs: NDArray[np.void], marks: NDArray[np.int64]) -> NDArray[np.void]:
    """The runs after which, for once, no mark stands before a length that otherwise starts a file."""
    lengths = runs["length"][1:]
    starting = np.bincount(lengths, marks > 0)[lengths]
    elsewhere = np.bincount(lengths, runs["count"][1:])[lengths] - starting
    usual = starting >= max(_USUAL, np.count_nonzero(marks) // _USUAL_FILE_SHARE)
    return runs[:-1][(marks == 0) & usual & (elsewhere == 1)][:_MOST_TRIED]


def _last_words(index: Index, runs: NDArray[np.void]) -> set[bytes]:
    """The last two bytes of some blocks of these runs."""
    return {
        index.payload.data[position + row * stride + length - 2 : position + row * stride + length]
        for position, length, count, stride in runs[["position", "length", "count", "stride"]][
            :_MOST_TRIED
        ].tolist()
        for row in range(min(count, _MOST_TRIED))
    }


def _warn(index: Index, before: np.void, message: str) -> None:
    place = Place(int(before["offset"] + before["count"] * before["stride"]), int(before["file"]))
    index.findings.warning("doubtful-tape-mark", message, "read the lengths as they stand", place)
