"""`tapeio unpack`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import click

from tapeio.archives.contents import find_archives
from tapeio.cli.console import finish, print_json, print_table, say
from tapeio.cli.options import force_option, input_options, jobs_option, json_option
from tapeio.cli.slips import folder_name_checked
from tapeio.common.errors import NotATape, TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.opening import open_tape
from tapeio.export.unpacking import unpack


@click.command("unpack")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to.")
@click.option("--list", "listing", is_flag=True, help="Show names, sizes and dates, and write nothing.")
@click.option("--only", metavar="PATTERN", multiple=True, help="Only the files that match. May be repeated.")
@click.option("--text", is_flag=True, help="Turn the files that are text into UTF-8 with LF line ends.")
@click.option("--code", metavar="NAME", help="The code page of EBCDIC text, instead of cp037.")
@input_options
@jobs_option
@force_option
@json_option
def command(
    images: tuple[str, ...],
    output: str | None,
    listing: bool,
    jobs: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Get the files out of the backups and archives on a tape.

    It reads tar, IEBCOPY, CMS TAPE DUMP, VMFPLC2, DOS-11, VMS BACKUP, TOPS-10 BACKUP and TOPS-20 DUMPER, and goes
    on past damage. Any other data set comes out as `extract` gives it.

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
    folder, size = None if listing else output, options["block_size"]
    if any(map(os.path.isdir, images)):
        from tapeio.cli.many import has_folder, run_each

        if has_folder(images, size):
            work = partial(_unpack_one_of_many, options, listing)
            run_each("unpack", images, folder, work, _totals, block_size=size, jobs=jobs, as_json=as_json)
    with folder_name_checked(folder or ".", "the files are in it"):
        result = unpack(images, folder, **options)
    if as_json:
        print_json({**result._asdict(), "findings": result.findings.as_dicts()})
    elif listing:
        print_table(("bytes", "date", "name", "path", "note"), map(_row, result.files))
        say(plural(len(result.files), "file"))
    else:
        say(f"{folder}: {_totals(result._asdict())}")
    finish(result.findings)


def _unpack_one_of_many(
    options: dict[str, Any], listing: bool, image: str, folder: str
) -> tuple[dict[str, Any], Findings]:
    with open_tape(image, options["container"], block_size=options["block_size"]) as tape:
        if tape.loose and not find_archives([tape], Findings())[0]:
            raise NotATape(f"{image} is no tape image and no archive; name it alone to have it copied out")
        archives, files, findings = unpack(tape, None if listing else folder, **options)
    return {"archives": archives, "files": files}, findings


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
