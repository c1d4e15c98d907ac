"""The blocks of a tape file as spans."""

from __future__ import annotations

from collections.abc import Iterator

from tapeio.containers.spans import Spans, spans_of_runs
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream


def block_spans(blocks: Stream, size: int = CHUNK_BYTES) -> Iterator[Spans]:
    """The blocks of a tape file, a span each, about `size` bytes at a time."""
    return spans_of_runs(blocks.payload, blocks.runs, size)
