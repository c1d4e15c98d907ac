"""Decoding a tape into a folder: a file for each data set, named so that they sort in tape order."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import file_name, plural
from tapeio.decoding.contents import Contents, FoundProduct
from tapeio.decoding.user_layout.tables import RecordTable
from tapeio.disk.output import output_folder, output_path
from tapeio.export import selection
from tapeio.export.choices import Advance, Choices
from tapeio.export.datasets import all_datasets, size_on_tape


class Export:
    """The data sets of a tape on their way to files.

    A tape `among_many` may lack some of the variables asked for.
    """

    def __init__(self, contents: Contents, choices: Choices, *, force: bool, among_many: bool) -> None:
        self._contents, self._choices, self._force, self._among_many = contents, choices, force, among_many
        self._chosen: list[FoundProduct] = []
        self._others: list[FoundProduct] = []

    def to_folder(self, folder: Path, label: str, advance: Advance) -> Iterator[tuple[FoundProduct, Path]]:
        """Write each data set, and yield it with its file. `label` starts the files' names."""
        choices = self._choices
        picks = choices.variables or choices.dataset or choices.file
        datasets: Iterable[FoundProduct] = self._choose() if picks else self._contents
        total = sum(tape.data_bytes for tape in self._contents.tapes)
        done, written = 0, set()
        with output_folder(folder):
            dataset = None
            for dataset in datasets:
                size = size_on_tape(dataset.product)

                def advance_within(
                    rows: float, all_rows: float, before: int = done, size: int = size
                ) -> None:
                    advance(before + size * rows / max(all_rows, 1), total)

                name = f"{label}_{_sortable(dataset.number)}_{file_name(dataset.product.name)[:80]}"
                path = folder / (name + choices.suffix)
                for table, its_path in self._written(dataset, path, advance_within):
                    written.add(its_path.name)
                    yield table, its_path
                done += size
            if dataset is None:
                raise self._contents.nothing_found()
        if not (picks or self._among_many):  # a run over many knows its outputs from the catalogue
            self._report_stale(folder, label, written)

    def to_file(self, path: Path, advance: Advance) -> Iterator[tuple[FoundProduct, Path]]:
        """The same for the one data set that there must be."""
        dataset, *others = datasets = self._choose()
        if others:
            raise TapeError(
                f"-O writes one data set, but {dataset.tape.name} has {selection.listed(datasets)}; "
                "pick one with --dataset, or give -o and a folder"
            )
        yield from self._written(dataset, path, advance, may_keep_name=True)

    def findings(self) -> Findings:
        """What was met in the data sets that were written."""
        findings = Findings()
        for tape in self._contents.tapes:
            findings.extend(tape.findings)
        findings.add_new(self._contents.findings)
        if self._choices.dataset or self._choices.file:
            return selection.findings_of_chosen(findings, self._chosen, self._others)
        return findings

    def _report_stale(self, folder: Path, label: str, written: set[str]) -> None:
        """Name the files that a reading from before the tape changed has left, since they may repeat rows."""
        # A second number would make it the output of another tape, whose label ends in the first.
        form = re.compile(rf"{re.escape(label)}_x?\d{{4,9}}_(?!\d{{4}}_).*{re.escape(self._choices.suffix)}")
        with contextlib.suppress(OSError):
            inputs = [path.stat() for tape in self._contents.tapes for path in tape.paths]
            changed = max((max(each.st_mtime_ns, each.st_ctime_ns) for each in inputs), default=0)
            left = sorted(filter(form.fullmatch, set(os.listdir(folder)) - written))
            if stale := [name for name in left if (folder / name).stat().st_mtime_ns <= changed]:
                self._contents.findings.warning(
                    "output-stale",
                    f"{folder} holds {plural(len(stale), 'output')} from before the tape last changed, such as "
                    f"{stale[0]}, that it no longer gives",
                    "left that alone; remove it, or rows may count twice",
                )

    def _choose(self) -> list[FoundProduct]:
        choices, findings = self._choices, self._contents.findings
        datasets = all_datasets(self._contents)
        self._chosen = chosen = selection.select(datasets, choices.dataset, choices.file)
        numbers = {each.number for each in chosen}
        self._others = [each for each in datasets if each.number not in numbers]
        if choices.dataset == str(chosen[0].number) and len(self._contents.tapes) == 1:
            selection.note_other_numbering(chosen[0], findings)
        if missing := selection.missing_variables(chosen, choices.variables, allow_some=self._among_many):
            findings.warning("variable-missing", f"there is no {' or '.join(missing)} here", "wrote the rest")
        return chosen

    def _written(
        self, dataset: FoundProduct, path: Path, advance: Advance, may_keep_name: bool = False
    ) -> Iterator[tuple[FoundProduct, Path]]:
        """Write a data set. In CSV and Parquet each kind of record gets a file, whose name ends in the kind's."""
        product, wanted = dataset.product, self._choices.variables
        kinds = {name: table for name, table in product.groups.items() if isinstance(table, RecordTable)}
        if not kinds or self._choices.to not in ("csv", "parquet"):
            self._write(dataset, path, advance)
            yield dataset, path
            return
        kinds = {name: each for name, each in kinds.items() if {*each.read(slice(0, 0))} & {*wanted}} or kinds
        taken: set[str] = set()
        for index, (name, table) in enumerate(kinds.items()):
            ending = file_name(name)[:60]
            while ending.lower() in taken:  # some file systems ignore case
                ending += "_"
            taken.add(ending.lower())
            one = replace(dataset, product=replace(product, table=None, groups={name: table}))
            target = path if may_keep_name and len(kinds) == 1 else path.with_stem(f"{path.stem}_{ending}")

            def advance_within(rows: float, all_rows: float, before: int = index) -> None:
                advance(before + rows / max(all_rows, 1), len(kinds))

            self._write(one, target, advance_within)
            yield one, target

    def _write(self, dataset: FoundProduct, path: Path, advance: Advance) -> None:
        inputs = [each for tape in self._contents.tapes for each in tape.paths]
        known = len(dataset.product.findings)
        with output_path(path, force=self._force, inputs=inputs) as partial:
            self._choices.writer()(dataset, partial, self._choices, advance)
        if len(dataset.product.findings) > known:
            self._contents.findings.extend(dataset.product.findings[known:])


def _sortable(number: int) -> str:
    """The number as text that sorts in numerical order: the letter puts long numbers after all short ones."""
    return f"{number:04d}" if number < 10_000 else f"x{number:09d}"
