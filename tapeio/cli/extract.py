"""`tapeio extract`."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from tapeio.cli.console import finish, print_json, say
from tapeio.cli.options import force_option, input_options, json_option
from tapeio.cli.record_options import form_of, open_reels, record_options
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.disk.output import PathLike, check_output, output_file, output_folder
from tapeio.records.datasets import choose
from tapeio.records.extracting import CARRIAGE_CHOICES, EXTENSIONS, Extraction, Style
from tapeio.records.logical import reel_findings


@click.command("extract")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write to, or - to print.")
@click.option("--text", is_flag=True, help="Write a line of UTF-8 for each record. Short for --as text.")
@click.option(
    "--as",
    "form",
    type=click.Choice(list(EXTENSIONS), case_sensitive=False),
    help="Write records back to back (bytes, the default), as text, or with RDWs or Fortran length words.",
)
@click.option("--strip", is_flag=True, help="Take the blanks off the end of each line of text.")
@click.option(
    "--carriage",
    type=click.Choice(CARRIAGE_CHOICES, case_sensitive=False),
    help="Keep the carriage control of text in column 1, drop it, or apply it as a printer would. "
    "By default ASA characters are kept and machine codes dropped.",
)
@record_options
@input_options
@force_option
@json_option
def command(
    images: tuple[str, ...],
    output: str,
    text: bool,
    form: str | None,
    strip: bool,
    carriage: str | None,
    file: int | None,
    dataset: str | None,
    recfm: str | None,
    lrecl: int | None,
    code: str | None,
    container: str | None,
    block_size: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Write the logical records of each data set to a file.

    Labels give the record format, and options override them. Name several images for a data set that continues
    over several reels.

    \b
    Examples:
      tapeio extract reel.tap -o out/
      tapeio extract reel.tap --dataset PAYROLL.1978 --text -o -
      tapeio extract cards.tap --file 2 --recfm FB --lrecl 80 --text -o out/
      tapeio extract reel1.aws reel2.aws --as rdw -o out/
    """
    style = Style(form_of(form, text, code=code, strip=strip, carriage=carriage), code, carriage, strip)
    if output == "-" and as_json:
        raise TapeError("-o - and --json would both write to standard output; give one of them")
    if output == "-" and style.form != "text" and sys.stdout.isatty():
        raise TapeError(
            "a tape's bytes can upset a terminal; give --text, redirect the output, or use `tapeio dump`"
        )
    with contextlib.ExitStack() as stack:
        tapes = open_reels(stack, images, container, block_size, recfm)
        findings = reel_findings(tapes)
        extractions = [
            Extraction(data_set, data_set.record_format(recfm, lrecl), style, findings)
            for data_set in choose(tapes, file, dataset)
        ]
        if not extractions:
            raise TapeError(f"{images[0]} holds no data set; `tapeio dump` shows what it does hold")
        if output == "-":
            for extraction in extractions:
                extraction.write(sys.stdout.buffer)
        else:
            inputs = [path for tape in tapes for path in tape.paths]
            _write_files(extractions, output, force, inputs, findings if as_json else None)
    finish(findings)


def _write_files(
    extractions: Sequence[Extraction],
    folder: str,
    force: bool,
    inputs: Sequence[PathLike],
    for_json: Findings | None,
) -> None:
    paths = [os.path.join(folder, extraction.file_name) for extraction in extractions]
    for path in paths:
        check_output(path, force=force, inputs=inputs)
    with output_folder(folder):
        for extraction, path in zip(extractions, paths, strict=True):
            with output_file(path, force=force, inputs=inputs) as file:
                extraction.write(file)
            if for_json is None:
                flagged = f", {extraction.bad_records:,} flagged" if extraction.bad_records else ""
                say(
                    f"{path}: {plural(extraction.records, 'record')}{flagged}, {plural(extraction.written, 'byte')}"
                )
    if for_json is not None:
        outputs = [_described(*pair) for pair in zip(extractions, paths, strict=True)]
        print_json({"outputs": outputs, "findings": for_json.as_dicts()})


def _described(extraction: Extraction, path: str) -> dict[str, Any]:
    data_set = extraction.data_set
    return {
        "path": path,
        "data_set": data_set.number or None,
        "file": data_set.parts[0].number,
        "name": data_set.name,
        "recfm": extraction.form.name,
        "lrecl": extraction.form.lrecl or None,
        "code": extraction.code,
        "records": extraction.records,
        "bad_records": extraction.bad_records,
        "bytes": extraction.written,
    }
