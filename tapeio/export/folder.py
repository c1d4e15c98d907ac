"""Decoding a tape into a folder: a file for each data set, named so that they sort in tape order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from tapeio.common.text import file_name
from tapeio.decoding.contents import Contents, DataSet
from tapeio.disk.output import output_folder, output_path
from tapeio.export.choices import Choices
from tapeio.export.datasets import choose_dataset, missing_variables, size_on_tape


def decode_to_folder(
    contents: Contents,
    folder: Path,
    label: str,
    choices: Choices,
    *,
    force: bool = False,
    among_many: bool = False,
    advance: Callable[[float, float], None] = lambda done, total: None,
) -> Iterator[tuple[DataSet, Path]]:
    """Write each data set, and yield it with its file. `label` starts the files' names.

    A tape `among_many` may lack some of the variables asked for, and may have been begun by an earlier run.
    """
    inputs = [path for tape in contents.tapes for path in tape.paths]
    total = sum(tape.data_bytes for tape in contents.tapes)
    done = 0
    write = choices.writer()
    with output_folder(folder):
        dataset = None
        for dataset in _wanted(contents, choices, among_many):
            product = dataset.product
            size = size_on_tape(product)

            def advance_within(rows: float, all_rows: float, before: int = done, size: int = size) -> None:
                advance(before + size * rows / max(all_rows, 1), total)

            path = (
                folder / f"{label}_{_sortable(dataset.number)}_{file_name(product.name)[:80]}{choices.suffix}"
            )
            with output_path(path, force=force, accept_same=among_many, inputs=inputs) as partial:
                write(dataset, partial, choices, advance_within)
            done += size
            yield dataset, path
        if dataset is None:
            raise contents.nothing_found()


def _sortable(number: int) -> str:
    """The number as text that sorts in numerical order: the letter puts long numbers after all short ones."""
    return f"{number:04d}" if number < 10_000 else f"x{number:09d}"


def _wanted(contents: Contents, choices: Choices, lenient: bool) -> Iterable[DataSet]:
    if not (choices.variables or choices.dataset):
        return contents
    datasets = list(contents)
    if datasets and choices.dataset:
        datasets = [choose_dataset(datasets, choices.dataset)]
    if datasets and (missing := missing_variables(datasets, choices.variables, allow_some=lenient)):
        contents.findings.warning(
            "variable-missing", f"there is no {' or '.join(missing)} here", "wrote the rest"
        )
    return datasets
