"""How every command opens its inputs: a path, a file object or an open tape, or several as the reels of one set."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tapeio.archives.swapped import unswapped
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.decoding.opening import choose_container, open_tape
from tapeio.decoding.registry import choose_format
from tapeio.disk.output import PathLike
from tapeio.image.opening import Input
from tapeio.image.tape_image import TapeImage
from tapeio.tape import Tape

Reel = Input | TapeImage
Reels = Reel | Sequence[Reel]


@contextlib.contextmanager
def opened(
    source: Reel,
    container: str | None = None,
    block_size: int | None = None,
    *,
    recfm: str | None = None,
    layout: PathLike | None = None,
    as_stored: bool = False,
) -> Iterator[TapeImage]:
    """The tape, for the length of one command.

    A tape that the caller opened stays open, and what the command finds is not added to its `findings`.
    `recfm` may show that the input is a loose file. `layout` joins the tape's `paths`, which no output may replace.
    Swapped byte pairs are put right, unless the tape is wanted `as_stored`.
    """
    with contextlib.ExitStack() as stack:
        if isinstance(source, TapeImage):
            if source.source.closed:
                raise TapeError(f"{source.name} has been closed; open it again, or give its path")
            tape: TapeImage = Tape(source)
        else:
            container = choose_container(container, block_size, recfm)
            tape = stack.enter_context(open_tape(source, container, block_size=block_size))
        if as_stored:
            tape = Tape(tape.stored) if tape.stored else tape
        elif not tape.stored:
            tape = unswapped(tape)
        if layout is not None:
            tape.paths.append(Path(layout))
        yield tape


@contextlib.contextmanager
def opened_reels(
    sources: Reels,
    container: str | None = None,
    block_size: int | None = None,
    *,
    recfm: str | None = None,
    layout: PathLike | None = None,
    as_stored: bool = False,
) -> Iterator[list[TapeImage]]:
    """As `opened`, for one reel or a list of them."""
    reels: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not reels:
        raise TapeError("the list of tapes is empty; give at least one")
    with contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(
                opened(reel, container, block_size, recfm=recfm, layout=layout, as_stored=as_stored)
            )
            for reel in reels
        ]


def paths_of(tapes: Sequence[TapeImage]) -> list[Path]:
    """Every file that the command reads, and so must not replace."""
    return [path for tape in tapes for path in tape.paths]


def checked_format(
    format: str | Format | None, layout: PathLike | None, options: Mapping[str, Any]
) -> str | Format | None:
    """The format that the arguments name or describe, or None to detect it. A wrong name or option is refused."""
    chosen = choose_format(format, layout, options)
    Contents([], chosen, options)  # it checks the names as it is made
    return chosen


def check_format_keywords(keywords: Mapping[str, Any]) -> None:
    """`checked_format` as a `PerInput.check`, for a function that takes the formats' options as `**options`."""
    checked_format(keywords.get("format"), keywords.get("layout"), keywords.get("options", {}))
