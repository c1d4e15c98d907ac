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
from tapeio.cli.options import force_option
from tapeio.cli.summary import datasets_in_words
from tapeio.common.errors import TapeError
from tapeio.export.choices import FILE_KINDS, Choices

CATALOGUE_NAME = "catalogue.jsonl"


@click.command("decode", cls=FormatsCommand)
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write to.")
@click.option(
    "--to",
    type=click.Choice(list(FILE_KINDS), case_sensitive=False),
    default="netcdf",
    help="The kind of file to write, one for each data set (netcdf).",
)
@click.option(
    "--variables",
    multiple=True,
    metavar="NAMES",
    help="Write only these, with commas between. Time, place and from_bad_block are always written.",
)
@click.option("--compress", is_flag=True, help="Compress the NetCDF files: smaller, but slower.")
@click.option(
    "--resolution",
    type=click.FloatRange(0, 90, min_open=True),
    metavar="DEGREES",
    help="The size of a GeoTIFF's cells, in latitude and longitude.",
)
@click.option("--dataset", metavar="N", help="Decode only the data set of this number or name.")
@click.option(
    "--join", is_flag=True, help="The inputs are reels that follow one another, in the order given."
)
@force_option
@reading_options
def command(
    output: str,
    to: str,
    resolution: float | None,
    variables: tuple[str, ...],
    compress: bool,
    dataset: str | None,
    join: bool,
    force: bool,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Decode each data set, usually an orbit, into a calibrated and located NetCDF file.

    Given a folder or several inputs, it keeps DIR/catalogue.jsonl, and a rerun skips what is finished.

    \b
    Examples:
      tapeio decode reel.tap -o netcdf/
      tapeio decode orbit.l1b.gz -o netcdf/ --variables brightness_temperature_4 --compress
      tapeio decode reel1.tap reel2.tap --join -o netcdf/
      tapeio decode archive/ -o netcdf/ --jobs 4
    """
    names = dict.fromkeys(name for listed in variables for name in listed.replace(",", " ").split())
    choices = Choices(tuple(names), compress, dataset, to, resolution)
    if resolution and to != "geotiff":
        raise TapeError(f"--resolution is for geotiff, not {to}; leave it out, or give --to geotiff")
    if compress and to != "netcdf":
        raise TapeError(f"--compress is for netcdf, not {to}; leave it out")
    choices.writer()  # a missing extra is told once, not for each input
    task, run = task_and_run(Task("decode", choices=choices, folder=output, force=force), **arguments)
    reels = run.inputs
    if join:
        if run.jobs or run.scheduler or run.catalogue:
            raise TapeError(
                "--join makes one job of all the inputs; leave out --jobs, --scheduler and --catalogue"
            )
        reels = run.files(task)
    elif run.is_many(task):
        catalogue = run.catalogue or os.path.join(output, CATALOGUE_NAME)
        run_many(task, replace(run, catalogue=catalogue), as_json, datasets_in_words)
    with progress("Decoding") as advance:
        result, findings = task.run(
            reels,
            label_for(reels[0]),
            advance=advance,
            on_output=lambda path: None if as_json else say(str(path)),
        )
    if as_json:
        print_json(result)
    finish(findings)
