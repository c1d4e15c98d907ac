"""A data set as one flat table: a row for each record, frame or pixel, and a column for each array element."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Array
from tapeio.common.errors import TapeError
from tapeio.common.variable import Exact, Variable, exact_of
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.encoding import COORDINATES, chosen
from tapeio.decoding.format import Table
from tapeio.decoding.user_layout.tables import RecordTable
from tapeio.export.datasets import size_on_tape

_CHUNK_BYTES = 8 << 20
_MOST_ROWS = 1 << 15
# Each variable costs time in each chunk, however few its rows.
_LEAST_BYTES_PER_VARIABLE = 4 << 10


class TableColumn(NamedTuple):
    """A column of a chunk of rows. Each of its values stands in `repeats` rows, as a scan's time does."""

    name: str
    cells: Exact
    repeats: int
    attrs: Mapping[str, Any]


class FlatTable:
    """The rows of a data set. Of one that has groups, it takes the group that has most of the `wanted` variables."""

    def __init__(self, dataset: FoundProduct, wanted: Collection[str] | None) -> None:
        self.table, sample = _main_table(dataset, wanted or ())
        along = (self.table.dimension,)
        self._numbered = not isinstance(self.table, RecordTable)
        located = sample.get("latitude") if self._numbered else None
        self._dims = located.dims if located and located.dims[:1] == along else along
        self._sizes = {
            dim: size
            for each in sample.values()
            for dim, size in zip(each.dims, each.values.shape, strict=True)
        }
        self._labels = {name: each.values for name, each in sample.items() if each.dims == (name,) != along}
        self._across = math.prod(self._sizes[dim] for dim in self._dims[1:])
        # An array that belongs to a whole scan would be repeated for every pixel, so it must be asked for.
        names = [
            name
            for name, each in chosen(sample, wanted).items()
            if (name in (wanted or ()) or each.dims == along or {*self._dims} <= {*each.dims})
            and not (self._numbered and name in self._dims)
        ]
        self._names = sorted(names, key=lambda name: self._numbered and name not in COORDINATES)
        row_bytes = sum(sample[name].values.nbytes for name in sample)
        row_bytes += 8 * self._across * sum(self._width(sample[name]) for name in names)
        self._header = list(self._header_columns(sample, wanted))
        row_bytes += sum(max(8, each.cells.values.itemsize) for each in self._header)
        row_bytes += size_on_tape(dataset.product) // max(1, self.table.length)
        chunk_bytes = max(_CHUNK_BYTES, _LEAST_BYTES_PER_VARIABLE * len(names))
        self._step = max(1, min(chunk_bytes // max(1, row_bytes), _MOST_ROWS // max(1, self._across)))

    def chunks(self, advance: Callable[[float, float], None]) -> Iterator[list[TableColumn]]:
        """The columns of some rows at a time. A table with no rows gives one empty chunk."""
        length = self.table.length
        for start in range(0, max(1, length), self._step):
            rows = slice(start, min(start + self._step, length))
            variables = self.table.read(rows)
            columns = list(self._numbers(rows)) if self._numbered else []
            for name in self._names:
                columns += self._columns(name, variables[name], rows.stop - start)
            count = rows.stop - start
            columns += [
                each._replace(repeats=count) if count else each._replace(cells=_emptied(each.cells))
                for each in self._header
            ]
            yield _with_distinct_names(columns)
            advance(rows.stop, length)

    def _header_columns(self, own: Collection[str], wanted: Collection[str] | None) -> Iterator[TableColumn]:
        """The header's fields, with one value each."""
        for name, variable in self.table.header.items() if isinstance(self.table, RecordTable) else ():
            if wanted is None or name in wanted:
                exact, title = exact_of(variable), f"header_{name}" if name in own else name
                for index in np.ndindex(exact.values.shape[1:]):
                    cells = exact._replace(values=exact.values[:, *index], missing=exact.missing[:, *index])
                    label = "_".join([title, *(str(each + 1) for each in index)])
                    yield TableColumn(label, cells, 1, variable.attrs)

    def _width(self, variable: Variable) -> int:
        return math.prod(self._sizes[dim] for dim in variable.dims if dim not in self._dims)

    def _numbers(self, rows: slice) -> Iterator[TableColumn]:
        """Columns that say which scan and pixel a row is, counting from 1."""
        for dim in self._dims:
            first, stop = (rows.start, rows.stop) if dim == self._dims[0] else (0, self._sizes[dim])
            numbers = self._labels.get(dim, np.arange(first + 1, stop + 1, dtype=np.int32))
            yield from self._columns(dim, Variable(dim, numbers, f"{dim} number"), rows.stop - rows.start)

    def _columns(self, name: str, variable: Variable, count: int) -> Iterator[TableColumn]:
        exact = exact_of(variable)
        if variable.dims == self._dims[:1]:
            yield TableColumn(name, exact, self._across, variable.attrs)
            return
        own = [dim for dim in variable.dims if dim not in self._dims]
        by_pixel = any(dim in self._dims[1:] for dim in variable.dims)
        order = [*own, *(self._dims if by_pixel else self._dims[:1])]
        shape = [count if dim == self._dims[0] else self._sizes[dim] for dim in order]

        def arranged(array: Array) -> Array:
            axes = [
                axis for dim in dict.fromkeys(order) for axis, each in enumerate(variable.dims) if each == dim
            ]
            lacking = [axis for axis, dim in enumerate(order) if dim not in variable.dims]
            spread = np.broadcast_to(np.expand_dims(array.transpose(axes), lacking), shape)
            return spread.reshape(math.prod(shape[: len(own)]), math.prod(shape[len(own) :]))

        labels = product(*(self._labels.get(dim, range(1, self._sizes[dim] + 1)) for dim in own))
        for label, values, missing in zip(
            labels, arranged(exact.values), arranged(exact.missing), strict=True
        ):
            cells = exact._replace(values=values, missing=missing)
            title = "_".join([name, *map(str, label)])
            yield TableColumn(title, cells, 1 if by_pixel else self._across, variable.attrs)


def _emptied(cells: Exact) -> Exact:
    return cells._replace(values=cells.values[:0], missing=cells.missing[:0])


def _main_table(dataset: FoundProduct, wanted: Collection[str]) -> tuple[Table, Mapping[str, Variable]]:
    """The table to write, and its variables for one row."""
    tables = dataset.product.tables
    if not tables:
        raise TapeError(f"data set {dataset.number} of {dataset.tape.name} has no rows; write it as NetCDF")
    samples = {name: table.read(slice(0, min(1, table.length))) for name, table in tables.items()}
    main = (dataset.product.quick_look or "").rpartition("/")[0]
    best = max(tables, key=lambda name: (len(samples[name].keys() & wanted), name == main, bool(name)))
    if others := [name for name in dataset.product.groups if name != best and not wanted]:
        message = f"a file holds one table, and this data set has more: {', '.join(others)}"
        action = f"wrote {best}; name another's variables with --variables, or write NetCDF"
        dataset.product.findings.warning("group-not-written", message, action)
    if elsewhere := [
        name
        for name in wanted
        if name not in samples[best] and any(name in each for each in samples.values())
    ]:
        message = f"{elsewhere[0]} belongs to another table than the other variables"
        dataset.product.findings.warning("group-not-written", message, "left it out; decode it by itself")
    return tables[best], samples[best]


def _with_distinct_names(columns: list[TableColumn]) -> list[TableColumn]:
    """An array `rate` and a field `rate_1` would both give a column `rate_1`. The later one gets an underscore."""
    named: dict[str, TableColumn] = {}
    for column in columns:
        while column.name in named:
            column = column._replace(name=f"{column.name}_")
        named[column.name] = column
    return list(named.values())
