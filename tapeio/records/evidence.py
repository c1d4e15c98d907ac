"""Telling a file's record format, record length and character code from its bytes, where no label gives them."""

from __future__ import annotations

import functools
import math
import re
import string
from collections import Counter
from collections.abc import Iterable

import numpy as np

from tapeio.codes.characters import ASCII_BIT7, SIX_BIT_CODES, byte_characters, decode_text
from tapeio.codes.parity import strip_parity
from tapeio.common.arrays import Bytes, Floats, Integers, Mask
from tapeio.common.findings import Findings
from tapeio.containers.items import Kind, Record
from tapeio.containers.runs import in_chunks
from tapeio.image.stream import Stream
from tapeio.records.descriptors import DESCRIPTOR_BYTES, stated_length, walk_block
from tapeio.records.fortran_blockings import COS, VMS_SEGMENTED, is_cos, is_vms_segmented
from tapeio.records.length_words import LEN2_VMS, loose_record_format, loose_spans
from tapeio.records.period import SHORTEST_PERIOD, column_length, divisors
from tapeio.records.recfm import RecordFormat

_PROBED_BLOCKS = 16
_PROBED_BYTES = 1 << 17
_CARD_AND_PRINT_LENGTHS = (80, 133, 121, 132, 120, 84)
_LONGEST_LINE = 400
_TEXT_SHARE = 0.9
_PLAIN_SHARE = 0.6
_TEXT = string.printable + "¢¬¦\x85"
_PLAIN = string.ascii_letters + string.digits + " .,"
# In 6 bits every value is a character, so only how common each is can tell text, and one code from another.
_SIX_BIT_WEIGHTS = (
    {" ": 16.0}
    | dict.fromkeys("ETAOINSR0", 2.5)
    | dict.fromkeys("LDCUMPHFGBWYV123456789.,", 1.0)
    | dict.fromkeys("()=*-", 0.5)
)
# NULs that fill out a block, or a word after a line end in any of our codes.
_FILL = re.compile(rb"\0(?:\0{15,}|(?<=[\n\x15\x25\x8a]\0)\0*)")
_WORDS = re.compile("[A-Za-z0-9][A-Za-z0-9. ]{5,}")
_RARE_WEIGHT = 0.2
_SIX_BIT_EVIDENCE = 0.3
_FEWEST_CHARACTERS = 6
_FRAMES_IN_A_WORD = (6, 8, 10)
_RANDOM_BITS = 5.3
_MANY_SIGNS = 36
_BURROUGHS_HANDICAP = 8
# The bytes of [ and ], which are the commonest signs that the EBCDIC pages disagree on.
_BRACKETS = {"cp037": b"\xba\xbb", "cp1047": b"\xad\xbd", "cp500": b"\x4a\x5a"}


def detect_format(blocks: Stream) -> RecordFormat | None:
    """The variable format whose descriptors add up in the first blocks, if one does."""
    head = blocks.read(0, 4).tobytes()
    if head.startswith(b"\0") and is_cos(blocks):  # its first control word is a small number
        return RecordFormat(COS)
    # The flags of a file's first segment follow its length word, if it has one.
    if head[2 * blocks.loose :][:2] in (b"\1\0", b"\3\0"):
        first = next(loose_spans(blocks, LEN2_VMS, Findings()))[0] if blocks.loose else next(blocks.spans())
        if is_vms_segmented(first):
            return RecordFormat(VMS_SEGMENTED)
    if blocks.loose:
        name = loose_record_format(blocks)
        return RecordFormat.parse(name) if name else None
    opening: list[Record] = []
    misfits = 0
    for block in blocks.opening(_PROBED_BLOCKS, blocks.size):
        opening.append(block)
        # Two in three must fit, so most tapes are settled early.
        misfits += bool(block) and not (block.bad or _opens_like(block, "V") or _opens_like(block, "D"))
        if 3 * misfits > _PROBED_BLOCKS or misfits == len(blocks):
            return None
        if len(opening) > 3 and sum(map(len, opening)) > _PROBED_BYTES:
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
    """The lengths that good blocks have. Most repeats are left out."""
    good = (
        runs["length"][(runs["kind"] == Kind.BLOCK) & (runs["length"] > 0)] for runs in in_chunks(blocks.runs)
    )
    return np.concatenate([each[np.diff(each, prepend=0) > 0] for each in map(np.sort, good)])


