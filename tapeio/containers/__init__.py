"""The containers, and the choice among them."""

from __future__ import annotations

from tapeio.common.bidding import Bid, describe_tie, leaders
from tapeio.common.errors import TapeError
from tapeio.containers.aws import AWS, HET
from tapeio.containers.base import Container
from tapeio.containers.faketape import FAKETAPE
from tapeio.containers.p7b import P7B
from tapeio.containers.raw import RAW
from tapeio.containers.simh import E11, SIMH
from tapeio.containers.tif import TIF
from tapeio.containers.tpc import TPC
from tapeio.disk.source import Source

CONTAINERS = {container.name: container for container in (SIMH, E11, TPC, P7B, AWS, HET, TIF, FAKETAPE, RAW)}
# A bid this high from a container that states each length twice settles the matter: the others need not be asked.
CONCLUSIVE = 28


def container_named(name: str) -> Container:
    if name not in CONTAINERS:
        raise TapeError(f"there is no container named {name!r}; choose from {', '.join(CONTAINERS)}")
    return CONTAINERS[name]


def detect(source: Source) -> tuple[Container, Bid] | None:
    """The container with the best evidence, or None for a file with no tape structure."""
    checked = [container for container in CONTAINERS.values() if container.checks_lengths]
    best = leaders(_bids(source, checked, search=False))
    if not any(bid.score >= CONCLUSIVE for bid in best.values()):
        best = leaders(_not_contradicted(source, _bids(source, list(CONTAINERS.values()), search=True)))
    if len(best) > 1:
        raise TapeError(f"cannot tell which container {source.name} is: {describe_tie(best, '--container')}")
    return next(((CONTAINERS[name], bid) for name, bid in best.items()), None)


def _bids(source: Source, containers: list[Container], search: bool) -> dict[str, Bid]:
    return {each.name: bid for each in containers if each.bid and (bid := each.bid(source, search))}


def _not_contradicted(source: Source, bids: dict[str, Bid]) -> dict[str, Bid]:
    """Drop the bids that reading the whole image, in each rival container, shows to be wrong.

    A tape may hold a copy of an image, whose framing also draws a bid. So a reading whose blocks lie inside another's
    good blocks is dropped. Of the rest, those that explain every byte beat those that fit only if the image is damaged.
    """
    if len(bids) < 2:
        return bids
    readings = {name: CONTAINERS[name].read_detected(source) for name in bids}
    # A block of P7B lasts for as long as bit 7 is clear, so it proves nothing about the bytes in it.
    holders = [reading for name, reading in readings.items() if not CONTAINERS[name].seven_track]
    outer = [
        name
        for name, reading in readings.items()
        if not any(other.encloses(reading) and not reading.encloses(other) for other in holders)
    ]
    whole = [
        name
        for name in outer
        if not readings[name].unexplained_bytes
        and (
            CONTAINERS[name].checks_lengths
            or (bids[name].score >= CONCLUSIVE and readings[name].is_whole_tape)
        )
    ]
    return {name: bids[name] for name in whole or outer or bids}
