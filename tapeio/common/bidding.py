"""Detection by bids: each candidate weighs its evidence, and the best wins."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class Bid(NamedTuple):
    """A container's or data format's claim to an input. The highest score wins.

    Attributes:
        score: About the number of bytes that were checked and could not have matched by chance.
        evidence: What was checked, in words for the user.
        supported: False if the input is something that tapeio recognises but cannot read.
    """

    score: float
    evidence: str
    supported: bool = True


def leaders(bids: Mapping[str, Bid | None]) -> dict[str, Bid]:
    """The highest bid, or all that tie for it, by candidate."""
    made = {name: bid for name, bid in bids.items() if bid is not None and bid.score > 0}
    best = max((bid.score for bid in made.values()), default=0)
    return {name: bid for name, bid in made.items() if bid.score == best}


def describe_tie(tied: Mapping[str, Bid], flag: str) -> str:
    candidates = " and ".join(f"{name} ({bid.evidence})" for name, bid in tied.items())
    return f"the evidence is equal for {candidates}; choose with {flag} NAME"
