"""The inputs that paths and folders stand for, and a name for each that no other shares."""

from __future__ import annotations

import codecs
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

from tapeio.common.text import file_name, natural_order
from tapeio.containers import CONTAINERS
from tapeio.disk.compression import SUFFIXES
from tapeio.disk.source import is_standard_input
from tapeio.image.raw_files import SIDECAR_SUFFIX, is_clutter
from tapeio.records.reblocking import is_labelled_folder

_IMAGE_SUFFIXES = {suffix for container in CONTAINERS.values() for suffix in container.extensions}
# What tapeio itself puts beside images.
_OWN_SUFFIXES = (SIDECAR_SUFFIX, ".journal", ".jsonl", ".nc", ".parquet")
_OWN_TABLE = re.compile(r"_x?\d{4,9}_.*\.csv$")
# PDF, JPEG, PNG and TIFF.
_DOCUMENT_STARTS = (b"%PDF-", b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"\x89PNG", b"II*\0", b"MM\0*")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LONGEST_LABEL = 60


def expand(paths: Iterable[str], *, folders_are_tapes: bool = False, but: str = "") -> list[str]:
    """The paths with each folder replaced by the files under it, each file once. No search goes down into `but`."""
    found: dict[str, str] = {}
    for path in paths:
        for each in _files_under(path, but) if holds_tapes(path) and not folders_are_tapes else [path]:
            found.setdefault(os.path.realpath(each), each)
    return list(found.values())


def holds_tapes(path: str) -> bool:
    """Whether a path is a folder to search, rather than a file or what dd left of one labelled tape."""
    return os.path.isdir(path) and not is_labelled_folder(path)


def _files_under(top: str, but: str) -> Iterator[str]:
    unlisted: list[OSError] = []
    seen = {os.path.realpath(but)} if but else set()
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
    is_text = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or not _CONTROL_BYTES.search(start)
    # Text under an image's name is what a failed download leaves.
    return start.startswith(_DOCUMENT_STARTS) or (
        is_text and Path(path).suffix.lower() not in _IMAGE_SUFFIXES
    )


def label_for(path: str) -> str:
    """The start of the names of an input's outputs."""
    return "stdin" if is_standard_input(path) else next(_labels_for(path))


def _labels_for(path: str) -> Iterator[str]:
    """Ever more specific labels: the stem, the name, the name with one folder and two, then numbered stems."""
    parts = Path(os.path.abspath(path)).parts
    name = Path(parts[-1])
    if name.suffix.lower() in SUFFIXES:
        name = name.with_suffix("")
    stem = name.stem if name.suffix.lower() in _IMAGE_SUFFIXES else name.name
    for text in (stem, parts[-1], "_".join(parts[-2:]), "_".join(parts[-3:])):
        yield file_name(file_name(text)[-_LONGEST_LABEL:])
    yield from (f"{file_name(stem)[-_LONGEST_LABEL:]}-{number}" for number in count(1))


def distinct_labels(paths: Sequence[str], earlier: Mapping[str, str]) -> dict[str, str]:
    """A label for each path. Those given in `earlier` runs, by absolute path, stay; case does not tell two apart."""
    labels = {path: earlier[os.path.abspath(path)] for path in paths if os.path.abspath(path) in earlier}
    taken = {label.casefold() for label in earlier.values()}
    # Each round tries a longer form of the names. Inputs labelled by an earlier run take part too, so that the rest
    # get the labels that one uninterrupted run would have given them.
    waiting = {path: _labels_for(path) for path in paths}
    for _ in range(4):
        proposed = {path: next(choices) for path, choices in waiting.items()}
        wanted = Counter(label.casefold() for label in proposed.values())
        for path, label in proposed.items():
            if wanted[label.casefold()] == 1 and (path in labels or label.casefold() not in taken):
                taken.add(labels.setdefault(path, label).casefold())
                del waiting[path]
    for path, choices in waiting.items():
        if path not in labels:
            labels[path] = next(label for label in choices if label.casefold() not in taken)
            taken.add(labels[path].casefold())
    return labels
