"""The table of a user's layout, and those made from it: with numbered records, or a row for each frame."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial

import numpy as np

from tapeio.common.arrays import Array, Integers
from tapeio.common.variable import Exact, Variable, with_values
from tapeio.decoding.format import Table


@dataclass(frozen=True)
class RecordTable(Table):
    """The table of a user's layout. CSV and Parquet give each record one row, with the `header`'s fields added."""

    header: Mapping[str, Variable] = field(default_factory=dict)


def _inserted(
    variables: Mapping[str, Variable], name: str, new: Variable, after: int = 0
) -> dict[str, Variable]:
    """Insert a variable after so many others. If a field has its name, it gets underscores at the end."""
    while name in variables:
        name += "_"
    items = list(variables.items())
    return dict([*items[:after], (name, new), *items[after:]])


def numbered(table: Table, numbers: Integers) -> Table:
    """The table with the variable `record_number`, which gives each row's place among all the records."""

    def read(rows: slice) -> dict[str, Variable]:
        variable = Variable(table.dimension, numbers[rows], "the record's number, from 1 after any header")
        return _inserted(table.read(rows), "record_number", variable)

    return replace(table, read=read)


def frame_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """The value of `--frame`: names with commas between, or a list of them."""
    return tuple(given.replace(",", " ").split() if isinstance(given, str) else map(str, given))


def by_frame(table: Table, dims: Collection[str], counts: Integers) -> Table:
    """A numbered table with a row for each frame. The record's other fields are repeated.

    Args:
        table: It has a row for each record.
        dims: The dimensions along which the frames run.
        counts: How many frames each record has.
    """
    ends = np.cumsum(counts)

    @lru_cache(1)
    def of_records(first: int, stop: int) -> Mapping[str, Variable]:
        """The last result is kept, since one record may be the whole file, and so serve many slices of rows."""
        variables = table.read(slice(first, stop))
        for variable in variables.values():
            variable.exact = variable.exact and cache(variable.exact)
        return variables

    def read(rows: slice) -> dict[str, Variable]:
        numbers = np.arange(rows.start, rows.stop)
        records = ends.searchsorted(numbers, "right")
        steps, first = numbers - (ends - counts)[records], int(records[:1].sum())

        def spread(variable: Variable) -> Variable:
            if variable.dims[:1] != (table.dimension,):
                return variable
            index = (records - first, steps)[: 2 if {*variable.dims[1:2]} & {*dims} else 1]

            def exact() -> Exact:
                whole = variable.exact()  # type: ignore[misc]
                return whole._replace(values=whole.values[index], missing=whole.missing[index])

            result = with_values(variable, partial(_taken, variable, index))
            result.dims, result.exact = ("row", *variable.dims[len(index) :]), variable.exact and exact
            return result

        variables = of_records(first, int(records.max(initial=-1)) + 1)
        frames = Variable("row", (steps + 1).astype(np.int32), "the frame's number in its record, from 1")
        return _inserted({name: spread(each) for name, each in variables.items()}, "frame_number", frames, 1)

    return replace(table, dimension="row", length=int(ends[-1:].sum()), read=read)


def _taken(variable: Variable, index: tuple[Integers, ...]) -> Array:
    return np.asarray(variable.values[index])
