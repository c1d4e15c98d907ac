"""`engine="tapeio"` for xarray. xarray imports this whenever it opens a file, so the work is in `lazy`."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import xarray
from xarray.backends import BackendEntrypoint

from tapeio.common.errors import TapeError

if TYPE_CHECKING:
    from tapeio.export.lazy import LazyTape

_DECODERS = (
    "mask_and_scale", "decode_times", "decode_timedelta", "use_cftime", "concat_characters", "decode_coords",
)  # fmt: skip


class TapeioBackend(BackendEntrypoint):
    """Opens tape images and loose files lazily.

    `dataset` picks a data set, by its number from 1 or by its name, and `group` one of its groups.
    `file`, `format`, `layout`, `container`, `block_size` and the formats' options are those of `tapeio.decode`.
    """

    description = "Open the data sets of 7- and 9-track tape images, and of files that came from tapes"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "dataset", "group", *_DECODERS)
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """xarray asks only after its NetCDF engines have declined."""
        if not (isinstance(filename_or_obj, str | os.PathLike) and os.path.isfile(filename_or_obj)):
            return False
        from tapeio.decoding.opening import best_score, open_tape

        try:
            with open_tape(filename_or_obj) as tape:
                return not tape.loose or best_score(tape) > 0
        except TapeError:
            return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        dataset: int | str | None = None,
        group: str | None = None,
        **keywords: Any,
    ) -> xarray.Dataset:
        with _lazy_tape(filename_or_obj, drop_variables, keywords) as tape:
            return tape.dataset(dataset, group)

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        dataset: int | str | None = None,
        group: str | None = None,
        **keywords: Any,
    ) -> dict[str, xarray.Dataset]:
        groups = _groups(filename_or_obj, drop_variables, dataset, group, **keywords)
        return {path: _with_own_chunks(each) for path, each in groups.items()}

    def open_datatree(self, filename_or_obj: Any, **keywords: Any) -> xarray.DataTree:
        groups = _groups(filename_or_obj, **keywords)
        tree = xarray.DataTree.from_dict(groups)
        tree.set_close(groups["/"].close)
        return tree


class _GroupVariable(xarray.Variable):
    """A variable whose Dask array gets a name of its own.

    `xarray.open_groups` names an array by the file and the variable, but not by the group. Dask takes arrays of
    one name to be equal, so it would give one orbit's values for all the orbits of a tape.
    """

    __slots__ = ()

    def chunk(self, *args: Any, **keywords: Any) -> Any:
        for_dask = keywords.get("from_array_kwargs") or {}
        if name := for_dask.get("name"):
            keywords["from_array_kwargs"] = {**for_dask, "name": f"{name}-{uuid.uuid4().hex}"}
        return self.to_base_variable().chunk(*args, **keywords)


def _with_own_chunks(group: xarray.Dataset) -> xarray.Dataset:
    group.update(
        {
            name: _GroupVariable(each.dims, each, each.attrs, each.encoding)
            for name, each in group.variables.items()
            if name not in group.xindexes
        }
    )
    return group


def _groups(
    source: Any,
    /,
    drop_variables: str | Iterable[str] | None = None,
    dataset: int | str | None = None,
    group: str | None = None,
    **keywords: Any,
) -> dict[str, xarray.Dataset]:
    with _lazy_tape(source, drop_variables, keywords) as tape:
        return tape.groups(dataset, group)


def _lazy_tape(source: Any, drop_variables: str | Iterable[str] | None, keywords: dict[str, Any]) -> LazyTape:
    from tapeio.export.lazy import LazyTape

    decoders = {name: keywords.pop(name) for name in _DECODERS if name in keywords}
    return LazyTape(source, keywords, {**decoders, "drop_variables": drop_variables})
