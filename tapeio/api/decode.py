"""`tapeio.decode`, which gives data sets in memory, and `tapeio.decode_to`, which writes them to files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from tapeio.api.arguments import check_numbers
from tapeio.api.opening import Reels, check_format_keywords, checked_format, opened_reels
from tapeio.api.output_names import label_for
from tapeio.api.per_input import Keywords, PerInput
from tapeio.api.results import FindingList, Progress, TapeContents, no_progress
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.disk.output import PathLike
from tapeio.export.choices import Choices, file_kind
from tapeio.export.datasets import all_datasets, in_memory, warn_of_lost_files
from tapeio.export.folder import Export
from tapeio.export.selection import missing_variables, select
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import describe_dataset, describe_structure

if TYPE_CHECKING:
    import xarray


class Decoded(TapeContents):
    """What `tapeio decode --json` prints. `outputs` has the path of each file that was written."""

    outputs: list[str]


def decode(
    source: Reels,
    format: str | Format | None = None,
    *,
    layout: PathLike | None = None,
    dataset: int | str | None = None,
    file: int | None = None,
    variables: str | Iterable[str] | None = None,
    container: str | None = None,
    block_size: int | None = None,
    **options: Any,
) -> Iterator[xarray.Dataset]:
    """Give each data set of a tape or a loose file, in memory, as its NetCDF file would read.

    The input and the arguments are checked at once. Each data set is decoded when the loop reaches it.
    A data set with groups gives a `Dataset` for each, which also holds the root's variables, and has the group's
    name in its attribute `group`.

    Args:
        source: A path, a binary file object or an open tape; or a list of them, for reels that follow one another.
        format: A data format or its name, instead of detecting it.
        layout: The path of a codebook, a COBOL copybook, or a Python file that describes your records.
        dataset: Only the data set of this number, from 1, or of this name.
        file: Only the data sets in this tape file.
        variables: The variables to decode. Time, place, `from_bad_block` and `doubt_flags` always are.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        **options: Any other option of the command, with `_` for `-`: `keep_doubtful`, `fortran_format`, `names`,
            `lrecl`, `skip`, `frame`, `part_by` and so on.

    Returns:
        The data sets in tape order, as xarray data sets.

    Raises:
        TapeError: The input cannot be read, holds no known data format, or lacks one of the variables.

    Example:
        for orbit in tapeio.decode("reel.tap", variables=["counts"]):
            print(orbit.attrs["platform"], orbit.counts.shape)
    """
    check_numbers(file=file)
    format = checked_format(format, layout, options)
    wanted = None if variables is None else set(_names(variables))
    with contextlib.ExitStack() as stack:
        tapes = stack.enter_context(opened_reels(source, container, block_size, recfm=options.get("recfm")))
        datasets = all_datasets(contents := Contents(tapes, format, options))
        if dataset is None and file is None:
            warn_of_lost_files(contents, datasets)
        datasets = select(datasets, dataset, file)
        if wanted:
            missing_variables(datasets, sorted(wanted))
        return _then_close(in_memory(datasets, wanted), stack.pop_all())


def _then_close(datasets: Iterator[xarray.Dataset], tapes: contextlib.ExitStack) -> Iterator[xarray.Dataset]:
    with tapes:
        yield from datasets


def _names(variables: str | Iterable[str] | None) -> tuple[str, ...]:
    return (variables,) if isinstance(variables, str) else tuple(dict.fromkeys(variables or ()))


def _choices(arguments: Keywords) -> Choices:
    """What the arguments of `decode_to` ask to have written, once it is known to be possible."""
    check_numbers(file=arguments["file"])
    given = {field.name: arguments[field.name] for field in fields(Choices)}
    given["variables"] = _names(given["variables"])
    given["dataset"] = None if given["dataset"] is None else str(given["dataset"])
    given["to"] = file_kind(given["to"], arguments["output_file"])
    choices = Choices(**given)
    choices.writer()  # it refuses if the extra for this kind of file is not installed
    return choices


def _check(keywords: Keywords) -> None:
    if keywords["output_file"]:
        raise TapeError("-O writes one file, not a run over many inputs; give -o and a folder")
    if keywords["folder"] is None:
        raise TapeError("decode_to writes files; give a folder")
    _choices(keywords)
    check_format_keywords(keywords)


def _into_common_folder(tape: TapeImage, output: str, **keywords: Any) -> dict[str, Any]:
    """The data sets of many tapes share one folder, and each tape's label starts the names of its own."""
    folder, label = os.path.split(output)
    result = dict(decode_to(tape, folder, label=label, among_many=True, **keywords))
    # Each data set names its own file, so without these paths the entry stays true if the folder is moved.
    del result["outputs"]
    return result


