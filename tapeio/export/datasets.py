"""`tapeio.decode`, and the steps that it shares with the xarray backend and the pictures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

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

    `format` overrides detection, and `layout` names a Python file that declares a format of your own.
    `variables` picks what is decoded; time, place and `from_bad_block` always are. Other keywords are the
    formats' options. A data set with groups gives a `Dataset` for each, which also holds the root's
    variables, and has the group's name in its attribute `group`.

        for orbit in tapeio.decode("reel.tap", variables=["counts"]):
            print(orbit.attrs["platform"], orbit.counts.shape)
    """
    request = Request(source, format, layout, container, block_size, options)
    wanted = None if variables is None else {variables} if isinstance(variables, str) else set(variables)
    with request.open() as tape:
        datasets = request.datasets(tape)
        if wanted:
            _check_variables(wanted, datasets)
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

    def datasets(self, tape: TapeImage) -> list[DataSet]:
        """Every data set, checked but not decoded. There is at least one."""
        contents = self.contents(tape)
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


def read_rows(
    table: Table, schemas: Mapping[str, Schema], rows: NDArray[np.integer], step: int
) -> dict[str, NDArray[Any]]:
    """The stored values of these variables for ascending `rows`. No other row is decoded, bar short gaps."""
    arrays = {
        name: np.empty((len(rows), *schema.shape[1:]), schema.dtype)
        for name, schema in schemas.items()
        if schema.by_row
    }
    if constants := [name for name in schemas if name not in arrays]:
        sample = table.read(slice(0, min(1, table.length)))
    for low, high in _stretches(rows, step) if arrays else ():
        first, last = int(rows[low]), int(rows[high - 1])
        chunk = table.read(slice(first, last + 1))
        within = rows[low:high] - first
        picked = slice(None) if np.array_equal(within, np.arange(last + 1 - first)) else within
        for name, array in arrays.items():
            array[low:high] = stored_values(chunk[name])[picked]
    return arrays | {name: np.array(stored_values(sample[name])) for name in constants}


def _stretches(rows: NDArray[np.integer], step: int) -> Iterator[tuple[int, int]]:
    """Parts of `rows` that each span under `step` rows. A short gap costs less to read than a new call."""
    ends = np.append(np.flatnonzero(np.diff(rows) > max(1, step // 16)) + 1, len(rows))
    low = 0
    while low < len(rows):
        high = min(ends[ends.searchsorted(low, "right")], rows.searchsorted(rows[low] + step))
        yield low, int(high)
        low = int(high)


def _in_memory(datasets: list[DataSet], wanted: Collection[str] | None) -> Iterator[xarray.Dataset]:
    from tapeio.export.assembly import WholeTables, assemble, decoder

    by_group: dict[str, WholeTables] = defaultdict(lambda: WholeTables(wanted))

    def loaded(product: Product, group: str) -> dict[str, xarray.Variable]:
        if (table := product.tables.get(group)) is None:
            return {}
        if (product.stream.size if product.stop is None else product.stop) - product.start <= _SMALL_BYTES:
            return by_group[group].load(table)
        schemas = table_schema(table, wanted)
        arrays = read_rows(table, schemas, np.arange(table.length), rows_per_chunk(schemas.values()))
        return {name: decoder(name, schema)(arrays[name]) for name, schema in schemas.items()}

    for dataset in datasets:
        product = dataset.product
        for group in product.groups or [""]:
            yield assemble(dataset, group, loaded(product, group), loaded(product, "") if group else None)


def variable_names(product: Product) -> dict[str, list[str]]:
    """The names of a product's variables, by group."""
    return {
        group: list(table.read(slice(0, min(1, table.length)))) for group, table in product.tables.items()
    }


def _check_variables(wanted: set[str], datasets: list[DataSet]) -> None:
    known: dict[str, None] = {}
    for dataset in datasets:
        for names in variable_names(dataset.product).values():
            known |= dict.fromkeys(names)
        if wanted <= known.keys():
            return
    unknown = min(wanted - known.keys())
    raise TapeError(f"{datasets[0].tape.name} has no variable {unknown!r}; choose from {', '.join(known)}")
