"""`tapeio decode`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.decode import decode_to
from tapeio.batch.inputs import find_inputs
from tapeio.cli.console import finish, print_json, progress, say
from tapeio.cli.format_options import FormatsCommand, format_keywords, reading_options
from tapeio.cli.many import driver_options, is_many, print_many
from tapeio.cli.options import force_option, output_file_option
from tapeio.cli.slips import ONE_FILE, Choice, folder_name_checked, one_output
from tapeio.cli.summary import datasets_in_words
from tapeio.common.errors import TapeError
from tapeio.export.choices import FILE_KINDS, KIND_OF_EXTENSION


@click.command("decode", cls=FormatsCommand)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to.")
@output_file_option
@click.option(
    "--to",
    type=Choice(FILE_KINDS, KIND_OF_EXTENSION),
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
    inputs: tuple[str, ...],
    output: str | None,
    variables: tuple[str, ...],
    join: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Decode each data set, such as an orbit, into NetCDF, a table or a map.

    Given a folder or several inputs, it keeps DIR/catalogue.jsonl, and a rerun skips what is finished.

    \b
    Examples:
      tapeio decode reel.tap -o netcdf/
      tapeio decode reel.tap --dataset 2 -O orbit.csv
      tapeio decode reel1.tap reel2.tap --join -o netcdf/
      tapeio decode archive/ -o netcdf/ --compact
    """
    target = one_output(output, options["output_file"])
    folder = None if options["output_file"] else target
    names = dict.fromkeys(name for listed in variables for name in listed.replace(",", " ").split())
    keywords = format_keywords(options | {"variables": list(names)})
    reels = list(inputs)
    if join:
        if driver_options().keys() - {"jobs"}:
            raise TapeError("--join makes one job of all the inputs; leave out --scheduler and --catalogue")
        reels = find_inputs(inputs, options["block_size"], folder, [options["layout"]])
    elif is_many(inputs, folder, options["block_size"]):
        print_many(decode_to, inputs, folder, keywords, datasets_in_words, as_json)
    with folder_name_checked(folder or ".", ONE_FILE), progress("Decoding") as advance:
        result = decode_to(
            reels,
            folder,
            progress=advance,
            on_output=lambda path: None if as_json else say(str(path)),
            **keywords,
        )
    if as_json:
        print_json(result)
    finish(result["findings"].objects)
