"""From a copybook's lines to its words, whether it keeps to the columns of a punched card or not."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tapeio.common.errors import TapeError

# On a card, columns 1-6 hold a sequence number, 7 a mark for comments and continuations, and 73-80 a name.
_INDICATOR, _RIGHT_MARGIN = 6, 72
_LEVEL_AND_NAME = re.compile(r"\s*\d\d?\s+[^\s*/]")
_ENTRY = re.compile(r"\s*\d\d?(\s|\.|$)")
_ENTRY_WITHIN = re.compile(r"(^|\s)\d\d?\s+[\w-]+(\.|\s+(PIC|COMP|OCCURS|REDEFINES|USAGE))", re.IGNORECASE)
_CLAUSE = re.compile(
    r"\s*(PIC|PICTURE|USAGE|VALUES?|OCCURS|COMP(-\d)?|BINARY|SIGN|TIMES|TO|ON|IS)\s", re.IGNORECASE
)
_WORD = re.compile(
    r"""\*>.*|[A-Z]{0,2}(?:'[^']*'?|"[^"]*"?)+|(?:[^\s.,;]|[.,;](?!\s|$))+|\.""", re.IGNORECASE
)
_FOR_THE_LISTING = re.compile(r"\s*((EJECT|SKIP[123])\s*\.?\s*$|>>\s*SOURCE|\$\s*SET\s)", re.IGNORECASE)
# What a word processor or a web page makes of plain characters.
_TYPOGRAPHY = str.maketrans("\xa0\u2018\u2019\u201c\u201d\u2010\u2011\u2013", " ''\"\"---", "\u200b\x1a")


class Word(NamedTuple):
    text: str
    line: int


class CopybookError(TapeError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


def entries(lines: Sequence[str]) -> Iterator[list[Word]]:
    """The words of each entry, in capitals, without the period that ends it."""
    entry: list[Word] = []
    for number, text in _program_text(lines):
        for word in _WORD.findall(text.upper()):
            if word == ".":
                if entry:
                    yield entry
                entry = []
            elif not word.startswith("*>"):
                entry.append(Word(word, number))
    if entry:
        yield entry


def _program_text(lines: Sequence[str]) -> list[tuple[int, str]]:
    """Each line that is no comment, with its number. A continuation is joined to the line before."""
    lines = [line.translate(_TYPOGRAPHY).rstrip() for line in lines]
    on_cards = _keeps_to_columns(lines)
    kept: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        indicator, text = _card(line) if on_cards else (" ", re.sub(r"^\d{3,}(?![\w-])", "", line))
        if indicator in "*/Dd$" or text.lstrip().startswith(("*", "/")) or _FOR_THE_LISTING.match(text):
            continue
        if indicator == "-" and kept:
            # A literal goes on after a quotation mark of its own.
            kept[-1] = (kept[-1][0], kept[-1][1].rstrip() + text.lstrip().removeprefix("'").removeprefix('"'))
        elif text.strip():
            kept.append((number, text))
    return kept


def _keeps_to_columns(lines: Sequence[str]) -> bool:
    """Whether columns 1 to 7 are a card's. They are not if an entry starts there."""
    for line in lines:
        line = line.expandtabs()
        if _LEVEL_AND_NAME.match(line) and line[:_INDICATOR].strip():
            is_sequence_number = _ENTRY.match(line[_INDICATOR:]) and line[:_INDICATOR].strip().isdigit()
            if not is_sequence_number and not _is_numbered_throughout(lines):
                return False
    return True


def _is_numbered_throughout(lines: Sequence[str]) -> bool:
    starts = [line[:_INDICATOR].strip() for line in lines if line]
    return all(map(str.isdigit, starts)) and any(_ENTRY.match(line[_INDICATOR:]) for line in lines)


def _card(line: str) -> tuple[str, str]:
    """A card's indicator, and its text without the name in columns 73 to 80."""
    if line.lstrip("0123456789").lstrip().startswith("*"):
        return "*", ""
    if "\t" in line[: _INDICATOR + 1]:
        line = line.split("\t", 1)[0].ljust(_INDICATOR + 1) + line.split("\t", 1)[1]
    indicator = line[_INDICATOR : _INDICATOR + 1] or " "
    if _CLAUSE.match(line):
        return " ", _without_name(line)
    if indicator not in " */-Dd$" or line[_INDICATOR:].upper().startswith(("DEPENDING", "DISPLAY")):
        # The text starts a column early.
        return " ", _without_name(line)[_INDICATOR:]
    return indicator, _without_name(line)[_INDICATOR + 1 :]


def _without_name(line: str) -> str:
    """People write past column 72 too, so what stands there is dropped only if it is no part of the entry."""
    if "\t" in line and len(line) <= _RIGHT_MARGIN < len(line.expandtabs()):
        line = line.expandtabs()
    text, rest = line[:_RIGHT_MARGIN], line[_RIGHT_MARGIN:]
    is_cut = not text.endswith(" ") and re.match(r"[9Z][9Z()\d+-]*[.\s]", rest, re.IGNORECASE)
    ended = text.rstrip().endswith(".") and not is_cut and not _ENTRY_WITHIN.search(rest)
    is_number = len(rest) == 8 and re.fullmatch(r"[\w#@$ -]*\d{3}", rest)
    is_name = (
        len(rest) <= 8 and text.endswith(" ") and not rest.endswith(".") and not _CLAUSE.match(f"{rest} ")
    )
    return text if ended or is_number or is_name else line
