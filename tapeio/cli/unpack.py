"""`tapeio unpack`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

from tapeio.api.unpack import unpack
from tapeio.cli.console import finish, print_json, print_table, say
from tapeio.cli.many import is_many, print_many
from tapeio.cli.options import force_option, input_options, json_option, many_options
from tapeio.cli.slips import folder_name_checked
from tapeio.common.errors import TapeError
from tapeio.common.text import plural


@click.command("unpack")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to.")
@click.option("--list", "listing", is_flag=True, help="Show names, sizes and dates, and write nothing.")
@click.option(
    "--each", is_flag=True, help="The images are separate tapes: give each a folder of its own in DIR."
)
@click.option("--only", metavar="PATTERN", multiple=True, help="Only the files that match. May be repeated.")
@click.option("--text", is_flag=True, help="Turn the files that are text into UTF-8 with LF line ends.")
@click.option("--code", metavar="NAME", help="The code page of EBCDIC text, instead of cp037.")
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

    It reads tar, IEBCOPY, CMS TAPE DUMP, VMFPLC2, DOS-11, VMS BACKUP, TOPS-10 BACKUP and TOPS-20 DUMPER, and goes
    on past damage. Any other data set comes out as `extract` gives it. Several images are the reels of one set,
    unless you give --each or --jobs. Given a folder, it makes a folder for each tape, and a rerun skips what
    is finished.

    \b
    Examples:
      tapeio unpack reel.tap --list
      tapeio unpack reel.tap -o files/
      tapeio unpack reel.tap --only '*.FOR' --text -o source/
    """
    if not listing and output in (None, "", "-"):
        raise TapeError("unpack writes many files; name a folder with -o, or give --list to see their names")
    if options["code"] and not options["text"]:
        raise TapeError("--code applies to text only; give --text too")
    folder = None if listing else output
    if each or is_many(images, folder, options["block_size"], reels=True):
        print_many(unpack, images, folder, options, _totals, as_json)
    with folder_name_checked(folder or ".", "the files are in it"):
        result = unpack(images, folder, **options)
    if as_json:
        print_json(result)
    elif listing:
        print_table(("bytes", "date", "name", "path", "note"), map(_row, result.files))
        say(plural(len(result.files), "file"))
    else:
        say(f"{folder}: {_totals(result)}")
    finish(result.findings)


def _row(file: dict[str, Any]) -> tuple[Any, ...]:
    kind = f"link to {file['link']}" if file["link"] else file["kind"]
    note = "damaged" if file["damaged"] else None if kind == "file" else kind
    return file["size"], (file["date"] or "").replace("T", " "), file["name"], file["path"], note


def _totals(result: Mapping[str, Any]) -> str:
    files = result["files"]
    titles = ", ".join(dict.fromkeys(archive["title"] for archive in result["archives"])) or "no archive"
    parts = [plural(len(files), "file"), plural(sum(file["size"] for file in files), "byte")]
    for key, wording in (("text", "as text"), ("damaged", "damaged")):
        if count := sum(file[key] for file in files):
            parts.append(f"{count:,} {wording}")
    return f"{', '.join(parts)} ({titles})"
