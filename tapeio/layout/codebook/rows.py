"""The rows and cells of a codebook, however a spreadsheet or a typist saved them."""

from __future__ import annotations

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.text import printable

COLUMNS = (
    "record", "name", "start", "type", "count", "bits", "equals",
    "scale", "offset", "fill", "units", "description", "dims",
)  # fmt: skip
_FOR_THE_READER = re.compile(r"notes?|comments?|remarks?|pages?|source|references?|no|id|index|unnamed\d*|")
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 200
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_INVISIBLE = dict.fromkeys([0xAD, *range(0x200B, 0x2010), 0x2060])
# How a spreadsheet is told that a cell is text.
_AS_TEXT = re.compile(r"""="(.*)"|'([-+=\d][^']*)""", re.DOTALL)

_GROUPED = re.compile(r"[1-9]\d{0,2}([ '.,])\d{3}(\1\d{3})*")
_DECIMAL = re.compile(r"([-+]?) ?([\d '.,]{1,60})([ed][-+]?\d{1,3})?( ?%)?", re.ASCII)
_POWER = re.compile(r"(2|10) ?(?:\^|\*\*) ?\(?([-+]?\d{1,3})\)?", re.ASCII)
_RADIX = re.compile(r"-?0(x[\da-f]{1,32}|o[0-7]{1,44}|b[01]{1,128})", re.ASCII)
# As IBM's and Fortran's manuals write a constant: X'7FFF'.
_QUOTED_RADIX = re.compile(r"([xzob])'([\da-f ]+)'")
# A spreadsheet saves a number this large as six digits and an exponent. It keeps only fifteen digits of any number.
_SHOWN_ROUNDED, _KEPT_DIGITS = 10**11, 15
# The starts of the months' names in the languages of western Europe.
_MONTHS = (
    "jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz|mrt", "a[pvb]r", "ma[yigj]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]",
)  # fmt: skip
_FIRST_SERIAL_DAY = date(1899, 12, 30)


class CodebookError(TapeError):
    """A mistake in a codebook. The message starts with its row."""


class Heading(NamedTuple):
    """The row that names the columns: its line's index, and what parts its cells."""

    line: int
    delimiter: str


