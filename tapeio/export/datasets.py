"""Reading data sets into memory: the steps that `tapeio.decode`, the xarray backend and the pictures share."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tapeio.common.arrays import Array, Integers
from tapeio.decoding.contents import Contents, FoundProduct
from tapeio.decoding.encoding import Schema, stored_values, table_schema
from tapeio.decoding.format import Product, Table
from tapeio.export.netcdf import rows_per_chunk

if TYPE_CHECKING:
    import xarray

# A data set of up to so many bytes on tape is decoded in one call, which also serves for its schema.
_SMALL_BYTES = 2 << 20
_PASSED_OVER = ("file-not-decoded", "other-instrument")


def all_datasets(contents: Contents) -> list[FoundProduct]:
    """Every data set, checked but not decoded. To find none is a TapeError."""
    if datasets := list(contents):
        return datasets
    raise contents.nothing_found()


def warn_of_lost_files(contents: Contents, datasets: Sequence[FoundProduct]) -> None:
    """Give a Python warning about damage or undecoded files that belong to no data set.

    A program sees only each data set's own `findings`, so it would otherwise never learn of these.
    """
    own = {finding for dataset in datasets for finding in dataset.product.findings}
    lost = [
        each
        for each in contents.findings
        if each not in own and (each.severity == "error" or each.code in _PASSED_OVER)
    ]
    if lost:
        more = f" (and {len(lost) - 1:,} more; `tapeio info` lists them)" if lost[1:] else ""
        warnings.warn(f"{contents.tapes[0].name}: {lost[0]}{more}", stacklevel=3)


def read_rows(table: Table, schemas: Mapping[str, Schema], rows: Integers, step: int) -> dict[str, Array]:
    """The stored values of these variables in `rows`, which must ascend. Long gaps between them are not decoded."""
    arrays = {
        name: np.empty((len(rows), *schema.shape[1:]), schema.dtype)
        for name, schema in schemas.items()
        if schema.by_row
    }
    if constants := [name for name in schemas if name not in arrays]:
        sample = table.read(slice(0, min(1, table.length)))
    for low, high in _reads(rows, step) if arrays else ():
        first, last = int(rows[low]), int(rows[high - 1])
        chunk = table.read(slice(first, last + 1))
        within = rows[low:high] - first
        picked = slice(None) if np.array_equal(within, np.arange(last + 1 - first)) else within
        for name, array in arrays.items():
            array[low:high] = stored_values(chunk[name])[picked]
    return arrays | {name: np.array(stored_values(sample[name])) for name in constants}


def _reads(rows: Integers, step: int) -> Iterator[tuple[int, int]]:
    """Cut `rows` into reads that span under `step` rows. Reading across a short gap is cheaper than a new read."""
    ends = np.append(np.flatnonzero(np.diff(rows) > max(1, step // 16)) + 1, len(rows))
    low = 0
    while low < len(rows):
        high = min(ends[ends.searchsorted(low, "right")], rows.searchsorted(rows[low] + step))
        yield low, int(high)
        low = int(high)


def in_memory(datasets: list[FoundProduct], wanted: Collection[str] | None) -> Iterator[xarray.Dataset]:
    """Decode each data set in turn, or each of its groups. `wanted` names the variables; None means all."""
    from tapeio.export.assembly import DatasetMaker, Variables, WholeTables, assemble, decoder

    small_tables: dict[str, WholeTables] = defaultdict(lambda: WholeTables(wanted))
    makers: dict[str, DatasetMaker] = defaultdict(DatasetMaker)

    def loaded(product: Product, group: str) -> Variables:
        if (table := product.tables.get(group)) is None:
            return {}
        if size_on_tape(product) <= _SMALL_BYTES:
            return small_tables[group].load(table)
        schemas = table_schema(table, wanted)
        arrays = read_rows(table, schemas, np.arange(table.length), rows_per_chunk(schemas.values()))
        return {name: decoder(name, schema)(arrays[name]) for name, schema in schemas.items()}

    for dataset in datasets:
        product = dataset.product
        for group in product.groups or [""]:
            # A maker's model keeps one data set's arrays alive, so large data sets share no maker.
            maker = makers[group] if size_on_tape(product) <= _SMALL_BYTES else None
            root = loaded(product, "") if group else None
            yield assemble(dataset, group, loaded(product, group), root, maker)


def size_on_tape(product: Product) -> int:
    return (product.stream.size if product.stop is None else product.stop) - product.start
