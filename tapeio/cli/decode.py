"""`tapeio decode`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import click

from tapeio.batch.inputs import label_for
from tapeio.batch.job import Task
from tapeio.cli.console import finish, print_json, progress, say
from tapeio.cli.format_options import FormatsCommand
from tapeio.cli.many import reading_options, run_many, task_and_run
from tapeio.cli.options import force_option, output_file_option
from tapeio.cli.slips import ONE_FILE, Choice, folder_name_checked, one_output
from tapeio.cli.summary import datasets_in_words
from tapeio.common.errors import TapeError
from tapeio.common.text import DATA_SUFFIXES
from tapeio.export.choices import FILE_KINDS, Choices

CATALOGUE_NAME = "catalogue.jsonl"
_KIND_OF_SUFFIX = {kind.suffix[1:]: name for name, kind in FILE_KINDS.items()} | {
    "nc4": "netcdf",
    "tiff": "geotiff",
}


@click.command("decode", cls=FormatsCommand)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to.")
@output_file_option
@click.option(
    "--to",
    type=Choice(FILE_KINDS, _KIND_OF_SUFFIX),
    help="The kind of file. By default the extension of -O decides, else it is netcdf.",
)
@click.option(
    "--variables",
    multiple=True,
    metavar="NAMES",
    help="Write only these, with commas between. Time, place and flags always are.",
)
@click.option("--compress", is_flag=True, help="Compress the NetCDF files, and keep every bit.")
@click.option(
    "--compact", is_flag=True, help="Make NetCDF files small, by rounding far below the instrument's noise."
)
@click.option(
    "--resolution",
    type=click.FloatRange(0, 90, min_open=True),
    metavar="DEGREES",
    help="The size of a GeoTIFF's cells, in latitude and longitude.",
)
@click.option("--dataset", metavar="N|NAME", help="Only this decoded data set, as `info` lists them.")
@click.option("--file", type=click.IntRange(1), metavar="N", help="Only what is in tape file N.")
@click.option("--join", is_flag=True, help="The inputs are successive reels, in this order.")
@force_option
@reading_options
def command(
    output: str | None,
    output_file: str | None,
    to: str | None,
    variables: tuple[str, ...],
    join: bool,
    force: bool,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Decode each data set, such as an orbit, into NetCDF, a table or a map.

    Given a folder or several inputs, it keeps DIR/catalogue.jsonl, and a rerun skips what is finished.

    \b
    Examples:
      tapeio decode reel.tap -o netcdf/
      tapeio decode reel.tap --dataset 2 -O orbit.csv
      tapeio decode reel1.tap reel2.tap --join -o netcdf/
      tapeio decode archive/ -o netcdf/ --compact --jobs 4
    """
    target = one_output(output, output_file)
    names = dict.fromkeys(name for listed in variables for name in listed.replace(",", " ").split())
    chosen = {name: arguments.pop(name) for name in ("compress", "compact", "resolution", "dataset", "file")}
    choices = Choices(tuple(names), to=to or _kind_of(output_file), **chosen)
    choices.writer()  # a missing extra is told once, not for each input
    folder = "" if output_file else target
    task = Task("decode", choices=choices, folder=folder, output_file=output_file, force=force)
    task, run = task_and_run(task, **arguments)
    reels = run.inputs
    if output_file == "-":
        raise TapeError("decode cannot write to standard output; name a file")
    if join:
        if run.jobs or run.scheduler or run.catalogue:
            raise TapeError(
                "--join makes one job of all the inputs; leave out --jobs, --scheduler and --catalogue"
            )
        reels = run.files(task)
    elif run.is_many(task):
        if output_file:
            raise TapeError("-O writes one file, not a run over many inputs; give -o and a folder")
        catalogue = run.catalogue or os.path.join(folder, CATALOGUE_NAME)
        run_many(task, replace(run, catalogue=catalogue), as_json, datasets_in_words)
    with folder_name_checked(folder, ONE_FILE), progress("Decoding") as advance:
        result, findings = task.run(
            reels,
            label_for(reels[0]),
            advance=advance,
            on_output=lambda path: None if as_json else say(str(path)),
        )
    if as_json:
        print_json(result)
    finish(findings)


def _kind_of(output_file: str | None) -> str:
    suffix = os.path.splitext(output_file or "")[1].lower()
    if suffix[1:] not in _KIND_OF_SUFFIX and suffix in DATA_SUFFIXES:
        raise TapeError(
            f"decode writes no {suffix} file; end the name in .nc, .csv, .parquet or .tif, or give --to"
        )
    return _KIND_OF_SUFFIX.get(suffix[1:], "netcdf")
