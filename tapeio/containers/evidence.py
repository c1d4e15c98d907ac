"""The bid of a container that states each length twice: how much valid framing the start of a file shows."""

from __future__ import annotations

from collections.abc import Callable

from tapeio.common.bidding import Bid
from tapeio.common.text import plural
from tapeio.containers.framing import CONFIRMING_BLOCKS, SHORTEST_BLOCK, Framing
from tapeio.containers.items import Kind
from tapeio.disk.source import Source

OrderedFraming = Callable[[Source, str], Framing]  # takes the image and a byte order
_BID_BLOCKS = 32
_BID_OBJECTS = 512
_SURE_CHAIN = 8
_USUAL_LONGEST_BLOCK = 1 << 15
_BID_SEARCH_BYTES = 1 << 18


def _measure_chain(framing: Framing, offset: int, shortest: int) -> tuple[int, int, int]:
    """For the chain at an offset: its blocks with distinct headers, the bytes that they span, and its end."""
    blocks = covered = 0
    for _ in range(_BID_OBJECTS):
        if offset >= framing.size or not (found := framing.object_at(offset)):
            break
        kind, _, length, following, _ = found
        if kind <= Kind.BAD_BLOCK and length >= shortest and framing.has_distinct_header(offset, length):
            blocks, covered = blocks + 1, covered + min(following - offset, _USUAL_LONGEST_BLOCK)
        offset = following
    return blocks, covered, offset


def framing_bid(framing: Framing, search: bool) -> Bid | None:
    """Weigh the framing at the start; with `search`, also the framing after damage near the start."""
    blocks, end = framing.probe(0, _BID_BLOCKS)
    if end == framing.size:
        # Many words can pass for a private marker, such as four digits in EBCDIC.
        if not blocks and _has_private_marker(framing):
            return None
        what = plural(blocks, "block") if blocks else "marks"
        return Bid((blocks + 1) * framing.evidence_per_block, f"the framing of {what} holds to the last byte")
    covered = end
    if blocks < _BID_BLOCKS:
        blocks, covered, end = _measure_chain(framing, 0, shortest=1)
    best = Bid(
        blocks * framing.evidence_per_block, f"the framing of the first {plural(blocks, 'block')} holds"
    )
    if (
        search
        and blocks < _BID_BLOCKS
        and (found := _blocks_around_damage(framing, blocks, covered, end)) > blocks
    ):
        score = min(found, _BID_BLOCKS) * framing.evidence_per_block - 1
        best = Bid(score, f"the framing of {plural(found, 'block')} holds, around damage")
    return best if best.score > 0 else None


def _has_private_marker(framing: Framing) -> bool:
    offset = 0
    while found := framing.object_at(offset):
        kind, _, _, offset, _ = found
        if kind == Kind.MARKER:
            return True
    return False


def bid_either_order(framing: OrderedFraming, source: Source, search: bool) -> Bid | None:
    return _best_order(framing, source, search)[1]


def byte_order(framing: OrderedFraming, source: Source) -> str:
    """The byte order, "<" or ">", in which the framing holds best."""
    order, bid = _best_order(framing, source, search=False)
    if bid or _best_order(framing, source, search=True)[0] == "<":
        return order
    # Past damage, a length such as 8,192 fits in the other order too, a byte further on. Only reading all tells.
    return min("<>", key=lambda order: framing(source, order).walk().index.unexplained_bytes)


def _best_order(framing: OrderedFraming, source: Source, search: bool) -> tuple[str, Bid | None]:
    bids = [(order, framing_bid(framing(source, order), search)) for order in "<>"]
    return max(bids, key=lambda pair: pair[1].score if pair[1] else 0)


def _blocks_around_damage(framing: Framing, found: int, covered: int, broken: int) -> int:
    """Add the blocks after a break to the `found` before it. Gives 0 if their framing could be chance."""
    stop = min(framing.size, broken + _BID_SEARCH_BYTES)
    end, longest_chain = broken, 0
    while longest_chain < _BID_BLOCKS and (offset := framing.next_chain(end + 1, stop)) < framing.size:
        if end == broken and framing.is_one_block(broken, offset):
            covered += min(offset - broken, _USUAL_LONGEST_BLOCK)
        blocks, spanned, end = _measure_chain(framing, offset, SHORTEST_BLOCK)
        found, covered, longest_chain = found + blocks, covered + spanned, max(longest_chain, blocks)
    # Stretches of a data file can pass for framing, but neither a long chain nor most of the file can.
    most = 3 * covered >= stop and (found >= CONFIRMING_BLOCKS or end == framing.size)
    return found if most or longest_chain >= _SURE_CHAIN else 0
