"""Telling which of the images in a folder are the reels of one set."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

from tapeio.archives.contents import find_archives
from tapeio.common.findings import Findings
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import data_sets


def reel_sets(
    paths: Iterable[str], opened: Callable[[str], AbstractContextManager[TapeImage]]
) -> Iterator[list[str]]:
    """The sets of several reels. A reel must be in the folder of the one that it continues, and the next tape there."""
    return (reels for reels in reel_groups(paths, opened) if reels[1:])


def reel_groups(
    paths: Iterable[str], opened: Callable[[str], AbstractContextManager[TapeImage]]
) -> Iterator[list[str]]:
    """Each set, and each tape that is in none. A group is given as soon as the tape after it has been opened."""
    reels: dict[str, TapeImage] = {}
    with contextlib.ExitStack() as open_reels:
        for path in paths:
            # Whatever is wrong with an input is reported by its own job, and must not stop the others.
            with contextlib.suppress(Exception), contextlib.ExitStack() as trial:
                tape = trial.enter_context(opened(path))
                is_beside = bool(reels) and os.path.dirname(path) == os.path.dirname(next(iter(reels)))
                if not (is_beside and _continues([*reels.values()], tape)):
                    if tape.loose and not find_archives([tape], Findings())[0]:
                        continue  # a note or a photograph may lie between two reels
                    if reels:
                        yield [*reels]
                    reels = {}
                    open_reels.close()
                reels[path] = tape
                open_reels.push(trial.pop_all())
    if reels:
        yield [*reels]


def _continues(reels: Sequence[TapeImage], tape: TapeImage) -> bool:
    """Do the labels, or the last archive on these reels, show that the tape takes up where they stop?"""
    if any(len(each.tapes) > 1 and tape in each.tapes for each in data_sets([*reels, tape])):
        return True
    archives, others = find_archives(reels, Findings())
    first = next(data_sets([tape]), None)
    if not (archives and first) or any(
        each.number > archives[-1].data_sets[-1].number and not each.empty for each in others
    ):
        return False
    # A note has no blocks to tell it from the middle of a file that fills a whole reel.
    return tape.loose == reels[-1].loose and archives[-1].goes_on_over_reels(first)
