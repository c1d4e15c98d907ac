"""`tapeio.unpack`: the files inside the backups and archives on a tape."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO, cast

from tapeio.api.opening import Reels, opened, opened_reels, paths_of
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList
from tapeio.archives.contents import find_archives
from tapeio.archives.copying import measured, printed
from tapeio.archives.listing import Choices, Inventory
from tapeio.archives.sets import reel_sets
from tapeio.archives.writing import written
from tapeio.codes.characters import code_name
from tapeio.common.errors import NotATape, TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.disk.compression import bundle_kind
from tapeio.disk.output import PathLike
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records.reading import reel_findings

FORMS = ("bytes", "rdw", "fortran")
_FILES_NAMED = 20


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


def _unless_stray(tape: TapeImage | list[TapeImage], output: str | None = None, **keywords: Any) -> Unpacked:
    """Alone, any file is copied out as one data set. In a folder of tapes, a note or a photograph is not."""
    if isinstance(tape, TapeImage) and tape.loose and not find_archives([tape], Findings())[0]:
        raise NotATape(f"{tape.name} is no tape image and no archive; name it alone to have it copied out")
    return unpack(tape, output, **keywords)


def _sets(paths: list[str], given: Mapping[str, Any]) -> Iterable[list[str]]:
    if given["each"]:
        return ()
    return reel_sets(paths, lambda path: opened(path, given["container"], given["block_size"]))


def _files_written(result: Mapping[str, Any], output: str) -> list[str]:
    # Devices are never made, and links only where their target is.
    made = (each for each in result["files"] if each["kind"] not in ("symlink", "special"))
    paths = (path for each in made for path in (each["path"], each["stored"]) if path)
    return [output, *(os.path.join(output, path) for path in paths)]


def _checked_form(form: str | None) -> str | None:
    if form not in (None, *FORMS):
        raise TapeError(f"there is no form {form!r}; give one of {', '.join(FORMS)}")
    return form


@PerInput(
    check=lambda keywords: (code_name(keywords["code"] or "cp037"), _checked_form(keywords["form"])),
    written=_files_written,
    instead=_unless_stray,
    sets=_sets,
)
def unpack(
    source: Reels,
    output: PathLike | BinaryIO | None = None,
    *,
    only: str | Sequence[str] = (),
    text: bool = False,
    code: str | None = None,
    bag: bool = False,
    form: str | None = None,
    recfm: str | None = None,
    lrecl: int | None = None,
    line_ends: bool | None = None,
    checksums: bool = True,
    into: list[Any] | None = None,
    each: bool = False,
    force: bool = False,
    container: str | None = None,
    block_size: int | None = None,
) -> Unpacked:
    """Write out, or list, the files in a tape's archives. Other data sets come out as `tapeio extract` gives them.

    Args:
        source: A path, a binary file object or an open tape; or a list of them, for the reels of one set.
        output: The folder to write to, or a binary file to print to. Without one, the files are only listed.
        only: Patterns such as `*.FOR`, which pick files by name or path, whatever the case.
        text: Turn the files that are text into UTF-8 with LF line ends. The others stay as stored.
        code: The code of the text, instead of its system's own. Without it, Unix text keeps its bytes.
        bag: Make the folder a BagIt bag of the files as stored, their text copies and a listing.
        form: For data sets that are no archive, as for `tapeio.extract`: "bytes", "rdw" or "fortran".
        recfm: Their record format.
        lrecl: Their record length.
        line_ends: Whether their text has line ends of its own. By default the text decides.
        checksums: Give each file's `sha256`. It is quicker without.
        into: The list to which each file's row is appended, instead of a new one.
        each: For `tapeio.run_many`: a folder's images are separate tapes, even where one continues another.
        force: Replace files that exist.
        container: As for `tapeio.open`.
        block_size: As for `tapeio.open`.

    Returns:
        What `tapeio unpack --json` prints: the `archives`, the `files` and the `findings`.

    Raises:
        TapeError: The source cannot be read, a pattern picks nothing, a limit is passed, or a file is in the way.
    """
    choices = Choices(
        [only] if isinstance(only, str) else only, text or bag, code and code_name(code), _checked_form(form), recfm,
        lrecl, line_ends, checksums or bag,
    )  # fmt: skip
    if each and isinstance(source, list | tuple) and source[1:]:
        raise TapeError("a list is the reels of one set; give separate tapes to tapeio.run_many")
    is_folder = isinstance(output, str | os.PathLike)
    if bag and not is_folder:
        raise TapeError("a bag is a folder; name one to write it to")
    with contextlib.ExitStack() as stack:
        reels = source if isinstance(source, list | tuple) and source else [source]
        tapes = [tape for reel in reels for tape in _opened(reel, container, block_size, recfm, stack)]
        findings, inventory = reel_findings(tapes), Inventory(tapes, choices, Findings())

        files = [] if into is None else into

        def all_findings() -> Findings:
            findings.add_new(inventory.findings)
            if choices.text and output is not None:
                _report_stored(files, findings)
            return findings

        if bag:
            from tapeio.archives.bag import write_bag

            write_bag(inventory, cast(PathLike, output), force, paths_of(tapes), files, all_findings)
        else:
            if isinstance(output, str | os.PathLike):
                outputs = written(inventory, output, force, paths_of(tapes))
            else:
                outputs = measured(inventory) if output is None else printed(inventory, output)
            with contextlib.closing(outputs):
                for made in outputs:
                    if made.member.kind != "folder":
                        files.append(made.as_dict())
            all_findings()
    return Unpacked(archives=inventory.archives, files=files, findings=FindingList(findings))


def _opened(
    reel: Any, container: str | None, block_size: int | None, recfm: str | None, stack: contextlib.ExitStack
) -> list[TapeImage]:
    """Open a reel. Other commands take a tar of one image for a wrapper, but here any tar is an archive."""
    start = reel.tell() if hasattr(reel, "seekable") and reel.seekable() else None
    refusal = None
    try:
        tapes = stack.enter_context(opened_reels(reel, container, block_size, recfm=recfm))
        if "tar" not in tapes[0].compression or container or block_size:
            return tapes
    except TapeError as error:
        if container or block_size:
            raise
        refusal = error
    if start is not None:
        reel.seek(start)
    with contextlib.suppress(TapeError):
        again = reel.paths[0] if isinstance(reel, TapeImage) and reel.paths and not refusal else reel
        loose = stack.enter_context(opened_reels(again, LOOSE))
        if bundle_kind(loose[0].source) == "tar":
            return loose
    if refusal:
        raise refusal
    return tapes


def _report_stored(files: Sequence[Mapping[str, Any]], findings: Findings) -> None:
    """Say which files were not made text."""
    left = [each["path"] for each in files if not each["text"] and each["size"] and not each["link"]]
    if left:
        names = ", ".join(left[:_FILES_NAMED]) + (
            ", and more that --json lists" if left[_FILES_NAMED:] else ""
        )
        findings.info(
            "left-as-stored", f"no text was found in {plural(len(left), 'file')}: {names}", "kept the bytes"
        )
