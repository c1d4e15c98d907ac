"""Telling a file's record format, record length and character code from its bytes, where no label gives them."""

from __future__ import annotations

import functools
import math
import re
import string

import numpy as np

from tapeio.codes.characters import ASCII_BIT7, SIX_BIT_CODES, byte_characters, decode_text
from tapeio.common.arrays import Floats, Integers, Mask
from tapeio.containers.items import Kind, Record
from tapeio.image.stream import Stream
from tapeio.records.descriptors import DESCRIPTOR_BYTES, stated_length, walk_block
from tapeio.records.length_words import loose_record_format
from tapeio.records.recfm import RecordFormat

_PROBED_BLOCKS = 16
_PROBED_BYTES = 1 << 17
_CARD_AND_PRINT_LENGTHS = (80, 133, 121, 132, 120, 84)
_SHORTEST_DIVISOR = 10
_TEXT_SHARE = 0.9
_PLAIN_SHARE = 0.6
_TEXT = string.printable + "¢¬¦\x85"
_PLAIN = string.ascii_letters + string.digits + " .,"
# In 6 bits every value is a character, so only how common each is can tell text, and one code from another.
_SIX_BIT_WEIGHTS = (
    {" ": 16.0} | dict.fromkeys("ETAOINSR0", 2.5) | dict.fromkeys("LDCUMPHFGBWYV123456789.,", 1.0)
)
# NULs that fill out a block, or a word after a line end in any of our codes.
_FILL = re.compile(rb"\0{16,}|(?<=[\n\x15\x25\x8a])\0+")
_WORDS = re.compile("[A-Za-z0-9][A-Za-z0-9. ]{5,}")
_RARE_WEIGHT = 0.2
_SIX_BIT_EVIDENCE = 0.3
_FEWEST_CHARACTERS = 6


def detect_format(blocks: Stream) -> RecordFormat | None:
    """The variable format whose descriptors add up in the first blocks, if one does."""
    if blocks.loose:
        name = loose_record_format(blocks)
        return RecordFormat.parse(name) if name else None
    opening: list[Record] = []
    misfits = 0
    for block in map(blocks.__getitem__, range(len(blocks))):  # iterating would copy a whole chunk
        opening.append(block)
        # Two in three must fit, so most tapes are settled early.
        misfits += (
            bool(block) and not block.bad and not any(_opens_like(block, kind) for kind in DESCRIPTOR_BYTES)
        )
        if 3 * misfits > _PROBED_BLOCKS:
            return None
        if len(opening) == _PROBED_BLOCKS or (len(opening) > 3 and sum(map(len, opening)) > _PROBED_BYTES):
            break
    probed = [block for block in opening if block and not block.bad] or [block for block in opening if block]
    for kind in DESCRIPTOR_BYTES:
        walks = [walk_block(block, kind) for block in probed if _opens_like(block, kind)]
        sound = [walk.segments for walk in walks if walk.segments and not walk.problem]
        # Four digits are weaker evidence than IBM's two words.
        if 3 * len(sound) >= 2 * len(probed) and sum(map(len, sound)) >= (1 if kind == "V" else 2):
            blocked = kind != "V" or any(len(segments) > 1 for segments in sound)
            spanned = kind == "S" or any(code for segments in sound for _, _, code in segments)
            return RecordFormat(kind, blocked, spanned)
    return None


def _opens_like(block: bytes, kind: str) -> bool:
    if kind == "V":
        return 8 <= (stated_length(block) or 0) <= len(block)
    return block[: DESCRIPTOR_BYTES[kind]].isdigit()


def _good_lengths(blocks: Stream) -> Integers:
    runs = blocks.runs
    return runs["length"][(runs["kind"] == Kind.BLOCK) & (runs["length"] > 0)]


def common_divisor(blocks: Stream) -> int | None:
    """The greatest length that divides every good block, where the blocks differ and it is too long for chance."""
    lengths = _good_lengths(blocks)
    if blocks.loose or not len(lengths) or lengths.min() == lengths.max():
        return None
    divisor = int(np.gcd.reduce(lengths))
    return divisor if divisor >= _SHORTEST_DIVISOR else None


