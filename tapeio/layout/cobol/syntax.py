"""A copybook's syntax: from its lines to words, from words to entries, and from entries to a tree of data items.

COBOL was written for punched cards, but many copies have lost or shifted the columns, so both forms are read:

    000100     05  PRICE  PIC S9(3)V99 COMP-3.                              ORDERREC
    1-6: a sequence number, 7: * for a comment or - to continue, 8-72: the text, 73-80: the deck's name
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tapeio.common.errors import TapeError
from tapeio.layout.limits import MAX_FIELDS

# On a card, columns 1-6 hold a sequence number, 7 a mark for comments and continuations, and 73-80 a name.
_INDICATOR, _RIGHT_MARGIN = 6, 72
_LONGEST_LINE = 160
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
# Lines of the program round a record. Only DECIMAL-POINT says anything about it.
_OF_THE_PROGRAM = re.compile(
    r"(?:\d{1,6}|.{6}(?=\s))?\s*((\s*((ENVIRONMENT|DATA)\s+DIVISION|[A-Z-]+\s+SECTION|SPECIAL-NAMES)\s*\.)*"
    r"\s*(?P<comma>DECIMAL-POINT\s+(IS\s+)?COMMA\b\.?)?)",
    re.IGNORECASE,
)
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
    lines = [_without_program(line.translate(_TYPOGRAPHY).rstrip()) for line in lines]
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


def has_decimal_comma(lines: Sequence[str]) -> bool:
    """Does the copybook say DECIMAL-POINT IS COMMA?"""
    return any(_program_part(line)["comma"] for line in lines)


def _program_part(line: str) -> re.Match[str]:
    match = _OF_THE_PROGRAM.match(line[:_LONGEST_LINE])
    assert match  # all of it is optional
    return match


def _without_program(line: str) -> str:
    start, end = _program_part(line).span(1)
    return line if start == end else _without_name(line)[end:].rjust(len(_without_name(line))).rstrip()


def _keeps_to_columns(lines: Sequence[str]) -> bool:
    """Is the copybook laid out as on cards? It is not if some entry's level number starts in columns 1 to 6."""
    for line in lines:
        line = line.expandtabs()
        if _LEVEL_AND_NAME.match(line) and line[:_INDICATOR].strip():
            is_sequence_number = _ENTRY.match(line[_INDICATOR:]) and line[:_INDICATOR].strip().isdigit()
            if not is_sequence_number and not _is_numbered_throughout(lines):
                return False
    return True


def _is_numbered_throughout(lines: Sequence[str]) -> bool:
    """Does every line start with a sequence number? If so, a short one such as 12 is no level number."""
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
    """Drop the deck's name or sequence number from columns 73 to 80.

    People also type entries past column 72. So the rest of the line goes only if the entry has ended before it, or it
    looks like a name or a sequence number.
    """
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


_USAGES = {
    "DISPLAY": "DISPLAY",
    **dict.fromkeys(("BINARY", "COMP", "COMP-0", "COMP-4"), "BINARY"),
    **dict.fromkeys(("COMP-3", "PACKED-DECIMAL"), "COMP-3"),
    **{name: name for name in ("COMP-1", "COMP-2", "COMP-5", "COMP-6", "COMP-9", "COMP-X", "NATIONAL")},
}
_CLAUSE_STARTS = re.compile(
    r"PIC(TURE)?|USAGE|DISPLAY(-1)?|BINARY(-(CHAR|SHORT|LONG|DOUBLE))?|COMP(UTATIONAL)?(-[\dXN]U?)?|PACKED-DECIMAL"
    r"|SIGN|LEADING|TRAILING|OCCURS|REDEFINES|VALUES?|BLANK|JUST(IFIED)?|SYNC(HRONI[SZ]ED)?|DEPENDING|ASCENDING"
    r"|DESCENDING|INDEXED|INDEX|POINTER|NATIONAL|GLOBAL|EXTERNAL|RENAMES"
)
_NAME = re.compile(r"[\w:#@$()-]*[^\W_][\w:#@$()-]*")
_CONDITION_LEVEL, _RENAMING_LEVEL = 88, 66


@dataclass(eq=False)
class Item:
    """A group or a field. A FILLER has no `name`.

    In OCCURS `least` TO `occurs`, `counter` is the name after DEPENDING ON, then those after OF.
    """

    level: int
    line: int
    name: str = ""
    picture: str = ""
    usage: str = ""
    sign_leads: bool | None = None
    sign_separate: bool = False
    blank_when_zero: bool = False
    synchronized: bool = False
    least: int = 0
    occurs: int | None = None
    counter: Sequence[str] = ()
    redefines: str = ""
    members: list[Item] = field(default_factory=list)
    parent: Item | None = None

    def walk(self) -> Iterator[Item]:
        yield self
        for member in self.members:
            yield from member.walk()

    def lineage(self) -> list[Item]:
        """This item, and then the groups that hold it, from the inside out."""
        return [self, *self.parent.lineage()] if self.parent else [self]


def parse_items(lines: Sequence[str]) -> Item:
    """A group of level 0 that holds the copybook's items."""
    root = last = Item(0, 1)
    for count, words in enumerate(entries(lines)):
        if count >= 4 * MAX_FIELDS:
            raise CopybookError(words[0].line, f"a copybook may have {4 * MAX_FIELDS:,} entries; split it")
        if (item := _Entry(words).item()) is None:
            continue
        parent = item.parent = next(each for each in last.lineage() if each.level < item.level)
        if parent.picture:
            raise CopybookError(
                item.line, f"this lies under {parent.name}, which has a PIC; check the levels"
            )
        item.usage = item.usage or parent.usage
        item.synchronized |= parent.synchronized
        parent.members.append(item)
        last = item
    if not root.members:
        raise CopybookError(
            1, "there is no entry such as `05 NAME PIC X(8).`; check that this is the copybook"
        )
    return root