def _files_written(result: Mapping[str, Any], output: str) -> list[str]:
    return [os.path.join(os.path.dirname(output), each["output"]) for each in result["datasets"]]


@PerInput(check=_check, written=_files_written, instead=_into_common_folder, name="decode", checksums=True)
def decode_to(
    source: Reels,
    folder: PathLike | None = None,
    to: str | None = None,
    *,
    output_file: PathLike | None = None,
    format: str | Format | None = None,
    layout: PathLike | None = None,
    dataset: int | str | None = None,
    file: int | None = None,
    variables: str | Iterable[str] | None = None,
    compress: bool = False,
    compact: bool = False,
    resolution: float | None = None,
    force: bool = False,
    label: str | None = None,
    among_many: bool = False,
    container: str | None = None,
    block_size: int | None = None,
    progress: Progress = no_progress,
    on_output: Callable[[Path], object] = lambda path: None,
    **options: Any,
) -> Decoded:
    """Write each data set to a file of its own, as the command `decode` does.

    The arguments that are not listed here are those of `tapeio.decode`.

    Args:
        folder: The folder to write to.
        to: "netcdf", "csv", "parquet" or "geotiff". By default the extension of `output_file` decides, else it
            is "netcdf".
        output_file: Write the one data set to this file, instead of to a folder. In CSV and Parquet, several
            kinds of record give a file each, such as `out_trace.csv` for `out.csv`.
        compress: Compress NetCDF files, and keep every bit.
        compact: Make NetCDF files small, by rounding far below the instrument's noise.
        resolution: The size of a GeoTIFF's cells, in degrees.
        force: Replace outputs that exist.
        label: The start of the files' names, instead of the input's name.
        among_many: Accept a tape that has only some of the variables, as a run over many tapes does.
        progress: Is called with the work done and the total.
        on_output: Is called with the path of each file, once it is whole.

    Returns:
        What `tapeio decode --json` prints.

    Raises:
        TapeError: The input cannot be read or holds no known data format, or an output cannot be written.
    """
    choices = _choices(locals())
    if (folder is None) == (output_file is None):
        raise TapeError("decode_to needs a folder or an output_file; give one of them")
    format = checked_format(format, layout, options)
    datasets, outputs = [], []
    with opened_reels(source, container, block_size, recfm=options.get("recfm"), layout=layout) as tapes:
        export = Export(Contents(tapes, format, options), choices, force=force, among_many=among_many)
        if output_file is not None:
            written = export.to_file(Path(output_file), progress)
        else:
            written = export.to_folder(Path(folder or ""), label or _label(source, tapes[0]), progress)
        for each, path in written:
            on_output(path)
            datasets.append(describe_dataset(each) | {"output": path.name})
            outputs.append(
                os.path.join(os.path.dirname(output_file) if output_file else folder or "", path.name)
            )
        result = describe_structure(tapes[0]) | {
            "formats": list(dict.fromkeys(each["format"] for each in datasets)),
            "datasets": datasets,
            "outputs": outputs,
            "findings": FindingList(export.findings()),
        }
    return cast(Decoded, result)


def _label(source: Reels, tape: TapeImage) -> str:
    """The outputs are named after the path as it was given. An open tape or file has only its own name."""
    first = source[0] if isinstance(source, list | tuple) else source
    return label_for(os.fspath(first) if isinstance(first, str | os.PathLike) else tape.name)
