"""Opening an image with the help of the data formats, since a plain data file can look like an image by chance."""

from __future__ import annotations

from itertools import islice

from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.image.opening import Input, open_image
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records.block_bounds import blocked_by_labels, is_labelled_folder, without_false_framing
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat

_FILES_FOR_SCORE = 4


def open_tape(source: Input, container: str | None = None, *, block_size: int | None = None) -> TapeImage:
    if block_size is None and is_labelled_folder(source):
        block_size = MAX_BLOCK_BYTES
    tape = open_image(source, container, block_size=block_size, content_score=best_score)
    if container is None and block_size is None:
        tape = without_false_framing(tape)
    # A copy by dd has lost its block bounds, which labels can give back.
    return blocked_by_labels(tape, block_size) if block_size or (tape.loose and container is None) else tape


def best_score(tape: TapeImage) -> float:
    """The most that any format bids for one of the tape's first files."""
    from tapeio.decoding.registry import installed

    files = islice(tape.files.with_blocks(), _FILES_FOR_SCORE)
    bids = (format.bid(file.blocks) for file in files for format in installed().formats.values())
    return max((bid.score for bid in bids if bid), default=0)


def choose_container(container: str | None, block_size: int | None, recfm: str | None) -> str | None:
    """The container to open a file as, or None to have it detected.

    A Fortran file's length words would pass for the framing of a SIMH image. So if `recfm` names a format of loose
    files, the file is taken as loose.
    """
    is_loose = recfm and RecordFormat.parse(recfm).kind in LOOSE_KINDS and not block_size
    return container or (LOOSE if is_loose else None)