@dataclass(frozen=True)
class Row:
    """One row of a codebook.

    Attributes:
        number: As a spreadsheet counts rows.
        cells: Its texts, by the names of the columns.
        point: The codebook's decimal mark, or "" if nothing shows it.
    """

    number: int
    cells: Mapping[str, str]
    point: str = "."

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def mistake(self, column: str, message: str) -> CodebookError:
        shown = f" ({printable(self[column][:40])})" if self[column] else ""
        return CodebookError(f"row {self.number}, column {column}{shown}: {message}")

    def choices(self, column: str) -> list[str]:
        """The values of a cell that may hold several."""
        return [each.strip() for each in re.split(r"[|;]| or ", self[column]) if each.strip()]

    def value(self, column: str, text: str | None = None) -> Fraction:
        """The number in a cell, or in `text`, a part of it: 0.01, 1E-2, 1/128, 2^-7 or 0x7FFF."""
        text = _number_text(self[column] if text is None else text)
        if _RADIX.fullmatch(text):
            return Fraction(int(text, 0))
        if text.count("/") == 1:
            above, below = (self.value(column, each) for each in text.split("/"))
            if not below:
                raise self.mistake(column, "it divides by zero; correct it")
            value = above / below
        elif power := _POWER.fullmatch(text):
            value = Fraction(power[1]) ** int(power[2])
        else:
            value = self._decimal(column, re.sub(r"^\((.*)\)$", r"-\1", text))
        if value and not 1e-300 < abs(value) < 1e300:
            raise self.mistake(column, "it is beyond any float; check its exponent")
        return value

    def _decimal(self, column: str, text: str) -> Fraction:
        wrong = self.mistake(column, "it is no number; write one such as 12, -0.01, 1E-4, 1/128 or 0x7FFF")
        if not (match := _DECIMAL.fullmatch(text)):
            raise wrong
        sign, digits, exponent, percent = match.groups("")
        digits = digits.strip()
        point = _decimal_mark(digits)
        if point is None:  # as in 1,234
            mark, is_whole = digits[-4], column in ("start", "count")
            if not self.point and not (is_whole and digits[-3:] != "000") and not exponent:
                raise self.mistake(
                    column, f"the {mark!r} may part decimals or thousands; add a 0 at the end, or take it out"
                )
            is_point = (mark == self.point or exponent) and not (is_whole and digits[-3:] != "000")
            point = mark if is_point else ""
        whole, _, places = digits.partition(point or "\0")
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        if not (whole + places).isdecimal():
            raise wrong
        return Fraction(f"{sign}{whole or 0}.{places or 0}{exponent.replace('d', 'e')}") / (
            100 if percent else 1
        )

    def whole(self, column: str, text: str | None = None) -> int:
        """The whole number in a cell, or in a part of it."""
        value, typed = self.value(column, text), _number_text(self[column] if text is None else text)
        if value.denominator != 1:
            raise self.mistake(column, "it must be a whole number here, as stored and before any scale")
        lost = str(abs(value))[_KEPT_DIGITS:]
        is_rounded = ("e" in typed and abs(value) >= _SHOWN_ROUNDED) or (lost and not int(lost))
        if is_rounded and not _RADIX.fullmatch(typed):
            raise self.mistake(
                column, "a spreadsheet may have rounded it; write it in hexadecimal, as in 0x7FFF"
            )
        return int(value)

    def span(self) -> tuple[int, int | None]:
        """The first byte; and the last, where the cell `start` gives both, as in 13-16."""
        if both := re.fullmatch(r"(\d{1,9}) ?(?:-|\.\.|to) ?(\d{1,9})", _plain(self["start"])):
            return int(both[1]), int(both[2])
        return self.whole("start"), None

    def bits(self) -> tuple[int, int]:
        """The highest and the lowest bit.

        A spreadsheet takes 7-4 for a date, and saves it as 4-Jul or 7/4/2027. It does not matter which number became
        the day, since either order names the same bits. It takes 9-0 for September 2000.
        """
        text = re.sub(r"[ t]00:00(:00)?$|(?<=\d:\d\d):00$|^(\d+)[.,]0+$", r"\2", _plain(self["bits"]))
        for number, month in enumerate(_MONTHS, 1):
            text = re.sub(rf"\b(?:{month})[^\W\d]*", str(number), text)
        if re.fullmatch(r"\d{5}", text):
            text = str(_FIRST_SERIAL_DAY + timedelta(int(text)))
        is_range = re.fullmatch(r"\d{1,4}((?:[-:/., ]+| to )\d{1,4}){0,2}\.?", text)
        if not is_range or re.fullmatch(r"\d+[.,]\d+", text):
            raise self.mistake("bits", "write the highest and the lowest bit, as in 31-22 or 31..22")
        numbers = [int(each) for each in re.findall(r"\d+", text)]
        if len(numbers) == 3:
            year = numbers.pop(0 if numbers[0] > 99 else 2)
            if 1 in numbers and (year == 0 or 1900 < year <= 2000):
                numbers[numbers.index(1)] = year % 100
        return max(numbers), min(numbers)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_DASHES).replace("\u2019", "'").strip().lower()


def _number_text(text: str) -> str:
    text = _plain(text).replace("\u2018", "'")
    if quoted := _QUOTED_RADIX.fullmatch(text):
        text = f"0{quoted[1].replace('z', 'x')}{quoted[2]}"
    return text.replace(" ", "") if text.startswith(("0x", "0o", "0b")) else text


