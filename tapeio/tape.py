"""An opened tape: its files, blocks and marks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from types import TracebackType
from typing import Self, overload

import numpy as np
from numpy.typing import NDArray

from tapeio.containers.index import Index
from tapeio.containers.simh import DESCRIPTION_CLASS
from tapeio.findings import Findings
from tapeio.items import TAPE_MARK, Block, Kind, Piece, Record, TapeMark
from tapeio.source import Source
from tapeio.stream import Stream, each_run, run_rows
from tapeio.text import plural

LOOSE = "loose"
_DESCRIPTIONS_SHOWN = 20
_DESCRIPTION_BYTES = 500


class TapeFile:
    """The blocks between two tape marks. `number` counts from 1."""

    def __init__(self, tape: Tape, number: int, blocks: Stream) -> None:
        self._tape = tape
        self.number = number
        self.blocks = blocks

    @property
    def data_bytes(self) -> int:
        return self.blocks.size

    def records(self, recfm: str | None = None, lrecl: int | None = None) -> Iterator[Record]:
        """The logical records, by the format that the labels give unless `recfm` and `lrecl` override it."""
        from tapeio.records.logical import file_records

        return file_records(self._tape, self, recfm, lrecl)

    def __repr__(self) -> str:
        return f"<TapeFile {self.number}: {plural(len(self.blocks), 'block')}, {plural(self.data_bytes, 'byte')}>"


class TapeFiles(Sequence[TapeFile]):
    """A tape's files, made when asked for, since an image can hold millions of marks.

    Two marks in a row enclose an empty file. Marks after the last block start no file.
    """

    def __init__(self, tape: Tape, payload: Source, block_runs: NDArray[np.void]) -> None:
        self._tape, self._payload, self._runs = tape, payload, block_runs
        self._numbers = np.ascontiguousarray(block_runs["file"])

    def __len__(self) -> int:
        return int(self._numbers[-1]) if len(self._numbers) else 0

    @overload
    def __getitem__(self, index: int) -> TapeFile: ...
    @overload
    def __getitem__(self, index: slice) -> list[TapeFile]: ...
    def __getitem__(self, index: int | slice) -> TapeFile | list[TapeFile]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        number = range(1, len(self) + 1)[index]
        low, high = self._numbers.searchsorted((number, number + 1))
        tape = self._tape
        blocks = Stream(
            self._payload,
            self._runs[low:high],
            source=tape.name,
            file=number,
            loose=tape.loose,
            record_type=Block,
        )
        return TapeFile(tape, number, blocks)

    def with_blocks(self) -> Iterator[TapeFile]:
        """The files that are not empty."""
        return (self[number - 1] for number in self._numbers_with_blocks())

    def _numbers_with_blocks(self) -> list[int]:
        # np.unique would import numpy.ma, which costs `info` a twentieth of its time.
        return list(self._numbers[np.diff(self._numbers, prepend=0) > 0].tolist())


class Tape:
    """A tape image, or a loose file, opened for reading. Get one from `tapeio.open`.

    `container` is the container's name, or "loose" for a file with no tape structure.
    `paths` are the files that it was read from.
    `compression` lists the wrappers that were taken off, and `findings` what reading has met so far.
    """

    def __init__(
        self, image: Source, index: Index, compression: Sequence[str] = (), findings: Findings | None = None
    ) -> None:
        self.name = image.name
        self.paths = [image.path] if image.path else []
        self.container = index.container
        self.compression = tuple(compression)
        self.findings = Findings(findings or ())
        self.findings.extend(index.findings)
        self._image, self._payload, self._runs = image, index.payload, index.runs
        self._block_runs = index.runs.compress(index.runs["kind"] <= Kind.BAD_BLOCK)

    @property
    def loose(self) -> bool:
        return self.container == LOOSE

    @cached_property
    def files(self) -> TapeFiles:
        return TapeFiles(self, self._payload, self._block_runs)

    @cached_property
    def blocks(self) -> Stream:
        """Every block of every file, the bad ones included."""
        return Stream(self._payload, self._block_runs, source=self.name, loose=self.loose, record_type=Block)

    @property
    def bad_blocks(self) -> int:
        return self.blocks.bad_count

    @property
    def tape_marks(self) -> int:
        return int(self._runs["count"][self._runs["kind"] == Kind.MARK].sum())

    @property
    def data_bytes(self) -> int:
        return self.blocks.size

    def items(self) -> Iterator[Block | TapeMark]:
        """The blocks and tape marks in order, as `tapeio.write` takes them."""
        file = 1
        for block in self.blocks:
            assert isinstance(block, Block) and block.file is not None
            yield from (TAPE_MARK for _ in range(block.file - file))
            file = block.file
            yield block
        yield from (TAPE_MARK for _ in range(self.tape_marks + 1 - file))

    def _pieces(self) -> Iterator[Piece]:
        """Everything in the image in order, in bulk."""
        for run in each_run(self._runs):
            for rows in run_rows(self._payload, run):
                yield Piece(run[0], rows, run[6])

    def _descriptions(self) -> list[str]:
        """The start of the first few description records, which may hold anything from a line of text to a photo."""
        runs = self._runs[
            (self._runs["kind"] == Kind.PRIVATE_RECORD) & (self._runs["tag"] == DESCRIPTION_CLASS)
        ]
        spans = runs[["position", "length"]][:_DESCRIPTIONS_SHOWN].tolist()
        starts = (
            self._payload.data[start : start + min(length, _DESCRIPTION_BYTES)] for start, length in spans
        )
        return [start.decode(errors="replace") for start in starts]

    def close(self) -> None:
        self._image.close()
        self._payload.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def _summary(self) -> str:
        counts = (len(self.files), "file"), (len(self.blocks), "block"), (self.tape_marks, "tape mark")
        parts = [self.container, *(plural(*count) for count in counts), plural(self.data_bytes, "byte")]
        if self.bad_blocks:
            parts.append(plural(self.bad_blocks, "bad block"))
        return ", ".join([*parts, plural(len(self.findings), "finding")])

    def __repr__(self) -> str:
        return f"<Tape {self.name!r}: {self._summary()}>"

    def _repr_html_(self) -> str:
        from tapeio.views.notebook import tape_html

        return tape_html(self)
