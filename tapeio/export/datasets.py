"""`tapeio.decode`, and the steps that it shares with the xarray backend and the pictures."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tapeio.common.arrays import Array, Integers
from tapeio.decoding.choice import choose_container, choose_format
from tapeio.decoding.contents import Contents, DataSet
from tapeio.decoding.encoding import Schema, stored_values, table_schema
from tapeio.decoding.format import Format, Product, Table
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import PathLike
from tapeio.export.netcdf import rows_per_chunk
from tapeio.export.selection import missing_variables, select
from tapeio.image.opening import Input
from tapeio.image.tape_image import TapeImage

if TYPE_CHECKING:
    import xarray

# A data set of up to so many bytes on tape is decoded in one call, which also serves for its schema.
_SMALL_BYTES = 2 << 20
_PASSED_OVER = ("file-not-decoded", "other-instrument")


def decode(
    source: Input,
    format: str | Format | None = None,
    *,
    layout: PathLike | None = None,
    dataset: int | str | None = None,
    file: int | None = None,
    variables: str | Iterable[str] | None = None,
    container: str | None = None,
    block_size: int | None = None,
    **options: Any,
) -> Iterator[xarray.Dataset]:
    """Yield each data set of a tape or a loose file, in memory, as its NetCDF file would read.

    A data set with groups gives a `Dataset` for each, which also holds the root's variables, and has the group's
    name in its attribute `group`.

    Args:
        source: A path, or a binary file object.
        format: A data format or its name, instead of detecting it.
        layout: A COBOL copybook, or a Python file that declares a format of your own.
        dataset: Only the data set of this number, from 1, or of this name.
        file: Only the data sets in this tape file.
        variables: The variables to decode. Time, place, `from_bad_block` and `doubt_flags` always are.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        **options: The formats' options, such as `keep_doubtful`. Also `fortran_format`, `names`, `code`,
            `recfm`, `lrecl` and `compiler`, as on the command line.

    Yields:
        The data sets in tape order, as xarray data sets.

    Raises:
        TapeError: The input cannot be read, holds no known data format, or lacks one of the variables.

    Example:
        for orbit in tapeio.decode("reel.tap", variables=["counts"]):
            print(orbit.attrs["platform"], orbit.counts.shape)
    """
    request = Request(source, format, layout, container, block_size, options)
    wanted = None if variables is None else {variables} if isinstance(variables, str) else set(variables)
    with request.open() as tape:
        datasets = all_datasets(contents := request.contents(tape))
        if dataset is None and file is None:
            warn_of_lost_files(contents, datasets)
        datasets = select(datasets, dataset, file)
        if wanted:
            missing_variables(datasets, sorted(wanted))
        yield from _in_memory(datasets, wanted)


@dataclass(frozen=True)
class Request:
    """An input, and how the user wants it read."""

    source: Input
    format: str | Format | None = None
    layout: PathLike | None = None
    container: str | None = None
    block_size: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def open(self) -> TapeImage:
        container = choose_container(self.container, self.block_size, self.options.get("recfm"))
        return open_tape(self.source, container, block_size=self.block_size)

    def chosen_format(self) -> str | Format | None:
        return choose_format(self.format, self.layout, self.options)

    def contents(self, tape: TapeImage) -> Contents:
        return Contents([tape], self.chosen_format(), self.options)


def all_datasets(contents: Contents) -> list[DataSet]:
    """Every data set, checked but not decoded. To find none is a TapeError."""
    if datasets := list(contents):
        return datasets
    raise contents.nothing_found()


def warn_of_lost_files(contents: Contents, datasets: Sequence[DataSet]) -> None:
    """A file that gave no data set is in no data set's `findings`, so in Python it would vanish unseen."""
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
    """The stored values of these variables for ascending `rows`. No other row is decoded, bar short gaps."""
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


def _in_memory(datasets: list[DataSet], wanted: Collection[str] | None) -> Iterator[xarray.Dataset]:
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