def common_divisor(blocks: Stream) -> int | None:
    """The greatest length that divides every good block, where the blocks differ and it is too long for chance."""
    lengths = _good_lengths(blocks)
    if blocks.loose or not len(lengths) or lengths.min() == lengths.max():
        return None
    divisor = int(np.gcd.reduce(lengths))
    return divisor if divisor >= SHORTEST_PERIOD else None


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
        divisor // count for count in range(min(divisor // SHORTEST_PERIOD, 64), 1, -1) if not divisor % count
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


def card_length(blocks: Stream) -> int | None:
    """For text in blocks of several cards or print lines: their length, if the characters stand in such columns."""
    divisor = int(np.gcd.reduce(_good_lengths(blocks)))
    usual = [length for length in _CARD_AND_PRINT_LENGTHS if divisor and divisor % length == 0]
    if not usual or blocks.size <= usual[0] * len(blocks):
        return None
    # A longer line, or the block itself, may fit better. A shorter length is that of a field.
    others = [length for length in divisors(divisor) if 72 <= length <= _LONGEST_LINE]
    sample = blocks.read(0, _PROBED_BYTES // 4)
    length = column_length(sample, [*usual, *others], card=80)
    return length if length and blocks.size > length * len(blocks) else None


def ebcdic_page(chunks: Iterable[bytes]) -> str:
    """The page of EBCDIC text: cp037, unless another page's bytes for [ and ] are used as brackets are, in pairs."""
    scores: Counter[str] = Counter()
    for chunk in chunks:
        for page, both in _BRACKETS.items():
            if both[0] in chunk or both[1] in chunk:
                pair = b"\\x%x[^\0-\x3f\\x%x\\x%x]{0,78}\\x%x" % (both[0], *both, both[1])
                outer, inner_pairs = re.subn(pair, b"", chunk)
                pairs = inner_pairs + len(re.findall(pair, outer))
                signs = chunk.count(both[0]) + chunk.count(both[1])
                # In cp037 the brackets of cp500 are the signs ¢ and !, which text does use, so they must pair better.
                scores[page] += (3 if page == "cp500" else 5) * pairs - signs
    scores["cp500"] -= 2
    page, score = scores.most_common(1)[0]
    return page if score > 0 else "cp037"


def detect_code(sample: bytes, six_bit: bool) -> str | None:
    """The code in which the sample reads as text, if there is one."""
    if not six_bit and b"\0" in sample:
        sample = _FILL.sub(b"", sample)
    counts = np.bincount(np.frombuffer(sample, np.uint8), minlength=256)
    if not sample:
        return None
    if six_bit:
        code, evidence = _likeliest_six_bit_code(sample)
        is_text = evidence >= _SIX_BIT_EVIDENCE and np.count_nonzero(counts) >= _FEWEST_CHARACTERS
        return code if is_text and not _is_binary_words(strip_parity(sample), code) else None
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
    # The two tape BCDs differ in four signs, which cannot tell them apart.
    del scores["bcd-commercial"]
    # Burroughs has the letters and digits of a 709x, so it must be shown by more than a sign or two.
    scores["burroughs"] -= _BURROUGHS_HANDICAP / max(1, counts.sum())
    best = max(scores, key=scores.__getitem__)
    return best, scores[best]


def _is_binary_words(frames: Bytes, code: str) -> bool:
    """Are these machine words? Their small numbers pass for digits, so that they score as well as text does.

    But text that is mostly zeros has few other signs, and no column of text is spread evenly over the 64 values,
    as the last frame of an address is.
    """
    counts = np.bincount(np.frombuffer(re.sub(rb"\0{12,}", b"", frames.tobytes()), np.uint8), minlength=64)
    zero_is_blank = code in ("sixbit", "cdc-display")
    if not zero_is_blank and counts[0] > 2 * counts[1:].max() and np.count_nonzero(counts) >= _MANY_SIGNS:
        return True
    for size in _FRAMES_IN_A_WORD:
        for place in range(size):
            counts = np.sort(np.bincount(frames[place::size]))[:-1]  # without the blank, or the zero
            shares = counts[counts > 0] / max(1, counts.sum())
            if 2 * size * counts.sum() > len(frames) and -(shares @ np.log2(shares)) > _RANDOM_BITS:
                return True
    return False


def _is_utf8_text(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    # The sample may end inside a character.
    return (
        "\N{REPLACEMENT CHARACTER}" not in text[:-1]
        and not text[:-1].isascii()
        and sum(map(text.count, _PLAIN)) >= _PLAIN_SHARE * len(text)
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
