"""The containers, and the choice among them."""

from __future__ import annotations

from tapeio.bidding import describe_tie, leaders
from tapeio.containers.aws import AWS, HET
from tapeio.containers.base import Container
from tapeio.containers.p7b import P7B
from tapeio.containers.raw import RAW
from tapeio.containers.simh import E11, SIMH
from tapeio.containers.tif import TIF
from tapeio.containers.tpc import TPC
from tapeio.errors import TapeError
from tapeio.source import Source

CONTAINERS = {container.name: container for container in (SIMH, E11, TPC, P7B, AWS, HET, TIF, RAW)}
# A bid so strong that a search past damage could not turn up a better one.
_CONCLUSIVE = 28


def container_named(name: str) -> Container:
    if name not in CONTAINERS:
        raise TapeError(f"there is no container named {name!r}; choose from {', '.join(CONTAINERS)}")
    return CONTAINERS[name]


def detect(source: Source) -> Container | None:
    """The container with the best evidence, or None for a file with no tape structure."""
    for search in (False, True):
        best = leaders({name: container.bid(source, search) for name, container in CONTAINERS.items()})
        if any(bid.score >= _CONCLUSIVE for bid in best.values()):
            break
    if len(best) > 1:
        raise TapeError(f"cannot tell which container {source.name} is: {describe_tie(best, '--container')}")
    return CONTAINERS[next(iter(best))] if best else None
