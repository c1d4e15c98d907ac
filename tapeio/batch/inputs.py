"""The inputs that paths and folders stand for, and the files that a search passes over."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tapeio.api.output_names import IMAGE_SUFFIXES
from tapeio.common.errors import TapeError
from tapeio.common.text import natural_order
from tapeio.disk.compression import SUFFIXES
from tapeio.disk.output import PathLike
from tapeio.disk.saved_text import encoding_of
from tapeio.image.raw_files import dd_files, is_clutter, sidecar_beside
from tapeio.records.block_bounds import is_labelled_folder

CATALOGUE_NAME = "catalogue.jsonl"
IN_OUTPUT = "in the output folder"
# What tapeio itself puts beside images: how the name ends, and how the content starts.
_OWN_FILES = {
    r"\.journal$": (b"{",),
    r"\.jsonl$": (b"{", codecs.BOM_UTF8, codecs.BOM_UTF16_LE),
    r"\.state$": (b"{",),
    r"\.nc$": (b"\x89HDF", b"CDF"),
    r"\.parquet$": (b"PAR1",),
    r"_x?\d{4,9}_.*\.csv$": (codecs.BOM_UTF8,),
}
# Of the names that `is_clutter` knows, those that a desktop makes. Any other hidden file may be a tape.
_DESKTOP_FILES = re.compile(r"\._.*|\.ds_store|[^.].*", re.IGNORECASE | re.DOTALL)
_DATA_SUFFIXES = {*IMAGE_SUFFIXES, ".dat", ".data", ".bin"}
_LONGEST_LINE = 400
# PDF, JPEG, PNG and TIFF.
_DOCUMENT_STARTS = (b"%PDF-", b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"\x89PNG", b"II*\0", b"MM\0*")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


class PassedOver(NamedTuple):
    path: str
    reason: str
    may_hold_data: bool = False


class Search:
    """The paths, with each folder of tapes replaced by the files under it, and each file once.

    A search leaves out the `output` folder, the run's `own` files, such as its layout, and those whose real path
    `is_output` knows from an earlier run.

    Attributes:
        inputs: What is to be read.
        passed_over: Every other file in the folders.
    """

    def __init__(
        self,
        paths: Sequence[str],
        block_size: int | None,
        output: str | None,
        own: Iterable[PathLike | None] = (),
        is_output: Callable[[str], bool] = lambda path: False,
    ) -> None:
        self._own = {os.path.realpath(each) for each in own if each}
        self._output, self._is_output = output and os.path.realpath(output), is_output
        found: dict[str, str] = {}
        passed: dict[str, PassedOver] = {}
        for path in paths:
            for each in self._under(path) if holds_tapes(path, block_size) else [path]:
                if isinstance(each, str):
                    found.setdefault(os.path.realpath(each), each)
                else:
                    passed.setdefault(os.path.realpath(each.path), each)
        self.inputs = list(found.values())
        self.passed_over = [each for real, each in passed.items() if real not in found]
        if not found:
            such = "".join(
                f" but those passed over, such as {each.path} ({each.reason})"
                for each in self.passed_over[:1]
            )
            raise TapeError(
                f"there are no files in {', '.join(paths) or 'the list of inputs'}{such}; check the path"
            )

    def _under(self, top: str) -> Iterator[str | PassedOver]:
        unlisted: list[OSError] = []
        seen: set[str] = set()
        for folder, subfolders, names in os.walk(top, onerror=unlisted.append, followlinks=True):
            seen.add(os.path.realpath(folder))
            parts = set(dd_files(Path(folder))) if is_labelled_folder(folder) else set()
            if parts:
                yield folder
            paths = [os.path.join(folder, name) for name in sorted(names, key=natural_order)]
            suspects = (path for path in paths if Path(path) not in parts and not is_clutter(Path(path).name))
            has_sidecars = any(".tdr" in name.lower() for name in names)
            sidecars = {sidecar_beside(Path(path)) for path in suspects if has_sidecars}
            for path in paths:
                if Path(path) in sidecars:
                    yield PassedOver(path, "sidecar")
                elif Path(path) not in parts:
                    yield self._passed_over(path) or path
            searched = []
            for name in sorted(subfolders, key=natural_order):
                real = os.path.realpath(path := os.path.join(folder, name))
                if real in seen:
                    continue
                if is_clutter(name):
                    yield from (PassedOver(each, "hidden", _is_named_image(each)) for each in _files_in(path))
                elif real == self._output:
                    yield from (self._in_output(each, path) for each in _files_in(path))
                else:
                    searched.append(name)
            subfolders[:] = searched
        # A folder that could not be listed becomes an input, so that its failure is reported.
        yield from (error.filename for error in unlisted)

    def _passed_over(self, path: str) -> PassedOver | None:
        name, real = os.path.basename(path), os.path.realpath(path)
        # A pipe or a device in a folder is no image, and opening it could wait for ever.
        if os.path.exists(path) and not os.path.isfile(path):
            return PassedOver(path, "pipe or device")
        if real in self._own or self._is_output(real):
            return PassedOver(path, "this command's own")
        if is_clutter(name):
            return PassedOver(path, "hidden", not (_DESKTOP_FILES.fullmatch(name) or is_document(path)))
        if any(
            re.search(end, name.lower()) and _start(path).startswith(starts)
            for end, starts in _OWN_FILES.items()
        ):
            return PassedOver(path, "of a kind that tapeio writes")
        return None

    def _in_output(self, path: str, folder: str) -> PassedOver:
        if any(map(is_clutter, Path(path).relative_to(folder).parts[:-1])):
            return PassedOver(path, "hidden", _is_named_image(path))
        return self._passed_over(path) or PassedOver(path, IN_OUTPUT, not is_document(path))


def find_inputs(
    paths: Sequence[str], block_size: int | None, output: str | None, own: Iterable[PathLike | None] = ()
) -> list[str]:
    """The reels of one set. None may be missing, so a file that the search would not read is refused."""
    search = Search(paths, block_size, output, own)
    for each in search.passed_over:
        if each.may_hold_data:
            raise TapeError(
                f"{each.path} is {each.reason}, but may be a reel; name each reel, or move that file"
            )
    return search.inputs


def holds_tapes(path: str, block_size: int | None = None) -> bool:
    """Whether a path is a folder to search.

    One that is given a block size is one tape from dd. So is one that has labels, unless it holds other data too.
    """
    if block_size or not os.path.isdir(path):
        return False
    if not is_labelled_folder(path):
        return True
    others = {*Path(path).iterdir()}.difference(dd_files(Path(path)))
    files = (file for each in others if not is_clutter(each.name) for file in _files_in(str(each)))
    return not all(is_clutter(os.path.basename(file)) or is_document(file) for file in files)


def _files_in(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
    for folder, subfolders, names in os.walk(path):
        subfolders.sort()
        yield from (os.path.join(folder, name) for name in sorted(names))


def _is_named_image(path: str) -> bool:
    name = Path(path.lower())
    name = name.with_suffix("") if name.suffix in SUFFIXES else name
    return name.suffix in IMAGE_SUFFIXES and not name.name.startswith("._") and ".tapeio-" not in path


def _start(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(4096)
    except OSError:
        return b"\0"  # which is no document


def is_document(path: str) -> bool:
    """Whether a file is plainly a note, a list or a photograph, and so neither records nor a ruined image."""
    if not os.path.isfile(path):
        return False
    if (start := _start(path)).startswith(_DOCUMENT_STARTS):
        return True
    # Text under an image's name is what a failed download leaves.
    if Path(path).suffix.lower() in _DATA_SUFFIXES:
        return False
    if encoding_of(start) in ("utf-16", "utf-32"):
        return True
    # Records have no line ends, and those in EBCDIC have no ASCII blanks either.
    is_one_line = len(start) <= _LONGEST_LINE and (b" " in start or start.isascii())
    return not _CONTROL_BYTES.search(start) and (b"\n" in start or b"\r" in start or is_one_line)
