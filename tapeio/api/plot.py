"""`tapeio.plot`: a quick look at the data, as a picture."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired

from tapeio.api.arguments import check_numbers
from tapeio.api.opening import Reel, check_format_keywords, checked_format, opened
from tapeio.api.per_input import Keywords, PerInput
from tapeio.api.results import FindingList, Result
from tapeio.common.errors import TapeError, needs_extra
from tapeio.common.findings import Findings
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.decoding.registry import flag_of
from tapeio.disk.output import PathLike, check_output, output_file
from tapeio.export.datasets import all_datasets
from tapeio.export.selection import choose_dataset
from tapeio.image.tape_image import TapeImage
from tapeio.records.block_bounds import trimmed
from tapeio.records.reading import reel_findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BYTE_OPTIONS = ("recfm", "lrecl", "trim_start", "trim_end", "skip", "rows")
_KINDS = {".pdf": "pdf", ".svg": "svg", ".jpg": "jpeg", ".jpeg": "jpeg"}


class PlotResult(Result):
    """What `tapeio plot --json` prints: the picture, and the data set and variable that it shows.

    With `--bytes` the variable is "bytes", and there are also the tape file, the number of records, and the length
    of those that hold the most bytes.
    """

    output: str
    data_set: int
    variable: str
    file: NotRequired[int]
    records: NotRequired[int]
    record_length: NotRequired[int]


def _check(keywords: Keywords) -> None:
    options = keywords["options"]
    if not keywords["as_bytes"]:
        check_format_keywords(keywords)
        return
    check_numbers(**options)
    others = [name for name in ("format", "variable", "channel", "layout") if keywords[name] is not None]
    others += ["map"] * keywords["as_map"] + [name for name in options if name not in _BYTE_OPTIONS]
    if others:
        raise TapeError(
            f"--bytes draws the data undecoded, so {flag_of(others[0])} does not apply; leave one out"
        )


@PerInput(check=_check, suffix=lambda keywords: ".png")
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
    as_bytes: bool = False,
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
        as_bytes: Draw the bytes of any file, a row for each record. This is `--bytes`. It takes the largest data
            set by default, and the options `recfm`, `lrecl`, `trim_start`, `trim_end`, `skip` and `rows`.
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
    if as_bytes:
        given = {"format": format, "variable": variable, "channel": channel, "layout": layout}
        _check(given | {"as_map": as_map, "as_bytes": True, "options": options})
        with opened(source, container, block_size, recfm=options.get("recfm")) as tape:
            return _plot_bytes(tape, output, file, dataset, title, force, **options)
    format = checked_format(format, layout, options)
    with opened(source, container, block_size, recfm=options.get("recfm"), layout=layout) as tape:
        check_output(output, force=force, inputs=tape.paths)
        contents = Contents([tape], format, options)
        datasets = [stored_dataset(tape)] if is_netcdf(tape) else all_datasets(contents)
        offered = datasets if dataset is None and file is None else [choose_dataset(datasets, dataset, file)]
        look = look_at(offered, variable, None if channel is None else str(channel), as_map=as_map)
        with needs_extra("plot", "plot"):
            from tapeio.views import figure
        _save(figure.draw(look, as_map=as_map, title=title), output, force, tape)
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


def _plot_bytes(
    tape: TapeImage,
    output: PathLike,
    file: int | None,
    dataset: int | str | None,
    title: str | None,
    force: bool,
    trim_start: int = 0,
    trim_end: int = 0,
    **options: Any,
) -> PlotResult:
    from tapeio.views.byte_rows import byte_rows, data_set_to_draw

    check_output(output, force=force, inputs=tape.paths)
    with needs_extra("plot", "plot"):
        from tapeio.views import figure
    tape = trimmed(tape, trim_start, trim_end)
    findings = reel_findings([tape])
    data_set = data_set_to_draw(tape, file, None if dataset is None else str(dataset), findings)
    rows, number = byte_rows(data_set, findings, **options), data_set.parts[0].number
    names = [os.path.basename(tape.name), None if tape.loose else f"file {number}", data_set.name]
    _save(figure.draw_bytes(rows, ", ".join(filter(None, names)), title), output, force, tape)
    return {
        "output": os.fspath(output),
        "data_set": data_set.number,
        "variable": "bytes",
        "file": number,
        "records": len(rows.bad),
        "record_length": rows.length,
        "findings": FindingList(findings),
    }


def _save(drawn: Figure, output: PathLike, force: bool, tape: TapeImage) -> None:
    from tapeio.views.figure import save

    with output_file(output, force=force, inputs=tape.paths) as picture:
        save(drawn, picture, _KINDS.get(Path(output).suffix.lower(), "png"))