class _Entry:
    """The words of one entry, taken from the left."""

    def __init__(self, words: Sequence[Word]) -> None:
        self._words, self._line = deque(words), words[0].line

    def item(self) -> Item | None:
        """The item, or None for an entry that takes no room in the record."""
        first = self._next()
        if first == "FD" and not any(re.fullmatch(r"PIC(TURE)?", word.text) for word in self._words):
            return None
        level = int(first) if re.fullmatch(r"[0-9]{1,2}", first) else 0
        if level in (_CONDITION_LEVEL, _RENAMING_LEVEL):
            self._skip_operands()
            return None
        if not 1 <= level <= 49:
            remedy = (
                "put the copied text in its place" if first == "COPY" else "keep only the record's entries"
            )
            raise self._fault(f"an entry starts with a level from 01 to 49 or 88, not {first!r}; {remedy}")
        item = Item(level, self._line)
        if self._words and (not _CLAUSE_STARTS.fullmatch(self._words[0].text) or self._name_is_keyword()):
            item.name = "" if (name := self._name()) == "FILLER" else name
        while self._words:
            self._clause(item, self._next())
        return item

    def _name_is_keyword(self) -> bool:
        """Is the next word a field's name although COBOL reserves it, as in `05 INDEX PIC 9`?"""
        first, second = [*(word.text for word in self._words), "", ""][:2]
        return first in ("INDEX", "SIGN", "VALUE", "POINTER", "NATIONAL") and second in ("PIC", "PICTURE")

    def _clause(self, item: Item, word: str) -> None:
        if word in ("USAGE", "SIGN", "IS"):
            return
        if word in ("PIC", "PICTURE") and not item.picture:
            self._skip("IS")
            item.picture = self._next()
            while self._words and (
                self._words[0].text[0] in "()" or item.picture.count("(") > item.picture.count(")")
            ):
                item.picture += self._next()
        elif usage := _USAGES.get(word.replace("COMPUTATIONAL", "COMP")):
            item.usage = usage
        elif word in ("LEADING", "TRAILING"):
            item.sign_leads, item.sign_separate = word == "LEADING", self._skip("SEPARATE")
            self._skip("CHARACTER")
        elif word == "OCCURS":
            item.occurs = self._number()
            if self._skip("TO"):
                item.least, item.occurs = item.occurs, self._number()
            if not item.occurs:
                raise self._fault("OCCURS needs a greatest count above 0, as in OCCURS 0 TO 9 TIMES")
            self._skip("TIMES")
        elif word == "DEPENDING" and item.occurs:
            self._skip("ON")
            item.counter = [self._name()]
            while self._skip("OF", "IN"):
                item.counter = [*item.counter, self._name()]
        elif word == "REDEFINES":
            item.redefines = self._name()
        elif word == "BLANK":
            self._skip("WHEN")
            item.blank_when_zero = self._skip("ZERO", "ZEROS", "ZEROES")
        elif word in ("VALUE", "VALUES", "ASCENDING", "DESCENDING", "INDEXED"):
            self._skip_operands(until_clause=True)
        elif word in ("JUST", "JUSTIFIED"):
            self._skip("RIGHT")
        elif word in ("SYNC", "SYNCHRONIZED", "SYNCHRONISED"):
            item.synchronized = True
            self._skip("LEFT", "RIGHT")
        elif word.isdigit() or word in ("PIC", "PICTURE"):
            raise self._fault(f"{word} is out of place; end the entry before it with a period")
        elif word not in ("GLOBAL", "EXTERNAL"):
            raise self._fault(
                f"tapeio cannot read the clause {word}; describe those bytes in another way, such as FILLER PIC X(n)"
            )

    def _skip_operands(self, *, until_clause: bool = False) -> None:
        """Pass over values and names. A period that was forgotten must not hide the entry after them."""
        while self._words:
            if until_clause and _CLAUSE_STARTS.fullmatch(self._words[0].text):
                return
            line, word = self._line, self._next()
            named = self._words and re.fullmatch(r"(?!THRU$|THROUGH$)[A-Z][\w-]*", self._words[0].text)
            if word in ("PIC", "PICTURE") or (
                self._line > line and word.isdigit() and len(word) < 3 and named
            ):
                raise self._fault("the entry before this one has not ended; give it a period")

    def _next(self) -> str:
        if not self._words:
            raise self._fault("the entry ends too soon; complete its last clause")
        text, self._line = self._words.popleft()
        return text

    def _skip(self, *optional: str) -> bool:
        return bool(self._words and self._words[0].text in optional and self._next())

    def _name(self) -> str:
        if not _NAME.fullmatch(name := self._next()) or name.count("(") != name.count(")"):
            raise self._fault(f"{name!r} is no name; use letters, digits and hyphens")
        return name

    def _number(self) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", number := self._next()):
            raise self._fault(f"OCCURS needs a number, not {number!r}; give the greatest count")
        return int(number)

    def _fault(self, message: str) -> CopybookError:
        return CopybookError(self._line, message)
