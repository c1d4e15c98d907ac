"""What a data format provides, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings
from tapeio.common.variable import Variable
from tapeio.image.stream import Stream


@dataclass(frozen=True)
class Table:
    """Variables that run along one dimension (scans, frames), decoded a slice at a time.

    `read(rows)` gives every variable for `rows`, a slice with both ends inside 0..length and no step. Names, types,
    other dimensions and attributes are the same for every slice, and no value depends on how the rows were cut.
    A variable whose first dimension is not `dimension` is a constant. `read` reports no findings, and may be
    called from several threads.
    """

    dimension: str
    length: int
    read: Callable[[slice], Mapping[str, Variable]]
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Product:
    """One data set, usually an orbit: one NetCDF file.

    `table` is the file's root and `groups` its NetCDF groups, by name; a root may be absent if there are groups.
    `name` goes into the file's name. `attrs` has `title`, `platform` and `instrument`. The data set is bytes `start` to
    `stop` of `stream`. `quick_look` is the variable that `tapeio plot` shows first, as "name" or "group/name".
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

    `parse` turns what the user gave (text, or a Python value) into the value, or raises ValueError.
    Formats that share an option give it the same name. An option that is a `switch` takes no value.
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

    `options` has a value for each of the format's options. `findings` takes what belongs to no one data set.
    `details` takes JSON-ready facts about the whole tape, which `tapeio info` shows.
    """

    options: Mapping[str, Any]
    findings: Findings = field(default_factory=Findings)
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Format:
    """A data format. A package offers one through the entry-point group `tapeio.formats`.

    `bid` peeks at one stream. `read` gets, in tape order, the streams that the format won (all of them if the user
    named it), and yields the data sets. It makes every check, since `info` and `verify` run it too, but leaves the
    decoding to each table's `read`.
    """

    name: str
    description: str
    bid: Callable[[Stream], Bid | None]
    read: Callable[[Sequence[Stream], Reading], Iterable[Product]]
    options: Sequence[Option] = ()
