"""`tapeio.report`: one HTML page about a reel."""

from __future__ import annotations

import os
from typing import Any

from tapeio.api.opening import Reel, check_format_keywords, checked_format, opened
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Result
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.disk.output import PathLike, check_output, output_file
from tapeio.inspection.summary import require_recognised, summarise


class ReportResult(Result):
    """What `tapeio report --json` prints."""

    output: str


@PerInput(check=check_format_keywords, suffix=lambda keywords: ".html")
def report(
    source: Reel,
    output: PathLike,
    format: str | Format | None = None,
    *,
    title: str | None = None,
    layout: PathLike | None = None,
    container: str | None = None,
    block_size: int | None = None,
    force: bool = False,
    **options: Any,
) -> ReportResult:
    """Write one HTML page about a reel: its map, findings and labels, and quick looks at the data.

    Args:
        source: A path, a binary file object or an open `Tape`.
        output: The page to write. It needs no other file and no network.
        format: A data format or its name, instead of detecting it.
        title: A heading, instead of the image's name.
        layout: A COBOL copybook, or a Python file that declares a format of your own.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        force: Replace an output that exists.
        **options: The formats' options, as for `tapeio.decode`.

    Returns:
        What `tapeio report --json` prints.

    Raises:
        TapeError: The source is neither an image nor in a known data format, or the output cannot be written.
    """
    from tapeio.archives.contents import describe_archives
    from tapeio.views.report import report_html

    format = checked_format(format, layout, options)
    with opened(source, container, block_size, recfm=options.get("recfm"), layout=layout) as tape:
        check_output(output, force=force, inputs=tape.paths)
        summary = summarise(tape, format, options, thorough=True)
        require_recognised(tape, summary)
        summary["archives"] = describe_archives(tape, thorough=True)
        datasets = list(Contents([tape], format, options)) if summary["datasets"] else []
        page = report_html(tape, summary, datasets, title)
        with output_file(output, force=force, inputs=tape.paths) as file:
            file.write(page.encode())
    return {"output": os.fspath(output), "findings": FindingList(tape.findings)}
