"""`tapeio.dump`: blocks or records as hex, octal, text or numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypedDict, cast

from tapeio.api.arguments import check_choice, check_numbers
from tapeio.api.opening import Reel, opened
from tapeio.api.results import FindingList, Result
from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.records.block_bounds import trimmed
from tapeio.records.reading import reel_findings
from tapeio.views.byte_lines import VIEWS
from tapeio.views.dumping import DumpPart, Selection, dump_parts


class DumpedItem(TypedDict, total=False):
    """A block or record, with one of `hex`, `octal`, `text` and `values`; or only a count of `tape_marks`."""

    offset: int | None
    file: int | None
    block: int | None
    record: int | None
    length: int
    bad: bool
    hex: str
    octal: str
    text: str
    values: list[int | float]
    left_over: str
    tape_marks: int


class DumpResult(Result):
    """What `tapeio dump --json` prints."""

    items: list[DumpedItem]


def dump(
    source: Reel,
    view: str = "hex",
    *,
    file: int | None = None,
    dataset: int | str | None = None,
    block: int | range | None = None,
    records: bool = False,
    record: int | range | None = None,
    skip: int = 0,
    max_bytes: int | None = None,
    recfm: str | None = None,
    lrecl: int | None = None,
    code: str | None = None,
    trim_start: int = 0,
    trim_end: int = 0,
    container: str | None = None,
    block_size: int | None = None,
    on_part: Callable[[DumpPart], None] | None = None,
) -> DumpResult:
    """Give blocks or records as hex, octal, text or numbers.

    Args:
        source: A path, a binary file object or an open `Tape`.
        view: "hex", "octal", "text", or a kind of number such as "int16", "ibm32" or "word36". This is `--as`.
        file: Only this tape file, from 1. Label files count.
        dataset: Only the data set of this number, from 1, or of this name.
        block: Only this block of each file, from 1, or a range of them.
        records: Give logical records, not blocks. `record`, `recfm` and `lrecl` imply it.
        record: Only this record of each data set, from 1, or a range of them.
        skip: Start so many bytes into each.
        max_bytes: Give at most so much of each. This is `--bytes`.
        recfm: The record format, such as "FB" or "VBS". By default the labels give it.
        lrecl: The record length in bytes. By default the labels give it.
        code: The character code, instead of detecting it.
        trim_start: Drop so many bytes from the start of each block.
        trim_end: Drop so many bytes from the end of each block.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        on_part: Gets the dump a part at a time. A part has `items()`, and `text()`, which yields what the command
            prints. The result's `items` then stays empty, so a tape of any size can be dumped.

    Returns:
        What `tapeio dump --json` prints: the items in tape order, and the findings.

    Raises:
        TapeError: An argument is wrong, the source cannot be read, or it has no such block or record.
    """
    check_choice("view", view, VIEWS)
    check_numbers(
        file=file, lrecl=lrecl, skip=skip, max_bytes=max_bytes, trim_start=trim_start, trim_end=trim_end
    )
    code = code and code_name(code)
    selection = Selection(
        file,
        None if dataset is None else str(dataset),
        _numbers("block", block),
        bool(records or record or recfm or lrecl),
        _numbers("record", record),
        recfm,
        lrecl,
    )
    shown = slice(skip, None if max_bytes is None else skip + max_bytes)
    items: list[DumpedItem] = []
    with opened(source, container, block_size, recfm=recfm) as whole:
        tape = trimmed(whole, trim_start, trim_end)
        findings = reel_findings([tape])
        for part in dump_parts(tape, selection, view, code, shown, findings):
            if on_part:
                on_part(part)
            else:
                items += cast(list[DumpedItem], part.items())
    return {"items": items, "findings": FindingList(findings)}


def _numbers(name: str, given: int | range | None) -> range | None:
    numbers = range(given, given + 1) if isinstance(given, int) else given
    if numbers is None or (
        isinstance(numbers, range) and numbers and numbers.start > 0 and numbers.step == 1
    ):
        return numbers
    raise TapeError(f"{name} cannot be {given!r}; give a number from 1, or a range such as range(3, 8)")
