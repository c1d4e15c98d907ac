"""The label of each input: the start of its outputs' names, which no other input of the run shares."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

from tapeio.common.text import file_name
from tapeio.containers import CONTAINERS
from tapeio.disk.compression import SUFFIXES
from tapeio.disk.source import is_standard_input

IMAGE_SUFFIXES = {suffix for container in CONTAINERS.values() for suffix in container.extensions}
_LONGEST_LABEL = 60


def label_for(path: str) -> str:
    """The label of an input that is alone in its run."""
    return "stdin" if is_standard_input(path) else next(_labels_for(path))


def _labels_for(path: str) -> Iterator[str]:
    """Ever more specific labels: the stem, the name, the name with one folder and two, then numbered stems."""
    parts = Path(os.path.abspath(path)).parts
    name = Path(parts[-1])
    if name.suffix.lower() in SUFFIXES:
        name = name.with_suffix("")
    stem = name.stem if name.suffix.lower() in IMAGE_SUFFIXES else name.name
    for text in (stem, parts[-1], "_".join(parts[-2:]), "_".join(parts[-3:])):
        yield file_name(file_name(text)[-_LONGEST_LABEL:])
    yield from (f"{file_name(stem)[-_LONGEST_LABEL:]}-{number}" for number in count(1))


def distinct_labels(paths: Sequence[str], earlier: Mapping[str, str]) -> dict[str, str]:
    """A label for each path. No two are the same even if case is ignored, as it is on many disks.

    `earlier` has the labels that earlier runs gave, by absolute path. Those stay, since outputs already bear them.
    """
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
