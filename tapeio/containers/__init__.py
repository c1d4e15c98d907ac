"""The containers, and the choice among them."""

from __future__ import annotations

from itertools import product

from tapeio.common.bidding import Bid, describe_tie, leaders
from tapeio.common.errors import TapeError
from tapeio.containers.aws import AWS, HET
from tapeio.containers.base import Container
from tapeio.containers.p7b import P7B
from tapeio.containers.raw import RAW
from tapeio.containers.simh import E11, SIMH
from tapeio.containers.tif import TIF
from tapeio.containers.tpc import TPC
from tapeio.disk.source import Source

CONTAINERS = {container.name: container for container in (SIMH, E11, TPC, P7B, AWS, HET, TIF, RAW)}
# A bid so strong that a search past damage could not turn up a better one.
CONCLUSIVE = 28


def container_named(name: str) -> Container:
    if name not in CONTAINERS:
        raise TapeError(f"there is no container named {name!r}; choose from {', '.join(CONTAINERS)}")
    return CONTAINERS[name]


def detect(source: Source) -> tuple[Container, Bid] | None:
    """The container with the best evidence, or None for a file with no tape structure."""
    best = _best_bids(source)
    if len(best) > 1:
        raise TapeError(f"cannot tell which container {source.name} is: {describe_tie(best, '--container')}")
    return next(((CONTAINERS[name], bid) for name, bid in best.items()), None)


def _best_bids(source: Source) -> dict[str, Bid]:
    bids: dict[str, Bid | None] = {}
    # Until a bid is conclusive, try in turn: containers with checked lengths, the rest, then both past damage.
    for search, checked in product((False, True), (True, False)):
        for name, container in CONTAINERS.items():
            if container.checks_lengths == checked:
                bids[name] = container.bid(source, search) if container.bid else None
        best = leaders(bids)
        if any(bid.score >= CONCLUSIVE for bid in best.values()):
            break
    return best
