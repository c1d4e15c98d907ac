"""`tapeio.extract`: the logical records of each data set, written to a file."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO, TypedDict

from tapeio.api.arguments import check_choice, check_numbers, form_of
from tapeio.api.opening import Reel, Reels, opened, opened_reels, paths_of
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Result
from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.disk.output import PathLike, check_output, output_file, output_folder
from tapeio.export.selection import findings_of_files
from tapeio.image.tape_image import TapeImage
from tapeio.records.block_bounds import trimmed
from tapeio.records.datasets import TapeDataSet, choose, data_sets
from tapeio.records.extracting import CARRIAGE_CHOICES, EXTENSIONS, Extraction, Style
from tapeio.records.reading import reel_findings
from tapeio.records.volume import volume_of


class ExtractedFile(TypedDict):
    """One data set as it was written. `path` is None if it went to a file object."""

    path: str | None
    input: str
    data_set: int | None
    file: int
    name: str | None
    form: str
    recfm: str
    lrecl: int | None
    code: str | None
    records: int
    bad_records: int
    bytes: int


class ExtractResult(Result):
    """What `tapeio extract --json` prints."""

    outputs: list[ExtractedFile]


def _checked_style(
    form: str | None = None,
    text: bool = False,
    code: str | None = None,
    carriage: str | None = None,
    strip: bool = False,
    line_ends: bool | None = None,
    **others: object,
) -> Style:
    check_numbers(**others)
    check_choice("form", form, EXTENSIONS)
    check_choice("carriage", carriage, CARRIAGE_CHOICES)
    asked = form_of(form, text, code=code, strip=strip, carriage=carriage, line_ends=line_ends is not None)
    return Style(
        asked if form or text else None, code and code_name(code), carriage, strip, line_ends=line_ends
    )


def _extract_if_recognised(source: Reel, output: PathLike, **keywords: Any) -> ExtractResult:
    """A folder of tapes also holds notes and photos. They are passed over, unless the user says how to read them."""
    from tapeio.inspection.summary import require_recognised, summarise

    if not any(keywords.get(name) for name in ("recfm", "lrecl", "container")):
        with opened(source) as tape:
            if tape.loose:
                require_recognised(tape, summarise(tape))
    return extract(source, output, **keywords)


@PerInput(
    check=lambda keywords: _checked_style(**keywords),
    written=lambda result, folder: [
        os.path.join(folder, os.path.basename(each["path"])) for each in result["outputs"]
    ],
    instead=_extract_if_recognised,
)
def extract(
    source: Reels,
    output: PathLike | BinaryIO,
    *,
    one_file: bool = False,
    file: int | None = None,
    dataset: int | str | None = None,
    recfm: str | None = None,
    lrecl: int | None = None,
    text: bool = False,
    form: str | None = None,
    code: str | None = None,
    carriage: str | None = None,
    strip: bool = False,
    line_ends: bool | None = None,
    trim_start: int = 0,
    trim_end: int = 0,
    container: str | None = None,
    block_size: int | None = None,
    force: bool = False,
    on_output: Callable[[ExtractedFile], None] = lambda output: None,
) -> ExtractResult:
    """Write the logical records of each data set to a file.

    Args:
        source: A path, a binary file object or an open `Tape`; or a list of them, the reels of one set.
        output: The folder to write to; or a binary file object, which gets the data sets one after another.
        one_file: `output` names a file, and only one data set may be chosen. This is `-O`.
        file: Only this tape file, from 1. Label files count.
        dataset: Only the data set of this number, from 1, or of this name.
        recfm: The record format, such as "FB" or "VBS". By default the labels give it.
        lrecl: The record length in bytes. By default the labels give it.
        text: Write a line of UTF-8 for each record. Short for `form="text"`.
        form: "bytes", "text", "rdw" or "fortran". This is `--as`. By default it is "rdw" for a data set whose
            records differ in length, and otherwise "bytes".
        code: The character code of text, instead of detecting it.
        carriage: "keep", "drop" or "apply" the carriage control of text.
        strip: Take the blanks off the end of each line.
        line_ends: End lines where the text has line ends of its own, or with each record. By default the text decides.
        trim_start: Drop so many bytes from the start of each block.
        trim_end: Drop so many bytes from the end of each block.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        force: Replace outputs that exist.
        on_output: Is called for each data set as soon as it is written.

    Returns:
        What `tapeio extract --json` prints: each output with its counts, and the findings.

    Raises:
        TapeError: An argument is wrong, the source cannot be read, or an output cannot be written.
    """
    numbers = {"file": file, "lrecl": lrecl, "trim_start": trim_start, "trim_end": trim_end}
    style = _checked_style(form, text, code, carriage, strip, line_ends, **numbers)
    with opened_reels(source, container, block_size, recfm=recfm) as reels:
        tapes = [trimmed(reel, trim_start, trim_end) for reel in reels]
        chosen, findings = _chosen(tapes, file, None if dataset is None else str(dataset))
        if one_file and not chosen:
            raise TapeError(
                f"-O writes one data set, but {tapes[0].name} is blank; check that it is the right reel"
            )
        if one_file and len(chosen) > 1:
            raise TapeError(
                f"-O writes one data set, but {tapes[0].name} has {len(chosen):,}; "
                "pick one with --dataset or --file, or give -o and a folder"
            )
        extractions = [Extraction(each, each.record_format(recfm, lrecl), style, findings) for each in chosen]
        outputs = []
        for written in _write(extractions, output, one_file, force, paths_of(reels)):
            on_output(written)
            outputs.append(written)
    return {"outputs": outputs, "findings": FindingList(findings)}


def _chosen(
    tapes: Sequence[TapeImage], file: int | None, dataset: str | None
) -> tuple[list[TapeDataSet], Findings]:
    """The data sets to write, and what the containers and the labels have to say about them."""
    findings = reel_findings(tapes)
    chosen = list(choose(tapes, file, dataset))
    if not chosen and not all(volume_of(tape).is_blank for tape in tapes):
        raise TapeError(f"{tapes[0].name} holds no data set; `tapeio dump` shows what it does hold")
    if len(tapes) == 1 and (file or dataset):
        number = chosen[0].parts[0].number
        findings = findings_of_files(findings, tapes[0], range(number, number + 1))
    if len(tapes) > 1 and all(len(each.parts) == 1 for each in data_sets(tapes)):
        message = "no data set continues from one of these images to another"
        findings.warning("reels-unrelated", message, "numbered them as one run; --each keeps them apart")
    return chosen, findings


def _write(
    extractions: Sequence[Extraction],
    output: PathLike | BinaryIO,
    one_file: bool,
    force: bool,
    inputs: Sequence[PathLike],
) -> Iterator[ExtractedFile]:
    if not isinstance(output, str | os.PathLike):
        for extraction in extractions:
            extraction.write(output)
            yield _described(extraction, None)
        return
    paths = [os.fspath(output) if one_file else os.path.join(output, each.file_name) for each in extractions]
    for path in paths:  # so that a refusal comes before anything is written
        check_output(path, force=force, inputs=inputs)
    with contextlib.nullcontext() if one_file else output_folder(output):
        for extraction, path in zip(extractions, paths, strict=True):
            with output_file(path, force=force, inputs=inputs) as file:
                extraction.write(file)
            yield _described(extraction, path)


def _described(extraction: Extraction, path: str | None) -> ExtractedFile:
    data_set = extraction.data_set
    return {
        "path": path,
        "input": data_set.tapes[0].name,
        "data_set": data_set.number or None,
        "file": data_set.parts[0].number,
        "name": data_set.name,
        "form": extraction.written_as,
        "recfm": extraction.form.name,
        "lrecl": extraction.form.lrecl or None,
        "code": extraction.code,
        "records": extraction.records,
        "bad_records": extraction.bad_records,
        "bytes": extraction.written,
    }
