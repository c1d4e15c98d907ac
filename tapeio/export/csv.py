"""Writing a data set as CSV that a spreadsheet opens rightly, a chunk of rows at a time."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tapeio.common.variable import Exact
from tapeio.decoding.contents import FoundProduct
from tapeio.export.choices import Advance, Choices
from tapeio.export.rows import FlatTable, TableColumn

_FORMULA_STARTS = tuple("=+-@\t\r\n")


def write(dataset: FoundProduct, path: Path, choices: Choices, advance: Advance) -> None:
    table = FlatTable(dataset, choices.variables or None)
    # Without the byte-order mark, Excel reads the file in the computer's own code page.
    with open(path, "w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        for index, columns in enumerate(table.chunks(advance)):
            if not index:
                names = (each.name if each.name.isidentifier() else _quoted(each.name) for each in columns)
                file.write(",".join(names) + "\r\n")
            file.writelines(f"{row}\r\n" for row in map(",".join, zip(*map(_cells, columns), strict=True)))


def _cells(column: TableColumn) -> list[str]:
    texts = np.array(_texts(column.cells), object)
    texts[column.cells.missing] = ""
    return list(texts.repeat(column.repeats))


def _texts(cells: Exact) -> list[str]:
    values = cells.values
    if values.dtype.kind == "U":
        return [_quoted(text) for text in values.tolist()]
    if values.dtype.kind == "M":
        # Spreadsheets take a time for text if it has ISO 8601's T or Z.
        return [text.replace("T", " ") for text in np.datetime_as_string(values, "ms").tolist()]
    if values.dtype.kind == "b":
        values = values.astype(np.uint8)
    if cells.places:
        return list(cells.texts().tolist())
    if (
        values.dtype.kind == "f" and values.itemsize < 8
    ):  # as a Python float, 0.1 would be 0.10000000149011612
        return list(values.astype(str).tolist())
    return list(map(str, values.tolist()))


def _quoted(text: str) -> str:
    """Text as a cell. An apostrophe stops a spreadsheet from running what starts like a formula."""
    if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith("="):
        text = f"'{text}"
    return text and '"' + text.replace('"', '""') + '"'
