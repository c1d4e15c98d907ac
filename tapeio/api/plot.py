"""`tapeio.plot`: a quick look at the data, as a picture."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from tapeio.api.arguments import check_numbers
from tapeio.api.opening import Reel, check_format_keywords, checked_format, opened
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Result
from tapeio.common.errors import needs_extra
from tapeio.common.findings import Findings
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.disk.output import PathLike, check_output, output_file
from tapeio.export.datasets import all_datasets
from tapeio.export.selection import choose_dataset

_KINDS = {".pdf": "pdf", ".svg": "svg", ".jpg": "jpeg", ".jpeg": "jpeg"}


class PlotResult(Result):
    """What `tapeio plot --json` prints: the picture, and the data set and variable that it shows."""

    output: str
    data_set: int
    variable: str


@PerInput(check=check_format_keywords, suffix=lambda keywords: ".png")
def plot(
    source: Reel,
    output: PathLike,
    format: str | Format | None = None,
    *,
    dataset: int | str | None = None,
    file: int | None = None,
    variable: str | None = None,
    channel: int | str | None = None,
    as_map: bool = False,
    title: str | None = None,
    layout: PathLike | None = None,
    container: str | None = None,
    block_size: int | None = None,
    force: bool = False,
    **options: Any,
) -> PlotResult:
    """Draw a quick look at the data: an image for a scanner, and otherwise a time series over its track.

    Args:
        source: A path, a binary file object or an open `Tape`. It may be a NetCDF file that `decode` wrote.
        output: The picture: PNG, unless named .pdf, .svg or .jpg.
        format: A data format or its name, instead of detecting it.
        dataset: The data set of this number, from 1, or of this name. By default the first.
        file: The data set in this tape file.
        variable: The variable to draw, as "name" or "group/name".
        channel: The channel to draw, as the instrument numbers it.
        as_map: Draw on a map with coastlines. This is `--map`.
        title: A heading of your own.
        layout: A COBOL copybook, or a Python file that declares a format of your own.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        force: Replace an output that exists.
        **options: The formats' options, as for `tapeio.decode`.

    Returns:
        What `tapeio plot --json` prints.

    Raises:
        TapeError: The source has nothing to draw, the extra `plot` is missing, or the output cannot be written.
    """
    from tapeio.views.look import look_at
    from tapeio.views.netcdf_input import is_netcdf, stored_dataset

    check_numbers(file=file)
    format = checked_format(format, layout, options)
    with opened(source, container, block_size, recfm=options.get("recfm"), layout=layout) as tape:
        check_output(output, force=force, inputs=tape.paths)
        contents = Contents([tape], format, options)
        datasets = [stored_dataset(tape)] if is_netcdf(tape) else all_datasets(contents)
        offered = datasets if dataset is None and file is None else [choose_dataset(datasets, dataset, file)]
        look = look_at(offered, variable, None if channel is None else str(channel), as_map=as_map)
        with needs_extra("plot", "plot"):
            from tapeio.views import figure
        drawn = figure.draw(look, as_map=as_map, title=title)
        with output_file(output, force=force, inputs=tape.paths) as picture:
            figure.save(drawn, picture, _KINDS.get(Path(output).suffix.lower(), "png"))
    findings, choice = Findings(tape.findings), look.choice
    findings.extend(contents.findings)
    if len(offered) > 1:
        action = f"drew number {choice.dataset.number}; --dataset N picks another"
        findings.info("several-data-sets", f"there are {len(offered):,} data sets", action)
    return {
        "output": os.fspath(output),
        "data_set": choice.dataset.number,
        "variable": f"{choice.group}/{choice.name}" if choice.group else choice.name,
        "findings": FindingList(findings),
    }
