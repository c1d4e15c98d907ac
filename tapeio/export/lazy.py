"""A tape's data sets as xarray data sets whose rows are decoded when they are asked for."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray
from xarray.backends import BackendArray, CachingFileManager
from xarray.core import indexing

from tapeio.common.arrays import Array
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.decoding.contents import Contents, FoundProduct
from tapeio.decoding.encoding import Schema, stored_attributes, table_schema
from tapeio.decoding.format import Table
from tapeio.decoding.opening import choose_container, open_tape
from tapeio.decoding.registry import choose_format
from tapeio.export.assembly import Variables, assemble, decoded_by_xarray
from tapeio.export.datasets import read_rows, warn_of_lost_files
from tapeio.export.netcdf import rows_per_chunk
from tapeio.export.selection import choose_dataset


class LazyTape:
    """Makes the lazy data sets of one input. As a context manager, it lets go of the input after an error."""

    def __init__(self, source: Any, keywords: dict[str, Any], decoders: Mapping[str, Any]) -> None:
        if keywords.get("layout") is not None:
            keywords["layout"] = _absolute(keywords["layout"])
        self._file = keywords.pop("file", None)
        if isinstance(source, bytes | memoryview):
            source = io.BytesIO(source)
        self._decoders = decoders
        self._manager: CachingFileManager[_OpenTape] | _OpenTape
        if isinstance(source, str | os.PathLike):
            # The manager bounds the open files, and opens the tape again in another process or after `close`.
            opener = _Opener(functools.partial(_OpenTape, _absolute(source), **keywords))
            self._manager = CachingFileManager(opener, mode="r")
        else:
            self._manager = _OpenTape(source, **keywords)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._manager.close()

    def dataset(self, choice: int | str | None, group: str | None) -> xarray.Dataset:
        """A data set, or a group with the root's variables. `group` may be a path in `groups()`."""
        opened = self._manager.acquire()
        datasets = opened.datasets
        choice, group = self._choice(datasets, choice, group)
        if choice is None and len(datasets) > 1:
            _warn(f"{opened.name} holds {len(datasets)} data sets, and the first was opened", "dataset=N")
        dataset = choose_dataset(datasets, 1 if choice is None else choice)
        name = _choose_group(dataset, group)
        root = self._variables(dataset, "") if name else None
        result = assemble(dataset, name, self._variables(dataset, name), root)
        result.set_close(self._manager.close)
        return result

    def groups(self, choice: int | str | None, group: str | None) -> dict[str, xarray.Dataset]:
        """The whole tape by path, with a node for each data set; or the part of that tree which is chosen."""
        opened = self._manager.acquire()
        choice, group = self._choice(opened.datasets, choice, group)
        if group and group.strip("/"):
            return {"/": self.dataset(choice, group)}
        if choice is None:
            nodes = {"/": xarray.Dataset(attrs=opened.attrs)}
            for dataset in opened.datasets:
                nodes |= self._nodes(dataset, _node_name(dataset))
        else:
            nodes = self._nodes(choose_dataset(opened.datasets, choice), "")
        for node in nodes.values():
            node.set_close(self._manager.close)
        return nodes

    def _choice(
        self, datasets: list[FoundProduct], choice: int | str | None, group: str | None
    ) -> tuple[int | str | None, str | None]:
        if self._file is not None:
            choice, self._file = choose_dataset(datasets, choice, self._file).number, None
        return _split_path(datasets, choice, group)

    def _nodes(self, dataset: FoundProduct, path: str) -> dict[str, xarray.Dataset]:
        """A data set, laid out like its NetCDF file."""
        return {
            "/" + f"{path}/{name}".strip("/"): assemble(dataset, name, self._variables(dataset, name))
            for name in ["", *dataset.product.groups]
        }

    def _variables(self, dataset: FoundProduct, group: str) -> Variables:
        table = dataset.product.tables.get(group)
        schemas = _lazy_schemas(table) if table else {}
        step = rows_per_chunk(schemas.values())
        arrays = {
            name: indexing.LazilyIndexedArray(_Rows(self._manager, dataset.number, group, name, schema, step))
            for name, schema in schemas.items()
        }
        return decoded_by_xarray(schemas, arrays, **self._decoders)


