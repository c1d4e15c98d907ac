"""From a path or a file object to an opened image."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers import CONCLUSIVE, container_named, detect, raw
from tapeio.containers.base import GUESS
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.sidecar import Sidecar, parse
from tapeio.containers.text_mode import undo_text_mode
from tapeio.disk.compression import Damaged, bundled_sidecar, members, unwrap
from tapeio.disk.source import Source, open_source
from tapeio.image import raw_files
from tapeio.image.tape_image import LOOSE, TapeImage

Input = str | os.PathLike[str] | BinaryIO
# The best bid of any data format for a tape's first files; 0 if none bids.
ContentScore = Callable[[TapeImage], float]
_BEYOND_CHANCE = 12  # the bid of three blocks between matching length words
_MEMBER_SAMPLE_BYTES = 1 << 18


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
    image, compression = unwrap(
        stored, findings, lambda tar: container != LOOSE and _holds_an_input(tar, container, content_score)
    )
    _refuse_empty(image)
    if may_be_raw and (bundled := bundled_sidecar(image)):  # as in a tgz
        return _raw_tape(stored, parse(bundled, f"the sidecar in {stored.name}"))
    if may_be_raw and (data := raw_files.data_beside(image)):
        return _raw_tape(open_source(data), parse(bytes(image.data), image.name))
    read = partial(_framed_index, container=container, content_score=content_score)
    index = read(image)
    if container != LOOSE:
        image, index = undo_text_mode(image, index, read) or (image, index)
    return TapeImage(image, index or _loose_index(image), compression, findings)


def _refuse_empty(image: Source) -> None:
    if not image.size:
        raise TapeError(f"{image.name} is empty; check that it was copied whole")


def _is_folder(source: Input) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def _holds_an_input(tar: Source, container: str | None, content_score: ContentScore) -> bool:
    """Is this tar only a wrapper, to be taken off?

    It is if it holds a tape image, or a single file of a known data format. Any other tar is what the user wants read.
    """
    with contextlib.suppress(Damaged):
        files = members(tar)
        if bundled_sidecar(tar):
            return False  # a raw image, which is opened with its sidecar
        for member in files:
            with contextlib.suppress(TapeError):
                head, _ = unwrap(Source(member.head(_MEMBER_SAMPLE_BYTES)), Findings())
                if head.size and _has_blocks(head):
                    return True
                if len(files) == 1 and (container or content_score(TapeImage(head, _loose_index(head)))):
                    return True
    return False


def _has_blocks(image: Source) -> bool:
    """Is this surely a tape image, with at least one good block?

    A block is asked for because any file of zeros reads as an image of nothing but tape marks.
    """
    if not (detected := detect(image)):
        return False
    winner, bid = detected
    return bid.score > GUESS and bool((winner.read_detected(image).runs["kind"] == Kind.BLOCK).any())


def _framed_index(image: Source, container: str | None, content_score: ContentScore) -> Index | None:
    """The index of the image in the container named or detected. None for a loose file."""
    if container is not None:
        return None if container == LOOSE else container_named(container).read(image)
    if not (detected := detect(image)):
        return None
    winner, bid = detected
    framed = winner.read_detected(image)
    if winner.checks_lengths:
        needed = CONCLUSIVE if framed.findings.has_errors else _BEYOND_CHANCE if framed.findings else 0
        doubtful = bid.score < needed
    else:
        doubtful = bid.score < _BEYOND_CHANCE or not framed.is_whole_tape
    if doubtful and _reads_better_loose(image, framed, content_score):
        return None
    if bid.score <= GUESS:
        message = f"{winner.name} is only a guess: {bid.evidence}, but no tape mark closes them"
        framed.findings.info(
            "container-unclear", message, "read it so; --container loose reads the bare bytes"
        )
    return framed


def _reads_better_loose(image: Source, framed: Index, content_score: ContentScore) -> bool:
    """Whether the framing is a chance match: a data format bids higher for the bare file than for its blocks."""
    loose_score = content_score(TapeImage(image, _loose_index(image)))
    if not loose_score:
        return False
    framed_score = content_score(TapeImage(image, framed))
    return loose_score > framed_score or (loose_score == framed_score and not framed.is_whole_tape)


def _loose_index(image: Source) -> Index:
    index = IndexBuilder(image.name)
    index.add(Kind.BLOCK, 0, 0, image.size)
    return index.finish(LOOSE, image)


def _open_raw(stored: Source, insist: bool) -> TapeImage | None:
    """The file as a raw image, if it has a sidecar of its own. With `insist`, any sidecar beside it will do."""
    if zipped := bundled_sidecar(stored):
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
    bare = stored.size == sidecar.data_bytes
    image, compression = (
        (stored, []) if bare else unwrap(stored, findings, lambda tar: bundled_sidecar(tar) is not None)
    )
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
        parts = raw_files.dd_files(Path(source), findings)
        image, sizes = raw_files.join_files(Path(source), parts, findings)
    else:
        image, compression = unwrap(open_source(source), findings)
        sizes, parts = [image.size], []
    _refuse_empty(image)
    tape = TapeImage(image, raw.read_dd(image, sizes, block_size), compression, findings)
    tape.paths.extend(parts)
    return tape
