"""What a data format provides, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings
from tapeio.common.variable import Variable
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage


@dataclass(frozen=True)
class Table:
    """Variables that run along one dimension, decoded a slice at a time.

    Args:
        dimension: The name of that dimension. A variable that does not start with it is a constant.
        length: How many rows there are.
        read: Gives every variable for a slice of rows, which has both ends inside 0..length and no step. Names,
            types, other dimensions and attributes are the same for every slice, and no value depends on how the
            rows were cut. It reports no findings, and may be called from several threads.
        attrs: The table's own attributes.
    """

    dimension: str
    length: int
    read: Callable[[slice], Mapping[str, Variable]]
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Product:
    """One data set, usually an orbit: one NetCDF file.

    Args:
        name: Goes into the file's name.
        attrs: Global attributes, with `title`, `platform` and `instrument`.
        table: The file's root. It may be None if there are groups.
        stream: The tape file that holds the data set.
        start: The position of its first byte in the stream.
        stop: The position after its last. None is the stream's end.
        findings: What is wrong with it.
        groups: The file's NetCDF groups, by name.
        quick_look: The variable that `tapeio plot` shows first, as "name" or "group/name".
    """

    name: str
    attrs: Mapping[str, Any]
    table: Table | None
    stream: Stream
    start: int = 0
    stop: int | None = None
    findings: Findings = field(default_factory=Findings)
    groups: Mapping[str, Table] = field(default_factory=dict)
    quick_look: str | None = None

    @property
    def tables(self) -> dict[str, Table]:
        """Every table by group name, the root as ""."""
        return {**({"": self.table} if self.table else {}), **self.groups}


@dataclass(frozen=True)
class Option:
    """A choice that a format offers: `--some-name` on the command line, `some_name=` in Python.

    Args:
        name: Its name in Python. Formats that share an option give it the same name.
        help: A sentence for `--help`.
        choices: The values allowed, if they are few.
        default: The value if none is given.
        switch: Whether it is simply on or off, and takes no value.
        parse: Turns what the user gave (text, or a Python value) into the value, or raises ValueError.
    """

    name: str
    help: str
    choices: Sequence[str] = ()
    default: Any = None
    switch: bool = False
    parse: Callable[[Any], Any] | None = None


@dataclass
class Reading:
    """One format's pass over a tape.

    Args:
        options: A value for each of the format's options.
        findings: Takes what belongs to no one data set.
        details: Takes JSON-ready facts about the whole tape, which `tapeio info` shows.
        tapes: The reels that hold the streams, for their labels.
        hand_over: Offers the other formats a stream from a position on, where data of another kind starts. If it
            returns True, one has taken it, and this pass must read nothing from there on, nor any later stream.
    """

    options: Mapping[str, Any]
    findings: Findings = field(default_factory=Findings)
    details: dict[str, Any] = field(default_factory=dict)
    tapes: Sequence[TapeImage] = ()
    hand_over: Callable[[Stream, int], bool] = lambda stream, position: False


@dataclass(frozen=True)
class Format:
    """A data format. A package offers one through the entry-point group `tapeio.formats`.

    Args:
        name: What `--format` calls it.
        description: A line about it, and the default title of its data sets.
        bid: Peeks at one stream, and says how sure it is that the stream is in this format.
        read: Gets, in tape order, the streams that the format won (all of them if the user named it), and yields
            the data sets. It makes every check, since `info` and `verify` run it too, but leaves the decoding
            to each table's `read`.
        options: The choices that it offers.
    """

    name: str
    description: str
    bid: Callable[[Stream], Bid | None]
    read: Callable[[Sequence[Stream], Reading], Iterable[Product]]
    options: Sequence[Option] = ()
