"""Decks of cards that name their own files: IEBUPDTE's input, and the header cards of a CTSS tape."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from tapeio.archives.format import ArchiveFormat, Member
from tapeio.archives.text import ebcdic_lines
from tapeio.codes.characters import decode_text
from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings
from tapeio.containers.items import Record
from tapeio.image.stream import Stream

_CARD = 80
_OPENING_CARDS = 50  # job control may come first
# After "OS/VS2 MVS Utilities", IEBUPDTE: ./ in columns 1 and 2, a label or none, the operation, and its operands.
_STATEMENT = re.compile(
    r"\./\S{0,8} +(ADD|REPL|REPRO|CHANGE|ENDUP|NUMBER|ALIAS)\b(?: +\S*?\bNAME=([\w@#$]{1,8}))?"
)
_EBCDIC_DOT_SLASH = "./".encode("cp037")
_REACHES_STATEMENT = re.compile(b"(?:.{%d})*?%b" % (_CARD, _EBCDIC_DOT_SLASH), re.DOTALL)
# Two names, a mode, a word of binary, and the owner's problem and programmer numbers, each in six characters.
_CTSS_HEADER = re.compile(r"([ -~]{6})([ -~]{6}) {5}([A-Z]).{6} [A-Z][0-9]{4}[ -~]{6} {48}")
_CTSS_CARD = 84


def ctss_header(blocks: Stream) -> tuple[str, bool] | None:
    """From the card that opens a file of a CTSS tape: its two names, and whether it is binary."""
    if not len(blocks) or blocks.runs["length"][0] != _CTSS_CARD:
        return None
    header = _CTSS_HEADER.fullmatch(decode_text(blocks[0], "bcd-709x"))
    return header and (f"{header[1].strip()}.{header[2].strip()}", header[3] == "B")


def _statement(card: bytes) -> tuple[str, str | None]:
    """The operation on a control card, and the member that it names."""
    found = card.startswith(_EBCDIC_DOT_SLASH) and _STATEMENT.match(card.decode("cp037"))
    return (found[1], found[2]) if found else ("", None)


def _bid(opening: Sequence[Record]) -> Bid | None:
    data = opening[0][: _OPENING_CARDS * _CARD]
    if not _REACHES_STATEMENT.match(data):
        return None
    statements = (_statement(data[at : at + _CARD]) for at in range(0, len(data), _CARD))
    adds = any(verb in ("ADD", "REPL") and name for verb, name in statements)
    return Bid(8, "a card that adds a member") if adds else None


def _lines(file: BinaryIO, code: str) -> Iterator[str]:
    return ebcdic_lines(iter(lambda: file.read(_CARD), b""), code)


def _read(stream: Stream, findings: Findings) -> Iterator[Member]:
    """Each member that the deck gives whole. Changes to a member are of no use alone, and stay in the deck."""
    member, start, position = None, 0, 0
    for position, card in enumerate(stream.cut(0, _CARD, stream.size // _CARD)):
        verb, name = _statement(card)
        if verb == "NUMBER" and start == position * _CARD:
            start += _CARD
        elif verb and verb != "NUMBER":
            if member:
                member.add(stream, start, position * _CARD - start)
                yield member
            start = (position + 1) * _CARD
            member = Member(name, (name,), start, text=_lines) if name and verb in ("ADD", "REPL") else None
    if member:
        member.add(stream, start, stream.size - start)
        yield member


IEBUPDTE = ArchiveFormat("IEBUPDTE", _bid, _read, later_replaces=True)
