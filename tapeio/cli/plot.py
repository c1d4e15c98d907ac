"""`tapeio plot`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.plot import plot
from tapeio.cli.format_options import FormatsCommand, format_keywords, format_options
from tapeio.cli.options import force_option, input_options, json_option, layout_option, many_options
from tapeio.cli.pages import print_page


@click.command("plot", cls=FormatsCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="PNG",
    help="The picture: PNG, unless named .pdf, .svg or .jpg. For many, the folder.",
)
@click.option("--dataset", metavar="N|NAME", help="The data set, by number or name. By default the first.")
@click.option("--file", type=click.IntRange(1), metavar="N", help="The data set in tape file N.")
@click.option("--variable", metavar="NAME", help="The variable to draw, as NAME or GROUP/NAME.")
@click.option("--channel", metavar="N", help="The channel to draw, as the instrument numbers it.")
@click.option("--map", "--lonlat", "as_map", is_flag=True, help="Draw on a map with coastlines.")
@click.option(
    "--bytes",
    "as_bytes",
    is_flag=True,
    help="Draw any file's bytes, a row for each record. --lrecl tries a length.",
)
@click.option("--title", metavar="TEXT", help="A heading of your own.")
@layout_option
@many_options
@force_option
@json_option
@input_options
@format_options
def command(inputs: tuple[str, ...], output: str, as_json: bool, **options: Any) -> None:
    """Draw a quick look at the data.

    A scanner gives an image, and any other instrument a time series over its track. Doubted scans are marked.
    The input may also be a NetCDF file that `decode` wrote.

    \b
    Examples:
      tapeio plot reel.tap -o look.png
      tapeio plot reel.tap --dataset 2 --channel 1 --map -o map.png
      tapeio plot orbit.l1b --variable counts --channel 4 -o counts.png
      tapeio plot unknown.dat --bytes -o bytes.png
      tapeio plot tapes/ --map -o looks/
    """
    print_page(plot, inputs, output, format_keywords(options), as_json)
