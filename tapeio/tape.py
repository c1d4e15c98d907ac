"""The public face in Python: an opened tape, and the commands as functions. The floors below do the work."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from tapeio.common.findings import Findings
from tapeio.containers.items import Record
from tapeio.decoding.format import Format
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import PathLike
from tapeio.image.opening import Input
from tapeio.image.tape_image import ImageFile, ImageFiles, TapeImage
from tapeio.records.logical import file_records


class TapeFile(ImageFile):
    """The blocks between two tape marks. `number` counts from 1."""

    def records(self, recfm: str | None = None, lrecl: int | None = None) -> Iterator[Record]:
        """Cut the file's blocks into logical records.

        Args:
            recfm: The record format, such as "FB" or "VBS". By default the labels give it.
            lrecl: The record length in bytes. By default the labels give it.

        Returns:
            The records in order. Damage met on the way goes into the tape's `findings`.
        """
        return file_records(self.tape, self, recfm, lrecl)


class Tape(TapeImage):
    """A tape image, or a loose file, opened for reading. Get one from `tapeio.open`.

    Attributes:
        container: The container's name, or "loose" for a file with no tape structure.
        paths: The files that it was read from.
        compression: The wrappers that were taken off.
        findings: The damage and oddities that reading has met so far.
    """

    file_type = TapeFile
    if TYPE_CHECKING:

        @property
        def files(self) -> ImageFiles[TapeFile]: ...

    def __init__(self, image: TapeImage) -> None:
        # The image stays as it was opened, so that each command on this tape starts from the same findings.
        self._image: TapeImage = image._image if isinstance(image, Tape) else image
        super().__init__(image.source, image.index, image.compression)
        self.findings, self.paths = Findings(self._image.findings), list(image.paths)

    @cached_property
    def labels(self) -> dict[str, Any] | None:
        """The volume and the data sets that the labels name, as in `tapeio info --json`. None if there are none."""
        from tapeio.inspection.survey import survey

        return survey(self, self.findings)["labels"]

    def _repr_html_(self) -> str:
        from tapeio.views.notebook import tape_html

        return tape_html(self)


def open(source: Input, container: str | None = None, *, block_size: int | None = None) -> Tape:
    """Open a tape image or a loose file, plain or compressed, for reading.

    Args:
        source: A path, or a binary file object.
        container: A container's name, or "loose". By default it is detected from the content.
        block_size: Read the source as what `dd` leaves: a file of bare blocks of this many bytes, or a folder
            with such a file for each tape file.

    Returns:
        The tape. Close it, or use it in a `with` block.

    Raises:
        TapeError: The source cannot be read.
    """
    return Tape(open_tape(source, container, block_size=block_size))


def info(source: Input, format: str | Format | None = None, **keywords: Any) -> dict[str, Any]:
    """Tell what an image or a loose file is.

    Args:
        source: A path, or a binary file object.
        format: A data format or its name, instead of detecting it.
        **keywords: `layout`, `container`, `block_size` and the formats' options, as for `tapeio.decode`.

    Returns:
        What `tapeio info --json` prints.

    Raises:
        TapeError: The source cannot be read, or is neither an image nor in a known data format.
    """
    return _run("info", source, format, **keywords)


def verify(source: Input, format: str | Format | None = None, **keywords: Any) -> dict[str, Any]:
    """Check framing, parity, labels, blocking, the data format's own checks, and the round trip.

    Args:
        source: A path, or a binary file object.
        format: A data format or its name, instead of detecting it.
        **keywords: `layout`, `container`, `block_size` and the formats' options, as for `tapeio.decode`.

    Returns:
        What `tapeio verify --json` prints. `ok` is the verdict, and `sha256` the checksum of the content.

    Raises:
        TapeError: The source cannot be read, or is neither an image nor in a known data format.
    """
    return _run("verify", source, format, **keywords)


def _run(
    command: str,
    source: Input,
    format: str | Format | None,
    *,
    layout: PathLike | None = None,
    container: str | None = None,
    block_size: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    from tapeio.batch.job import Task

    layout = None if layout is None else os.fspath(layout)
    return Task(command, container, block_size, format, layout, options).run([source])[0]


def convert(
    source: Input,
    output: PathLike,
    to: str | None = None,
    *,
    force: bool = False,
    allow_loss: bool = False,
    parity: Literal["odd", "even", "strip"] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a tape in another container, and prove it by reading it back.

    Args:
        source: A path, or a binary file object.
        output: The image to write.
        to: Its container. By default the extension decides, else it is "simh".
        force: Replace an output that exists.
        allow_loss: Write even what the container cannot hold whole. Each loss is a finding.
        parity: Give 7-track frames this parity in bit 6, or strip it.
        **options: `container`, `block_size`, `description`, `chunk_size` and `compression`, as in the command.

    Returns:
        What `tapeio convert --json` prints: the new image's counts, and the findings.

    Raises:
        TapeError: The source is no image, the container cannot hold it, or the output cannot be written.
    """
    from tapeio.batch.convert import Conversion

    return Conversion(to=to, force=force, allow_loss=allow_loss, parity=parity, **options).run(
        source, output
    )[0]