def likely_record_length(blocks: Stream, divisor: int) -> int:
    """Guess the record length, given a length that divides all the blocks.

    Records of one kind look alike, so the bytes tend to repeat at the record length. The guess is the shortest fraction
    of `divisor` at which they repeat about as well as at any.
    """
    sample = blocks.read(0, _PROBED_BYTES // 4)
    if len(sample) < 3 * divisor:
        return divisor

    def repeats(lag: int) -> float:
        # Only the changes from byte to byte count, since a run of blanks or zeros repeats at any distance.
        return float(np.mean((sample[lag:] == sample[:-lag]) & changes[lag:]))

    changes = np.diff(sample, prepend=sample[:1]) != 0
    parts = (
        divisor // count
        for count in range(min(divisor // _SHORTEST_DIVISOR, 64), 1, -1)
        if not divisor % count
    )
    shares = {lag: repeats(lag) for lag in parts if repeats(lag) > max(2 * repeats(lag - 1), 0.01)}
    best = max([repeats(divisor), *shares.values()])
    fitting = [lag for lag, share in shares.items() if share > 0.9 * best]
    usual = [lag for lag in _CARD_AND_PRINT_LENGTHS if lag in shares]
    return [*usual, *fitting, divisor][0]


def likely_line_length(blocks: Stream) -> int | None:
    """For text: the length of a card or a print line that divides every good block."""
    divisor = int(np.gcd.reduce(_good_lengths(blocks)))
    return next((length for length in _CARD_AND_PRINT_LENGTHS if divisor and divisor % length == 0), None)


def detect_code(sample: bytes, six_bit: bool) -> str | None:
    """The code in which the sample reads as text, if there is one."""
    if not six_bit:
        sample = _FILL.sub(b"", sample)
    counts = np.bincount(np.frombuffer(sample, np.uint8), minlength=256)
    if not sample:
        return None
    if six_bit:
        code, evidence = _likeliest_six_bit_code(sample)
        return (
            code if evidence >= _SIX_BIT_EVIDENCE and np.count_nonzero(counts) >= _FEWEST_CHARACTERS else None
        )
    if counts[0x80:].any() and _is_utf8_text(sample):
        return "utf-8"
    plain = {}
    for code in _byte_codes(counts):
        if counts[_bytes_for(_TEXT, code)].sum() >= _TEXT_SHARE * len(sample):
            plain[code] = counts[_bytes_for(_PLAIN, code)].sum() / len(sample)
    best = max(plain, key=plain.__getitem__, default=None)
    return best if best and plain[best] >= _PLAIN_SHARE else None


def likeliest_code(sample: bytes, six_bit: bool) -> str:
    """Choose a code for a sample in which `detect_code` found none: the one that shows the most words."""
    if six_bit:
        code, evidence = _likeliest_six_bit_code(sample)
        return code if evidence > 0 else "bcd"
    counts = np.bincount(np.frombuffer(sample, np.uint8), minlength=256)

    def likeness(code: str) -> tuple[int, int]:
        # Binary data has single letters in any code, but seldom words.
        words = _WORDS.findall(decode_text(sample, code))
        return sum(len(word) for word in words if len(set(word)) > 3), counts[_bytes_for(_PLAIN, code)].sum()

    return max(("cp037", "ascii"), key=likeness)


def _byte_codes(counts: Integers) -> tuple[str, ...]:
    """The codes to try, the likelier first. Without bit 7, EBCDIC's letters and digits are letters too."""
    has_high_blanks = (
        counts[0xA0] + counts[0xB0:0xBA].sum() + counts[0x8A] > counts[0x40] + counts[0xF0:0xFA].sum() / 2
    )
    return (
        "cp037",
        "ascii",
        *([ASCII_BIT7] if has_high_blanks and 4 * counts[0x80:].sum() > counts.sum() else []),
    )


def _likeliest_six_bit_code(sample: bytes) -> tuple[str, float]:
    """The code, and how much likelier than chance it makes each character, as a logarithm."""
    counts = np.bincount(np.frombuffer(sample, np.uint8) & 0x3F, minlength=64)
    # Words of zeros fill out binary and text records alike.
    counts[0] = min(counts[0], counts[1:].max())
    scores = {code: float(counts @ _six_bit_odds(code)) / max(1, counts.sum()) for code in SIX_BIT_CODES}
    # The two tape BCDs differ in four rare signs, which score the same, and FORTRAN's comes first.
    best = max(scores, key=scores.__getitem__)
    return best, scores[best]


def _is_utf8_text(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    plain = sum(map(text.count, _PLAIN))
    # The sample may end inside a character.
    return (
        "\N{REPLACEMENT CHARACTER}" not in text[:-1]
        and not text[:-1].isascii()
        and plain >= _PLAIN_SHARE * len(text)
    )


@functools.cache
def _bytes_for(characters: str, code: str) -> Mask:
    """Which of the 256 bytes stand for one of these characters."""
    return np.array([character in characters for character in byte_characters(code) or ""])


@functools.cache
def _six_bit_odds(code: str) -> Floats:
    weights = [_SIX_BIT_WEIGHTS.get(character, _RARE_WEIGHT) for character in SIX_BIT_CODES[code]]
    if code in ("bcd", "bcd-commercial"):
        # Tape BCD has a second blank at 000, which text seldom holds because even parity cannot record it.
        weights[0] = _RARE_WEIGHT
    return np.array([math.log(64 * weight / sum(weights)) for weight in weights])
