"""Carriage control: the first byte of a print record, which moves the paper.

An ASA (American Standards Association) character acts before the line is printed, an IBM machine code after.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

ASA_CHARACTERS = " 0-+123456789ABC"
_ASA_MOVES = {" ": b"\n", "0": b"\n\n", "-": b"\n\n\n", "+": b"\r", "1": b"\n\f"}

_WRITE_AND_SPACE, _WRITE_AND_EJECT, _EJECT = 0x09, 0x89, 0x8B
_IMMEDIATE = 0x02
# Skips to channels 2 to 12 depend on a paper loop that is not on the tape, so each moves one line.
_OTHER_CHANNELS = dict.fromkeys(range(0x91, 0xE2, 8), b"\n")
_WRITE_MOVES = {0x01: b"\r", 0x09: b"\n", 0x11: b"\n\n", 0x19: b"\n\n\n", 0x89: b"\n\f", **_OTHER_CHANNELS}
_IMMEDIATE_MOVES = {code | _IMMEDIATE: move for code, move in _WRITE_MOVES.items()} | {
    0x03: b"",
    _EJECT: b"\f",
}
MACHINE_CODES = frozenset(_WRITE_MOVES | _IMMEDIATE_MOVES)


class Printer:
    """Lays lines out as a printer would: with blank lines, form feeds, and carriage returns to overprint."""

    def __init__(self) -> None:
        self._line_open = False

    def asa(self, controls: str, lines: Iterable[bytes]) -> bytes:
        parts = []
        for control, line in zip(controls, lines, strict=True):
            move = _ASA_MOVES.get(control, b"\n")
            parts += [move if self._line_open else move[1:], line]
            self._line_open = True
        return b"".join(parts)

    def machine(self, codes: bytes, lines: Iterable[bytes]) -> bytes:
        parts = []
        for code, line in zip(codes, lines, strict=True):
            if code in _IMMEDIATE_MOVES:
                # A printer ignores the text of such a record. Here no text is lost.
                parts += [line + b"\n" if line.strip() else b"", _IMMEDIATE_MOVES[code]]
            else:
                parts += [line, _WRITE_MOVES.get(code, b"\n")]
        return b"".join(parts)

    def finish(self) -> bytes:
        return b"\n" if self._line_open else b""


def asa_lines(lines: Iterable[str]) -> Iterator[str]:
    """Plain lines with an ASA character before each. A form feed at the start of a line starts a page."""
    return ("1" + line[1:] if line.startswith("\f") else " " + line for line in lines)


def machine_lines(lines: Iterable[str]) -> Iterator[tuple[int, int, str]]:
    """For plain lines: the line's number, the machine code of its record, and its text."""
    held: tuple[int, str] | None = None
    for number, line in enumerate(lines, 1):
        new_page = line.startswith("\f")
        if held:
            yield held[0], _WRITE_AND_EJECT if new_page else _WRITE_AND_SPACE, held[1]
        elif new_page:
            yield number, _EJECT, ""
        held = number, line.removeprefix("\f")
    if held:
        yield held[0], _WRITE_AND_SPACE, held[1]
