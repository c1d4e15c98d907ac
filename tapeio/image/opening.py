"""From a path or a file object to an opened image."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers import CONCLUSIVE, container_named, detect, raw
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.sidecar import Sidecar, parse
from tapeio.disk.compression import unwrap, zipped_sidecar
from tapeio.disk.source import Source, open_source
from tapeio.image import raw_files
from tapeio.image.tape_image import LOOSE, TapeImage

Input = str | os.PathLike[str] | BinaryIO
# The best bid of any data format for a tape's first files; 0 if none bids.
ContentScore = Callable[[TapeImage], float]
_BEYOND_CHANCE = 12  # the bid of three blocks between matching length words


def open_image(
    source: Input,
    container: str | None = None,
    *,
    block_size: int | None = None,
    content_score: ContentScore = lambda image: 0,
) -> TapeImage:
    """Open an image as `tapeio.open` does. `content_score` settles whether doubtful framing is real."""
    if block_size is not None:
        return _open_dd(source, container, block_size)
    if _is_folder(source):
        raise TapeError(
            f"{source} is a folder; name an image in it, or give --block-size if it holds one tape's files from dd"
        )
    stored = open_source(source)
    may_be_raw = container in (None, raw.RAW.name)
    if may_be_raw and (tape := _open_raw(stored, insist=container is not None)):
        return tape
    findings = Findings()
    image, compression = unwrap(stored, findings)
    _refuse_empty(image)
    if may_be_raw and (data := raw_files.data_beside(image)):
        return _raw_tape(open_source(data), parse(bytes(image.data), image.name))
    return TapeImage(image, _index(image, container, content_score), compression, findings)


def _refuse_empty(image: Source) -> None:
    if not image.size:
        raise TapeError(f"{image.name} is empty; check that it was copied whole")


def _is_folder(source: Input) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def _index(image: Source, container: str | None, content_score: ContentScore) -> Index:
    if container not in (None, LOOSE):
        return container_named(container).read(image)
    if container is None and (detected := detect(image)):
        winner, bid = detected
        framed = (winner.read_any_dialect or winner.read)(image)
        flawless = winner.checks_lengths and not framed.findings
        doubtful = not flawless and bid.score < (CONCLUSIVE if framed.findings.has_errors else _BEYOND_CHANCE)
        if not (doubtful and _reads_better_loose(image, framed, content_score)):
            return framed
    return _loose_index(image)


def _reads_better_loose(image: Source, framed: Index, content_score: ContentScore) -> bool:
    """Whether the framing is a chance match: a data format bids higher for the bare file than for its blocks."""
    loose_score = content_score(TapeImage(image, _loose_index(image)))
    if not loose_score:
        return False
    framed_score = content_score(TapeImage(image, framed))
    has_marks = (framed.runs["kind"] == Kind.MARK).any()
    convincing = has_marks and not framed.findings.has_errors
    return loose_score > framed_score or (loose_score == framed_score and not convincing)


def _loose_index(image: Source) -> Index:
    index = IndexBuilder(image.name)
    index.add(Kind.BLOCK, 0, 0, image.size)
    return index.finish(LOOSE, image)


def _open_raw(stored: Source, insist: bool) -> TapeImage | None:
    """The file as a raw image, if it has a sidecar of its own. With `insist`, any sidecar beside it will do."""
    if zipped := zipped_sidecar(stored):
        return _raw_tape(stored, parse(zipped, f"the sidecar in {stored.name}"))
    path = raw_files.sidecar_beside(stored.path) if stored.path else None
    if stored.path is None or path is None:
        return None
    try:
        sidecar = raw_files.read_sidecar(path)
    except TapeError:
        if insist or not _is_framed(stored):
            raise
        return None
    # reel.tdr may stand beside both reel.raw and reel.tap.
    foreign = raw_files.names_another(sidecar, stored.path) or (
        sidecar.data_bytes != stored.size and _is_framed(stored, unless_size=sidecar.data_bytes)
    )
    return None if foreign and not insist else _raw_tape(stored, sidecar)


def _is_framed(stored: Source, unless_size: int | None = None) -> bool:
    image, _ = unwrap(stored, Findings())
    return image.size not in (0, unless_size) and detect(image) is not None


def _raw_tape(stored: Source, sidecar: Sidecar) -> TapeImage:
    findings = Findings()
    # A tape's first block may itself look like the start of a compressed file.
    image, compression = (stored, []) if stored.size == sidecar.data_bytes else unwrap(stored, findings)
    tape = TapeImage(image, raw.read_with_sidecar(image, sidecar), compression, findings)
    if os.path.isfile(sidecar.name):
        tape.paths.append(Path(sidecar.name))
    return tape


def _open_dd(source: Input, container: str | None, block_size: int) -> TapeImage:
    if container not in (None, raw.RAW.name):
        raise TapeError(
            f"a block size is for bare blocks, but {container} gives its own; leave one of the two out"
        )
    if not isinstance(block_size, int) or not 0 < block_size <= MAX_BLOCK_BYTES:
        raise TapeError(f"the block size cannot be {block_size!r}; give 1 to {MAX_BLOCK_BYTES:,} bytes")
    findings = Findings()
    compression: list[str] = []
    if isinstance(source, str | os.PathLike) and _is_folder(source):
        parts = raw_files.dd_files(Path(source))
        image, sizes = raw_files.join_files(Path(source), parts, findings)
    else:
        image, compression = unwrap(open_source(source), findings)
        sizes, parts = [image.size], []
    _refuse_empty(image)
    tape = TapeImage(image, raw.read_dd(image, sizes, block_size), compression, findings)
    tape.paths.extend(parts)
    return tape
