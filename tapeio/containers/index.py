"""The index of an image: where each block and mark lies. Every container's reader builds one."""

from __future__ import annotations

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_FINDINGS_PER_CODE, MAX_RUNS
from tapeio.containers.items import RUN, Kind
from tapeio.containers.runs import Runs, RunSpool, in_chunks
from tapeio.disk.source import Source

_FIELDS, _COUNT = len(RUN.names or ()), (RUN.names or ()).index("count")
_FIELDS_HELD = _FIELDS << 12


class Index(NamedTuple):
    """What a container's reader found in an image.

    Attributes:
        payload: The blocks' bytes: the image itself, or a spool if they had to be unpacked.
        runs: A table of `RUN`, which says where in the payload each block and mark lies.
        unexplained_bytes: How many bytes were kept as flagged blocks because their framing was broken.
    """

    container: str
    payload: Source
    runs: Runs
    findings: Findings
    unexplained_bytes: int = 0

    @property
    def is_whole_tape(self) -> bool:
        """Whether it has tape marks and no damage."""
        return not self.findings.has_errors and any(
            (runs["kind"] == Kind.MARK).any() for runs in in_chunks(self.runs)
        )

    def encloses(self, other: Index) -> bool:
        """Does `other`, the same image read as another container, start a block inside one of our good blocks?

        If so, what it took for framing is only data, as when a tape holds a copy of an image.
        """
        offsets, runs = self.runs["offset"], other.runs
        theirs = np.concatenate((runs["offset"], (runs["offset"] + runs["stride"])[runs["count"] > 1]))
        holders = (offsets.searchsorted(theirs, "right") - 1).clip(0)
        return bool(((self.runs["kind"][holders] == Kind.BLOCK) & (theirs > offsets[holders])).any())


class IndexBuilder:
    """Takes an image's objects in order, and numbers the files and blocks."""

    def __init__(self, name: str) -> None:
        self.findings = Findings()
        self.marks_in_a_row = 0
        self._name = name
        self.unexplained_bytes = 0
        self._runs = array("q")
        self._earlier_runs, self._earlier_count = RunSpool(name), 0
        self._file = 1
        self._block = 1

    def add(
        self,
        kind: int,
        offset: int,
        position: int,
        length: int,
        count: int = 1,
        stride: int = 0,
        tag: int = 0,
    ) -> None:
        """Add a run of objects. The arguments are the fields of `RUN`."""
        self._runs.extend(
            (kind, offset, position, length, count, stride or length, tag, self._file, self._block)
        )
        if kind <= Kind.BAD_BLOCK:
            self._block += count
            self.marks_in_a_row = 0
        elif kind == Kind.MARK:
            self.marks_in_a_row += count
            self._file += count
            self._block = 1
        if len(self._runs) > _FIELDS_HELD:
            self._spool_runs(keep=1)

    def add_blocks(self, edges: NDArray[np.int64], header_bytes: int, lengths: NDArray[np.int64]) -> None:
        """Add good blocks, each of which lies from one edge to the next."""
        strides, is_first = np.diff(edges), np.ones(len(lengths) + 1, np.bool_)
        is_first[1:-1] = (lengths[1:] != lengths[:-1]) | (strides[1:] != strides[:-1])
        bounds = np.flatnonzero(is_first)
        runs, firsts = np.zeros(len(bounds) - 1, RUN), bounds[:-1]
        runs["offset"], runs["stride"] = edges[firsts], strides[firsts]
        runs["position"] = runs["offset"] + header_bytes
        runs["kind"], runs["length"], runs["count"] = Kind.BLOCK, lengths[firsts], np.diff(bounds)
        runs["file"], runs["block"] = self._file, self._block + firsts
        self._runs.frombytes(runs.view(np.uint8).data)
        self._block += len(lengths)
        self.marks_in_a_row = 0
        if len(self._runs) > _FIELDS_HELD:
            self._spool_runs(keep=1)

    def last_block(self) -> int | None:
        """The offset of the last object, if it is a good block."""
        if not self._runs or self._runs[-_FIELDS] != Kind.BLOCK:
            return None
        _, offset, _, _, count, stride, *_ = self._runs[-_FIELDS:]
        return offset + (count - 1) * stride

    def take_back_block(self) -> None:
        """Remove the last block, when what follows shows that its framing held only by chance."""
        self._block -= 1
        self._runs[_COUNT - _FIELDS] -= 1
        if not self._runs[_COUNT - _FIELDS]:
            del self._runs[-_FIELDS:]

    def _spool_runs(self, keep: int) -> None:
        """Move the runs out of memory, but for the last `keep`, from which a block may yet be taken back."""
        count = len(self._runs) // _FIELDS - keep
        self._earlier_runs.add(np.frombuffer(self._runs, RUN, count))
        del self._runs[: count * _FIELDS]
        self._earlier_count += count
        if self._earlier_count > MAX_RUNS:
            raise TapeError(
                f"{self._name} changes its block length more than {MAX_RUNS:,} times, which no reel does; "
                "check the container with --container, or split the image"
            )

    def add_flagged(self, offset: int, position: int, length: int, count: int = 1, stride: int = 0) -> None:
        """Add blocks that the image itself marks as bad."""
        message = "the block was marked bad when the tape was read"
        action = (
            f"kept its {length:,} bytes, flagged" if length else "kept its place; none of it was recovered"
        )
        worded = min(count, MAX_FINDINGS_PER_CODE)
        for index in range(worded):
            place = Place(offset + index * stride, self._file, self._block + index)
            self.findings.error("bad-block", message, action, place)
        self.findings.omit("error", "bad-block", count - worded)
        self.add(Kind.BAD_BLOCK, offset, position, length, count, stride)

    def add_salvaged(self, code: str, message: str, offset: int, position: int, length: int) -> None:
        """Add the bytes of a block whose framing is broken, flagged as bad, with a finding."""
        self.findings.error(code, message, f"kept {length:,} bytes as a flagged block", self.place(offset))
        self.add(Kind.BAD_BLOCK, offset, position, length)
        self.unexplained_bytes += length

    def add_unframed(self, message: str, start: int, stop: int) -> None:
        """Add bytes that no framing accounts for, as one flagged block or as few as the limit allows."""
        for position in range(start, stop, MAX_BLOCK_BYTES):
            self.add_salvaged(
                "framing-broken", message, position, position, min(MAX_BLOCK_BYTES, stop - position)
            )

    def place(self, offset: int) -> Place:
        """The place of the block that comes next."""
        return Place(offset, self._file, self._block)

    def finish(self, container: str, payload: Source, order: str = "<") -> Index:
        if order == ">":
            self.findings.info("big-endian-lengths", "the length words are big-endian", "read them so")
        self._spool_runs(keep=0)
        return Index(container, payload, self._earlier_runs.finish(), self.findings, self.unexplained_bytes)
