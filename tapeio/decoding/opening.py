"""Opening an image with the help of the data formats, since a plain data file can look like an image by chance."""

from __future__ import annotations

from itertools import islice

from tapeio.image.opening import Input, open_image
from tapeio.image.tape_image import TapeImage

_FILES_FOR_SCORE = 4


def open_tape(source: Input, container: str | None = None, *, block_size: int | None = None) -> TapeImage:
    return open_image(source, container, block_size=block_size, content_score=best_score)


def best_score(tape: TapeImage) -> float:
    """The most that any format bids for one of the tape's first files."""
    from tapeio.decoding.registry import installed

    files = islice(tape.files.with_blocks(), _FILES_FOR_SCORE)
    bids = (format.bid(file.blocks) for file in files for format in installed().formats.values())
    return max((bid.score for bid in bids if bid), default=0)
