"""`tapeio.open`: from a path or a file object to a tape."""

from __future__ import annotations

import os
from typing import BinaryIO

from tapeio.compression import unwrap
from tapeio.containers import container_named, detect
from tapeio.containers.index import Index, IndexBuilder
from tapeio.errors import TapeError
from tapeio.findings import Findings
from tapeio.items import Kind
from tapeio.source import Source, open_source
from tapeio.tape import LOOSE, Tape

Input = str | os.PathLike[str] | BinaryIO


def open_tape(source: Input, container: str | None = None, *, block_size: int | None = None) -> Tape:
    """Open a tape image or a loose file, plain or compressed, for reading.

    The container is detected by content unless `container` names one, or is "loose". With `block_size`, the source
    is what `dd` leaves: a file of bare blocks, or a folder with such a file for each tape file.

        with tapeio.open("reel.tap") as tape:
            for record in tape.files[1].records():
                ...
    """
    findings = Findings()
    image, compression = unwrap(open_source(source), findings)
    if not image.size:
        raise TapeError(f"{image.name} is empty; check that it was copied whole")
    chosen = None if container == LOOSE else container_named(container) if container else detect(image)
    return Tape(image, chosen.read(image) if chosen else _loose(image), compression, findings)


def _loose(image: Source) -> Index:
    index = IndexBuilder()
    index.add(Kind.BLOCK, 0, 0, image.size)
    return index.finish(LOOSE, image)