class _OpenTape:
    """A tape and its data sets. It closes only when nothing refers to it, so never while a thread reads it."""

    def __init__(
        self,
        source: Any,
        /,
        format: Any = None,
        layout: str | None = None,
        container: str | None = None,
        block_size: int | None = None,
        **options: Any,
    ) -> None:
        container = choose_container(container, block_size, options.get("recfm"))
        tape = open_tape(source, container, block_size=block_size)
        weakref.finalize(self, tape.close)
        contents = Contents([tape], choose_format(format, layout, options), options)
        self.name = tape.name
        self.datasets = list(contents)
        if not self.datasets:
            tape.close()
            raise contents.nothing_found()
        warn_of_lost_files(contents, self.datasets)
        findings = Findings(tape.findings)
        findings.extend(contents.findings)
        self.attrs = stored_attributes(
            {
                "source_image": os.path.basename(tape.name),
                "source_container": tape.container,
                "findings": json.dumps(findings.as_dicts()),
            }
        )
        self._tables: dict[tuple[int, str], Table] = {}

    def table(self, number: int, group: str) -> Table:
        """A table that remembers its last slice, since variables come one by one and share much work."""
        if (table := self._tables.get((number, group))) is None:
            plain = self.datasets[number - 1].product.tables[group]
            remembered = functools.lru_cache(maxsize=1)(lambda start, stop: plain.read(slice(start, stop)))
            table = replace(plain, read=lambda rows: remembered(rows.start, rows.stop))
            self._tables = {(number, group): table}
        return table

    # A file object cannot be reopened, so it gets no `CachingFileManager`. These two methods act as one.

    def acquire(self) -> Self:
        return self

    def close(self) -> None:
        self._tables = {}


@dataclass(frozen=True)
class _Opener:
    """Opens a tape. Its copies in other processes are equal, so that a worker opens the tape once."""

    open: Callable[[], _OpenTape] = field(compare=False)
    token: bytes = field(default_factory=lambda: os.urandom(16))

    def __call__(self, mode: str) -> _OpenTape:
        return self.open()


class _Rows(BackendArray):
    """The stored values of one variable."""

    def __init__(self, manager: Any, number: int, group: str, name: str, schema: Schema, step: int) -> None:
        self._manager, self._number, self._group = manager, number, group
        self._name, self._schema, self._step = name, schema, step
        self.shape, self.dtype = schema.shape, schema.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        opened = self._manager.acquire()
        table = None
        with contextlib.suppress(LookupError):
            table = opened.table(self._number, self._group)
        by_row = self._schema.by_row
        if table is None or (by_row and table.length != self.shape[0]):
            raise TapeError(f"{opened.name} has changed since it was opened; open it again")
        wanted = {self._name: self._schema}
        if not by_row:
            return _outer(read_rows(table, wanted, np.arange(0), 1)[self._name], key)
        rows = np.arange(*key[0].indices(table.length)) if isinstance(key[0], slice) else np.asarray(key[0])
        whole = all(isinstance(each, slice) and each == slice(None) for each in key[1:])
        # A part of each row is picked chunk by chunk, so one pixel of a long data set takes little memory.
        count = max(1, rows.size if whole else self._step)
        parts = [
            _outer(read_rows(table, wanted, part, self._step)[self._name], (slice(None), *key[1:]))
            for part in np.split(rows.ravel(), range(count, rows.size, count))
        ]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values if rows.ndim else values[0, ...]


def _lazy_schemas(table: Table) -> dict[str, Schema]:
    """The schemas, with the width of each fixed-width text. xarray would load a whole variable to learn that."""
    schemas = table_schema(table)
    for name in [name for name, schema in schemas.items() if schema.by_row and schema.dtype.kind == "O"]:
        dtype = table.read(slice(0, 0))[name].values.dtype
        if dtype.kind == "U" and dtype > np.dtype("U1"):
            schemas[name] = schemas[name]._replace(dtype=dtype)
    return schemas


def _outer(values: Array, key: tuple[Any, ...]) -> Array:
    """Index each axis on its own, as xarray does and NumPy does not."""
    picked = values
    for axis, index in reversed(list(enumerate(key))):
        picked = picked[(*(slice(None),) * axis, index, ...)]
    return picked if picked.size == values.size else picked.copy()


def _split_path(
    datasets: list[FoundProduct], choice: int | str | None, group: str | None
) -> tuple[int | str | None, str | None]:
    """The data set and its group, if `group` is a path in the whole tape's tree."""
    node, _, rest = (group or "").strip("/").partition("/")
    named = next((each for each in datasets if _node_name(each) == node), None)
    if named is None:
        return choice, group
    if choice is not None and choose_dataset(datasets, choice) is not named:
        raise TapeError(f"dataset={choice!r} and group={group!r} name different data sets; leave one out")
    return named.number, rest


def _choose_group(dataset: FoundProduct, group: str | None) -> str:
    groups = dataset.product.groups
    if group is None:
        main = (dataset.product.quick_look or "").rpartition("/")[0]
        name = main if main in groups else next(iter(groups), "")
        if len(groups) > 1:
            _warn(f"the data set has the groups {', '.join(groups)}, and {name} was opened", "group=NAME")
        return name
    if (name := group.strip("/")) and name not in groups:
        raise TapeError(
            f"data set {dataset.number} of {dataset.tape.name} has no group {group!r}; "
            + (f"choose from {', '.join(groups)}" if groups else "leave `group` out")
        )
    return name


def _node_name(dataset: FoundProduct) -> str:
    return f"dataset_{dataset.number:04d}"


def _absolute(path: Any) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _warn(what: str, keyword: str) -> None:
    warnings.warn(f"{what}; choose with {keyword}, or open them all with open_datatree", stacklevel=2)
