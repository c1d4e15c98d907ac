"""The files that make up a raw image: a data file and its sidecar, or what `dd` left in a folder."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from tapeio.common.errors import TapeError, cause
from tapeio.common.findings import Findings
from tapeio.common.text import natural_order, plural
from tapeio.containers.sidecar import Sidecar, is_sidecar, parse
from tapeio.disk.compression import SUFFIXES, unwrap
from tapeio.disk.source import Source, Spool, open_source

SIDECAR_SUFFIX = ".tdr"
_DATA_SUFFIXES = (".raw", ".tap", "")
_LEFT_BY_DESKTOPS = ("thumbs.db", "desktop.ini")
_NUMBER = re.compile(r"[0-9]+")
_NOTE = re.compile(
    r"(?i)^0*_?(read.?me|notes?\b|licen[cs]e|(md5|sha\d*|check)sums?)|\.(md5?|sha\d+|log|jpe?g|png|pdf|html?)$"
)


def sidecar_path(data: Path) -> Path:
    """Where the KLH10 emulator looks for a data file's sidecar."""
    return data.with_suffix(SIDECAR_SUFFIX)


def _uncompressed(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def _sidecar_places(data: Path) -> Iterator[Path]:
    for path in dict.fromkeys((data, _uncompressed(data))):
        for stem in (path.name, path.stem):
            for suffix in (SIDECAR_SUFFIX, SIDECAR_SUFFIX.upper(), f"{SIDECAR_SUFFIX}.gz"):
                yield path.with_name(stem + suffix)


def sidecar_beside(data: Path) -> Path | None:
    return next((path for path in _sidecar_places(data) if path != data and os.path.isfile(path)), None)


def read_sidecar(path: Path) -> Sidecar:
    text, _ = unwrap(open_source(path), Findings())
    return parse(bytes(text.data), str(path))


def names_another(sidecar: Sidecar, data: Path) -> bool:
    """Whether the sidecar says that it belongs to a different file, which is there."""
    named = _named_file(sidecar, data.parent)
    return named is not None and named.name not in (data.name, _uncompressed(data).name)


def _named_file(sidecar: Sidecar, folder: Path) -> Path | None:
    # Only the last part counts: a sidecar must not lead to a file elsewhere.
    name = re.split(r"[/\\]", sidecar.data_name)[-1]
    return folder / name if name and os.path.isfile(folder / name) else None


def data_beside(image: Source) -> Path | None:
    """If the input is itself a sidecar, its data file."""
    if image.path is None or not is_sidecar(image.data[:4096]):
        return None
    if named := _named_file(parse(bytes(image.data), image.name), image.path.parent):
        return named
    stem = _uncompressed(image.path).with_suffix("")
    for suffix in (data + wrapper for wrapper in ("", *SUFFIXES) for data in _DATA_SUFFIXES):
        path = stem.with_name(stem.name + suffix)
        if path != image.path and os.path.isfile(path):
            return path
    raise TapeError(f"{image.name} is a sidecar, but its data file is not beside it; name the data file")


def is_clutter(name: str) -> bool:
    """Whether a folder's entry is hidden, or was put there by a file manager."""
    return name.startswith(".") or name.lower() in _LEFT_BY_DESKTOPS or name == "__MACOSX"


def dd_files(folder: Path, findings: Findings | None = None) -> list[Path]:
    """The tape files in a folder, in the order of the numbers in their names. `findings` gets what is amiss."""
    try:
        names = [entry.name for entry in os.scandir(folder) if entry.is_file() and not is_clutter(entry.name)]
    except OSError as error:
        raise TapeError(f"cannot read {folder}: {cause(error)}; check its permissions") from error
    if not names:
        raise TapeError(f"{folder} holds no files; name the folder that dd wrote the tape's files to")
    names.sort(key=natural_order)
    series = _numbered_series(names)
    # Tape files may also be named for what they hold, as 1_boot and 2_root are, or be lettered.
    numbered = [name for name in names if _NUMBER.search(name) and not _NOTE.search(name)]
    taken = numbered if numbered[1:] else [name for name in names if not _NOTE.search(name)] or names
    if 2 * len(series) > len(taken):
        taken = [name for name in taken if name in series]
    if findings is not None:
        for name in sorted(set(names) - set(taken)):
            report = findings.info if _NOTE.search(name) else findings.warning
            action = "left it out; if it is a tape file, number it like the others"
            report("dd-file-left-out", f"{name} is not one of the numbered tape files", action)
        for before, after in pairwise(name for name in taken if name in series):
            if series[after] > series[before] + 1 and len(series) == len(taken):
                missing = plural(series[after] - series[before] - 1, "number")
                message = (
                    f"the names skip {missing} between {before} and {after}, so part of the tape is missing"
                )
                findings.error(
                    "dd-file-missing", message, "read the others; an empty file can hold its place"
                )
    return [folder / name for name in taken]


def _numbered_series(names: list[str]) -> dict[str, int]:
    """The most names that differ only in one number, or only from that number on, each with its number."""
    groups: defaultdict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for name in names:
        bare = _uncompressed(Path(name)).name.lower()
        for number in _NUMBER.finditer(bare):
            before, after = bare[: number.start()], bare[number.end() :]
            groups[before, after][name] = groups[before,][name] = int(number[0])
    distinct = (group for group in groups.values() if len(set(group.values())) == len(group))
    return max(distinct, key=len, default={})


def join_files(folder: Path, files: list[Path], findings: Findings) -> tuple[Source, list[int]]:
    """A folder's tape files back to back, and the size of each."""
    spool, sizes = Spool(str(folder), limited=False), []
    for path in files:
        source = open_source(path)
        # Go by the name, not the content: a tape file may itself be a compressed archive.
        if path.suffix.lower() in SUFFIXES:
            source, _ = unwrap(source, findings)
        for chunk in source.chunks():
            spool.add(chunk)
        sizes.append(source.size)
    return spool.finish(folder), sizes
