"""The opened tape that Python programs see: an image, with the labels and records that need the floors above it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tapeio.common.findings import Findings
from tapeio.containers.items import Record
from tapeio.decoding.opening import open_tape
from tapeio.image.opening import Input
from tapeio.image.tape_image import ImageFile, ImageFiles, TapeImage
from tapeio.records.reading import file_records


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
        self.stored = image.stored

    @cached_property
    def labels(self) -> dict[str, Any] | None:
        """The volume and the data sets that the labels name, as in `tapeio info --json`. None if there are none."""
        from tapeio.inspection.records import describe_records

        return describe_records(self, self.findings)["labels"]

    def _repr_html_(self) -> str:
        from tapeio.views.pages import tape_html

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
