"""`tapeio.write`."""

from tapeio.containers import container_named
from tapeio.containers.base import WriteOptions
from tapeio.items import Piece
from tapeio.output import output_file


def write(path, items, container="simh", *, force=False, inputs=()):  # type: ignore
    with output_file(path, force=force, inputs=inputs) as file:
        writer = container_named(container).writer(file, WriteOptions())
        for item in items:
            writer.write(Piece.of(item))
