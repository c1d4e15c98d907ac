"""Where the major frames lie in a data record, or in what is left of one."""

from __future__ import annotations

from formats.scr.envelope import LENGTH_WORD, TAIL_WORDS, Damage, Record
from formats.scr.header_layout import WORD_BYTES
from formats.scr.kinds import EMPTY_DATA_WORDS, FRAME_WORDS
from formats.scr.layout import FIRST_WORD, FRAME
from formats.scr.packings import WORD_MASK, Words
from formats.scr.parts import Orbit
from formats.scr.resync import Gap
from tapeio.decoding import plural

_COUNT_WORD, _SIZE_WORD, _SPARE_WORD = 5, 6, 7
_ORBIT_WORD = FRAME.offset_of("orbit_number") // WORD_BYTES


def first_orbit_number(record: Record) -> int | None:
    """The orbit number in a data record's first frame."""
    return _orbit_number(record.words[FIRST_WORD:]) if len(record.words) >= FIRST_WORD + FRAME_WORDS else None


def _orbit_number(frame: Words) -> int:
    high, low = frame[_ORBIT_WORD : _ORBIT_WORD + 2].tolist()
    return int(high * (WORD_MASK + 1) + low)


def add_frames(orbit: Orbit, record: Record) -> None:
    """Add a data record's frames to an orbit."""
    if orbit.number_in_frames is None and record.trusted:
        orbit.number_in_frames = first_orbit_number(record)
    length = len(record.words)
    if length < EMPTY_DATA_WORDS:
        _report(
            orbit, record, f"a data record of {length} words is too short for its own head", "passed over"
        )
        return
    count, size, spare = record.words[_COUNT_WORD:FIRST_WORD].tolist()
    damage = record.damage
    if not record.trusted:
        if (length - EMPTY_DATA_WORDS) % FRAME_WORDS or record.damage & Damage.LENGTH:
            _add_salvaged(orbit, record)
            return
        count, size = (length - EMPTY_DATA_WORDS) // FRAME_WORDS, FRAME_WORDS
    elif length != EMPTY_DATA_WORDS + count * size:
        message = (
            f"a data record of {length:,} words says that it has {plural(count, 'frame')} of {size} words"
        )
        count, size = (length - EMPTY_DATA_WORDS) // FRAME_WORDS, FRAME_WORDS
        _report(orbit, record, message, f"kept {plural(count, 'frame')} of {size} words, flagged")
        damage |= Damage.FRAME_COUNT
    elif size != FRAME_WORDS and count:
        message = f"a data record has frames of {size} words, and only those of {FRAME_WORDS} are documented"
        if size < FRAME_WORDS or size % orbit.packing.group_words:
            _report(orbit, record, message, "passed over")
            return
        _report(orbit, record, message, f"decoded the first {FRAME_WORDS} words of each, flagged")
        damage |= Damage.FRAME_COUNT
    if spare and record.trusted:
        message = f"word {_SPARE_WORD} of a data record is {spare}, where the memorandum has a spare zero"
        orbit.findings.warning("scr-spare-word", message, "ignored it", orbit.stream.place(record.position))
    packing = orbit.packing
    _add_run(
        orbit, record.position + packing.size(FIRST_WORD), count, packing.size(size), record.number, damage
    )


def add_tail(orbit: Orbit, gap: Gap) -> int:
    """Add the frames in bytes that are a data record without its head, and say how many there were."""
    stride = orbit.packing.size(FRAME_WORDS)
    first, count = _from_the_end(orbit, gap.position, gap.position + gap.size, orbit.number)
    _add_run(orbit, first, count, stride, 0, Damage.SYNC | Damage.LENGTH | Damage.CHECKSUM)
    return count


def _add_salvaged(orbit: Orbit, record: Record) -> None:
    """Frames before a lost or extra character line up with the record's start, later ones with its end."""
    packing = orbit.packing
    stride = packing.size(FRAME_WORDS)
    front, stop = record.position + packing.size(FIRST_WORD), record.position + record.size
    whole = (stop - front) // stride
    stated = int(record.words[_COUNT_WORD])
    if record.words[LENGTH_WORD] == EMPTY_DATA_WORDS + stated * FRAME_WORDS:
        whole = min(whole, stated)
    back, back_count = _from_the_end(orbit, front, stop, first_orbit_number(record) or orbit.number)
    if back_count:
        whole = min(whole, (back - front + stride // 2) // stride)
    _add_run(orbit, front, whole, stride, record.number, record.damage)
    _add_run(orbit, back, back_count, stride, record.number, record.damage)


def _from_the_end(orbit: Orbit, start: int, stop: int, number: int | None) -> tuple[int, int]:
    """Position and count of the frames that lead up to a record's end, known by their orbit number."""
    packing = orbit.packing
    stride = packing.size(FRAME_WORDS)
    position, count = stop - packing.size(TAIL_WORDS), 0
    while number and position - stride >= start:
        if _orbit_number(packing.unpack(orbit.stream.read(position - stride, stride).copy())) != number:
            break
        position, count = position - stride, count + 1
    return position, count


def _add_run(orbit: Orbit, first: int, count: int, stride: int, number: int, damage: int) -> None:
    if count:
        orbit.runs.extend((first, count, stride, number, damage))
        orbit.frame_count += count


def _report(orbit: Orbit, record: Record, message: str, action: str) -> None:
    orbit.findings.error("scr-record-size", message, action, orbit.stream.place(record.position))
