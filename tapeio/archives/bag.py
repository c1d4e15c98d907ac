"""A tape's files as a BagIt bag (RFC 8493), made and validated by the Library of Congress's `bagit`.

data/stored/        every file as stored
data/text/          a copy in UTF-8 of each that is text
data/listing.json   the images, archives, files and findings
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tapeio._version import __version__
from tapeio.archives.listing import Inventory
from tapeio.archives.writing import Tree, check_file_count
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural, printable
from tapeio.disk.output import PathLike, check_output, output_tree
from tapeio.image.digest import tape_sha256
from tapeio.image.tape_image import TapeImage

Rows = list[dict[str, Any]]


def write_bag(
    inventory: Inventory,
    folder: PathLike,
    force: bool,
    inputs: list[Path],
    rows: Rows,
    findings: Callable[[], Findings],
) -> None:
    """Write the bag, and add a row for each file to `rows`. After that, `findings` gives all that the run has met."""
    root = Path(folder)
    check_file_count(inventory)
    with output_tree(root, ["bagit.txt"], force=force, inputs=inputs) as new:
        tree = Tree(inventory, new, root, "stored/", "text/")
        for output in tree.filled():
            if output.member.kind != "folder":
                row, outer = output.as_dict(), output.outermost
                row |= {key: f"data/{row[key]}" for key in ("path", "stored", "within") if row[key]}
                row["block"] = outer.stream.place(outer.member.position).block
                row["faults"] = output.member.faults
                rows.append(row)
        tree.add_links()
        tree.close_folders(new)
        tree.date_folders(new)
        images, met = [*map(_image, inventory.tapes)], findings()
        with open(new / "listing.json", "x", encoding="utf-8", errors="backslashreplace") as file:
            listing = {"tapeio": __version__, "images": images, "archives": inventory.archives, "files": rows}
            json.dump(listing | {"findings": met.as_dicts()}, file, indent=1, ensure_ascii=False)
        _make(new, root, images, met)
        _check_nothing_else(root, new, inputs)


def _image(tape: TapeImage) -> dict[str, Any]:
    """The checksum of the image's file, and that of its blocks and marks, which is the same in any container."""
    import hashlib

    of_file = None
    if tape.paths and tape.paths[0].is_file():
        with open(tape.paths[0], "rb") as file:
            of_file = hashlib.file_digest(file, "sha256").hexdigest()
    name = os.path.basename(os.path.normpath(tape.name))
    return {"name": name, "container": tape.container, "file_sha256": of_file, "sha256": tape_sha256(tape)}


def _make(new: Path, root: Path, images: Rows, findings: Findings) -> None:
    import bagit

    totals = (plural(findings.total(severity), severity) for severity in ("error", "warning"))
    info = {
        "Bag-Software-Agent": f"tapeio {__version__}, with bagit.py {bagit.VERSION}",
        "Tape-Image": [printable(image["name"]) for image in images],
        "Tape-Image-SHA256": [image["file_sha256"] or "unknown" for image in images],
        "Tape-Content-SHA256": [image["sha256"] for image in images],
        "Tape-Findings": f"{' and '.join(totals)}; see data/listing.json",
    }
    try:
        bagit.make_bag(str(new), info, checksums=["sha256"]).validate()
    except bagit.BagError as error:
        raise TapeError(f"cannot make a valid bag in {root}: {error}; unpack without --bag") from error


def _check_nothing_else(root: Path, new: Path, inputs: list[Path]) -> None:
    """A file that the manifest does not list would spoil the bag."""
    for entry in root.iterdir():
        if entry.name.startswith(".tapeio-"):
            continue
        for path in entry.rglob("*") if entry.is_dir() and not entry.is_symlink() else [entry]:
            if path.is_symlink() or not (new / path.relative_to(root)).exists():
                raise TapeError(
                    f"{root} holds {path.name}, which is no part of this bag; name an empty folder"
                )
            if not path.is_dir():
                check_output(path, force=True, inputs=inputs)
