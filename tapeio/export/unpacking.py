"""`tapeio.unpack`: the files inside the backups and archives on a tape."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from tapeio.archives.listing import check_growth, list_outputs
from tapeio.archives.writing import write_outputs
from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import PathLike
from tapeio.image.opening import Input
from tapeio.image.tape_image import TapeImage
from tapeio.records.logical import reel_findings


class Unpacked(NamedTuple):
    """What `unpack` found, as `tapeio unpack --json` prints it.

    Attributes:
        archives: For each archive, its `format`, tape `file`, `name` and count of `files`.
        files: For each file, its `name` on the tape, its `path` below the output folder, `size`, `date` and more.
        findings: The damage and oddities that were met. An error names each file that has suffered.
    """

    archives: list[dict[str, Any]]
    files: list[dict[str, Any]]
    findings: Findings


def unpack(
    source: Input | TapeImage | Sequence[Input | TapeImage],
    output: PathLike | None = None,
    *,
    only: str | Sequence[str] = (),
    text: bool = False,
    code: str | None = None,
    force: bool = False,
    container: str | None = None,
    block_size: int | None = None,
) -> Unpacked:
    """Write out, or list, the files in a tape's archives. Other data sets come out as `tapeio extract` gives them.

    Args:
        source: A path, a binary file object or an open tape; or a list of them, for the reels of one set.
        output: The folder to write to. Without one, the files are only listed.
        only: Patterns such as `*.FOR`, which pick files by name or path, whatever the case.
        text: Turn the files that are text into UTF-8 with LF line ends. The others stay as stored.
        code: The code page of EBCDIC text. By default it is cp037.
        force: Replace files that exist.
        container: As for `tapeio.open`.
        block_size: As for `tapeio.open`.

    Returns:
        The archives, the files and the findings.

    Raises:
        TapeError: The source cannot be read, a pattern picks nothing, a limit is passed, or a file is in the way.
    """
    reels: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not reels:
        raise TapeError("there is no tape to unpack; give at least one")
    code_page = code_name(code or "cp037")
    with contextlib.ExitStack() as stack:
        tapes = [
            reel
            if isinstance(reel, TapeImage)
            else stack.enter_context(open_tape(reel, container, block_size=block_size))
            for reel in reels
        ]
        findings, found = reel_findings(tapes), Findings()
        archives, outputs = list_outputs(tapes, [only] if isinstance(only, str) else only, text, code, found)
        if output is None:
            # A data set's size is known only once its records have been read.
            with open(os.devnull, "wb") as nowhere:
                for extraction in filter(None, (each.extraction for each in outputs)):
                    extraction.write(nowhere)
        else:
            check_growth(outputs, tapes, picked=bool(only))
            inputs = [path for tape in tapes for path in tape.paths]
            write_outputs(outputs, output, code_page if text else None, force, inputs, found)
    findings.add_new(found)
    files = [each.as_dict() for each in outputs if each.member.kind != "folder"]
    return Unpacked([archive.as_dict() for archive in archives], files, findings)
