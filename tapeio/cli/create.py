"""`tapeio create`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.create import LABELS, PARITIES, create
from tapeio.cli.console import finish, print_json, say
from tapeio.cli.options import force_option, json_option, to_option
from tapeio.cli.record_options import CODE_HELP
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.common.text import plural
from tapeio.records.inputs import FORMS


@click.command("create")
@click.argument("output", metavar="OUT")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--text", is_flag=True, help="Write a record for each line of every file. Short for --as text.")
@click.option(
    "--as",
    "form",
    multiple=True,
    type=click.Choice(FORMS, case_sensitive=False),
    help="* The file is bytes to cut into records (the default), text, or records with RDWs or Fortran length words.",
)
@click.option(
    "--recfm",
    multiple=True,
    metavar="FORMAT",
    help="* F, FB, V, VB, VS, VBS, U, D or S, with A or M for carriage control. By default FB for text, U for bytes.",
)
@click.option(
    "--lrecl",
    multiple=True,
    type=click.IntRange(0, MAX_RECORD_BYTES),
    metavar="BYTES",
    help="* The record length, which in V and D counts the descriptor. 0 takes the usual one.",
)
@click.option(
    "--blksize",
    "--block-size",
    multiple=True,
    type=click.IntRange(0, MAX_BLOCK_BYTES),
    metavar="BYTES",
    help="* The longest block. 0 takes the usual size.",
)
@click.option("--code", multiple=True, metavar="NAME", help=f"* The code of text on the tape: {CODE_HELP}.")
@click.option(
    "--encoding",
    multiple=True,
    metavar="NAME",
    help="* That of a text file that is not UTF-8, UTF-16 or UTF-32.",
)
@click.option(
    "--parity",
    multiple=True,
    type=click.Choice(PARITIES, case_sensitive=False),
    help="* Put 7-track parity in bit 6. By default even for tape BCD, and odd for the other 6-bit codes.",
)
@click.option("--add-carriage", is_flag=True, help="The text has no ASA character in column 1, so add one.")
@click.option(
    "--labels",
    type=click.Choice(LABELS, case_sensitive=False),
    help="The labels to write; bcd is IBM's on 7 tracks. By default none, or ibm if a label's field is given.",
)
@click.option("--volume", metavar="SERIAL", help="The volume serial, up to 6 characters.")
@click.option("--owner", help="The owner's name in the volume label.")
@click.option("--name", multiple=True, help="* The data set's name. By default it is made from the file's.")
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The labels' date. By default today.",
)
@to_option
@force_option
@json_option
def command(output: str, files: tuple[str, ...], as_json: bool, **keywords: Any) -> None:
    """Build a tape image from files, a tape file or a data set from each.

    Give an option marked * once for all the files, or once for each in their order.

    \b
    Examples:
      tapeio create cards.tap deck.txt --text
      tapeio create reel.aws a.txt b.txt --text --labels ibm --volume VOL001
      tapeio create reel.tap a.bin b.bin --recfm FB --recfm U --blksize 800 --blksize 4096
      tapeio create job.tap deck.txt --text --code bcd --recfm F --lrecl 84
    """
    result = create(files, output, **keywords)
    if as_json:
        print_json(result)
    else:
        for file in result["files"]:
            name = f" as {file['name']}" if result["labels"] else ""
            record_format = f"{file['recfm']} {file['lrecl'] or ''}".rstrip()
            say(
                f"{file['input']}{name}: format {record_format}, blocks of up to {plural(file['blksize'], 'byte')}"
            )
        say(f"Wrote {output} as {result['container']}.")
    finish(result["findings"].objects)
