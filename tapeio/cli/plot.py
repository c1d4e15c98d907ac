"""`tapeio plot`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from tapeio.cli.console import finish, say
from tapeio.cli.format_options import FormatsCommand, format_options
from tapeio.cli.options import force_option, input_options, layout_option
from tapeio.common.errors import needs_extra
from tapeio.common.findings import Findings
from tapeio.disk.output import check_output, output_file
from tapeio.export.datasets import Request, all_datasets
from tapeio.export.selection import choose_dataset

_KINDS = {".pdf": "pdf", ".svg": "svg", ".jpg": "jpeg", ".jpeg": "jpeg"}


@click.command("plot", cls=FormatsCommand)
@click.argument("source", metavar="INPUT")
@click.option(
    "-o", "--output", required=True, metavar="PNG", help="The picture: PNG, unless named .pdf, .svg or .jpg."
)
@click.option("--dataset", metavar="N", help="The data set, by number or name. By default the first.")
@click.option("--file", type=click.IntRange(1), metavar="N", help="The data set in tape file N.")
@click.option("--variable", metavar="NAME", help="The variable to draw, as NAME or GROUP/NAME.")
@click.option("--channel", metavar="N", help="The channel to draw, as the instrument numbers it.")
@click.option("--map", "--lonlat", "as_map", is_flag=True, help="Draw on a map with coastlines.")
@click.option("--title", metavar="TEXT", help="A heading of your own.")
@layout_option
@force_option
@input_options
@format_options
def command(
    source: str,
    output: str,
    dataset: str | None,
    file: int | None,
    variable: str | None,
    channel: str | None,
    as_map: bool,
    title: str | None,
    layout: str | None,
    force: bool,
    container: str | None,
    block_size: int | None,
    format_name: str | None,
    **options: Any,
) -> None:
    """Draw a quick look at the data.

    A scanner gives an image, and any other instrument a time series over its track. Doubted scans are marked.
    The input may also be a NetCDF file that `decode` wrote.

    \b
    Examples:
      tapeio plot reel.tap -o look.png
      tapeio plot reel.tap --dataset 2 --channel 1 --map -o map.png
      tapeio plot orbit.l1b --variable counts --channel 4 -o counts.png
    """
    from tapeio.views import netcdf_input
    from tapeio.views.look import look_at

    with needs_extra("plot", "plot"):
        from tapeio.views import figure as plot

    request = Request(source, format_name, layout, container, block_size, options)
    with request.open() as tape:
        inputs = [*tape.paths, Path(layout)] if layout else tape.paths
        check_output(output, force=force, inputs=inputs)
        contents = request.contents(tape)
        datasets = (
            [netcdf_input.stored_dataset(tape)] if netcdf_input.is_netcdf(tape) else all_datasets(contents)
        )
        offered = datasets if dataset is None and file is None else [choose_dataset(datasets, dataset, file)]
        look = look_at(offered, variable, channel, as_map=as_map)
        figure = plot.draw(look, as_map=as_map, title=title)
        with output_file(output, force=force, inputs=inputs) as picture:
            plot.save(figure, picture, _KINDS.get(Path(output).suffix.lower(), "png"))
    say(output)
    findings = Findings(tape.findings)
    findings.extend(contents.findings)
    if len(offered) > 1:
        action = f"drew number {look.choice.dataset.number}; --dataset N picks another"
        findings.info("several-data-sets", f"there are {len(offered):,} data sets", action)
    finish(findings)
