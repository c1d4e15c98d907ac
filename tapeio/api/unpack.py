"""`tapeio.unpack`: the files inside the backups and archives on a tape."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from tapeio.api.opening import Reels, opened_reels, paths_of
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList
from tapeio.archives.contents import find_archives
from tapeio.archives.listing import check_growth, list_outputs
from tapeio.archives.writing import write_outputs
from tapeio.codes.characters import code_name
from tapeio.common.errors import NotATape
from tapeio.common.findings import Findings
from tapeio.disk.output import PathLike
from tapeio.image.tape_image import TapeImage
from tapeio.records.reading import reel_findings


class Unpacked(dict[str, Any]):
    """What `tapeio unpack --json` prints. Each key can also be read as an attribute."""

    @property
    def archives(self) -> list[dict[str, Any]]:
        """For each archive, its `format`, tape `file`, `name` and count of `files`."""
        return self["archives"]

    @property
    def files(self) -> list[dict[str, Any]]:
        """For each file, its `name` on the tape, its `path` below the output folder, `size`, `date` and more."""
        return self["files"]

    @property
    def findings(self) -> Findings:
        """The damage and oddities that were met, as objects. An error names each file that has suffered."""
        return self["findings"].objects


def _unless_stray(tape: TapeImage, output: str | None = None, **keywords: Any) -> Unpacked:
    """Alone, any file is copied out as one data set. In a folder of tapes, a note or a photograph is not."""
    if tape.loose and not find_archives([tape], Findings())[0]:
        raise NotATape(f"{tape.name} is no tape image and no archive; name it alone to have it copied out")
    return unpack(tape, output, **keywords)


def _files_written(result: Mapping[str, Any], output: str) -> list[str]:
    # Devices are never made, and links only where their target is.
    made = (each["path"] for each in result["files"] if each["kind"] not in ("symlink", "special"))
    return [output, *(os.path.join(output, path) for path in made)]


@PerInput(
    check=lambda keywords: code_name(keywords["code"] or "cp037"),
    written=_files_written,
    instead=_unless_stray,
)
def unpack(
    source: Reels,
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
        What `tapeio unpack --json` prints: the `archives`, the `files` and the `findings`.

    Raises:
        TapeError: The source cannot be read, a pattern picks nothing, a limit is passed, or a file is in the way.
    """
    code_page = code_name(code or "cp037")
    with opened_reels(source, container, block_size) as tapes:
        findings, found = reel_findings(tapes), Findings()
        archives, outputs = list_outputs(tapes, [only] if isinstance(only, str) else only, text, code, found)
        if output is None:
            # A data set's size is known only once its records have been read.
            with open(os.devnull, "wb") as nowhere:
                for extraction in filter(None, (each.extraction for each in outputs)):
                    extraction.write(nowhere)
        else:
            check_growth(outputs, tapes, picked=bool(only))
            write_outputs(outputs, output, code_page if text else None, force, paths_of(tapes), found)
    findings.add_new(found)
    files = [each.as_dict() for each in outputs if each.member.kind != "folder"]
    return Unpacked(
        archives=[each.as_dict() for each in archives], files=files, findings=FindingList(findings)
    )