def bit_pattern(text: str) -> int | None:
    """The bits that a value gives, if it is in hexadecimal, octal or binary."""
    text = _number_text(text)
    return int(text, 0) if _RADIX.fullmatch(text) and text[0] != "-" else None


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark of a number: "" if it has none, and None if it may as well part thousands."""
    marks = re.findall("[.,]", digits)
    if _GROUPED.fullmatch(digits):
        return None if len(marks) == 1 else ""
    return marks[-1] if marks else ""


def _cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    return (marked[1] or marked[2] or "").strip() if (marked := _AS_TEXT.fullmatch(cell)) else cell


def _column_name(cell: str) -> str:
    name = re.sub(r"[\W_]+", "", _plain(cell))
    return next((each for each in COLUMNS if each.removesuffix("s") == name.removesuffix("s")), name)


def find_heading(lines: list[str]) -> Heading | None:
    """The first line that names the columns `name` and `type`. Any above it are a title."""
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            if {"name", "type"} <= set(map(_column_name, line[:2000].split(delimiter))):
                return Heading(index, delimiter)
    return None


def rows_of(text: str) -> tuple[list[Row], list[str]]:
    """The rows that describe fields, and the headings of the columns that were not understood."""
    lines = text.split("\n")
    if not (heading := find_heading(lines)):
        raise CodebookError("row 1: no row has the headings `name` and `type`; put one above the fields")
    (first, titles), *table = _table(lines, heading)
    names = _column_names(titles, first)
    is_padded = all(len(cells) > len(titles) for _, cells in table)
    rows = []
    for number, cells in table:
        if list(map(_column_name, cells[: len(names)])) == names or cells[0].startswith(("#", "```")):
            continue
        # A printed table has a dash where there is nothing to say.
        named = zip(names, cells, strict=False)
        row = Row(
            number, {name: "" if _plain(cell) == "-" and name != "equals" else cell for name, cell in named}
        )
        last = max(index for index, name in enumerate(names) if name)
        if any(cells[last + 1 :]) or (len(cells) > len(titles) and not is_padded and _has_split_number(row)):
            raise CodebookError(
                f"row {number}, after column {names[last]}: it has more cells than there are headings; "
                f"put quotes round a cell that holds {heading.delimiter!r}"
            )
        if any(row[column] for column in COLUMNS if column not in ("record", "description")):
            rows.append(row)
    point = _point_of(rows, heading.delimiter)
    unknown = [
        title
        for title, name in zip(titles, names, strict=True)
        if name not in COLUMNS and not _FOR_THE_READER.fullmatch(name) and any(row[name] for row in rows)
    ]
    return [Row(row.number, row.cells, point) for row in rows], unknown


def _table(lines: list[str], heading: Heading) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, from the heading on, with their numbers."""
    rest = (f"{line}\n" for line in lines[heading.line :])
    number, least = heading.line, max(2, lines[heading.line].count(heading.delimiter) - 3)
    try:
        for cells in csv.reader(rest, delimiter=heading.delimiter, skipinitialspace=True):
            number += 1
            # A quotation mark that is left open makes one cell of the rows below it.
            later = (line for cell in cells for line in cell.split("\n")[1:])
            if any(line.count(heading.delimiter) >= min(least, len(cells) - 1) > 0 for line in later):
                raise csv.Error("a quotation mark is left open")
            if any(cleaned := list(map(_cleaned, cells))):
                yield number, cleaned
    except csv.Error as error:
        raise CodebookError(f"row {number}: {error}; check the quotation marks from there on") from None


def _column_names(titles: list[str], row: int) -> list[str]:
    names = list(map(_column_name, titles))
    if not {"name", "type"} <= set(names):
        raise CodebookError(f"row {row}: a quotation mark joins the headings; take it out")
    absent = [each for each in COLUMNS if each not in names]
    for title, name in zip(titles[:100], names, strict=False):
        place = f"row {row}, column {printable(title[:40])}"
        if name in COLUMNS and names.count(name) > 1:
            raise CodebookError(f"{place}: there are two such columns; keep one")
        if name not in COLUMNS and not _FOR_THE_READER.fullmatch(name):
            # To pass over a misspelt `scale` or `start` would give wrong numbers.
            meant = [each for each in absent if each in name] or difflib.get_close_matches(
                name, absent, 1, 0.75
            )
            if meant:
                raise CodebookError(
                    f"{place}: a codebook has no such column; head it `{meant[0]}`, or `notes`"
                )
    return names


def _has_split_number(row: Row) -> bool:
    """Has a decimal comma without quotes made two cells of one number?"""
    pairs = zip(row.cells.items(), list(row.cells.values())[1:], strict=False)
    return any(
        name in ("scale", "offset", "fill") and cell.lstrip("-").isdecimal() and following.isdecimal()
        for (name, cell), following in pairs
    )


def _point_of(rows: list[Row], delimiter: str) -> str:
    """The codebook's decimal mark, or "" if it is in doubt.

    A number such as 0,5 shows it, and one such as 1,234 does not. If none shows it, the delimiter does: spreadsheets
    that write decimal commas part their cells with semicolons.
    """
    cells = (_plain(row[column]) for row in rows for column in ("start", "count", "scale", "offset", "fill"))
    numbers = filter(None, map(_DECIMAL.fullmatch, cells))
    marks = {mark for number in numbers if (mark := _decimal_mark(number[2].strip()))}
    if len(marks) == 1:
        return marks.pop()
    written = set(
        re.findall(r"\d([.,])\d", " ".join(row[each] for row in rows for each in ("scale", "offset", "fill")))
    )
    usual = "," if delimiter == ";" else "."
    return usual if not marks and written <= {usual} else ""
