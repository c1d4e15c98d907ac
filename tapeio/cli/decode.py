from pathlib import Path
import click
from tapeio.cli.console import finish, say
from tapeio.cli.format_options import format_options
from tapeio.cli.options import force_option, input_options
from tapeio.decoding.contents import Contents
from tapeio.decoding.netcdf import write_netcdf
from tapeio.opening import open_tape
from tapeio.output import output_folder
from tapeio.text import file_name


@click.command("decode")
@click.argument("inputs", nargs=-1, required=True)
@click.option("-o", "--output", required=True)
@click.option("--join", is_flag=True)
@force_option
@input_options
@format_options
def command(inputs, output, join, force, container, block_size, format_name, **options):  # type: ignore
    tapes = [open_tape(i, container, block_size=block_size) for i in inputs]
    contents = Contents(tapes, format_name, options)
    d = None
    with output_folder(output):
        for d in contents:
            path = (
                Path(output)
                / f"{file_name(Path(inputs[0]).name)}_{d.number:04d}_{file_name(d.product.name)}.nc"
            )
            write_netcdf(d, path, force=force)
            say(str(path))
        if d is None:
            raise contents.nothing_found()
    for t in tapes:
        contents.findings.extend(t.findings)
    finish(contents.findings)
