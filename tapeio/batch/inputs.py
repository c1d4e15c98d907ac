"""The inputs that paths and folders stand for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tapeio.api.output_names import IMAGE_SUFFIXES
from tapeio.common.errors import TapeError
from tapeio.common.text import natural_order
from tapeio.disk.output import PathLike
from tapeio.disk.saved_text import encoding_of
from tapeio.image.raw_files import SIDECAR_SUFFIX, is_clutter
from tapeio.records.block_bounds import is_labelled_folder

CATALOGUE_NAME = "catalogue.jsonl"
# What tapeio itself puts beside images.
_OWN_SUFFIXES = (SIDECAR_SUFFIX, ".journal", ".jsonl", ".nc", ".parquet")
_OWN_TABLE = re.compile(r"_x?\d{4,9}_.*\.csv$")
# PDF, JPEG, PNG and TIFF.
_DOCUMENT_STARTS = (b"%PDF-", b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"\x89PNG", b"II*\0", b"MM\0*")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


def find_inputs(
    paths: Sequence[str], block_size: int | None, output: str | None, own: Iterable[PathLike | None] = ()
) -> list[str]:
    """The paths, with each folder of tapes replaced by the files under it, and each file once.

    The search leaves out the `output` folder and the run's `own` files, such as its layout.
    """
    left_out = {os.path.abspath(each) for each in own if each}
    found: dict[str, str] = {}
    for path in paths:
        if not holds_tapes(path, block_size):
            found.setdefault(os.path.realpath(path), path)
            continue
        for each in _files_under(path, output):
            if os.path.abspath(each) not in left_out:
                found.setdefault(os.path.realpath(each), each)
    if not found:
        raise TapeError(f"there are no files in {', '.join(paths) or 'the list of inputs'}; check the path")
    return list(found.values())


def holds_tapes(path: str, block_size: int | None = None) -> bool:
    """Whether a path is a folder to search. One that has labels, or is given a block size, is one tape from dd."""
    return not block_size and os.path.isdir(path) and not is_labelled_folder(path)


def _files_under(top: str, output: str | None) -> Iterator[str]:
    unlisted: list[OSError] = []
    seen = {os.path.realpath(output)} if output else set()
    for folder, subfolders, names in os.walk(top, onerror=unlisted.append, followlinks=True):
        seen.add(os.path.realpath(folder))
        if not holds_tapes(folder):
            subfolders.clear()
            yield folder
            continue
        subfolders[:] = sorted(
            (
                name
                for name in subfolders
                if not is_clutter(name) and os.path.realpath(Path(folder, name)) not in seen
            ),
            key=natural_order,
        )
        for name in sorted(names, key=natural_order):
            path = os.path.join(folder, name)
            # A pipe or a device in a folder is no image, and opening it could wait for ever.
            special = os.path.exists(path) and not os.path.isfile(path)
            own = name.lower().endswith(_OWN_SUFFIXES) or _OWN_TABLE.search(name)
            if not (is_clutter(name) or own or special):
                yield path
    # A folder that could not be listed becomes an input, so that its failure is reported.
    yield from (error.filename for error in unlisted)


def is_document(path: str) -> bool:
    """Whether a file is plainly a note, a list or a photograph, and so cannot be an image damaged past knowing."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(4096)
    is_text = encoding_of(start) in ("utf-16", "utf-32") or not _CONTROL_BYTES.search(start)
    # Text under an image's name is what a failed download leaves.
    return start.startswith(_DOCUMENT_STARTS) or (is_text and Path(path).suffix.lower() not in IMAGE_SUFFIXES)
