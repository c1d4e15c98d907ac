"""`tapeio.create`: a new tape image from files."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from typing import Any, TypedDict

from tapeio.api.arguments import check_choice, check_numbers, form_of, given_name
from tapeio.api.results import FindingList, Result
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.disk.output import PathLike
from tapeio.disk.saved_text import saved_text
from tapeio.image.opening import Input
from tapeio.image.tape_image import TapeImage
from tapeio.image.writing import container_for, write
from tapeio.records.inputs import FORMS, FileOptions, new_file
from tapeio.records.text import has_line_ends
from tapeio.records.writing import LABEL_CODES, NewFile, format_for, tape_items

PARITIES = ("odd", "even", "none")
LABELS = ("none", *LABEL_CODES)
_PEEK_BYTES = 4096


class CreatedFile(TypedDict):
    """How an input was put on the tape. `name` is that in its labels, if it has any."""

    input: str
    name: str | None
    recfm: str
    lrecl: int | None
    blksize: int


class CreateResult(Result):
    """What `tapeio create --json` prints."""

    output: str
    container: str
    labels: str | None
    files: list[CreatedFile]


def create(
    files: Input | Sequence[Input],
    output: PathLike,
    to: str | None = None,
    *,
    text: bool = False,
    form: str | Sequence[str] | None = None,
    recfm: str | Sequence[str] | None = None,
    lrecl: int | Sequence[int] | None = None,
    blksize: int | Sequence[int] | None = None,
    code: str | Sequence[str] | None = None,
    encoding: str | Sequence[str] | None = None,
    parity: str | Sequence[str] | None = None,
    name: str | Sequence[str] | None = None,
    add_carriage: bool = False,
    labels: str | None = None,
    volume: str | None = None,
    owner: str | None = None,
    date: datetime.date | None = None,
    force: bool = False,
) -> CreateResult:
    """Build a tape image from files, a tape file or a data set from each.

    The keywords from `form` to `name` take one value for all the files, or a list with one for each.

    Args:
        files: A path or a binary file object, or a list of them.
        output: The image to write.
        to: Its container. By default the extension decides, else it is "simh".
        text: Write a record for each line of every file. Short for `form="text"`.
        form: What the file holds: "bytes" (the default), "text", "rdw" or "fortran". This is `--as`.
        recfm: The record format. By default "FB" for text, and "U" for bytes.
        lrecl: The record length, which in V and D counts the descriptor.
        blksize: The longest block.
        code: The code of text on the tape.
        encoding: That of a text file that is not UTF-8, UTF-16 or UTF-32.
        parity: "odd", "even" or "none", in bit 6. By default even for tape BCD, and odd for other 6-bit codes.
        name: The data set's name. By default it is made from the file's.
        add_carriage: The text has no ASA character in column 1, so add one.
        labels: "ibm", "ansi", "bcd" or "none". By default none, or "ibm" if a label's field is given.
        volume: The volume serial, up to 6 characters.
        owner: The owner's name in the volume label.
        date: The labels' date. By default today.
        force: Replace an output that exists.

    Returns:
        What `tapeio create --json` prints: the format of each file, and the findings.

    Raises:
        TapeError: An argument is wrong, a file does not fit its format, or the output cannot be written.
    """
    sources: list[Any] = list(files) if isinstance(files, list | tuple) else [files]
    if not sources or any(isinstance(source, TapeImage) for source in sources):
        raise TapeError("a tape is made of files, so give at least one; to copy a tape, use `convert`")
    container = container_for(output, to)
    standard = _label_standard(labels, has_fields=bool(volume or owner or date or name))
    options = _options_of_each(
        len(sources), text, add_carriage, form=form, recfm=recfm, lrecl=lrecl, blksize=blksize,
        code=code, encoding=encoding, parity=parity, name=name,
    )  # fmt: skip
    new_files = [new_file(source, each, standard) for source, each in zip(sources, options, strict=True)]
    items = tape_items(new_files, standard, volume=volume or "TAPE01", owner=owner or "", created=date)
    names = [given_name(source) for source in sources]
    findings = write(output, items, container, force=force, inputs=names)
    for path in filter(os.path.isfile, names):
        _note_surprises(path, findings, form_given=bool(form or text), labelled=bool(standard))
    return {
        "output": os.fspath(output),
        "container": container,
        "labels": standard,
        "files": [_described(path, file, standard) for path, file in zip(names, new_files, strict=True)],
        "findings": FindingList(findings),
    }


def _label_standard(labels: str | None, has_fields: bool) -> str | None:
    check_choice("labels", labels, LABELS)
    if labels == "none" and has_fields:
        raise TapeError("--volume, --owner, --name and --date go into labels; leave out --labels none")
    return None if labels == "none" else labels or ("ibm" if has_fields else None)


def _options_of_each(count: int, text: bool, add_carriage: bool, **given: Any) -> list[FileOptions]:
    """The options of `count` files, from keywords that have one value for all or a list of one for each."""
    columns = {name: _for_each(name, values, count) for name, values in given.items()}
    options = []
    for index in range(count):
        own = {name: values[index] for name, values in columns.items() if values[index]}
        check_numbers(**own)
        check_choice("form", own.get("form"), FORMS)
        check_choice("parity", own.get("parity"), PARITIES)
        options.append(FileOptions(form_of(own.pop("form", None), text), add_carriage=add_carriage, **own))
    if all(each.form != "text" for each in options):
        form_of(None, False, code=given["code"], encoding=given["encoding"], add_carriage=add_carriage)
    return options


def _for_each(name: str, given: Any, count: int) -> Sequence[Any]:
    values = given if isinstance(given, list | tuple) else [given]
    if len(values) == count:
        return values
    if len(values) > 1:
        flag = "as" if name == "form" else name
        raise TapeError(
            f"--{flag} is given {len(values)} times for {plural(count, 'file')}; give it once, or once for each"
        )
    return [values[0] if values else None] * count


def _note_surprises(path: str, findings: Findings, *, form_given: bool, labelled: bool) -> None:
    """Say so if the tape is unlikely to be what the user meant."""
    with open(path, "rb") as file:
        start = file.read(_PEEK_BYTES)
    if not form_given and has_line_ends([saved_text(start, errors="replace")]):
        action = "wrote its bytes as they are; --text makes a record of each line"
        findings.info("input-is-text", f"{path} looks like text", action)
    if not labelled and not start:
        message = f"{path} is empty, and most readers take two tape marks in a row for the tape's end"
        findings.warning("file-empty", message, "wrote its tape mark; --labels would keep its place")


def _described(path: str, file: NewFile, standard: str | None) -> CreatedFile:
    form = format_for(file, standard)
    return {
        "input": path,
        "name": file.name if standard else None,
        "recfm": form.name,
        "lrecl": form.lrecl or None,
        "blksize": form.blksize,
    }
