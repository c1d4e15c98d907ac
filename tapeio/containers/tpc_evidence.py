"""The bid of TPC. Any file can be read as 16-bit lengths, so each length is weighed against chance.

A length counts for TPC if a tape is likelier to have it next than the file's own data is to hold that word, and
against it otherwise. Tapes repeat their lengths, or at least keep to a range.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tapeio.common.bidding import Bid
from tapeio.common.text import plural
from tapeio.containers.base import GUESS
from tapeio.containers.framing import CONFIRMING_BLOCKS, SHORTEST_BLOCK
from tapeio.containers.items import Kind
from tapeio.containers.tpc_framing import REACH, TpcFraming
from tapeio.containers.zeros import MOST_MARKS
from tapeio.disk.source import Source

_WEIGHED_OBJECTS = 256
_FOLLOWED_OBJECTS = 50_000
_SAMPLE_BYTES = 1 << 18
_NEARBY_BYTES = 64
# Evidence is counted in bytes, like every bid: 1 stands for odds of 256 to 1.
_ENOUGH, _ENOUGH_OF_FEW, _HOPELESS, _MOST = 2.25, 1.25, -2.5, 32
_MARK_SHARE = 0.1
_ENDS_IN_MARKS, _AFTER_DAMAGE = 3.25, 2.5


def tpc_bid(framing: TpcFraming, search: bool) -> Bid | None:
    """Weigh the first lengths; failing that, see if they lead to the last byte, or with `search` past damage."""
    kinds = [kind for kind, _, _, _, _ in islice(framing.unchecked_objects(0), _WEIGHED_OBJECTS)]
    if len(kinds) > 2 and kinds == [Kind.MARK, Kind.BLOCK] * (len(kinds) // 2):
        return None  # records behind 4-byte length words that start with two zeros; no tape is like that
    evidence, blocks = _weigh_lengths(framing)
    # A file that ends after so few lengths can show no more than one recurrence, and has had few tries at it.
    few = len(kinds) <= CONFIRMING_BLOCKS
    whole = _bid_to_last_byte(framing) if evidence < _ENDS_IN_MARKS else None
    if evidence >= max(_ENOUGH_OF_FEW if few else _ENOUGH, whole.score if whole else 0):
        return Bid(evidence, f"16-bit lengths frame the first {plural(blocks, 'block')}, beyond chance")
    return whole or ((_bid_around_damage(framing) or _bid_by_range(framing)) if search else None)


def may_be_tpc(source: Source) -> bool:
    """Is there evidence for TPC in a file that drew no bid? It is enough to name the option, not to choose it.

    The first lengths may be nearly enough, or the file may end as a tape does: in a whole block and two or three marks.
    """
    framing = TpcFraming(source)
    tail = bytes(framing.data[-0x10010:])
    last_data = len(tail.rstrip(b"\0"))
    if 4 <= len(tail) - last_data <= 8 and last_data > SHORTEST_BLOCK:
        lengths = framing.words("<u2")[framing.size - len(tail) :][: last_data - SHORTEST_BLOCK].astype(
            np.int64
        )
        left = len(tail) - (np.arange(len(lengths)) + 2 + lengths + (lengths & 1))
        if (((left == 4) | (left == 6)) & (left <= len(tail) - last_data)).any():
            return True
    return framing.size > SHORTEST_BLOCK and _weigh_lengths(framing)[0] >= _ENOUGH_OF_FEW


def _weigh_lengths(framing: TpcFraming) -> tuple[float, int]:
    """The most evidence that the first lengths add up to, and the number of blocks that give it."""
    words = framing.words("<u2")
    offsets = [0, *(end for _, _, _, end, _ in islice(framing.unchecked_objects(0), _WEIGHED_OBJECTS))]
    # The last offset is that of a block that is cut, or of damage.
    offsets = [offset for offset in offsets if offset < len(words)]
    data = np.delete(words[:_SAMPLE_BYTES], [offset for offset in offsets if offset < _SAMPLE_BYTES])
    counts = np.bincount(data, minlength=1 << 16)
    seen: Counter[int] = Counter()
    headers = set(offsets)
    total, best = 0.0, (0.0, 0)
    for offset in offsets:
        length = int(words[offset])
        # A word that the sample lacks is still likely if its neighbours in value are common.
        count = max(counts[length], counts.reshape(256, 256)[length >> 8].sum() / 256)
        in_data = max(count / max(1, len(data)), 1 / (1 << 16), _chance_nearby(words, offset, headers))
        weight = math.log(_chance_on_tape(length, seen) / in_data, 256)
        if length:
            seen[length] += 1
            # Data that repeats itself also repeats whatever passes for a length.
            if length < SHORTEST_BLOCK or _recurs_in_block(framing, offset, length):
                weight = min(0, weight)
        total += weight
        best = max(best, (min(total, _MOST), seen.total()))
        if not _HOPELESS < total < _MOST:
            break
    return best


def _chance_nearby(words: NDArray[np.unsignedinteger], offset: int, headers: set[int]) -> float:
    """How likely the word at an offset is, going by the three nearest in value around it. Curves change slowly."""
    around = range(max(offset % 2, offset - _NEARBY_BYTES), min(len(words), offset + _NEARBY_BYTES), 2)
    distances = np.sort(np.abs(words[[at for at in around if at not in headers]] - np.int64(words[offset])))
    return 3 / (len(distances) * (2 * distances[2] + 1)) if len(distances) >= 3 else 0


def _chance_on_tape(length: int, seen: Counter[int]) -> float:
    """How likely a tape is to have this length next, or a mark for 0, after the lengths seen."""
    if not length:
        return _MARK_SHARE
    # A new length is about as long as the others, or else as likely in each octave.
    near = 2 * max(seen, default=0)
    new = (0.5 / near if length <= near else 0) + 0.5 / (length * math.log(1 << 16))
    novelty = (len(seen) + 1) / (seen.total() + 2) if seen else 1
    return (1 - _MARK_SHARE) * (novelty * new + (1 - novelty) * seen[length] / max(1, seen.total()))


def _recurs_in_block(framing: TpcFraming, offset: int, length: int) -> bool:
    """Whether a length and the bytes after it stand in the block again, as when it spans records of a data file."""
    return framing.data.find(framing.data[offset : offset + 4], offset + 2, offset + 2 + length) >= 0


def _bid_to_last_byte(framing: TpcFraming, start: int = 0) -> Bid | None:
    blocks, end, last_block_end = 0, start, start
    for kind, _, _, following, _ in islice(framing.unchecked_objects(start), _FOLLOWED_OBJECTS):
        framing.source.touch(following - end)
        end = following
        if kind == Kind.BLOCK:
            blocks, last_block_end = blocks + 1, end
    plausible = blocks and (end < 1024 or end >= SHORTEST_BLOCK * blocks)
    if end < framing.size or not plausible or end - last_block_end > 2 * MOST_MARKS + 2:
        return None
    score = _ENDS_IN_MARKS if end > last_block_end else GUESS
    return Bid(score, f"16-bit lengths frame {plural(blocks, 'block')} to the last byte")


def _bid_around_damage(framing: TpcFraming) -> Bid | None:
    """Believe a chain after early damage if it is long, or shows two of three signs.

    They are that it has the first block's length, that it ends the image, and that it has several blocks.
    """
    first = int.from_bytes(framing.data[:2], "little")
    offset = framing.next_chain(2, min(framing.size, REACH), first)
    if offset == framing.size:
        return None
    blocks, end = framing.recurring_chain(offset, first, offset + 4 * REACH)
    same = framing.data[offset : offset + 2] == framing.data[:2] and not _recurs_in_block(
        framing, offset, first
    )
    # Any length ends in a long stretch of zeros now and then, as where a tar's last header starts like its first.
    ends = end == framing.size and (blocks > 1 or bool(_bid_to_last_byte(framing, offset)))
    signs = (same, ends, blocks >= CONFIRMING_BLOCKS)
    if sum(signs) >= 2 or (end > offset + 4 * REACH and blocks >= 8):
        return Bid(_AFTER_DAMAGE, f"16-bit lengths frame {plural(blocks, 'block')}, after damage")
    return None


def header_stepped_over(framing: TpcFraming) -> int | None:
    """An early header that leads to the closing marks, although the lengths from the start pass it by."""
    start = framing.next_narrow_chain(0)
    return start if start and not _is_reached(framing, start) and _bid_to_last_byte(framing, start) else None


def _is_reached(framing: TpcFraming, offset: int) -> bool:
    return any(end == offset for _, _, _, end, _ in islice(framing.unchecked_objects(0), _WEIGHED_OBJECTS))


def _bid_by_range(framing: TpcFraming) -> Bid | None:
    """Believe a chain of varying lengths in a file that ends in marks, if it starts the file or leads to them."""
    if framing.data[-4:] != bytes(4) or not (start := framing.next_narrow_chain(0)):
        return None
    if _is_reached(framing, start) or _bid_to_last_byte(framing, start):
        return Bid(_AFTER_DAMAGE, "16-bit lengths keep to a range that the data does not, around damage")
    return None
