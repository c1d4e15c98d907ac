"""`tapeio extract`."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import click

from tapeio.api.extract import ExtractedFile, extract
from tapeio.cli.console import finish, note, print_json, say
from tapeio.cli.many import is_many, print_many
from tapeio.cli.options import force_option, input_options, json_option, many_options, output_file_option
from tapeio.cli.record_options import record_options, trim_options
from tapeio.cli.slips import ONE_FILE, Choice, folder_name_checked, one_output
from tapeio.common.errors import TapeError
from tapeio.common.text import DATA_SUFFIXES, plural
from tapeio.records.extracting import CARRIAGE_CHOICES, EXTENSIONS


@click.command("extract")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to, or - to print.")
@output_file_option
@click.option(
    "--each", is_flag=True, help="The images are separate tapes: give each a folder of its own in DIR."
)
@click.option("--text", is_flag=True, help="Write a line of UTF-8 for each record. Short for --as text.")
@click.option(
    "--as",
    "form",
    type=Choice(EXTENSIONS, {"txt": "text", "bin": "bytes"}),
    help="Write records back to back (bytes), as text, or with RDWs or Fortran length words. "
    "By default rdw where they differ in length, and otherwise bytes.",
)
@click.option("--strip", is_flag=True, help="Take the blanks off the end of each line of text.")
@click.option(
    "--carriage",
    type=click.Choice(CARRIAGE_CHOICES, case_sensitive=False),
    help="Keep the carriage control of text in column 1, drop it, or apply it as a printer would. "
    "By default ASA characters are kept and machine codes dropped.",
)
@click.option(
    "--line-ends/--no-line-ends",
    default=None,
    help="End lines where the text has line ends of its own, or with each record. By default the text decides.",
)
@record_options
@trim_options
@input_options
@force_option
@many_options
@json_option
def command(
    images: tuple[str, ...],
    output: str | None,
    output_file: str | None,
    each: bool,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Write the logical records of each data set to a file.

    Labels give the record format, and options override them. Name several images for a data set that continues
    over several reels. Given a folder, it makes a folder for each tape.

    \b
    Examples:
      tapeio extract reel.tap -o out/
      tapeio extract reel.tap --dataset PAYROLL.1978 --text -O payroll.txt
      tapeio extract cards.tap --file 2 --recfm FB --lrecl 80 --text -o out/
      tapeio extract tapes/ --text -o out/
      tapeio extract reel1.aws reel2.aws --as rdw -o out/
    """
    target = one_output(output, output_file)
    if each or is_many(images, target, keywords["block_size"], reels=True):
        if output_file or target == "-":
            raise TapeError("each of many tapes needs a folder of its own; give -o and a folder")
        print_many(extract, images, target, keywords, _in_a_line, as_json)
    is_text = keywords["text"] or keywords["form"] == "text"
    if target == "-" and as_json:
        raise TapeError("-o - and --json would both write to standard output; give one of them")
    if target == "-" and not is_text and sys.stdout.isatty():
        raise TapeError(
            "a tape's bytes can upset a terminal; give --text, redirect the output, or use `tapeio dump`"
        )
    if not as_json and target != "-":
        keywords["on_output"] = lambda written: say(f"{written['path']}: {_counts([written])}")
    with folder_name_checked(target, ONE_FILE):
        destination = sys.stdout.buffer if target == "-" else target
        result = extract(images, destination, one_file=bool(output_file), **keywords)
    if output_file and not is_text and os.path.splitext(target)[1].lower() in DATA_SUFFIXES:
        note(
            f"warning: {target} holds the records' own bytes; for text give --text, for a table use `tapeio decode`"
        )
    if as_json:
        print_json(result)
    finish(result["findings"].objects)


def _in_a_line(result: Mapping[str, Any]) -> str:
    return f"{plural(len(result['outputs']), 'file')}, {_counts(result['outputs'])}"


def _counts(outputs: Sequence[ExtractedFile]) -> str:
    records, bad = sum(each["records"] for each in outputs), sum(each["bad_records"] for each in outputs)
    size = plural(sum(each["bytes"] for each in outputs), "byte")
    return plural(records, "record") + (f", {bad:,} flagged" if bad else "") + f", {size}"
