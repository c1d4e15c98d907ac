"""`tapeio unpack`."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any

import click

from tapeio.api.unpack import FORMS, unpack
from tapeio.archives.shelf import Shelf
from tapeio.cli.console import finish, print_json, print_table, say
from tapeio.cli.many import is_many, print_many
from tapeio.cli.options import force_option, input_options, json_option, many_options
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.common.text import plural


@click.command("unpack")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to, or - to print.")
@click.option("--list", "listing", is_flag=True, help="Show names, sizes and dates, and write nothing.")
@click.option(
    "--each", is_flag=True, help="The images are separate tapes: give each a folder of its own in DIR."
)
@click.option("--only", metavar="PATTERN", multiple=True, help="Only the files that match. May be repeated.")
@click.option("--text", is_flag=True, help="Turn the files that are text into UTF-8 with LF line ends.")
@click.option("--code", metavar="NAME", help="The code of the text, instead of its system's own.")
@click.option("--bag", is_flag=True, help="Make DIR a BagIt bag: the files, their text copies and a listing.")
@click.option("--as", "form", type=click.Choice(FORMS), help="For plain data sets, as in `extract`.")
@click.option("--recfm", metavar="FORMAT", help="Their record format.")
@click.option(
    "--lrecl", type=click.IntRange(1, MAX_RECORD_BYTES), metavar="BYTES", help="Their record length."
)
@click.option("--line-ends/--no-line-ends", default=None, help="Whether their text has line ends of its own.")
@input_options
@many_options
@force_option
@json_option
def command(
    images: tuple[str, ...],
    output: str | None,
    listing: bool,
    each: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Get the files out of the backups and archives on a tape.

    It reads the archives of Unix, IBM, DEC, Xerox and Prime systems, and those inside them, and goes on past
    damage. Any other data set comes out as `extract` gives it. Several images are the reels of one set, unless you
    give --each. Given a folder, it makes a folder for each tape or set of reels, and a rerun skips what is finished.

    \b
    Examples:
      tapeio unpack reel.tap --list
      tapeio unpack reel.tap -o files/
      tapeio unpack reel.tap --only '*.FOR' --text -o source/
      tapeio unpack reel.tap --only README --text -o -
      tapeio unpack reel1.tap reel2.tap --bag -o bag/
    """
    printing = output == "-" and not listing
    if not listing and (not output or (printing and not options["only"])):
        raise TapeError(
            "unpack writes many files; name a folder with -o, pick one to print with --only, or see them with --list"
        )
    if options["code"] and not (options["text"] or options["bag"]):
        raise TapeError("--code applies to text only; give --text too")
    folder = None if listing else output
    if each or is_many(images, folder, options["block_size"], reels=True):
        if printing:
            raise TapeError("each of many tapes needs a folder of its own; give -o and a folder")
        options["each"] = each and any(map(os.path.isdir, images))
        print_many(unpack, images, folder, options, _totals, as_json)
    if printing and as_json:
        raise TapeError("-o - and --json would both write to standard output; give one of them")
    options |= {"checksums": as_json, "into": Shelf()}
    if printing and sys.stdout.isatty():
        import tempfile

        # Even text may hold escapes that drive a terminal.
        with tempfile.TemporaryFile() as shown:
            result = unpack(images, shown, **options)
            shown.seek(0)
            for line in shown:
                say(line.decode(errors="backslashreplace").removesuffix("\n").expandtabs())
    else:
        result = unpack(images, sys.stdout.buffer if printing else folder, **options)
    if as_json:
        print_json(result)
    elif listing:
        print_table(("bytes", "date", "name", "path", "note"), result.files, _row)
        say(plural(len(result.files), "file"))
    elif not printing:
        say(f"{folder}: {_totals(result)}")
    finish(result.findings)


def _row(file: dict[str, Any]) -> tuple[Any, ...]:
    kind = f"link to {file['link']}" if file["link"] else file["kind"]
    remark = "damaged" if file["damaged"] else None if kind == "file" else kind
    return file["size"], (file["date"] or "").replace("T", " "), file["name"], file["path"], remark


def _totals(result: Mapping[str, Any]) -> str:
    titles = ", ".join(dict.fromkeys(archive["title"] for archive in result["archives"])) or "no archive"
    size = texts = damaged = inner = 0
    for file in result["files"]:
        size, texts, damaged = size + file["size"], texts + file["text"], damaged + file["damaged"]
        inner += bool(file.get("within"))
    counts = (texts, "as text"), (damaged, "damaged"), (inner, "from inner archives")
    parts = [
        plural(len(result["files"]), "file"),
        plural(size, "byte"),
        *(f"{n:,} {what}" for n, what in counts if n),
    ]
    reels = len(result.get("later_reels", ()))
    return f"{', '.join(parts)} ({titles}{f', on {reels + 1} reels' * bool(reels)})"
