"""The kinds of record on an SCR tape: their identifiers, lengths and end marks."""

from __future__ import annotations

import enum

from formats.scr import envelope
from formats.scr.envelope import END_OF_FILE, END_OF_TAPE, MORE_FOLLOWS, ONLY_RECORD, SHORTEST, ScrRecord

FRAME_WORDS = 186
FRAMES_PER_RECORD = 10
FUNCTION_COUNT = 44
ORBIT_ENTRY_WORDS = 13

# Lengths with the envelope. The memorandum's length words for the day header (11) and the orbit header (16)
# are misprints: its own lists of words add up to these.
SUMMARY_HEAD_WORDS = 8
EMPTY_SUMMARY_DAY_WORDS = 15
DAY_HEADER_WORDS = 95
EMPTY_ORBIT_HEADER_WORDS = 21
ORBIT_HEADER_WORDS = EMPTY_ORBIT_HEADER_WORDS + 3 * FUNCTION_COUNT
EMPTY_DATA_WORDS = 10


class RecordKind(enum.IntEnum):
    """A kind's value is its identifier.

    The memorandum gives 5202 to the day header as well as to the end of the summary, and 5203 to nothing.
    Both are accepted for either, and the length decides.
    """

    SUMMARY_HEAD = 0o5200
    SUMMARY_DAY = 0o5201
    END_OF_SUMMARY = 0o5202
    DAY_HEADER = 0o5203
    ORBIT_HEADER = 0o5204
    DATA = 0o5205
    END_OF_ORBIT = 0o5206
    END_OF_DAY = 0o5207

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ") + " record"

    @property
    def end_marks(self) -> tuple[int, ...]:
        """The end marks that it may have, the usual one first."""
        return _CLOSING_MARKS.get(self, (MORE_FOLLOWS,))


IDENTIFIERS = {kind.value: kind for kind in RecordKind}
_CLOSING_MARKS = {
    RecordKind.END_OF_SUMMARY: (END_OF_FILE, END_OF_TAPE),
    RecordKind.END_OF_ORBIT: (END_OF_FILE, END_OF_TAPE),
    RecordKind.DAY_HEADER: (ONLY_RECORD,),
    RecordKind.END_OF_DAY: (ONLY_RECORD, END_OF_TAPE),
}
_SHARING_AN_IDENTIFIER = (RecordKind.END_OF_SUMMARY, RecordKind.DAY_HEADER)
_BY_LENGTH = {
    SUMMARY_HEAD_WORDS: RecordKind.SUMMARY_HEAD,
    DAY_HEADER_WORDS: RecordKind.DAY_HEADER,
    ORBIT_HEADER_WORDS: RecordKind.ORBIT_HEADER,
    **{EMPTY_DATA_WORDS + FRAME_WORDS * count: RecordKind.DATA for count in range(FRAMES_PER_RECORD + 1)},
}


def kind_of(record: ScrRecord) -> RecordKind | None:
    """A record's kind. If it is damaged, a length word that matches its size outweighs its identifier."""
    length = len(record.words)
    if not record.trusted and length == record.words[envelope.LENGTH_WORD] and length in _BY_LENGTH:
        return _BY_LENGTH[length]
    kind = IDENTIFIERS.get(record.identifier)
    if kind in _SHARING_AN_IDENTIFIER:
        return RecordKind.END_OF_SUMMARY if length <= SHORTEST else RecordKind.DAY_HEADER
    return kind
