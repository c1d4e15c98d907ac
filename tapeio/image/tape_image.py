"""An opened image: its files, blocks and marks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self, TypeVar, cast, overload

import numpy as np

from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.containers.index import Index
from tapeio.containers.items import TAPE_MARK, Block, Kind, TapeMark
from tapeio.containers.runs import Runs, in_chunks, is_block, where
from tapeio.containers.simh import DESCRIPTION_CLASS
from tapeio.containers.spans import Spans, spans_of_runs
from tapeio.disk.source import CHUNK_BYTES, Source
from tapeio.image.stream import Stream

LOOSE = "loose"
_FILES_SHOWN = 5
_DESCRIPTIONS_SHOWN = 20
_DESCRIPTION_BYTES = 500


class ImageFile:
    """The blocks between two tape marks. `number` counts from 1."""

    def __init__(self, tape: TapeImage, number: int, blocks: Stream) -> None:
        self.tape = tape
        self.number = number
        self.blocks = blocks

    @property
    def data_bytes(self) -> int:
        return self.blocks.size

    def __repr__(self) -> str:
        return f"<TapeFile {self.number}: {plural(len(self.blocks), 'block')}, {plural(self.data_bytes, 'byte')}>"


File = TypeVar("File", bound=ImageFile, covariant=True)


class ImageFiles(Sequence[File]):
    """A tape's files, made when asked for, since an image can hold millions of marks.

    Two marks in a row enclose an empty file. Marks after the last block start no file.
    """

    def __init__(self, tape: TapeImage) -> None:
        self._tape = tape
        # Each stretch of rows that are all blocks: where it starts and stops in the index, and its file's number.
        stretches, first = [], 0
        for runs in in_chunks(tape.runs):
            edges = np.flatnonzero(np.diff(is_block(runs), prepend=False, append=False))
            stretches.append((first + edges[::2], first + edges[1::2], runs["file"][edges[::2]]))
            first += len(runs)
        self._starts, self._stops, self._numbers = np.concatenate(stretches, axis=1)

    def __len__(self) -> int:
        return int(self._numbers[-1]) if len(self._numbers) else 0

    @overload
    def __getitem__(self, index: int) -> File: ...
    @overload
    def __getitem__(self, index: slice) -> list[File]: ...
    def __getitem__(self, index: int | slice) -> File | list[File]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        number = range(1, len(self) + 1)[index]
        low, high = self._numbers.searchsorted((number, number + 1))
        tape = self._tape
        runs = tape.runs[self._starts[low] : self._stops[high - 1]] if low < high else tape.runs[:0]
        if high - low > 1 and (self._starts[low + 1 : high] > self._stops[low : high - 1]).any():
            runs = where(runs, is_block)
        payload = tape.index.payload
        blocks = Stream(payload, runs, source=tape.name, file=number, loose=tape.loose, record_type=Block)
        return cast(File, tape.file_type(tape, number, blocks))

    def __repr__(self) -> str:
        shown = [*map(repr, self[:_FILES_SHOWN]), *["..."] * (len(self) > _FILES_SHOWN)]
        return f"<{plural(len(self), 'tape file')}: {', '.join(shown)}>"

    def with_blocks(self) -> Iterator[File]:
        """The files that are not empty."""
        return (self[number - 1] for number in self.numbers_with_blocks())

    def numbers_with_blocks(self) -> list[int]:
        """The numbers of the files that are not empty."""
        # np.unique would import numpy.ma, which costs `info` a twentieth of its time.
        return list(self._numbers[np.diff(self._numbers, prepend=0) > 0].tolist())


class TapeImage:
    """A tape image, or a loose file, opened for reading: blocks and marks, with no labels or records yet.

    Attributes:
        container: The container's name, or "loose" for a file with no tape structure.
        paths: The files that it was read from.
        compression: The wrappers that were taken off, outermost first.
        findings: The damage and oddities that reading has met so far.
    """

    file_type = ImageFile
    stored: TapeImage | None = None
    """The image as it is stored, if this one has had its swapped bytes put right."""

    def __init__(
        self, image: Source, index: Index, compression: Sequence[str] = (), findings: Findings | None = None
    ) -> None:
        self.name = image.name
        self.paths = [image.path] if image.path else []
        self.container = index.container
        self.compression = tuple(compression)
        self.findings = Findings(findings or ())
        self.findings.extend(index.findings)
        self.source, self.index, self._payload, self.runs = image, index, index.payload, index.runs

    @cached_property
    def block_runs(self) -> Runs:
        return where(self.runs, is_block)

    @property
    def loose(self) -> bool:
        return self.container == LOOSE

    @cached_property
    def files(self) -> ImageFiles[ImageFile]:
        return ImageFiles(self)

    @cached_property
    def blocks(self) -> Stream:
        """Every block of every file, the bad ones included."""
        return Stream(self._payload, self.block_runs, source=self.name, loose=self.loose, record_type=Block)

    @property
    def bad_blocks(self) -> int:
        return self.blocks.bad_count

    @cached_property
    def mark_runs(self) -> Runs:
        return where(self.runs, lambda runs: runs["kind"] == Kind.MARK)

    @property
    def tape_marks(self) -> int:
        return int(self.mark_runs["count"].sum())

    @property
    def data_bytes(self) -> int:
        return self.blocks.size

    def items(self) -> Iterator[Block | TapeMark]:
        """The blocks and tape marks in order, as `tapeio.write` takes them."""
        for spans in map(Spans.content, self.spans()):
            for kind, block in zip(spans.kinds.tolist(), spans.records(Block), strict=True):
                yield TAPE_MARK if kind == Kind.MARK else cast(Block, block)

    def spans(self, size: int = 2 * CHUNK_BYTES) -> Iterator[Spans]:
        """Everything in the image in order, as tables of about `size` bytes. These are always as stored."""
        return spans_of_runs((self.stored or self).index.payload, self.runs, size)

    def descriptions(self) -> list[str]:
        """The text of SIMH's description records. Only the start of the first few is given, as one may hold a photo."""
        runs = where(self.runs, lambda runs: runs["kind"] == Kind.PRIVATE_RECORD)
        spans = runs[runs["tag"] == DESCRIPTION_CLASS][["position", "length"]][:_DESCRIPTIONS_SHOWN].tolist()
        data = self.blocks.payload.data
        starts = (data[start : start + min(length, _DESCRIPTION_BYTES)] for start, length in spans)
        return [start.decode(errors="replace") for start in starts]

    def close(self) -> None:
        self.source.close()
        self._payload.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def counts_in_words(self) -> str:
        counts = (len(self.files), "file"), (len(self.blocks), "block"), (self.tape_marks, "tape mark")
        parts = [self.container, *(plural(*count) for count in counts), plural(self.data_bytes, "byte")]
        if self.bad_blocks:
            parts.append(plural(self.bad_blocks, "bad block"))
        return ", ".join([*parts, plural(len(self.findings), "finding")])

    def __repr__(self) -> str:
        return f"<Tape {self.name!r}: {self.counts_in_words()}>"
