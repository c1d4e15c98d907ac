"""`tapeio create`."""

from __future__ import annotations

import codecs
import datetime
import os
from collections.abc import Sequence
from typing import Any, TypeVar

import click

from tapeio.cli.console import finish, say
from tapeio.cli.options import force_option, to_option
from tapeio.cli.record_options import CODE_HELP, form_of
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.common.text import plural
from tapeio.image.writing import write
from tapeio.records.creating import LABEL_CODES, format_for, tape_items
from tapeio.records.inputs import FORMS, FileOptions, new_file
from tapeio.records.line_ends import has_line_ends

Value = TypeVar("Value")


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
    "--encoding", multiple=True, metavar="NAME", help="* That of a text file that is not UTF-8 or UTF-16."
)
@click.option(
    "--parity",
    multiple=True,
    type=click.Choice(["odd", "even", "none"], case_sensitive=False),
    help="* Put 7-track parity in bit 6. By default even for tape BCD, and odd for the other 6-bit codes.",
)
@click.option("--add-carriage", is_flag=True, help="The text has no ASA character in column 1, so add one.")
@click.option(
    "--labels",
    type=click.Choice(["none", *LABEL_CODES], case_sensitive=False),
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
def command(
    output: str,
    files: tuple[str, ...],
    text: bool,
    form: tuple[str, ...],
    add_carriage: bool,
    labels: str | None,
    volume: str | None,
    owner: str | None,
    date: datetime.datetime | None,
    to: str | None,
    force: bool,
    **for_each: tuple[str | int, ...],
) -> None:
    """Build a tape image from files, a tape file or a data set from each.

    Give an option marked * once for all the files, or once for each in their order.

    \b
    Examples:
      tapeio create cards.tap deck.txt --text
      tapeio create reel.aws a.txt b.txt --text --labels ibm --volume VOL001
      tapeio create reel.tap a.bin b.bin --recfm FB --recfm U --blksize 800 --blksize 4096
      tapeio create job.tap deck.txt --text --code bcd --recfm F --lrecl 84
    """
    has_label_fields = bool(volume or owner or date or for_each["name"])
    if labels == "none" and has_label_fields:
        raise TapeError("--volume, --owner, --name and --date go into labels; leave out --labels none")
    labels = None if labels == "none" else labels or ("ibm" if has_label_fields else None)
    forms = [form_of(each, text) for each in _spread("as", form, len(files))]
    if "text" not in forms:
        form_of(None, False, code=for_each["code"], encoding=for_each["encoding"], add_carriage=add_carriage)
    columns = {name: _spread(name, values, len(files)) for name, values in for_each.items()}
    new_files = []
    for index, path in enumerate(files):
        given: dict[str, Any] = {name: values[index] for name, values in columns.items() if values[index]}
        new_files.append(
            new_file(path, FileOptions(forms[index], add_carriage=add_carriage, **given), labels)
        )
    items = tape_items(new_files, labels, volume=volume or "TAPE01", owner=owner or "", created=date)
    findings = write(output, items, to, force=force, inputs=files)
    for path, file in zip(files, new_files, strict=True):
        record_format = format_for(file, labels)
        name = f" as {file.name}" if labels else ""
        say(f"{path}{name}: format {record_format}, blocks of up to {plural(record_format.blksize, 'byte')}")
        if not form and not text and _looks_like_text(path):
            action = "wrote its bytes as they are; --text makes a record of each line"
            findings.info("input-is-text", f"{path} looks like text", action)
        if not labels and os.path.isfile(path) and not os.path.getsize(path):
            message = f"{path} is empty, and most readers take two tape marks in a row for the tape's end"
            findings.warning("file-empty", message, "wrote its tape mark; --labels would keep its place")
    finish(findings)


def _looks_like_text(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        opening = file.read(4096)
    code = "utf-16" if opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    return has_line_ends([opening.decode(code, "replace")])


def _spread(name: str, values: Sequence[Value], count: int) -> Sequence[Value | None]:
    if len(values) == count:
        return values
    if len(values) > 1:
        raise TapeError(
            f"--{name} is given {len(values)} times for {plural(count, 'file')}; give it once, or once for each"
        )
    return [values[0] if values else None] * count
