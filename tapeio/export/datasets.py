"""`tapeio.decode`, and the steps that it shares with the xarray backend and the pictures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tapeio.common.arrays import Array, Integers
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import Contents, DataSet
from tapeio.decoding.encoding import Schema, stored_values, table_schema
from tapeio.decoding.format import Format, Product, Table
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import PathLike
from tapeio.export.netcdf import rows_per_chunk
from tapeio.image.opening import Input
from tapeio.image.tape_image import TapeImage

if TYPE_CHECKING:
    import xarray

# A data set of up to so many bytes on tape is decoded in one call, which also serves for its schema.
_SMALL_BYTES = 2 << 20


def decode(
    source: Input,
    format: str | Format | None = None,
    *,
    layout: PathLike | None = None,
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
        layout: A Python file that declares a format of your own.
        variables: The variables to decode. Time, place and `from_bad_block` always are.
        container: The image's container, instead of detecting it.
        block_size: The size of the blocks, if the input is what dd leaves.
        **options: The formats' options, such as `count_formula`.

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
        datasets = all_datasets(request.contents(tape))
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
        return open_tape(self.source, self.container, block_size=self.block_size)

    def chosen_format(self) -> str | Format | None:
        if self.layout is None:
            return self.format
        if self.format is not None:
            raise TapeError("a format and a layout were both given; give one of them")
        from tapeio.decoding.user_layout import load_layout

        return load_layout(self.layout)

    def contents(self, tape: TapeImage) -> Contents:
        return Contents([tape], self.chosen_format(), self.options)


def all_datasets(contents: Contents) -> list[DataSet]:
    """Every data set, checked but not decoded. To find none is a TapeError."""
    if datasets := list(contents):
        return datasets
    raise contents.nothing_found()


def choose_dataset(datasets: list[DataSet], choice: int | str) -> DataSet:
    """The data set of that number, counting from 1, or of that name."""
    matches = [dataset for dataset in datasets if str(choice) == str(dataset.number)]
    matches = matches or [
        each for each in datasets if choice in (each.product.name, each.product.stream.name)
    ]
    if len(matches) == 1:
        return matches[0]
    shown = ", ".join(f"{each.number} ({each.product.name})" for each in (matches or datasets)[:10])
    more = ", ..." if len(matches or datasets) > 10 else ""
    fault = "several data sets named" if matches else "no data set"
    raise TapeError(f"{datasets[0].tape.name} has {fault} {choice!r}; choose from {shown}{more}")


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


def missing_variables(
    datasets: Sequence[DataSet], wanted: Sequence[str], *, allow_some: bool = False
) -> list[str]:
    """The wanted variables that no data set has. Any is a TapeError, unless `allow_some` and one is there."""
    known: dict[str, None] = {}
    for dataset in datasets:
        for table in dataset.product.tables.values():
            known |= dict.fromkeys(table.read(slice(0, min(1, table.length))))
        if not (missing := [name for name in wanted if name not in known]):
            return []
    if allow_some and len(missing) < len(wanted):
        return missing
    raise TapeError(f"{datasets[0].tape.name} has no variable {missing[0]!r}; choose from {', '.join(known)}")
